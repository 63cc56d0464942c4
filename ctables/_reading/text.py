"""Decodes a text file and splits it into cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from .._base.wording import option
from .grid import Grid, Note, check_cells
from .numbers import is_missing, is_number, is_text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_DELIMITERS = "\t;|, "
_SNIFFED_LINES = 100
_SNIFFED_CHARACTERS = 200_000

_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?![^ \t])|([^ \t]+)')
_DECORATION = re.compile(r"```\w*|(?=.*(---|===))[-=+|: ]+")  # code fences and rules
_COMMENT = re.compile(r"\s*#(?: (?![,;\t\d])|#|$)")


def decode(data: bytes, encoding: str | None, note: Note) -> str:
    if encoding is None:
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[:2000:2], data[1:2000:2]
        if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
            encoding = "utf-16-le"
        elif 2 * even.count(0) > len(even) > 4 * odd.count(0):
            encoding = "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"there is no text encoding named {encoding!r}") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(
                f"it is not {encoding} text ({error}); pass {option('encoding', 'NAME')}"
            ) from None
    if len(re.findall(rb"[\x00-\x08\x0e-\x1a]", data[:4000])) > len(data[:4000]) / 25:
        raise ValueError("it is not text, xlsx or npy; save the table as CSV")
    # Digits and delimiters are the same in every legacy code page, so only labels can come out wrong.
    note(
        f"it is not UTF-8, so labels were read as Windows-1252; if they look wrong, pass "
        f"{option('encoding', 'NAME')}"
    )
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)


def _words(line: str) -> list[str]:
    """Splits at white space. Words before a row's first number are one label."""
    if '"' in line:
        words = [bare or re.sub(r'\\"|""', '"', quoted) for quoted, bare in _WORD.findall(line)]
    else:
        words = re.findall(r"[^ \t]+", line)
    if line.lstrip().startswith('"') or not (words and is_number(words[-1])):
        return words
    first = next(
        k for k, word in enumerate(words) if is_number(word) or (k and word.isupper() and is_missing(word))
    )
    return [" ".join(words[:first]), *words[first:]] if first > 1 else words


def _spaced(lines: list[str]) -> list[list[str]]:
    """Columns aligned with two or more spaces may have single spaces inside their labels."""
    words = [_words(line) for line in lines]
    if not any(re.search(r"\S {2,}\S", line) for line in lines[:_SNIFFED_LINES]):
        return words
    columns = [re.split(r" {2,}|\t", line.strip()) for line in lines]
    body = [k for k, cells in enumerate(columns) if len(cells) > 1 and all(map(is_number, cells[1:]))]
    widths, word_widths = ({len(split[k]) for k in body} for split in (columns, words))
    if len(body) < 2 or len(widths) != 1 or (len(word_widths) == 1 and word_widths != widths):
        return words
    (width,) = widths
    return [
        c if '"' not in c[0] and width - 1 <= len(c) <= width else w
        for w, c in zip(words, columns, strict=True)
    ]


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of lines before it."""
    if delimiter == " ":
        yield from enumerate(_spaced([line.rstrip("\n") for line in lines]))
        return
    reader, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - before > 1 and any(cell.count(delimiter) > 1 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield before, cells
            before = reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {before + 1} is not valid CSV: {error}") from None


def _fit(lines: list[str], delimiter: str) -> float:
    """About how many of the lines this delimiter makes into rows of numbers."""
    fit = 0.0
    for line in lines:
        try:
            cells = [cell.strip() for _, record in _records([line], delimiter) for cell in record]
        except ValueError:
            continue
        if len(cells) < 2 or (delimiter == "," and re.search(r"\d \d+$", cells[0]) and len(cells) == 2):
            continue
        rest = [cell for cell in cells[1:] if not is_missing(cell)]
        numbers = sum(is_number(cell) and not (delimiter == "," and " " in cell) for cell in rest)
        if numbers:
            fit += (numbers / len(rest)) ** 2
    return fit


def _sniff(lines: Iterable[str]) -> str:
    """The first delimiter that fits nearly as well as the best one."""
    sample: list[str] = []
    room = _SNIFFED_CHARACTERS
    for line in islice(filter(str.strip, lines), _SNIFFED_LINES):
        sample.append(line[:_SNIFFED_CHARACTERS])
        room -= len(line)
        if room < 0 and len(sample) > 3:
            break
    fits = {delimiter: _fit(sample, delimiter) for delimiter in _DELIMITERS}
    best = max(fits.values())
    if best == 0:
        present = (
            mark for mark in _DELIMITERS if any(mark in line and is_text(line.strip()) for line in sample)
        )
        return next(present, " ")
    return next(delimiter for delimiter, fit in fits.items() if fit >= 0.4 * best)


def split(text: str, delimiter: str | None, skip_rows: int) -> Grid:
    check_cells(max(map(text.count, "\n\r")))
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a\0"), newline=None).readlines()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*\n', lines[0], re.IGNORECASE)):
        delimiter, skip_rows = delimiter or declared[1], max(skip_rows, 1)
    for k, line in enumerate(lines):  # blanked and not removed, to keep the line numbers
        if k < skip_rows or _COMMENT.match(line) or _DECORATION.fullmatch(line.strip()):
            lines[k] = "\n"
    delimiter = delimiter or _sniff(lines)
    if delimiter == " ":
        check_cells(sum(len(line.split()) for line in lines))
    else:
        check_cells(text.count(delimiter))
    grid = Grid([], delimiter)
    for before, cells in _records(lines, delimiter):
        grid.add(before + 1, cells)
    return grid
