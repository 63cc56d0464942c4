"""Tells whether what was read as a table of counts may be a list of codes."""

from collections import Counter
from itertools import takewhile

from .._base.wording import option
from .account import Layout
from .grid import ROWS_EXAMINED, Row, column, repeats
from .labels import are_ends, is_count_name
from .numbers import is_numeric, is_text
from .options import Note

_MOST_CODED = 4  # fields


def _are_categories(cells: list[int]) -> bool:
    """Up to seven codes from 1 with no gap; or 0, 1 and maybe 2, which small counts seldom reach; or a few
    larger numbers, where counts would vary more."""
    tally = Counter(cells)
    low, high = min(tally), max(tally)
    if not 1 < len(tally) <= 7:
        return False
    if low > 1:
        return 5 * len(tally) <= len(cells)
    if low == 1 or high == 1:
        return len(tally) == high - low + 1
    return high == 2 and len(tally) == 3 and 8 * min(tally.values()) >= max(len(cells), 40)


def _are_keys(first: list[int], second: list[int], counted: bool) -> bool:
    """Whether two fields name each cell once, in a way that counts would not by chance.

    They fill a whole grid, in order if it is small; or one ascends from 0, 1 or 2 with ties, as in a
    sorted edge list; or their values come so often that chance would repeat seven pairs.
    """
    size, rows, cols = len(first), Counter(first), Counter(second)
    if len(set(zip(first, second, strict=True))) < size or min(len(rows), len(cols)) < 2:
        return False
    if len(rows) * len(cols) == size:
        pairs = list(zip(first, second, strict=True)), list(zip(second, first, strict=True))
        return size > 8 or ((counted or size > 4) and any(side == sorted(side) for side in pairs))
    ascending = any(x[0] < 3 and x == sorted(x) and len(set(x)) <= 0.8 * size for x in (first, second))
    ties = [sum(count * (count - 1) for count in side.values()) for side in (rows, cols)]
    return (ascending and size >= 15) or ties[0] * ties[1] / (2 * size * (size - 1)) >= 7


def _codes(body: list[Row], fields: list[int]) -> list[list[int]]:
    """The first of these fields, as far as they hold only whole numbers."""
    columns = (column(body, k) for k in fields)
    whole = takewhile(lambda cells: all(cell.isdecimal() and len(cell) < 20 for cell in cells), columns)
    return [list(map(int, cells)) for cells in whole]


def _are_cases(columns: list[list[int]]) -> bool:
    """Two or three fields of categories, in which most lines come again. Three of 0 and 1 are presences."""
    size = len(columns[0])
    few = size >= 10 and len(set(zip(*columns, strict=True))) <= size / 2
    presences = len(columns) > 2 and max(map(max, columns)) == 1
    return few and not presences and all(map(_are_categories, columns))


def coded(head: Row | None, body: list[Row], fields: list[int]) -> str | None:
    """The layout that a few fields of numbers suggest, if they look like codes."""
    if not 2 <= len(fields) <= _MOST_CODED or len(body) < 4 or len(codes := _codes(body, fields)) < 2:
        return None
    first, second = codes[:2]
    names = [head.cell(k) if head else "" for k in fields]
    if are_ends(names):
        return "edges"
    if _are_keys(first, second, len(fields) == 3 and max(codes[-1]) > 3):
        shared = len(set(first) & set(second)) > len(set(first) | set(second)) / 4
        return "long" if len(fields) > 2 else "edges" if shared else "records"
    counted = [name for name in names if is_count_name(name)] == names[-1:] and len(fields) > 2
    if counted and _are_categories(first) and _are_categories(second) and repeats(first):
        return "long"
    return "records" if len(codes) == len(fields) <= 3 and _are_cases(codes) else None


def doubt(layout: Layout, note: Note) -> None:
    """Warns of a table that may be a list: its numbers look like codes, or its row labels like categories."""
    head, body = layout.head, layout.body
    numbered = [k for k in layout.labels if is_numeric(column(body[:20], k))]
    names = [" ".join(row.cell(k) for k in layout.labels) for row in body[:ROWS_EXAMINED]]
    kind = coded(head, body, sorted(numbered + layout.counts)) if numbered and repeats(names) else None
    if len(numbered) == len(layout.labels):
        kind = kind or coded(head, body, layout.counts)
    cause = "its numbers look like codes"
    if not kind and layout.labels and len(names) >= 6 and len(set(names)) <= len(names) / 2:
        kind, cause = "records" if len(layout.counts) == 1 else "long", "its row labels repeat"
    counts = [k for k in layout.counts if head and len(layout.counts) < 10 and is_count_name(head.cell(k))]
    named = head is not None and len(counts) == 1 and is_text(head.cell(counts[0]))
    if not kind and named and len(layout.labels) > 1 and len(layout.counts) > 1:
        kind, cause = "long", "only one of its columns is named as a count"
    if not kind and len(layout.ignored) > 1 and all(repeats(column(body, k)) for k in layout.ignored):
        kind, cause = "records", "it has several columns of words"
    if kind:
        note(
            f"read it as a table of counts, but {cause}; if it is a list, pass {option('layout', kind)}, or "
            f"else {option('layout', 'wide')}"
        )
