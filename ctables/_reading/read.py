"""`read_table`: from a file as people save it to a table with labels."""

import io
import warnings
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._base.table import Table
from .._base.wording import option
from . import codes, guess, lists, text, totals, wide
from .advice import Change, Refusal, advice
from .formats import arrays, biom, foreign, matrix_market, mothur, networks, workbook
from .grid import Grid, Row, find_columns, listed
from .limits import UNPACKED, check_bytes
from .lines import Text
from .options import LAYOUTS, Found, Note, Options
from .source import Source, Stream, is_decoded, name_of, opened, size_of, start_of

_Result = TypeVar("_Result")

_MOST_SPLIT_AT_ONCE = 2**18
"""The layout of a file with more bytes is judged by its first rows."""

_MOST_SPLIT_AT_ALL = 2**23
"""Up to this size, a file whose later rows do not fit that layout is judged again by all its rows."""


def _attempt(reading: Callable[[Note], _Result], note: Note) -> _Result:
    """Passes on the notes of a reading only if it succeeds."""
    notes: list[str] = []
    found = reading(notes.append)
    for words in notes:
        note(words)
    return found


def _as_table(grid: Grid, options: Options, note: Note) -> Found:
    layout = wide.locate(grid, options, note)
    if options.layout is None and (listing := guess.within_table(layout, note)):
        return lists.read(grid, listing, options, note)
    table = wide.read(grid, layout, options, note)
    if options.layout is None and not grid.truths:
        codes.doubt(layout, note)
    return Found(table, f"wide, {LAYOUTS['wide']}")


def _from_grid(grid: Grid, options: Options, note: Note) -> Found:
    grid.cut_margin()
    if grid.rows and options.drop is not None:
        wide.drop_columns(grid, options.drop)
    if not grid.rows:
        raise ValueError("it is empty")
    if options.listed:
        return lists.read(grid, guess.requested(grid, options, note), options, note)
    if options.layout is None and mothur.matches(grid):
        return mothur.read(grid, options, note)
    if options.layout is None and (implied := guess.by_header(grid, options)):
        if "columns" in implied and not options.binary:
            note(f"counted each gene's mutations in each sample; for presence, pass {option('binary', True)}")
        return lists.read(grid, guess.requested(grid, replace(options, **implied), note), options, note)
    try:
        return _attempt(lambda note: _as_table(grid, options, note), note)
    except Refusal as error:
        refusal = error
    try:
        listing = _attempt(lambda note: guess.instead_of_table(grid, refusal, options, note), note)
    except Refusal:
        if (numbered := wide.with_truths(grid)) is grid:
            raise
        return _as_table(numbered, options, note)
    return lists.read(grid, listing, options, note)


def _from_lines(contents: Text, whole: bool, options: Options, note: Note) -> Found:
    lines = text.read_lines(contents, whole, options.skip_rows)
    network = None if options.layout == "wide" else networks.read(contents, lines, options, note)
    return network or _from_grid(text.split(contents, lines, options), options, note)


def _from_text(stream: Stream, options: Options, note: Note) -> Found:
    size, contents = size_of(stream), Text(stream, options.encoding, note)
    if matrix_market.is_named_in(next(contents.blocks(), b"")):  # in UTF-16, or with old line ends
        return _unlisted(matrix_market.read(io.BytesIO(b"".join(contents.blocks())), options, note), options)
    if size > _MOST_SPLIT_AT_ONCE:
        try:
            return _attempt(lambda note: _from_lines(contents, False, options, note), note)
        except ValueError:
            if size > _MOST_SPLIT_AT_ALL or options.preview:
                raise
    return _from_lines(contents, True, options, note)


def _from_zip(stream: Stream, options: Options, note: Note) -> Found:
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError):
        raise ValueError("it is a damaged or incomplete xlsx, npz or zip file") from None
    check_bytes(sum(member.file_size for member in archive.infolist()), UNPACKED)
    names = archive.namelist()
    if books := [name for name in names if name.endswith("workbook.xml")]:
        return _from_grid(workbook.load(stream, archive, books[0], options, note), options, note)
    if names and all(name.endswith(".npy") for name in names):
        return _unlisted(arrays.read_npz(stream, archive, options, note), options)
    raise ValueError(
        f"it is a zip archive of {listed(names, 3)}, but not an xlsx workbook or an npz file; unpack it, or "
        "save the table as xlsx or CSV"
    )


