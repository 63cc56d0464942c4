"""Decides whether a first row or a first column holds labels or counts.

Labels may be numbers, so the evidence is the corner cell and the order of the values. Where it is too thin
for either reading, the user is asked.
"""

import re
import statistics
from collections.abc import Sequence
from enum import Enum
from itertools import pairwise

from .._base.totals import is_total, may_be_total
from .numbers import Number, is_number, is_text, rough_value

_CORNER_NAMES = re.compile(
    r"(?i)(rows?|row.?names?|row.labels|row_0|col_0|cols?|columns?|labels?|names?|index|unnamed: 0|#|no\."
    r"|(.*[ _.])?(id|code)|site|plot|sample|station|subject|species|year|age|dose|group|class|category|level"
    r"|table|status|origin|from|region|zone|.*\w ?\\ ?\w.*|[^\W\d]{3,} ?/ ?[^\W\d]{3,})"
)
_COUNT_NAMES = re.compile(r"(?i)(\w+[ _.])?(freq(uency)?|counts?)|n|weights?|wt|number|num|abundance|cases|0")
_ID_NAMES = re.compile(r"(?i:(.*[ _.#-])?(tax(on)?|gene|otu|entrez)?id)|.*[a-z]I[Dd]")
_ENDS = re.compile(
    r"(?i)(from|source|src|node.?1|id.?1|u)(node|.?id)* (to|target|dst|dest\w*|node.?2|id.?2|v)(node|.?id)*"
)
_RANGE = re.compile(r"(?i)[<>\u2264\u2265]=? ?\d+|\d+ ?(\+|or \w+|and \w+|(-|\u2013|to) ?\d+)")


class Verdict(Enum):
    LABELS = "labels"
    LIKELY_LABELS = "labels, and the user is told"
    UNCLEAR = "the user is asked"
    LIKELY_COUNTS = "counts, and the user is told"
    COUNTS = "counts"


Verdicts = tuple[Verdict, Verdict]


def _values(cells: Sequence[str]) -> list[Number]:
    return [value for value in map(rough_value, cells) if value is not None]


def _step(values: Sequence[Number]) -> Number:
    """The common difference of the values, or 0 if they have none."""
    steps = {b - a for a, b in pairwise(values)}
    return steps.pop() if len(steps) == 1 else 0


def _increasing(values: Sequence[Number]) -> bool:
    return all(a < b for a, b in pairwise(values))


def _years(values: Sequence[Number]) -> bool:
    ordered = _increasing(values) or _increasing(values[::-1])
    return len(values) > 1 and ordered and all(1900 <= value <= 2100 for value in values)


def is_corner_name(text: str) -> bool:
    return _CORNER_NAMES.fullmatch(text) is not None


def is_count_name(text: str) -> bool:
    """Counts that have no name are called 0 by pandas."""
    return _COUNT_NAMES.fullmatch(text) is not None


def is_id_name(text: str) -> bool:
    return _ID_NAMES.fullmatch(text) is not None


def are_ends(names: Sequence[str]) -> bool:
    """Whether the first two are the names of an edge's ends."""
    return _ENDS.fullmatch(" ".join(names[:2])) is not None


def is_ordered(cells: Sequence[str]) -> bool:
    """Whether the numbers among `cells` come in an order that codes have."""
    values = _values(cells)
    return _increasing(values) or (len(values) > 2 and _step(values) != 0) or _years(values)


def is_consecutive(cells: Sequence[str]) -> bool:
    return abs(_step(_values(cells))) == 1


def _belongs(corner: str, across: Sequence[str]) -> bool:
    """Whether `corner` starts the series of labels `across`, as in a, b, c or in site1, site2, site3."""
    if not across or corner in across:
        return bool(across)
    if len(corner) == len(across[0]) == 1:
        return ord(across[0]) - ord(corner) == 1
    before, after = corner[:-1], across[0][:-1]
    if before == after and not before[-1:].isalpha():
        return True
    stem = re.sub(r"\d+", "0", corner)
    return "0" in stem and any(stem == re.sub(r"\d+", "0", label) for label in across)


