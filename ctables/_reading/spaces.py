"""Splits lines at white space, which may also stand inside labels."""

import re
from collections.abc import Callable
from itertools import pairwise, takewhile

from .labels import is_count_name
from .numbers import LEFT_OUT, is_number, is_text

Splitter = Callable[[str], list[str]]

_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?![^ \t])|([^ \t]+)')
_SPAN = re.compile(r'"[^"]*"|\S+')
_LINES_EXAMINED = 100


def words(line: str) -> list[str]:
    if '"' in line:
        return [bare or re.sub(r'\\"|""', '"', quoted) for quoted, bare in _WORD.findall(line)]
    return re.findall(r"[^ \t]+", line)


def one_label(line: str) -> list[str]:
    """Words before a row's first number are one label."""
    cells = words(line)
    if line.lstrip().startswith('"') or not (cells and is_number(cells[-1])):
        return cells
    first = next(k for k, word in enumerate(cells) if is_number(word) or (k and word.lower() in LEFT_OUT))
    return [" ".join(cells[:first]), *cells[first:]] if first > 1 else cells


def _columns(line: str) -> list[str]:
    """Columns aligned with two or more spaces may have single spaces inside their labels."""
    return re.split(r" {2,}|\t", line.strip())


def _has_label_columns(rows: list[list[str]]) -> bool:
    """Whether every row of counts starts with the same number of labels, two or more.

    A header must name each of them. Without one, it must be a list of two labels that recur and a count.
    """
    body = [k for k, cells in enumerate(rows) if len(cells) > 2 and is_number(cells[-1])]
    forms = {(len(list(takewhile(is_text, rows[k]))), len(rows[k])) for k in body}
    if len(body) < 2 or len(forms) != 1:
        return False
    ((labels, width),) = forms
    if body[0]:
        return labels > 1 and len(rows[body[0] - 1]) == width
    recur = all(3 * len({rows[k][j] for k in body}) <= 2 * len(body) for j in (0, 1))
    return (labels, width) == (2, 3) and recur


def _are_headed_columns(lines: list[str]) -> bool:
    """Whether wide gaps alone make a header and its rows, so that single spaces are within labels."""
    rows = list(map(_columns, lines))
    counted = [k for k, line in enumerate(lines) if k and is_number(line.split()[-1])]
    head, lengths = rows[min(counted, default=1) - 1], {len(rows[k]) for k in counted}
    return len(head) > 1 and lengths in ({len(head)}, {len(head) + 1}) and not is_count_name(head[-1])


def spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in _SPAN.finditer(line)]


def count_ends(body: list[str], header: str) -> list[int]:
    """Where the columns end in which every row has a number, and the header a word."""
    ends = {end for _, end in spans(header)}
    for line in body:
        numbers = takewhile(lambda match: is_number(match[0]), reversed(list(_SPAN.finditer(line))[1:]))
        ends &= {match.end() for match in numbers}
    trailing = (end for _, end in reversed(spans(body[0])))
    return sorted(takewhile(ends.__contains__, trailing))


def _by_alignment(header: str, body: list[str], splitter: Splitter) -> Splitter | None:
    """R ends a column's label where its counts end, and leaves a single space before it."""
    if '"' in header or not (ends := count_ends(body, header)) or ends[-1] != len(header):
        return None
    labels = [line[: ends[0]].rsplit(maxsplit=1)[0] for line in body]
    indent = max(map(len, labels))
    if header[:indent].strip() and is_number(header.split()[-1]):
        return None  # it may be a row of counts
    start = min(
        first for first, _ in spans(header) if first >= indent or not header[first : ends[0]].count(" ")
    )
    *corner, first = _columns(header[start : ends[0]])
    corner = f"{header[:start]} {' '.join(corner)}".split()
    names = [first, *(header[a:b].strip() for a, b in pairwise(ends))]
    if " " not in "".join(names) and not any(is_number(word) for x in labels for word in x.split()[1:]):
        return None  # the words tell as much
    single = not corner or len(splitter(body[0])) == len(ends) + 1

    def split(line: str) -> list[str]:
        if line.rstrip() == header:
            return ([" ".join(corner)] if single else corner) + names
        return splitter(line) if corner else line.strip().rsplit(maxsplit=len(ends))

    return split


def choose_splitter(lines: list[str], listed: bool) -> Splitter:
    """`listed` says that the lines are a list, which has as many fields in each."""
    lines = [line.rstrip() for line in lines if line.strip()]
    splitter, first = _by_gaps(lines, listed), lines[:_LINES_EXAMINED]
    counted = [line for line in first if is_number(line.split()[-1])]
    if listed or not counted:
        return splitter
    width = len(counted[len(counted) // 2])
    header, *body = [line for line in first if len(line) == width]
    whole = len(body) > 1 and len(body) >= len(counted) - 2
    return (whole and _by_alignment(header, body, splitter)) or splitter


def _by_gaps(lines: list[str], listed: bool) -> Splitter:
    first = lines[:_LINES_EXAMINED]
    aligned = any(re.search(r"\S {2,}\S", line) for line in first)
    for splitter in (words, _columns) if aligned else (words,):
        rows = list(map(splitter, first))
        lengths = set(map(len, rows))
        is_list = listed or not any(is_number(cells[-1]) for cells in rows)
        if is_list and len(lengths) == 1 < min(lengths):
            return splitter
        if _has_label_columns(rows) and not (splitter is words and _are_headed_columns(first)):
            return splitter
    if listed or not aligned:
        return words if listed else one_label
    body = [line for line in lines if len(cells := _columns(line)) > 1 and all(map(is_number, cells[1:]))]
    widths, word_widths = ({len(split(line)) for line in body} for split in (_columns, one_label))
    if len(body) < 2 or len(widths) != 1 or (len(word_widths) == 1 and word_widths != widths):
        return one_label
    (width,) = widths

    def either(line: str) -> list[str]:
        cells = _columns(line)
        return cells if '"' not in cells[0] and width - 1 <= len(cells) <= width else one_label(line)

    return either
