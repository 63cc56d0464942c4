"""Finds where the table starts and ends, among titles and footnotes."""

import re
from collections import Counter
from itertools import dropwhile

from .advice import Refusal
from .grid import Grid, Row, listed, shown
from .labels import Verdict, beside_labels, is_corner_name, is_ordered
from .numbers import is_missing, is_number, is_text

_ROWS_EXAMINED = 200
_CELLS_EXAMINED = 100
FOOTNOTE = re.compile(r"(?i)[*†(].*|(source|note)s?\b.*|.*\w: .*|\S+( \S+){3,}")
_UNIT = re.compile(r"[(\[].*[)\]]|%|[nN]|[cC]ounts?")


def holds_counts(row: Row) -> bool:
    """Whether numbers are at least half of what follows the row's labels."""
    cells = [cell for cell in dropwhile(is_text, row.cells[1:_CELLS_EXAMINED]) if not is_missing(cell)]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0


def _width(rows: list[Row]) -> int:
    """The length of the rows that hold most of the numbers."""
    weights: Counter[int] = Counter()
    for row in rows[:_ROWS_EXAMINED]:
        if holds_counts(row):
            weights[len(row.cells)] += len(row.cells)
        elif len(row.cells) == 1 and is_number(row.cells[0]):
            weights[1] += 1
    return max(weights, key=lambda width: (weights[width], width), default=0)


def lacks_corner(head: Row, first: Row) -> bool:
    """Whether `head` has one cell fewer than the row `first`, as the header from R's write.table has."""
    if len(head.cells) != len(first.cells) - 1 or head.fields != first.fields - 1 or not all(head.cells):
        return False
    if len(head.cells) == 1:  # more likely a title
        return False
    return not (is_text(head.cells[0]) and is_text(first.cells[0]) and all(map(is_number, head.cells[1:])))


def _could_head(row: Row, first: Row, spaced: bool) -> bool:
    width = len(first.cells)
    if lacks_corner(row, first):
        return True
    if holds_counts(row) or (spaced and len(row.cells) != width):
        return False
    shifted = len(row.cells) == width - 1 > 1 and row.fields == first.fields and all(row.cells)
    names = row.cells if width == 1 or shifted else row.cells[1:]
    return 2 * sum(map(is_text, names)) > max(width - 1, 1) and not describes_columns(row)


def _is_solid(row: Row) -> bool:
    """Whether a row names every column, and does not only group them."""
    return all(row.cells[1:]) and len(set(row.cells)) == len(row.cells)


def describes_columns(row: Row) -> bool:
    """Whether a row holds units, such as "(n)" for every column, or a remark such as MetaPhlAn's."""
    cells = row.cells[1:]
    alike = len(cells) > 1 and len(set(cells)) == 1 and not is_number(cells[0])
    return alike and (row.cells[0][:1] in "#" or _UNIT.fullmatch(cells[0]) is not None)


def _is_numeric_header(rows: list[Row], spaced: bool) -> bool:
    corner, *cells = rows[0].cells
    labels = [row.cells[0] for row in rows[1:_ROWS_EXAMINED]]
    if not corner:
        return bool(labels) and all(labels)
    if is_number(corner) or corner in labels or (spaced and not is_ordered(cells)):
        return False
    return is_corner_name(corner) or beside_labels(corner, cells, labels) is Verdict.LIKELY_LABELS


def _is_damaged(row: Row, spaced: bool) -> bool:
    """Whether a row right above the table is one of its rows, and not a title."""
    if spaced:
        return not any(map(is_text, row.cells[1:])) and not is_text(row.cells[-1])
    return any(map(is_number, row.cells)) or (len(row.cells) > 1 and all(map(is_missing, row.cells[1:])))


def _is_numbered_title(rows: list[Row]) -> bool:
    """Whether the rows are a title such as "Table 1 Counts", a header of words, and counts."""
    if len(rows) < 3 or not is_text(rows[0].cells[-1]) or not holds_counts(rows[2]):
        return False
    return all(map(is_text, rows[1].cells))


def _start(rows: list[Row], first: int, spaced: bool) -> int:
    """Where the table starts, header included, given its first full row of numbers."""
    heads = [k for k in range(first) if _could_head(rows[k], rows[first], spaced)]
    if not heads:
        start = first
        if not _is_numeric_header(rows[first:], spaced):
            while (
                start
                and rows[start - 1].line + 1 == rows[start].line
                and _is_damaged(rows[start - 1], spaced)
            ):
                start -= 1
        return start
    start = heads[-1]
    if (spaced or not _is_solid(rows[start])) and _is_numeric_header(rows[first:], spaced):
        return first
    # Below a header, a short row or a row of words is a damaged row, to be reported.
    for above in reversed(heads[:-1]):
        worded = (
            not spaced and rows[start].cells[0] and _is_solid(rows[above]) and not holds_counts(rows[above])
        )
        short = holds_counts(rows[start]) and _is_solid(rows[above]) and rows[start].cells[:2] != ["1", "2"]
        if rows[above].line + 1 != rows[start].line or not (worded or short):
            break
        start = above
    return start


def without_footnotes(rows: list[Row], first: int, spaced: bool) -> list[Row]:
    """`rows[first]` is a full row of the table."""
    last = next(
        k
        for k in reversed(range(len(rows)))
        if k == first or holds_counts(rows[k]) or is_number(rows[k].cells[-1])
    )
    short = len(rows[last].cells) == 2 < len(rows[first].cells)
    if spaced and short and FOOTNOTE.fullmatch(rows[last].text):
        last -= 1  # "Source: Snee 1974"
    for k in range(last + 1, len(rows)):
        cells = rows[k].cells
        prose = not any(map(is_missing, cells)) if spaced else len(cells) < max(2, len(rows[first].cells))
        if prose and (rows[k].line > rows[k - 1].line + 1 or FOOTNOTE.fullmatch(rows[k].text)):
            return rows[:k]
    return rows


def _no_counts(grid: Grid) -> Refusal:
    rows, last = grid.rows, grid.rows[-1]
    if all(len(row.cells) == 1 for row in rows) and (marks := re.findall(r"\d([^\w\s])\d", last.text)):
        return Refusal("it has one cell a line", *({"delimiter": mark} for mark in dict.fromkeys(marks)))
    if len(rows) == 1:
        return Refusal(f"it has a header ({listed(last.cells, 3)}), but no rows of counts")
    if len({row.fields if grid.delimiter else len(row.cells) for row in rows[1:]}) > 1 or last.fields == 1:
        return Refusal(
            f"it holds lists of names, not counts; line {last.line} has {listed(last.cells, 3)}. "
            "Write one pair of names a line, such as a sample and a gene"
        )
    place = grid.place(last.line, len(last.cells) - 1)
    return Refusal(f"it has no rows of counts; {place} holds {shown(last.cells[-1])}")


def table_rows(grid: Grid) -> list[Row]:
    """The table's rows, from its header on."""
    rows, spaced = grid.rows, grid.delimiter == " "
    width = _width(rows)
    if width == 0:
        raise _no_counts(grid)
    if width == 1:
        first = next(k for k, row in enumerate(rows) if len(row.cells) == 1 and is_number(row.cells[0]))
    else:
        first = next(k for k, row in enumerate(rows) if len(row.cells) >= width and holds_counts(row))
        if spaced and _is_numbered_title(rows[first:]):
            first += 2
    return (rows if grid.rest else without_footnotes(rows, first, spaced))[_start(rows, first, spaced) :]
