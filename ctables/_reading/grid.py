"""A file's cells as strings, with their places in the file."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from .lines import Lines, Text

ROWS_EXAMINED = 5000

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\ufeff]")


@dataclass
class Row:
    """`cells` ends with the last non-empty one of the row's `fields`. `line` counts from 1.

    A header may also stand for the lines `above` it.
    """

    line: int
    cells: list[str]
    fields: int
    above: Sequence[int] = ()

    @property
    def text(self) -> str:
        return " ".join(filter(None, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def cleaned(cell: str) -> str:
    return " ".join(_INVISIBLE.sub("", cell).split())


def make_row(line: int, cells: list[str]) -> Row:
    joined, fields = "".join(cells), len(cells)
    if " " in joined or not joined.isprintable():
        cells = [cell if cell.isalnum() else cleaned(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells, fields)


@dataclass
class Rest:
    """The lines of a large file that follow the first `start`. `split` gives a row, maybe empty, a record."""

    text: Text
    start: int
    split: Callable[[Lines], Iterator[Row]]


@dataclass
class Grid:
    """The non-empty rows of a file. `delimiter` is " " for any white space, and "" for a workbook."""

    rows: list[Row]
    delimiter: str
    lines: list[str] = field(default_factory=list)
    """What the rows were made from, with the comments."""
    rest: Rest | None = None
    """What follows, if the rows are only the first of a large file."""
    held: dict[int, Row] = field(default_factory=dict)
    """Every row and comment that has been seen, by its line, to be accounted for."""
    removed: dict[int, bool] = field(default_factory=dict)
    """The file's columns that the rows lack, in order, and whether each may hold anything."""
    truths: bool = False
    """Whether TRUE and FALSE are 1 and 0."""

    def hold(self, rows: list[Row]) -> None:
        self.held.update((row.line, row) for row in rows)

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"

    def in_file(self, column: int) -> int:
        for removed in self.removed:
            column += removed <= column
        return column

    def place(self, line: int, column: int) -> str:
        return f"{self.unit} {line}, column {self.in_file(column) + 1}"

    def remove(self, columns: set[int], filled: bool) -> None:
        self.removed = dict(sorted((self.removed | {self.in_file(k): filled for k in columns}).items()))
        self.rows = [row for row in (without(row, columns) for row in self.rows) if row.cells]

    def cut_margin(self) -> None:
        """Removes the empty columns left of the table. A title alone in its row does not count."""
        filled = (row.cells for row in self.rows if len(row.cells) - row.cells.count("") > 1)
        margin = min((next(k for k, cell in enumerate(cells) if cell) for cells in filled), default=0)
        self.remove(set(range(margin)), False)


def without(row: Row, columns: Collection[int]) -> Row:
    kept = (row.cell(k) for k in range(row.fields) if k not in columns)
    return make_row(row.line, list(kept)) if columns else row


def column(rows: list[Row], k: int) -> list[str]:
    return [row.cell(k) for row in rows[:ROWS_EXAMINED]]


def repeats(cells: Sequence[object]) -> bool:
    return len(set(cells)) < len(cells)


def find_columns(wanted: Sequence[str | int], head: Row | None, width: int) -> list[int]:
    """A column is given by its name, or else by its number from 1."""
    names = head.cells if head else []
    columns = []
    for name in (" ".join(str(item).split()) for item in wanted):
        places = [k for k, other in enumerate(names) if other == name]
        places = places or [k for k, other in enumerate(names) if other.lower().lstrip("#") == name.lower()]
        if len(places) > 1:
            raise ValueError(f"it has {len(places)} fields named {shown(name)}; give a number instead")
        if not places and not (name.isdecimal() and 1 <= int(name) <= width):
            known = f"{listed(names, 30)}, or " if names else ""
            raise ValueError(f"it has no field {shown(name)}; its fields are {known}the numbers 1 to {width}")
        columns.append(places[0] if places else int(name) - 1)
    if repeats(columns):
        raise ValueError(f"{listed(list(map(str, wanted)))} name one field twice")
    return columns


def names_of(columns: list[int], head: Row | None) -> list[str]:
    """As `find_columns` takes them."""
    return [x if head and (x := head.cell(k)) and head.cells.count(x) == 1 else str(k + 1) for k in columns]


def shown(text: str) -> str:
    """`text` as it is quoted in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: list[str], most: int = 8) -> str:
    """The first of `texts`, as they are quoted in a message."""
    return ", ".join(map(shown, texts[:most])) + (", ..." if len(texts) > most else "")
