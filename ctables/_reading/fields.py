"""Converts chosen fields of a grid's rows, and of the rest of a large file, to labels and numbers."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._base.inputs import NO_BOUND, Array
from . import scanner as roles
from .grid import Grid, Rest, Row, cleaned, shown
from .layout import wrong_length
from .limits import check_cells
from .lines import Lines, decode
from .numbers import LEFT_OUT, Number, read_numbers
from .options import Note, Options
from .scanner import SPLIT_MARK, Scanner

_RUN = 2**16
"""How many cells are worked on at a time, so that no temporary array is as large as the table."""

_LAST_LINES = 50
"""How many lines at the end of a large file may be footnotes."""


@dataclass
class Request:
    """Which of the grid's columns hold `labels` and `numbers`, and which are `ignored`. Others are empty.

    `ragged` lets rows have any length. `trim` takes the footnotes off the last rows of a large file.
    """

    body: list[Row]
    labels: list[int]
    numbers: list[int]
    ignored: list[int]
    trim: Callable[[list[Row]], list[Row]] = list
    ragged: bool = False


@dataclass
class Labelled:
    """A field whose row k has the label `names[codes[k]]`. Names differ, and are in order of appearance."""

    codes: Array
    names: list[str]

    def each(self) -> list[str]:
        if len(self.names) == len(self.codes):
            return self.names
        return np.array(self.names, object)[self.codes].tolist()


@dataclass
class Fields:
    """`values` has the numbers in the file's order, and 0 where `blank` marks an empty cell."""

    labels: list[Labelled]
    values: Array
    blank: Array | None
    place: Callable[[int], str]
    """Where the value with this flat index stands in the file."""


def label(text: str) -> str:
    """Without the apostrophe that keeps a label text in a spreadsheet."""
    return text[1:] if text[:1] == "'" and re.fullmatch(r"'[^']+", text) else text


def runs(array: Array) -> Iterator[tuple[int, Array]]:
    """Flat views of a contiguous array, each with the index that it starts at."""
    flat = array.reshape(-1)
    return ((start, flat[start : start + _RUN]) for start in range(0, len(flat), _RUN))


def as_whole_if_possible(values: Array) -> Array:
    """Contiguous float64 values as int64 in the same memory, if all are whole and below 2^63."""
    if not all(run.max() < 2.0**63 and (run == np.floor(run)).all() for _, run in runs(values)):
        return values
    for _, run in runs(values):
        run.view(np.int64)[:] = run.astype(np.int64)
    return values.view(np.int64)


