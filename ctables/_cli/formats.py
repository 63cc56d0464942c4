"""Streams of tables in each format. A writer takes the tables in runs, and gives pieces of output."""

import io
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.sparse import SparseStack
from .._base.table import Labels, text_template
from .._sampling.drawer import Drawer
from .records import SEPARATORS, csv_label

_ENTRIES_AT_ONCE = 2**16
_MOST_IN_MEMORY = 2**24


@dataclass(frozen=True)
class Draws:
    """What is being written. `size` is None for one table on its own."""

    drawer: Drawer
    size: int | None
    row_labels: Labels
    col_labels: Labels


def _cells(run: Array) -> list[list[object]]:
    return run.reshape(len(run), -1).tolist()


def as_text(draws: Draws, runs: Iterable[Array]) -> Iterator[str]:
    problem = draws.drawer.problem
    largest = np.minimum(problem.cols, problem.rows.max())
    if (upper := problem.bounds.upper) is not None:
        largest = np.minimum(largest, upper.max(axis=0) if upper.ndim else upper)
    widths, form = ([11] * len(largest), ".6g") if problem.real else ([len(str(x)) for x in largest], "d")
    template = text_template(draws.row_labels, draws.col_labels, len(problem.rows), widths, form)
    gap = ""
    for run in runs:
        yield gap + "\n".join(template % tuple(cells) for cells in _cells(run))
        gap = "\n"


def as_csv(draws: Draws, runs: Iterable[Array], separator: str) -> Iterator[str]:
    """One table as `read_table` reads it back. Several are stacked, with a first column that numbers them."""
    m, n = draws.drawer.problem.shape
    single = draws.size is None
    rows, cols = draws.row_labels, draws.col_labels
    if rows or cols or not single:
        rows, cols = (
            rows or tuple(f"r{i + 1}" for i in range(m)),
            cols or tuple(f"c{j + 1}" for j in range(n)),
        )
        yield (
            separator.join(["table"] * (not single) + ["row", *(csv_label(x, separator) for x in cols)])
            + "\n"
        )
    starts = (
        [csv_label(label, separator).replace("%", "%%") + separator for label in rows] if rows else [""] * m
    )
    # The table's number takes the place of NUL, which no label has.
    number, cells = "" if single else "\0" + separator, separator.join(["%r"] * n)
    template = "".join(f"{number}{start}{cells}\n" for start in starts)
    done = 0
    for run in runs:
        numbered = enumerate(_cells(run), done + 1)
        yield "".join((template % tuple(values)).replace("\0", str(k)) for k, values in numbered)
        done += len(run)


def as_json(draws: Draws, runs: Iterable[Array]) -> Iterator[str]:
    drawer = draws.drawer
    m, n = drawer.problem.shape
    about = {"law": drawer.problem.law, "method": drawer.method.name, "exact": drawer.method.exact}
    about |= {"row_labels": draws.row_labels, "col_labels": draws.col_labels}
    template = "[" + ",".join(["[" + ",".join(["%r"] * n) + "]"] * m) + "]"
    yield json.dumps(about)[:-1] + ', "tables": ['
    gap = ""
    for run in runs:
        yield gap + ",".join(template % tuple(cells) for cells in _cells(run))
        gap = ","
    yield "]}\n"


def as_npy(draws: Draws, runs: Iterable[Array]) -> Iterator[bytes]:
    problem = draws.drawer.problem
    shape = problem.shape if draws.size is None else (draws.size, *problem.shape)
    header = {"descr": np.dtype(problem.dtype).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(start := io.BytesIO(), header)
    yield start.getvalue()
    for run in runs:
        yield run.tobytes()


def _entries(runs: Iterable[SparseStack]) -> Iterator[tuple[Array, Array, Array]]:
    """Rows, columns and values, in pieces. The rows of all the tables are numbered through, from 0."""
    done = 0
    for run in runs:
        rows = np.repeat(np.arange(len(run.starts) - 1) + done, np.diff(run.starts))
        for start in range(0, len(rows), _ENTRIES_AT_ONCE):
            part = slice(start, start + _ENTRIES_AT_ONCE)
            yield rows[part], run.columns[part], run.values[part]
        done += len(run.starts) - 1


def _lines(separator: str, *columns: Array) -> str:
    template = separator.join(["{}"] * len(columns)) + "\n"
    return "".join(map(template.format, *(column.tolist() for column in columns)))


def as_matrix_market(draws: Draws, runs: Iterable[SparseStack]) -> Iterator[str]:
    """Several tables are stacked in one matrix. Its entries wait in a file until their number is known."""
    problem = draws.drawer.problem
    (m, n), count, entries = problem.shape, 1 if draws.size is None else draws.size, 0
    with tempfile.SpooledTemporaryFile(_MOST_IN_MEMORY) as waiting:
        for rows, cols, values in _entries(runs):
            waiting.write(_lines(" ", rows + 1, cols + 1, values).encode())
            entries += len(rows)
        yield f"%%MatrixMarket matrix coordinate {'real' if problem.real else 'integer'} general\n"
        if count > 1:
            yield f"% {count} tables of {m} rows each, one below the other\n"
        for kind, labels in (("row", draws.row_labels), ("column", draws.col_labels)):
            yield "".join(f"% {kind} {k}: {' '.join(x.split())}\n" for k, x in enumerate(labels or (), 1))
        yield f"{count * m} {n} {entries}\n"
        waiting.seek(0)
        while block := waiting.read(_MOST_IN_MEMORY):
            yield block.decode()


def as_list(draws: Draws, runs: Iterable[SparseStack], separator: str) -> Iterator[str]:
    """A line for each cell that is not 0. Lines without labels are numbered from 1."""
    shape, several = draws.drawer.problem.shape, draws.size is not None
    row_names, col_names = (
        np.array([csv_label(x, separator) for x in labels], object) if labels else np.arange(1, size + 1)
        for labels, size in zip((draws.row_labels, draws.col_labels), shape, strict=True)
    )
    yield separator.join(["table"] * several + ["row", "column", "count"]) + "\n"
    for rows, cols, values in _entries(runs):
        tables, rows = np.divmod(rows, shape[0])
        yield _lines(separator, *[tables + 1] * several, row_names[rows], col_names[cols], values)


Writer = Callable[[Draws, Iterable[Any]], Iterator[str | bytes]]

WRITERS: dict[str, Writer] = {"text": as_text, "json": as_json, "npy": as_npy}
SPARSE_WRITERS: dict[str, Writer] = {"mtx": as_matrix_market}
for _form, _separator in SEPARATORS.items():
    WRITERS[_form] = partial(as_csv, separator=_separator)
    SPARSE_WRITERS[_form] = partial(as_list, separator=_separator)
