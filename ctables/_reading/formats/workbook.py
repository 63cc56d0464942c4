"""Excel workbooks."""

import re
import warnings
from typing import Any

from ..._base.wording import option
from ..grid import Grid, make_row
from ..limits import check_cells
from ..numbers import is_number
from ..options import Note
from ..source import Stream


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # a number in a workbook has no thousands separator
    return str(value)


def _read_sheet(sheet: Any, skip_rows: int) -> Grid:
    grid, cells = Grid([], ""), 0
    sheet.reset_dimensions()  # the stated ones are often wrong
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += max(len(values), 1)
        check_cells(cells)
        if line > skip_rows and (row := make_row(line, [_text(value) for value in values])).cells:
            grid.rows.append(row)
    return grid


def _choose(sheets: list[Any], name: str | None, skip_rows: int, note: Note) -> Grid:
    if name is not None:
        for sheet in sheets:
            if sheet.title == name:
                return _read_sheet(sheet, skip_rows)
        raise ValueError(f"it has no sheet {name!r}, only {', '.join(repr(s.title) for s in sheets)}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    grids = {sheet.title: _read_sheet(sheet, skip_rows) for sheet in visible}
    tables = [
        title
        for title, grid in grids.items()
        if any(is_number(c) for row in grid.rows for c in row.cells[1:])
    ]
    if not tables:  # a list of words is longer than the remarks that go with it
        tables = sorted((title for title in grids if grids[title].rows), key=lambda t: -len(grids[t].rows))
    if len(tables) > 1:
        note(
            f"read the sheet {tables[0]!r}; for another, such as {tables[1]!r}, pass "
            f"{option('sheet', 'NAME')}"
        )
    return grids[tables[0]] if tables else Grid([], "")


def load(stream: Stream, sheet: str | None, skip_rows: int, note: Note) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise ImportError("reading xlsx needs the 'xlsx' extra: pip install openpyxl") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            return _choose(workbook.worksheets, sheet, skip_rows, note)
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zlib and the XML parser raise
        raise ValueError(f"it is a damaged xlsx file ({error})") from None
