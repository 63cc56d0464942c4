"""Streams of tables as text, CSV, JSON and npy. Each takes the tables in runs, and gives pieces of output."""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from .._base.inputs import Array
from .._base.table import Labels, text_template
from .._sampling.drawer import Drawer

# What a spreadsheet would run as a formula, or turn into a number, a date, a time or a truth value.
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_CONVERTED = re.compile(
    rf"(?i)[-=+@'].*|true|false|#.*[!?a]|[($€£.]?\d[-+\d.,/: e]*(%|\)|[ap]m?)?"
    rf"|(\d+[-/ ]?)?{_MONTH}[-/ ]?\d[-/\d, ]*|\d+[-/ ]?{_MONTH}"
)
_UNCHANGED = re.compile(r"0|[1-9]\d{0,10}")


@dataclass(frozen=True)
class Draws:
    """What is being written. `size` is None for one table on its own."""

    drawer: Drawer
    size: int | None
    row_labels: Labels
    col_labels: Labels


def csv_label(label: str) -> str:
    """A CSV field that a spreadsheet shows as this text. A leading apostrophe is its mark for text."""
    if _CONVERTED.fullmatch(label) and not _UNCHANGED.fullmatch(label):
        label = "'" + label
    return '"' + label.replace('"', '""') + '"' if re.search(r'[",;\t]', label) else label


def _cells(run: Array) -> list[list[object]]:
    return run.reshape(len(run), -1).tolist()


def as_text(draws: Draws, runs: Iterable[Array]) -> Iterator[str]:
    problem = draws.drawer.problem
    largest = np.minimum(problem.cols, problem.rows.max())
    if problem.upper is not None:
        largest = np.minimum(largest, problem.upper.max(axis=0))
    widths, form = ([11] * len(largest), ".6g") if problem.real else ([len(str(x)) for x in largest], "d")
    template = text_template(draws.row_labels, draws.col_labels, len(problem.rows), widths, form)
    gap = ""
    for run in runs:
        yield gap + "\n".join(template % tuple(cells) for cells in _cells(run))
        gap = "\n"


def as_csv(draws: Draws, runs: Iterable[Array]) -> Iterator[str]:
    """One table as `read_table` reads it back. Several are stacked, with a first column that numbers them."""
    m, n = draws.drawer.problem.shape
    single = draws.size is None
    rows, cols = draws.row_labels, draws.col_labels
    if rows or cols or not single:
        rows, cols = (
            rows or tuple(f"r{i + 1}" for i in range(m)),
            cols or tuple(f"c{j + 1}" for j in range(n)),
        )
        yield ("row," if single else "table,row,") + ",".join(map(csv_label, cols)) + "\n"
    starts = [csv_label(label).replace("%", "%%") + "," for label in rows] if rows else [""] * m
    # The table's number takes the place of NUL, which no label has.
    template = "".join(("" if single else "\0,") + start + ",".join(["%r"] * n) + "\n" for start in starts)
    done = 0
    for run in runs:
        numbered = enumerate(_cells(run), done + 1)
        yield "".join((template % tuple(cells)).replace("\0", str(k)) for k, cells in numbered)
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


WRITERS: dict[str, Callable[[Draws, Iterable[Array]], Iterator[str | bytes]]] = {
    "text": as_text,
    "csv": as_csv,
    "json": as_json,
    "npy": as_npy,
}
