"""Flat tables, as R's `ftable` and pandas print them. Only alignment says which level a label belongs to.

           fate dead live      a line for each level of the columns, right-aligned over the counts
plot seed                      the names of the levels of the rows, unless the table is compact
dry  big           4   16
     small         9    7      a label that repeats is left out
"""

import re
from itertools import pairwise, takewhile

from ..._base.wording import option
from ..account import Layout
from ..grid import Grid, Row, make_row
from ..numbers import is_number
from ..options import Options
from ..spaces import count_ends, spans, words
from .levels import column_labels, filled


def _text(piece: str) -> str:
    return " ".join(words(piece))


def _level(line: str, ends: list[int], indent: int, named: bool) -> list[str]:
    """The row labels end at `indent`. Left of the first label may stand names: R puts one right after it."""
    first = re.split(r" {2,}", line[: ends[0]].rstrip())[-1].lstrip()
    pieces = words(first)
    if len(pieces) > 1 and len(line[: ends[0]].rstrip()) - len(first) <= indent + 1:
        pieces = pieces[1:] if named else pieces[-1:]
    return [" ".join(pieces), *(_text(line[start:end]) for start, end in pairwise(ends))]


def _row_labels(body: list[str], stop: int) -> list[list[str]] | None:
    """A list for each level. A level starts where some line does, and so does a label in each line."""
    starts = sorted({spans(line)[0][0] for line in body})
    for k, line in enumerate(body):
        own = [start for start, _ in spans(line[:stop])]
        if not own or not all(start in own for start in starts if k == 0 or start >= own[0]):
            return None
    return [filled([_text(line[a:b]) for line in body]) for a, b in pairwise([*starts, stop])]


def _without_sums(layout: Layout, levels: list[list[str]]) -> None:
    """R's `addmargins` adds "Sum" to every level."""
    rows = [row for row in layout.body if "Sum" in row.cells]
    columns = [k for k, *labels in zip(layout.counts, *map(filled, levels), strict=True) if "Sum" in labels]
    if len(rows) < len(layout.body) and len(columns) < len(layout.counts):
        reason = f", as totals; pass {option('totals', 'none')} to keep them"
        layout.skip(rows, reason)
        layout.ignore(columns, reason)


def find(grid: Grid, options: Options) -> Layout | None:
    if grid.delimiter != " " or grid.rest:
        return None
    lines = [grid.lines[row.line - 1].rstrip() for row in grid.rows]
    counted = [is_number(line.split()[-1]) for line in lines]
    end = len(lines) - counted[::-1].index(True) if any(counted) else 0
    start = end - len(list(takewhile(bool, reversed(counted[:end]))))
    body = lines[start:end]
    if not start or len(body) < 2 or len(set(map(len, body))) > 1:
        return None
    named = len(lines[start - 1]) < len(body[0])
    lowest = start - 1 - named
    if lowest < 0 or len(lines[lowest]) != len(body[0]) or not (ends := count_ends(body, lines[lowest])):
        return None
    stop = min(first for line in body for first, last in spans(line) if last == ends[0])
    if (labels := _row_labels(body, stop)) is None or not (named or len(labels) > 1):
        return None
    indent = max(len(line[:stop].rstrip()) for line in body + [lines[start - 1]] * named)
    levels = [_level(lines[lowest], ends, indent, named)]
    while len(set(column_labels(levels))) < len(ends) and lowest:
        lowest -= 1
        levels.insert(0, _level(lines[lowest], ends, indent, named))
    numeric = counted[start - 1 - named]
    if any(counted[:lowest]) or (numeric and len(labels) == len(levels) == 1 and lines[lowest][0] != " "):
        return None  # those are rows of counts, above the title of a section
    heads = [""] * len(labels) + column_labels(levels)
    rows = [
        make_row(row.line, [*names, *words(line[stop:])])
        for row, line, *names in zip(grid.rows[start:end], body, *labels, strict=True)
    ]
    if any(len(row.cells) != len(heads) for row in rows):
        return None
    columns = list(range(len(heads)))
    head = Row(grid.rows[lowest].line, heads, len(heads), [row.line for row in grid.rows[lowest:start]])
    layout = Layout(head, rows, columns[: len(labels)], columns[len(labels) :])
    if options.totals != "none":
        _without_sums(layout, levels)
    return layout
