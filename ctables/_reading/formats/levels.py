"""Headers with a line for each of several levels. pandas adds one with the names of the row labels."""

from collections.abc import Iterator
from itertools import accumulate

from ..account import Layout
from ..extent import holds_counts, without_footnotes
from ..grid import Grid, Row, repeats
from ..layout import check_lengths
from ..numbers import is_text
from ..options import Note

_MOST_LEVELS = 5


def filled(cells: list[str]) -> list[str]:
    """With each label repeated in the empty cells after it."""
    repeated: Iterator[str] = accumulate(cells, lambda before, cell: cell or before)
    return list(repeated)


def column_labels(levels: list[list[str]]) -> list[str]:
    """The lowest level, joined to as many above it as it takes to tell the columns apart."""
    labels = levels[-1]
    for level in map(filled, reversed(levels[:-1])):
        if repeats(labels) and len(set(level)) > 1:
            labels = [f"{upper} {lower}".strip() for upper, lower in zip(level, labels, strict=True)]
    return labels


def joined(grid: Grid, head: Row, counts: list[int]) -> Row:
    """The header, with as many of the lines above it as it takes to tell the columns apart."""
    names, lines = [head.cell(k) for k in counts], list(head.above)
    for row in reversed([row for row in grid.rows[:100] if row.line < head.line]):
        upper = [row.cell(k) for k in counts]
        if not (repeats(names) and upper[0] and any(upper[1:]) and len(row.cells) <= len(head.cells)):
            break
        names, lines = column_labels([upper, names]), [row.line, *lines]
    cells = dict(zip(counts, names, strict=True))
    return Row(head.line, [cells.get(k, x) for k, x in enumerate(head.cells)], head.fields, lines)


def find(grid: Grid, note: Note) -> Layout | None:
    rows, width = grid.rows, max(len(row.cells) for row in grid.rows[:_MOST_LEVELS])
    names = next((k for k, row in enumerate(rows[: _MOST_LEVELS + 1]) if k > 1 and len(row.cells) < width), 0)
    if grid.delimiter == " " or not names or names + 1 == len(rows):
        return None
    labels = len(rows[names].cells)
    levels = [[row.cell(k) for k in range(labels, width)] for row in rows[:names]]
    grouped = repeats(filled(levels[0]))
    if not (
        all(map(is_text, rows[names].cells))
        and all(level[0] for level in levels)
        and all(levels[-1])
        and not any(row.cell(k) for row in rows[:names] for k in range(1, labels - 1))
        and (all(map(is_text, levels[-1])) or (grouped and names == 2))
        and not repeats(heads := column_labels(levels))
        and holds_counts(rows[names + 1])
    ):
        return None
    head = Row(
        rows[names - 1].line, rows[names].cells + heads, width, [row.line for row in rows[: names + 1]]
    )
    body = rows[names + 1 :] if grid.rest else without_footnotes(rows[names + 1 :], 0, False)
    check_lengths(grid, [head, *body])
    note(f"read lines {rows[0].line} to {rows[names].line} as a header of {names} levels")
    return Layout(head, body, list(range(labels)), list(range(labels, width)))
