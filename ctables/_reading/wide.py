"""Reads a grid as a table of rows and columns: its labels, its empty cells and its totals."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from .._base.spreadsheet import unmarked
from .._base.table import Labels, Table
from . import extras
from .account import Layout
from .extent import lacks_corner, table_rows, without_footnotes
from .fields import Fields, convert
from .formats import ftable, levels
from .grid import Grid, Row, find_columns, shown
from .labels import is_corner_name
from .layout import find_layout
from .lists import usual_width
from .numbers import TRUTHS, is_text
from .options import Note, Options
from .totals import drop, find_totals, unconfirmed


def drop_columns(grid: Grid, wanted: Sequence[str | int]) -> None:
    """Before the table is looked for, since metadata may hide it."""
    rows, width = grid.rows, usual_width(grid.rows)
    names = {str(name) for name in wanted if not str(name).isdecimal()}
    heads = [k for k, row in enumerate(rows[:100]) if len(row.cells) >= width - 1]
    k = next((k for k in heads if names <= set(rows[k].cells)), heads[0] if heads else 0)
    if k + 1 < len(rows) and lacks_corner(rows[k], rows[k + 1]):
        rows[k] = Row(rows[k].line, ["", *rows[k].cells], rows[k].fields + 1)
    grid.remove(set(find_columns(wanted, rows[k], max(width, len(rows[k].cells)))), True)


def with_truths(grid: Grid) -> Grid:
    """With 1 and 0 in their place, if TRUE and FALSE fill most of the last row."""
    if 2 * sum(cell.lower() in TRUTHS for cell in grid.rows[-1].cells) <= len(grid.rows[-1].cells):
        return grid
    rows = [replace(row, cells=[TRUTHS.get(x.lower(), x) for x in row.cells]) for row in grid.rows]
    return replace(grid, rows=rows, truths=True)


def locate(grid: Grid, options: Options, note: Note) -> Layout:
    labelled = options.header is not False and options.row_labels is not False
    if labelled and (layout := ftable.find(grid, options) or levels.find(grid, note)):
        return layout
    layout = find_layout(grid, table_rows(grid), options.header, options.row_labels, note)
    extras.remove(layout, options, note)
    layout.head = layout.head and levels.joined(grid, layout.head, layout.counts)
    return layout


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
    return replace(table, col_labels=(unmarked(corner), *names[:-1]))


def read(grid: Grid, layout: Layout, options: Options, note: Note) -> Table:
    body, head = layout.body, layout.head
    full = max(body[-100:], key=lambda row: len(row.cells))
    fields = convert(
        grid,
        layout,
        options,
        note,
        lambda rows: without_footnotes([full, *rows], 0, grid.delimiter == " ")[1:],
    )
    above = (row.line - 1 for row in body[1:] if row.line - 1 not in grid.held)
    gaps = sum(not (grid.lines and any(map(str.isalnum, grid.lines[line - 1]))) for line in above)
    if 0 < gaps < len(body) / 2:
        note(f"read {gaps + 1} blocks of rows, with empty lines between them, as one table")
    labels = _row_labels(fields), tuple(unmarked(head.cell(k)) for k in layout.counts) if head else None
    rows, cols = find_totals(fields.values, fields.blank, labels, options.totals, note)
    if fields.blank is not None and options.blank is None:
        if (doubtful := unconfirmed(fields.values, fields.blank, rows, cols)).any():
            raise fields.empty(doubtful)
        if drop(fields.blank, (None, None), rows, cols).values.any():
            note("read the empty cells as 0, which the totals confirm")
    mask = fields.blank if options.blank == "missing" else None
    return _unshifted(drop(fields.values, labels, rows, cols, mask), layout, note)
