"""Splits a text file into cells: all of a small one, and the first rows of a large one."""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import dropwhile, islice

from .grid import Grid, Rest, Row, make_row
from .limits import check_cells
from .lines import Lines, Text
from .numbers import is_missing, is_number, is_text
from .options import Options
from .spaces import Splitter, choose_splitter, one_label, words

_DELIMITERS = "\t;|, "
_SNIFFED_LINES = 100
_SNIFFED_CHARACTERS = 2000  # of each line
_FIRST_LINES = 5000
_FIRST_CHARACTERS = 2**17
_LONG_LINES = 4  # how many more are taken, since the header alone may be that long

_DECORATION = re.compile(r"```\w*|(?=.*(---|===))[-=+|: ]+")  # code fences and rules
_COMMENT = re.compile(r"\s*#(?: (?![,;\t\d])|#|$)")


def _is_decoration(line: str) -> bool:
    return bool(_COMMENT.match(line) or _DECORATION.fullmatch(line.strip()))


def _records(lines: Iterable[str], delimiter: str, splitter: Splitter, before: int = 0) -> Iterator[Row]:
    """A row for each record, even an empty one. `before` is the number of lines before the first."""
    if delimiter == " ":
        for number, line in enumerate(lines, before + 1):
            yield make_row(number, splitter(line.rstrip("\n")))
        return
    reader, done = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - done > 1 and any(cell.count(delimiter) > 1 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield make_row(before + done + 1, cells)
            done = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {before + done + 1} is not valid CSV: {error}") from None


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        cells = one_label(line.rstrip("\n")) if delimiter == " " else None
        cells = cells or next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _fit(rows: list[list[str]], delimiter: str) -> float:
    """About how many of the lines this delimiter makes into rows of numbers."""
    fit = 0.0
    for cells in rows:
        if len(cells) < 2 or (delimiter == "," and re.search(r"\d \d+$", cells[0]) and len(cells) == 2):
            continue
        rest = list(dropwhile(is_text, (cell for cell in cells[1:] if not is_missing(cell))))
        numbers = sum(is_number(cell) and not (delimiter == "," and " " in cell) for cell in rest)
        if numbers:
            fit += (numbers / len(rest)) ** 2
    return fit


def _even_delimiter(lines: list[str], spaces: bool) -> str | None:
    """One that gives every line the same number of fields, or else all but a title or two."""
    for marks, start in ((_DELIMITERS if spaces else _DELIMITERS[:-1], 0), (_DELIMITERS[:-1], 2)):
        for mark in marks:
            rest = lines[min(start, len(lines) // 5) :]
            lengths = {len(words(line.strip()) if mark == " " else _fields(line, mark)) for line in rest}
            if len(lengths) == 1 < min(lengths):
                return mark
    return None


def _sniff(lines: Iterable[str]) -> str:
    """The first delimiter that makes rows of numbers nearly as well as the best one.

    A list may have few numbers or none, so where that evidence is weak, even lengths decide.
    """
    sample = list(islice(filter(str.strip, lines), _SNIFFED_LINES))
    split = {mark: [_fields(line[:_SNIFFED_CHARACTERS], mark) for line in sample] for mark in _DELIMITERS}
    fits = {mark: _fit(rows, mark) for mark, rows in split.items()}
    best = max(fits.values())
    chosen = next(mark for mark, fit in fits.items() if fit >= 0.4 * best)
    ends_labels = chosen == " " and all(len(cells) < 3 or is_text(cells[-1]) for cells in split[" "])
    if 2 * best < len(sample) or ends_labels:
        chosen = _even_delimiter(sample, chosen == " " or not best) or (chosen if best else "")
    present = (mark for mark in _DELIMITERS if any(mark in line and is_text(line.strip()) for line in sample))
    return chosen or next(present, " ")


def _first_lines(lines: Lines, skip_rows: int) -> list[str]:
    """Enough to judge the layout by. They end outside quotation marks, if the file lets them."""
    first = list(islice(lines, skip_rows))
    count = size = quotes = beyond = 0
    for line in lines:
        first.append(line)
        if line.strip() and not _is_decoration(line):
            count, size, quotes = count + 1, size + len(line), quotes + line.count('"')
            beyond += count > _FIRST_LINES or size > _FIRST_CHARACTERS
        if beyond >= _LONG_LINES and (quotes % 2 == 0 or beyond > _SNIFFED_LINES):
            break
    return first


def read_lines(text: Text, whole: bool, skip_rows: int) -> list[str]:
    """Those skipped are blanked and not removed, to keep the line numbers."""
    lines = list(Lines(text)) if whole else _first_lines(Lines(text), min(skip_rows, text.count))
    return [line if k >= skip_rows else "\n" for k, line in enumerate(lines)]


def split(text: Text, lines: list[str], options: Options, comment: str | None = None) -> Grid:
    """`lines` are the first of `text`. `comment` starts the comments of a format that has a rule for them."""

    held: dict[int, Row] = {}

    def visible(lines: Iterable[str], before: int = 0) -> Iterator[str]:
        for number, line in enumerate(lines, before + 1):
            if hidden := line.lstrip().startswith(comment) if comment else _is_decoration(line):
                held[number] = make_row(number, [line])
            yield "\n" if hidden else line

    delimiter, shown = options.delimiter, list(visible(lines))
    if shown and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*\n', shown[0], re.IGNORECASE)):
        delimiter, shown[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _sniff(shown)
    if delimiter != " ":
        check_cells(sum(line.count(delimiter) for line in shown))
    splitter = choose_splitter(shown, options.listed) if delimiter == " " else one_label
    records = partial(_records, delimiter=delimiter, splitter=splitter)
    grid = Grid([row for row in records(shown) if row.cells], delimiter, lines, held=held)
    grid.hold(grid.rows)
    if len(lines) < text.count and not options.preview:
        grid.rest = Rest(
            text, len(lines), lambda rest: records(visible(rest, rest.number), before=rest.number)
        )
    return grid
