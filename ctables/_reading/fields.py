"""Converts chosen fields of a grid's rows, and of the rest of a large file, to labels and numbers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.spreadsheet import unmarked
from . import scanner as roles
from .account import Layout, report
from .advice import Refusal
from .grid import Grid, Rest, Row, cleaned, listed, shown, without
from .layout import wrong_length
from .limits import check_cells
from .lines import Lines, decode
from .numbers import LEFT_OUT, TRUTHS, Number, read_numbers
from .options import Note, Options
from .scanner import SPLIT_MARK, Scanner

_RUN = 2**16
"""How many cells are worked on at a time, so that no temporary array is as large as the table."""

_LAST_LINES = 50
"""How many lines at the end of a large file may be footnotes."""


Trim = Callable[[list[Row]], list[Row]]
"""Takes the footnotes off the last rows of a large file."""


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

    def empty(self, marks: Array) -> Refusal:
        cause = f"{self.place(int(np.argmax(marks)))}: the cell is empty (write 0 for no counts)"
        return Refusal(cause, {"blank": 0}, {"blank": "missing"})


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
    """Hands rows and lines to a scanner. `used` are the lines of the rows."""

    def __init__(self, grid: Grid, layout: Layout, decimal: str | None, ragged: bool) -> None:
        self.grid, self.layout, self.ragged, self.used = grid, layout, ragged, set[int]()
        kinds = dict.fromkeys(layout.ignored, roles.IGNORED) | dict.fromkeys(layout.labels, roles.LABEL)
        kinds |= dict.fromkeys(layout.counts, roles.NUMBER)
        self.width = 1 + max(kinds)
        self.removed = grid.removed if grid.rest else {}  # the scanner sees the later lines whole
        self.roles = [kinds.get(k, roles.EMPTY) for k in range(self.width)]
        for k, filled in self.removed.items():
            self.roles.insert(k, roles.IGNORED if filled else roles.EMPTY)
        room = len(layout.body) + (grid.rest.text.count - grid.rest.start if grid.rest else 0)
        check_cells((room - _LAST_LINES * bool(grid.rest)) * len(layout.counts))
        self.scanner = Scanner(bytes(self.roles), room, decimal)

    def _line(self, row: Row) -> str:
        if len(row.cells) > self.width:
            self.grid.held[row.line] = Row(row.line, row.cells[self.width :], 0)
            self.layout.skipped[row.line] = f", beyond field {self.width}"
        else:
            self.used.add(row.line)
        cells = row.cells[: self.width] + [""] * (self.width - len(row.cells))
        for k in self.removed:
            cells.insert(k, "")
        return SPLIT_MARK.join(cells) + "\n"

    def add(self, rows: list[Row]) -> None:
        start = self.scanner.rows
        for row in () if self.ragged else rows:
            if len(row.cells) != self.width if self.grid.delimiter == " " else len(row.cells) > self.width:
                raise wrong_length(self.grid, row, self.width)
        self.scanner.scan(
            "".join(map(self._line, rows)).encode("utf-8", "replace"), SPLIT_MARK, 0, 0, len(rows)
        )
        if self.scanner.rows != start + len(rows):
            raise ValueError("it changed while it was read")
        self.scanner.lines[start : start + len(rows)] = [row.line for row in rows]

    def _later(self, row: Row) -> Row:
        """It must have the form of the first rows."""
        for k, (cell, role) in enumerate(zip(row.cells, self.roles, strict=False)):
            if cell and role == roles.EMPTY:
                place = f"line {row.line}, column {k + 1}"
                raise ValueError(f"{place}: {shown(cell)} stands in a column that is empty in the first rows")
        return without(row, self.removed)

    def add_rest(self, rest: Rest, trim: Trim) -> None:
        """The scanner takes the regular lines. Any other is split as the first rows were."""
        lines, delimiter = Lines(rest.text), self.grid.delimiter
        next(islice(lines, rest.start, rest.start), None)
        last = rest.text.count - min(_LAST_LINES, 2 + _RUN // self.width)
        while lines.number < last and lines.more():
            if delimiter.isascii():
                lines.at, lines.number = self.scanner.scan(
                    lines.block, delimiter, lines.at, lines.number, last
                )
            if lines.at < len(lines.block) and lines.number < last:
                self.add([row for row in [self._later(next(rest.split(lines)))] if row.cells])
        rows = [row for row in map(self._later, rest.split(lines)) if row.cells]
        self.grid.hold(rows)
        self.add(trim(rows))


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
    merged = [names.setdefault(unmarked(text), len(names)) for text in texts]
    return Labelled(np.array(merged, np.int32)[codes], list(names))


def _meanings(
    numbers: dict[str, Number | None], bounds: bool, find: Callable[[str], str]
) -> dict[str, Number]:
    for text, value in numbers.items():
        if bounds and text.lower() in ("inf", "infinity"):
            numbers[text] = math.inf
        elif text and (value is None or value < 0):
            cause = f"{find(text)}: {shown(text)} is {'not a number' if value is None else 'negative'}"
            raise Refusal(cause, *[{"blank": "missing"}] * (text.lower() in LEFT_OUT))
    return {text: value or 0 for text, value in numbers.items()}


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


def _sure_decimal(grid: Grid, layout: Layout) -> str | None:
    """A large CSV file has decimal points if its first rows have no commas in their numbers."""
    if not grid.rest or grid.delimiter != ",":
        return None
    cells = "".join(row.cell(k) for row in layout.body for k in layout.counts)
    return "." if "." in cells and "," not in cells else None


def convert(
    grid: Grid, layout: Layout, options: Options, note: Note, trim: Trim = list, ragged: bool = False
) -> Fields:
    """`ragged` lets rows have any length. Labels come in the order of `layout.labels`."""
    decimal = options.decimal or _sure_decimal(grid, layout)
    feeder = _Feeder(grid, layout, decimal, ragged)
    feeder.add(layout.body)
    if grid.rest:
        feeder.add_rest(grid.rest, trim)
    report(grid, layout, feeder.used, note)
    scanner = feeder.scanner
    values, lines = scanner.values[: scanner.rows], scanner.lines
    check_cells(values.size)
    labels = [_labelled(scanner, sorted(layout.labels).index(column)) for column in layout.labels]
    words = (TRUTHS if grid.truths else {}) | dict.fromkeys(
        LEFT_OUT if options.blank == "missing" else (), ""
    )
    texts = [words.get(text.lower(), text) for text in _texts(scanner, len(labels))[0]]

    def place(index: int) -> str:
        i, j = divmod(index, len(layout.counts))
        row = " ".join(side.names[side.codes[i]] for side in labels).strip()
        named = listed([name for name in (row, layout.head and layout.head.cell(layout.counts[j])) if name])
        return grid.place(int(lines[i]), layout.counts[j]) + (f" ({named})" if named else "")

    def find(text: str) -> str:
        return place(int(np.argmax(values == -1 - texts.index(text))))

    meanings = _meanings(
        read_numbers(dict.fromkeys(texts), decimal, grid.delimiter, find, note), options.bounds, find
    )
    return Fields(labels, *_resolve(values, texts, [meanings[text] for text in texts]), place)