def _unlisted(found: Found, options: Options) -> Found:
    """For a format that holds a whole table."""
    if options.listed:
        raise ValueError(f"it is {found.layout}, so {option('layout')} and {option('columns')} do not apply")
    table, labels = found.table, (found.table.row_labels, found.table.col_labels)
    if columns := find_columns(options.drop or (), Row(0, list(labels[1] or ()), 0), table.shape[1]):
        table = totals.drop(table._cells, labels, [], columns, table.mask)
    return found._replace(table=table)


def _parse(stream: Stream, options: Options, note: Note) -> Found:
    start = start_of(stream, 1000)
    if start.startswith(b"PK\x03\x04"):
        return _from_zip(stream, options, note)
    if start.startswith(arrays.NPY):
        return _unlisted(arrays.read_npy(stream, options, note), options)
    if start.startswith(biom.HDF5):
        return _unlisted(biom.read_hdf5(stream, options), options)
    if biom.JSON.match(start):
        return _unlisted(biom.read_json(stream, options, note), options)
    if matrix_market.is_named_in(start) and b"\n" in start:
        return _unlisted(matrix_market.read(stream, options, note), options)
    if not options.skip_rows:
        foreign.refuse(start_of(stream, 2**14))
    return _from_text(stream, options, note)


def _reshaped(table: Table, options: Options) -> Table:
    if not (options.binary or options.transpose):
        return table
    cells, rows, cols, mask = table._cells, table.row_labels, table.col_labels, table.mask
    if options.binary:
        cells = cells.astype(bool).astype(np.int64)
    if options.transpose:
        cells, rows, cols = cells.T, cols, rows
        mask = None if mask is None else mask.T
    return Table(cells, rows, cols, mask)


def _advised(refusal: Refusal, stream: Stream, options: Options) -> str:
    preview = size_of(stream) > _MOST_SPLIT_AT_ONCE

    def shape_with(change: Change) -> tuple[int, ...]:
        shape = _parse(stream, replace(options, preview=preview, **change), lambda _: None).table.shape
        return shape[::-1] if options.transpose else shape

    words = advice(refusal, shape_with)
    return f"{refusal}{words}{' from the first rows' if words and preview else ''}"


def read(source: Source, options: Options) -> tuple[Found, list[str]]:
    """The table, and notes on what was dropped or assumed. Errors start with the file's name."""
    notes: list[str] = []
    try:
        if is_decoded(source):
            options = replace(options, encoding=None)
        with opened(source) as stream:
            try:
                found = _parse(stream, options, notes.append)
            except Refusal as refusal:
                raise ValueError(_advised(refusal, stream, options)) from None
    except ValueError as error:
        raise ValueError(f"{name_of(source)}: {error}") from None
    return found._replace(table=_reshaped(found.table, options)), notes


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
    layout: str | None = None,
    columns: Sequence[str | int] | None = None,
    blank: int | str | None = None,
    transpose: bool = False,
    binary: bool = False,
    drop: Sequence[str | int] | None = None,
) -> Table:
    """Read a table, or a list that makes one, from a file of up to 1 GiB and 200 million cells or entries.

    It may be CSV, TSV, plain text, xlsx, .npy, .npz, Matrix Market, BIOM, a mothur shared file, or an edge
    list of SNAP or KONECT, and may be packed with gzip. The format, the encoding, the layout, the labels and
    any totals are detected. A `UserWarning` says what was dropped or assumed, and names the keyword that
    overrules it.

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
    layout : "wide", "long", "records" or "edges", optional
        A table of rows and columns; a list of row, column and count; a list of one case a line; or a list of
        edges, whose two fields name the same nodes.
    columns : sequence of two or three str, optional
        A list's fields for the rows, the columns and the count: by name, or by number from 1. The lines of
        one cell are added up.
    blank : 0 or "missing", optional
        Reads an empty cell as 0; or leaves it out, as it does NA, NaN and ".", and marks it in `Table.mask`.
    transpose : bool
        Swaps rows and columns.
    binary : bool
        Turns counts into presence and absence.
    drop : sequence of str, optional
        Columns of a wide table to leave out: by label, or by number from 1, counting those of labels.

    Returns
    -------
    Table
        With `.values`, `.row_labels`, `.col_labels`, `.mask` and `.tocsr()`. `numpy.asarray` and every
        `table` argument accept it.

    Raises
    ------
    ValueError
        For an empty, negative or non-numeric cell, with its position, and for an ambiguous file.
    """
    options = Options(
        header, row_labels, totals, delimiter, decimal, encoding, sheet, skip_rows,
        layout, columns, blank, transpose, binary, drop,
    )  # fmt: skip
    found, notes = read(path, options)
    for note in notes:
        warnings.warn(f"{name_of(path)}: {note}", stacklevel=2)
    return found.table
