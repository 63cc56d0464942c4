"""A file's cells as strings, with their places in the file."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from .lines import Lines, Text

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\ufeff]")


@dataclass
class Row:
    """`cells` ends with the last non-empty one of the row's `fields`. `line` counts from 1."""

    line: int
    cells: list[str]
    fields: int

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
    margin: int = 0
    """How many empty columns were cut off on the left."""

    def cut_margin(self) -> None:
        """Removes the empty columns left of the table. A title alone in its row does not count."""
        filled = (row.cells for row in self.rows if len(row.cells) - row.cells.count("") > 1)
        self.margin = min((next(k for k, cell in enumerate(cells) if cell) for cells in filled), default=0)
        if cut := self.margin:
            self.rows = [Row(r.line, r.cells[cut:], r.fields - cut) for r in self.rows if len(r.cells) > cut]

    def place(self, line: int, column: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {line}, column {self.margin + column + 1}"


def shown(text: str) -> str:
    """`text` as it is quoted in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: list[str], most: int = 8) -> str:
    """The first of `texts`, as they are quoted in a message."""
    return ", ".join(map(shown, texts[:most])) + (", ..." if len(texts) > most else "")
