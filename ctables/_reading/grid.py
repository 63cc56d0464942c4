"""A file's cells as strings, with their places in the file, and the limits on their number."""

import re
from collections.abc import Callable
from dataclasses import dataclass

MAX_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000

Note = Callable[[str], None]
"""Tells the user what was dropped or assumed."""

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f-\x9f\u200b\u200e\u200f\u202a-\u202e\ufeff]")


@dataclass
class Row:
    """`cells` ends with the last non-empty one of the row's `fields`. `line` counts from 1."""

    line: int
    cells: list[str]
    fields: int

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    """The non-empty rows of a file. `delimiter` is " " for any white space, and "" for a workbook."""

    rows: list[Row]
    delimiter: str
    margin: int = 0
    """How many empty columns were cut off on the left."""

    def add(self, line: int, cells: list[str]) -> None:
        joined, fields = "".join(cells), len(cells)
        if " " in joined or not joined.isprintable():
            cells = [" ".join(_INVISIBLE.sub("", cell).split()) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            self.rows.append(Row(line, cells, fields))

    def cut_margin(self) -> None:
        """Removes the empty columns left of the table. A title alone in its row does not count."""
        filled = (row.cells for row in self.rows if len(row.cells) - row.cells.count("") > 1)
        self.margin = min((next(k for k, cell in enumerate(cells) if cell) for cells in filled), default=0)
        if cut := self.margin:
            self.rows = [Row(r.line, r.cells[cut:], r.fields - cut) for r in self.rows if len(r.cells) > cut]

    def place(self, row: Row, column: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {row.line}, column {self.margin + column + 1}"


def shown(text: str) -> str:
    """`text` as it is quoted in a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def too_large(what: str) -> ValueError:
    return ValueError(
        f"{what}; the limit is {MAX_BYTES // 2**20} MiB and {MAX_CELLS:,} cells. "
        "Load a larger table yourself, and pass the array in Python"
    )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise too_large(f"it has more than {MAX_CELLS:,} cells")