class _Feeder:
    """Hands rows and lines to a scanner."""

    def __init__(self, grid: Grid, request: Request, decimal: str | None) -> None:
        self.grid, self.request = grid, request
        self.width = 1 + max(request.labels + request.numbers + request.ignored)
        kinds = bytearray([roles.EMPTY]) * (grid.margin + self.width)
        for columns, role in (
            (request.ignored, roles.IGNORED),
            (request.labels, roles.LABEL),
            (request.numbers, roles.NUMBER),
        ):
            for column in columns:
                kinds[grid.margin + column] = role
        self.empty = [k for k, role in enumerate(kinds) if role == roles.EMPTY]
        room = len(request.body) + (grid.rest.text.count - grid.rest.start if grid.rest else 0)
        check_cells((room - _LAST_LINES * bool(grid.rest)) * len(request.numbers))
        self.scanner = Scanner(bytes(kinds), room, decimal)

    def add(self, rows: list[Row]) -> None:
        margin, width, start = SPLIT_MARK * self.grid.margin, self.width, self.scanner.rows
        text = "".join(
            f"{margin}{SPLIT_MARK.join(row.cells[:width])}{SPLIT_MARK * (width - len(row.cells))}\n"
            for row in rows
        )
        self.scanner.scan(text.encode("utf-8", "replace"), SPLIT_MARK, 0, 0, len(rows))
        if self.scanner.rows != start + len(rows):
            raise ValueError("it changed while it was read")
        self.scanner.lines[start : start + len(rows)] = [row.line for row in rows]

    def _checked(self, row: Row) -> Row:
        """A later row, which must have the form of the first ones."""
        grid = self.grid
        if stray := [k for k in self.empty if row.cell(k)]:
            raise ValueError(
                f"{grid.place(row.line, stray[0] - grid.margin)}: {shown(row.cell(stray[0]))} stands in a "
                "column that is empty in the first rows"
            )
        return Row(row.line, row.cells[grid.margin :], row.fields - grid.margin)

    def _add_later(self, rows: list[Row]) -> None:
        for row in () if self.request.ragged else rows:
            if len(row.cells) != self.width if self.grid.delimiter == " " else len(row.cells) > self.width:
                raise wrong_length(self.grid, row, self.width)
        self.add(rows)

    def add_rest(self, rest: Rest) -> None:
        """The scanner takes the regular lines. Any other is split as the first rows were."""
        lines, delimiter = Lines(rest.text), self.grid.delimiter
        next(islice(lines, rest.start, rest.start), None)
        last = rest.text.count - min(_LAST_LINES, 2 + _RUN // self.width)
        while lines.number < last and lines.more():
            if delimiter.isascii():
                lines.at, lines.number = self.scanner.scan(
                    lines.block, delimiter, lines.at, lines.number, last
                )
            if lines.at < len(lines.block) and lines.number < last and (row := next(rest.split(lines))).cells:
                self._add_later([self._checked(row)])
        self._add_later(self.request.trim([self._checked(row) for row in rest.split(lines) if row.cells]))


def _texts(scanner: Scanner, field: int) -> tuple[list[str], bool]:
    """A field's distinct texts, and whether cleaning has changed any."""
    joined = decode(scanner.take_words(field))
    texts, flat = joined.split("\n")[:-1], joined.replace("\n", "|")
    if flat.isprintable() and "  " not in flat and "|'" not in "|" + flat:
        return texts, False
    return list(map(cleaned, texts)), True


def _labelled(scanner: Scanner, field: int) -> Labelled:
    (texts, changed), codes = _texts(scanner, field), scanner.codes[: scanner.rows, field]
    if not changed:
        return Labelled(codes, texts)
    names: dict[str, int] = {}
    merged = [names.setdefault(label(text), len(names)) for text in texts]
    return Labelled(np.array(merged, np.int32)[codes], list(names))


def _meanings(
    texts: list[str],
    decimal: str | None,
    delimiter: str,
    bounds: bool,
    find: Callable[[str], str],
    note: Note,
) -> list[Number]:
    numbers = read_numbers(dict.fromkeys(texts), decimal, delimiter, find, note)
    for text, value in numbers.items():
        if bounds and text.lower() in ("inf", "infinity"):
            numbers[text] = math.inf
        elif text and (value is None or value < 0):
            raise ValueError(
                f"{find(text)}: {shown(text)} is {'not a number' if value is None else 'negative'}"
            )
    return [numbers[text] or 0 for text in texts]


def _resolve(values: Array, texts: list[str], meanings: list[Number]) -> tuple[Array, Array | None]:
    """Puts the meaning of each text that was set aside in its places. Also gives the mask of empty cells."""
    empty = np.array([not text for text in texts], bool)
    blank = np.zeros(values.shape, bool) if empty.any() else None
    rounded = np.array(meanings, np.float64)
    large = (rounded >= 2.0**53) & (rounded < math.inf)
    exact: dict[int, Number] = {}
    for start, run in runs(values):
        places = np.flatnonzero(run < 0)
        codes = (-1 - run[places]).astype(np.intp)
        run[places] = np.where(large, 0, rounded)[codes] if large.any() else rounded[codes]
        if blank is not None:
            blank.reshape(-1)[start + places] = empty[codes]
        for place, code in zip(places[large[codes]].tolist(), codes[large[codes]].tolist(), strict=True):
            exact[start + place] = meanings[code]
    values = as_whole_if_possible(values)
    if values.dtype.kind == "i" and max(exact.values(), default=0) > NO_BOUND:
        values = values.astype(object)
    if exact:
        values.reshape(-1)[list(exact)] = np.array(list(exact.values()), values.dtype)
    return values, blank


def _sure_decimal(grid: Grid, request: Request) -> str | None:
    """A large CSV file has decimal points if its first rows have no commas in their numbers."""
    if not grid.rest or grid.delimiter != ",":
        return None
    cells = "".join(row.cell(k) for row in request.body for k in request.numbers)
    return "." if "." in cells and "," not in cells else None


def convert(grid: Grid, request: Request, heads: list[str] | None, options: Options, note: Note) -> Fields:
    """`heads` names the number columns in messages. Labels come in the order of `request.labels`."""
    decimal = options.decimal or _sure_decimal(grid, request)
    feeder = _Feeder(grid, request, decimal)
    feeder.add(request.body)
    if grid.rest:
        feeder.add_rest(grid.rest)
    scanner = feeder.scanner
    values, lines = scanner.values[: scanner.rows], scanner.lines
    check_cells(values.size)
    labels = [_labelled(scanner, sorted(request.labels).index(column)) for column in request.labels]
    texts, _ = _texts(scanner, len(labels))
    if options.blank == "missing":
        texts = ["" if text.lower() in LEFT_OUT else text for text in texts]

    def place(index: int) -> str:
        i, j = divmod(index, len(request.numbers))
        names = " ".join(side.names[side.codes[i]] for side in labels).strip(), heads[j] if heads else ""
        named = ", ".join(shown(name) for name in names if name)
        return grid.place(int(lines[i]), request.numbers[j]) + (f" ({named})" if named else "")

    def find(text: str) -> str:
        return place(int(np.argmax(values == -1 - texts.index(text))))

    meanings = _meanings(texts, decimal, grid.delimiter, options.bounds, find, note)
    return Fields(labels, *_resolve(values, texts, meanings), place)
