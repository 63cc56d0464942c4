"""Splits lines at white space, which may also stand inside labels."""

import re
from collections.abc import Callable
from itertools import takewhile

from .labels import is_count_name
from .numbers import LEFT_OUT, is_number, is_text

Splitter = Callable[[str], list[str]]

_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?![^ \t])|([^ \t]+)')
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
    head, *body = rows[max(0, next((k for k, cells in enumerate(rows) if is_number(cells[-1])), 0) - 1) :]
    lengths = {len(cells) for cells in body if is_number(cells[-1])}
    return len(head) > 1 and lengths in ({len(head)}, {len(head) + 1}) and not is_count_name(head[-1])


def choose_splitter(lines: list[str], listed: bool) -> Splitter:
    """`listed` says that the lines are a list, which has as many fields in each."""
    lines = [line.rstrip("\n") for line in lines if line.strip()]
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
