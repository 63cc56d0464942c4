"""`read_table`: from a file as people save it to a table with labels."""

import os
import sys
import warnings
from typing import IO, Any

from .._base.inputs import as_count
from .._base.table import Table
from . import binary, cells, text, totals
from .cells import Options
from .grid import MAX_BYTES, Note, too_large

Source = str | os.PathLike[str] | IO[Any]


def _check(options: Options) -> None:
    for name, choices in (
        ("header", (True, False)),
        ("row_labels", (True, False)),
        ("totals", totals.CHOICES),
        ("decimal", (".", ",")),
    ):
        if (value := getattr(options, name)) is not None and value not in choices:
            raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    delimiter = options.delimiter
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}")
    as_count("skip_rows", options.skip_rows)


def _contents(source: Source) -> bytes | str:
    if isinstance(source, str | os.PathLike):
        if source != "-":
            with open(os.path.expanduser(source), "rb") as file:
                return file.read(MAX_BYTES + 1)
        if sys.stdin is None:
            raise ValueError("it is closed")
        return getattr(sys.stdin, "buffer", sys.stdin).read(MAX_BYTES + 1)
    if not hasattr(source, "read"):
        raise TypeError(f"path must be a file name, '-' or an open file, not {source!r}")
    return source.read(MAX_BYTES + 1)


def _parse(data: bytes | str, options: Options, note: Note) -> Table:
    if len(data) > MAX_BYTES:
        raise too_large("it is too large")
    if isinstance(data, bytes):
        if data.startswith(b"\x93NUMPY"):
            return cells.from_array(binary.load_array(data), options, note)
        if data.startswith(b"PK\x03\x04"):
            grid = binary.load_workbook(data, options.sheet, options.skip_rows, note)
            return cells.from_grid(grid, options, note)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("it is an old xls workbook, or one with a password; save it as xlsx or CSV")
        data = text.decode(data, options.encoding, note)
    return cells.from_grid(text.split(data, options.delimiter, options.skip_rows), options, note)


def read(source: Source, options: Options) -> tuple[Table, list[str]]:
    """The table, and notes on what was dropped or assumed. Notes and errors start with the file's name."""
    _check(options)
    if isinstance(source, str | os.PathLike):
        name = "standard input" if source == "-" else os.fspath(source)
    else:
        name = getattr(source, "name", "the file")
    notes: list[str] = []
    try:
        table = _parse(_contents(source), options, notes.append)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return table, [f"{name}: {note}" for note in notes]


def read_table(
    path: Source,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    totals: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_rows: int = 0,
) -> Table:
    """Read a table from CSV, TSV, plain text, xlsx or .npy, of up to 64 MiB and 5 million cells.

    The format, the encoding, the labels and any totals are detected. A `UserWarning` says what was dropped or
    assumed. The keywords are needed only where an error or a warning names them.

    Parameters
    ----------
    path : file name, open file, or "-" for standard input
    header, row_labels : bool, optional
        Whether the first row, and the first column, hold labels.
    totals : "none", "row", "column" or "both", optional
        Which totals to drop.
    delimiter : str, optional
        The character between cells; " " stands for any white space.
    decimal : "." or ",", optional
        The decimal mark. The other one separates thousands.
    encoding : str, optional
        The text encoding, such as "cp1251".
    sheet : str, optional
        The name of a workbook's sheet. By default, the first that holds numbers.
    skip_rows : int
        How many lines to ignore at the top.

    Returns
    -------
    Table
        With `.values`, `.row_labels` and `.col_labels`. `numpy.asarray` and every `table` argument accept it.

    Raises
    ------
    ValueError
        For an empty, negative or non-numeric cell, with its position, and for an ambiguous file.
    """
    table, notes = read(
        path, Options(header, row_labels, totals, delimiter, decimal, encoding, sheet, skip_rows)
    )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return table
