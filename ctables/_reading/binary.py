"""Excel workbooks and NumPy's .npy files."""

import io
import math
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.wording import option
from .grid import MAX_BYTES, Grid, Note, check_cells, too_large
from .numbers import is_number


def load_array(data: bytes) -> Array:
    stream = io.BytesIO(data)
    try:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    except Exception as error:  # a damaged header fails in Python's tokenizer too
        raise ValueError(f"it is a damaged npy file ({error})") from None
    if dtype.kind not in "biuf":
        raise ValueError(f"it holds {dtype} values, and a table needs real numbers")
    if len(shape) < 2 or math.prod(shape[:-2]) != 1 or 0 in shape:
        raise ValueError(f"it holds an array of shape {shape}, and not one table")
    check_cells(math.prod(shape))
    array = np.load(io.BytesIO(data), allow_pickle=False).reshape(shape[-2:])
    return array.astype(np.int64) if dtype.kind == "b" else array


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
        if line > skip_rows:
            grid.add(line, [_text(value) for value in values])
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
    if len(tables) > 1:
        note(
            f"read the sheet {tables[0]!r}; for another, such as {tables[1]!r}, pass "
            f"{option('sheet', 'NAME')}"
        )
    return grids[tables[0]] if tables else next(iter(grids.values()), Grid([], ""))


def load_workbook(data: bytes, sheet: str | None, skip_rows: int, note: Note) -> Grid:
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        raise ValueError("it is a damaged or incomplete xlsx file") from None
    if not any(member.filename.endswith("workbook.xml") for member in members):
        raise ValueError("it is a zip archive, but not an xlsx workbook; save the table as xlsx or CSV")
    if (size := sum(member.file_size for member in members)) > MAX_BYTES:
        raise too_large(f"it unpacks to {size / 2**20:.0f} MiB")
    try:
        import openpyxl
    except ImportError:
        raise ImportError("reading xlsx needs the 'xlsx' extra: pip install openpyxl") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _choose(workbook.worksheets, sheet, skip_rows, note)
    except (ValueError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever zlib and the XML parser raise
        raise ValueError(f"it is a damaged xlsx file ({error})") from None
