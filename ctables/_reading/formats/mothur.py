"""mothur's shared files: a line for each sample, which starts with a distance, its name and a length."""

import numpy as np

from ..._base.wording import option
from ..account import Layout
from ..fields import convert
from ..grid import Grid, listed, shown
from ..options import Found, Note, Options
from ..totals import without_totals


def matches(grid: Grid) -> bool:
    names = [cell.lower() for cell in grid.rows[0].cells[:4]]
    return (
        len(grid.rows) > 1 and len(names) == 4 and names[:2] == ["label", "group"] and names[2][:3] == "num"
    )


def read(grid: Grid, options: Options, note: Note) -> Found:
    """A file may hold a table for each of several distances. They are chosen as sheets are."""
    head, *body = grid.rows
    numbers = list(range(2, len(head.cells)))
    if longer := [row.line for row in body if len(row.cells) > len(head.cells)]:
        raise ValueError(f"line {longer[0]} has more counts than the header has names")
    fields = convert(grid, Layout(head, body, [0, 1], numbers), options, note, ragged=True)
    distances, groups = fields.labels
    chosen = distances.names[0] if options.sheet is None else options.sheet
    if chosen not in distances.names:
        raise ValueError(f"it has no table with the label {chosen!r}, only {listed(distances.names)}")
    if len(distances.names) > 1 and options.sheet is None:
        note(
            f"read the table with the label {shown(chosen)}; for another, such as "
            f"{shown(distances.names[1])}, pass {option('sheet', 'LABEL')}"
        )
    rows = np.flatnonzero(distances.codes == distances.names.index(chosen))
    stated = fields.values[rows, 0]
    lengths = np.full(len(rows), len(numbers) - 1)
    if fields.blank is not None:
        lengths -= fields.blank[rows].sum(axis=1)
    length = int(lengths[0])
    gaps = fields.blank is not None and fields.blank[rows, : length + 1].any(axis=1)
    if (wrong := (stated != length) | (lengths != length) | gaps).any() or not length:
        k = int(np.argmax(wrong))
        raise ValueError(
            f"{fields.place(int(rows[k]) * len(numbers))}: the line states {stated[k]} counts, but has "
            f"{lengths[k]}, and the table's first line has {length}"
        )
    labels = tuple(groups.names[code] for code in groups.codes[rows]), tuple(head.cells[3 : 3 + length])
    table = without_totals(fields.values[rows, 1 : length + 1], labels, options.totals or "none", note)
    return Found(table, "a mothur shared file")
