"""Headers of several levels, as pandas writes them: a line for each, and then the names of the row labels."""

from collections.abc import Iterator
from itertools import accumulate

from ..extent import holds_counts, without_footnotes
from ..grid import Grid, Row
from ..layout import Layout, check_lengths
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
        if len(set(labels)) < len(labels) and len(set(level)) > 1:
            labels = [f"{upper} {lower}".strip() for upper, lower in zip(level, labels, strict=True)]
    return labels


def find(grid: Grid, note: Note) -> Layout | None:
    rows, width = grid.rows, max(len(row.cells) for row in grid.rows[:_MOST_LEVELS])
    names = next((k for k, row in enumerate(rows[: _MOST_LEVELS + 1]) if k > 1 and len(row.cells) < width), 0)
    if grid.delimiter == " " or not names or names + 1 == len(rows):
        return None
    labels = len(rows[names].cells)
    levels = [[row.cell(k) for k in range(labels, width)] for row in rows[:names]]
    grouped = len(set(filled(levels[0]))) < len(levels[0])
    if not (
        all(map(is_text, rows[names].cells))
        and all(level[0] for level in levels)
        and all(levels[-1])
        and not any(row.cell(k) for row in rows[:names] for k in range(1, labels - 1))
        and (all(map(is_text, levels[-1])) or (grouped and names == 2))
        and len(set(heads := column_labels(levels))) == len(heads)
        and holds_counts(rows[names + 1])
    ):
        return None
    head = Row(rows[names - 1].line, rows[names].cells + heads, width)
    body = rows[names + 1 :] if grid.rest else without_footnotes(rows[names + 1 :], 0, False, note)
    check_lengths(grid, [head, *body])
    note(f"read lines {rows[0].line} to {rows[names].line} as a header of {names} levels")
    return Layout(head, body, list(range(labels)), list(range(labels, width)))