def by_words(cells: Sequence[str]) -> Verdict | None:
    """The verdict on a line that has words in it, or None if it has numbers only."""
    if any(map(is_total, cells)):
        return Verdict.LABELS
    words, values = [cell for cell in cells if is_text(cell)], _values(cells)
    if not values:
        return Verdict.LABELS if words else None
    if not words:
        padded = any(re.fullmatch(r"0\d+", cell) for cell in cells) and len(set(cells)) == len(cells)
        return Verdict.LIKELY_LABELS if padded else None
    if len(words) > len(values) or all(_RANGE.fullmatch(word) or may_be_total(word) for word in words):
        return Verdict.LABELS
    return Verdict.UNCLEAR


def beside_labels(corner: str, cells: Sequence[str], across: Sequence[str]) -> Verdict:
    """The verdict on a line of numbers that starts with a word, as the labels `across` it do.

    The corner is either the name of this line's labels, or the label of this line's counts.
    """
    values = _values(cells)
    distinct = len(set(cells)) == len(cells)
    if _belongs(corner, across) or not distinct or len(values) < 2:
        return Verdict.COUNTS
    if len(across) < 2:  # as labels, it would leave a single line of counts
        return Verdict.UNCLEAR if len(values) > 3 and is_consecutive(cells) else Verdict.COUNTS
    if is_consecutive(cells) and (len(values) > 3 or values[0] in (0, 1) or _years(values)):
        return Verdict.LIKELY_LABELS if len(values) > 2 or _years(values) else Verdict.UNCLEAR
    if _years(values) or (len(values) > 2 and is_ordered(cells)):
        return Verdict.UNCLEAR
    return Verdict.LIKELY_COUNTS if _increasing(values) else Verdict.COUNTS


def among_numbers(cells: Sequence[str], following: Sequence[str]) -> Verdict:
    """The verdict on a line of numbers with no word near it. `following` is the next line."""
    values, others = _values(cells), _values(following)
    if len(values) < 2 or not others or (len(others) > 2 and _step(others) != 0):
        return Verdict.COUNTS
    if _years(values) and ((len(values) > 3 and _step(values)) or not any(1700 <= x <= 2300 for x in others)):
        return Verdict.UNCLEAR if len(values) > 2 or is_consecutive(cells) else Verdict.LIKELY_COUNTS
    if _step(values) != 1 or values[0] not in (0, 1):
        return Verdict.LIKELY_COUNTS if len(values) > 4 and _step(values) else Verdict.COUNTS
    small = statistics.median(others) <= 2 * len(values)
    if len(values) > 4:
        return Verdict.UNCLEAR if small and len(values) < 8 else Verdict.LIKELY_LABELS
    doubt = len(values) - 2 + (not small)
    return (Verdict.COUNTS, Verdict.LIKELY_COUNTS)[doubt] if doubt < 2 else Verdict.UNCLEAR


def _both_coded(top: Sequence[str], left: Sequence[str]) -> bool:
    """Whether two lines of numbers, without their corner, both look like labels."""
    if min(len(top), len(left)) < 2:
        return False
    consecutive = any(len(line) > 2 and is_consecutive(line) for line in (top, left))
    same = list(top) == list(left) and len(set(top)) == len(top)
    return consecutive or same or (is_ordered(top) and is_ordered(left))


def judge(top: list[str], left: list[str], second_row: list[str], second_col: list[str]) -> Verdicts:
    """The verdicts on the first row, `top`, and on the first column, `left`. Both start with the corner."""
    corner = top[0]
    if len(top) == 1 or len(left) == 1:
        named = Verdict.LABELS if is_text(corner) else Verdict.COUNTS
        return (named, Verdict.COUNTS) if len(top) == 1 else (by_words(top[1:]) or Verdict.COUNTS, named)
    if is_number(corner):
        coded = len(top) > 3 and top[1:] == left[1:] and _step(_values(top[1:])) == 1
        if coded and _step(_values(second_row)) != 1:
            return Verdict.UNCLEAR, Verdict.UNCLEAR
        return by_words(top) or among_numbers(top, second_row), by_words(left) or among_numbers(
            left, second_col
        )
    on_top, on_left = by_words(top[1:]), by_words(left[1:])
    if (is_corner_name(corner) and corner not in top[1:] + left[1:]) or (not corner and (on_top or on_left)):
        return Verdict.LABELS, Verdict.LABELS
    if on_top or on_left:
        return (
            on_top or beside_labels(corner, top[1:], left[1:]),
            on_left or beside_labels(corner, left[1:], top[1:]),
        )
    # Either both lines are numeric labels, or the table has none and its first count is damaged.
    verdict = Verdict.LABELS if _both_coded(top[1:], left[1:]) else Verdict.COUNTS
    return verdict, verdict
