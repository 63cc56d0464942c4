"""Excel workbooks."""

import re
import warnings
from bisect import bisect
from itertools import islice
from typing import Any
from zipfile import ZipFile

from ..._base.totals import may_be_total
from ..._base.wording import option
from ..grid import Grid, make_row
from ..limits import check_cells
from ..numbers import is_number
from ..options import Note, Options
from ..source import Stream

_UNSAVED = "\0"
_FIRST_ROWS = 200
_NEAR_COLUMNS = 64


def _text(value: Any) -> str:
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # a number in a workbook has no thousands separator
    return str(value)


def _cells(sheet: Any, options: Options) -> dict[int, dict[int, str]]:
    """By row and column. openpyxl's own rows fill every gap, and give no sign of a formula with no value."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> tuple[int, Any]:
            cell = super().parse_cell(element)
            unsaved = cell["data_type"] == "n" and element.find(FORMULA_TAG) is not None
            return cell["column"] - 1, _UNSAVED if unsaved and cell["value"] is None else cell["value"]

    book, rows, span = sheet.parent, {}, 0
    dates = book.epoch, book._date_formats, book._timedelta_formats
    parsed = Parser(sheet._get_source(), sheet._shared_strings, True, *dates).parse()
    for line, cells in islice(parsed, options.skip_rows + _FIRST_ROWS if options.preview else None):
        if line > options.skip_rows and (row := {k: _text(x) for k, x in cells if x is not None}):
            rows[line] = row
            check_cells(span := span + max(row) + 1)
    return rows


def _grid(rows: dict[int, dict[int, str]]) -> Grid:
    """Without empty columns far to the right. Totals need no saved values, since they are dropped."""
    columns = sorted(set(range(_NEAR_COLUMNS)).union(*rows.values()))
    totals = {k for row in islice(rows.values(), 10) for k, text in row.items() if may_be_total(text)}
    for line, row in rows.items():
        unsaved = [k for k, text in row.items() if text == _UNSAVED and k not in totals - {min(row)}]
        if unsaved and not any(map(may_be_total, islice(row.values(), 2))):
            raise ValueError(
                f"row {line}, column {unsaved[0] + 1}: the cell is a formula with no saved value; open the "
                "workbook in a spreadsheet, and save it again"
            )
    made = (
        make_row(line, [row.get(k, "") for k in columns[: bisect(columns, max(row))]])
        for line, row in rows.items()
    )
    grid = Grid([row for row in made if row.cells], "")
    grid.hold(grid.rows)
    grid.removed = dict.fromkeys(sorted(set(range(columns[-1])) - set(columns)), False)
    return grid


def _choose(sheets: list[Any], options: Options, note: Note) -> Grid:
    if (name := options.sheet) is not None and name not in (sheet.title for sheet in sheets):
        raise ValueError(f"it has no sheet {name!r}, only {', '.join(repr(s.title) for s in sheets)}")
    wanted = (s for s in sheets if s.title == name or (name is None and s.sheet_state == "visible"))
    found = {sheet.title: rows for sheet in wanted if (rows := _cells(sheet, options))}
    numeric = [
        title
        for title, rows in found.items()
        if any(k and is_number(text) for row in rows.values() for k, text in row.items())
    ]
    # A list of words is longer than the remarks that go with it.
    titles = [*dict.fromkeys(numeric + sorted(found, key=lambda title: -len(found[title])))]
    if others := ", ".join(map(repr, titles[1:])):
        note(f"read the sheet {titles[0]!r}, and not {others}; for another, pass {option('sheet', 'NAME')}")
    return _grid(found[titles[0]] if titles else {})


def load(stream: Stream, archive: ZipFile, part: str, options: Options, note: Note) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise ImportError("reading xlsx needs the 'xlsx' extra: pip install openpyxl") from None
    try:
        if b"purl.oclc.org/ooxml/spreadsheetml" in archive.read(part):
            raise ValueError("it is a workbook in Strict Open XML; save it as an ordinary xlsx, or as CSV")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return _choose(openpyxl.load_workbook(stream, read_only=True).worksheets, options, note)
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zlib and the XML parser raise
        raise ValueError(f"it is a damaged xlsx file ({error})") from None
