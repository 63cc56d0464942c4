"""Reads a grid as a table of rows and columns: its labels, its empty cells and its totals."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base.table import Labels, Table
from .._base.wording import option
from .extent import table_rows, without_footnotes
from .fields import Fields, Request, convert, label
from .formats import effort, ftable, levels
from .grid import Grid, shown
from .labels import is_corner_name
from .layout import Layout, find_layout
from .numbers import is_text
from .options import Note, Options
from .totals import drop, find_totals, unconfirmed


def locate(grid: Grid, options: Options, note: Note) -> Layout:
    labelled = options.header is not False and options.row_labels is not False
    if labelled and (layout := ftable.find(grid, options, note) or levels.find(grid, note)):
        return layout
    return find_layout(grid, table_rows(grid, note), options.header, options.row_labels, note)


def _row_labels(fields: Fields) -> Labels:
    sides = [list(side.each()) for side in fields.labels]
    if len(sides) < 2:
        return tuple(sides[0]) if sides else None
    for outer, inner in reversed(list(pairwise(sides))):  # a spreadsheet writes a group's label only once
        outer[:] = [
            own or (below and above)
            for own, above, below in zip(outer, levels.filled(outer), inner, strict=True)
        ]
    return tuple(" ".join(parts).strip() for parts in zip(*sides, strict=True))


def _unshifted(table: Table, layout: Layout, note: Note) -> Table:
    """A header that has no corner and ends with a delimiter stands one place too far left."""
    names = table.col_labels
    if not (layout.head and names and layout.labels == [0] and len(names) > 1 and not names[-1]):
        return table
    corner = layout.head.cell(0)
    if not all(names[:-1]) or not corner or is_corner_name(corner) or is_text(corner) != is_text(names[0]):
        return table
    note(
        f"the header has one label too few, so {shown(corner)} was read as that of the first column of counts"
    )
    return replace(table, col_labels=(label(corner), *names[:-1]))


def read(grid: Grid, layout: Layout, options: Options, note: Note) -> Table:
    if options.totals != "none":
        layout = effort.without(layout, note)
    heads = [label(layout.head.cell(k)) for k in layout.counts] if layout.head else None
    full = max(layout.body[-100:], key=lambda row: len(row.cells))
    request = Request(
        layout.body,
        layout.labels,
        layout.counts,
        layout.ignored,
        lambda rows: without_footnotes([full, *rows], 0, grid.delimiter == " ", note)[1:],
    )
    fields = convert(grid, request, heads, options, note)
    labels = _row_labels(fields), None if heads is None else tuple(heads)
    rows, cols = find_totals(fields.values, fields.blank, labels, options.totals, note)
    if fields.blank is not None and options.blank is None:
        if (doubtful := unconfirmed(fields.values, fields.blank, rows, cols)).any():
            raise ValueError(
                f"{fields.place(int(np.argmax(doubtful)))}: the cell is empty; write 0 for no counts, or "
                f"pass {option('blank', 0)}"
            )
        if drop(fields.blank, (None, None), rows, cols).values.any():
            note("read the empty cells as 0, which the totals confirm")
    mask = fields.blank if options.blank == "missing" else None
    return _unshifted(drop(fields.values, labels, rows, cols, mask), layout, note)
