"""From the command line's arguments to a table, its margins and its bounds."""

import math
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.bounds import Labels, aligned, check_diagonal, labels_of
from .._base.given import Frame
from .._base.inputs import NO_BOUND
from .._base.problem import check_symmetric
from .._base.table import Table, cell_name, first_marked, stored
from .._reading.options import Found, Options
from .._reading.read import read
from .._reading.source import name_of
from .output import check_not_overwritten
from .values import TooLarge, number

_READING = [field.name for field in fields(Options) if field.name not in ("bounds", "preview")]


def note(words: str) -> None:
    warnings.warn(words, stacklevel=1)


def _read(path: str, options: Options, arguments: Namespace) -> tuple[Found, list[str]]:
    check_not_overwritten(path, arguments.output, getattr(arguments, "plot", None))
    return read(path, options)


def read_file(arguments: Namespace) -> tuple[Found, list[str]]:
    """FILE, and the reader's notes."""
    if arguments.file is None and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("give a table's file" + (", or --rows and --cols" if "rows" in arguments else ""))
    options = Options(**{name: getattr(arguments, name) for name in _READING if name in arguments})
    return _read(arguments.file or "-", options, arguments)


def _told(path: str, found: Found, notes: list[str]) -> Table:
    for words in notes:
        note(f"{name_of(path)}: {words}")
    return found.table


def _first_cell(table: Table, marks: Any) -> str:
    name = cell_name((table.row_labels, table.col_labels), *first_marked(table._cells, marks))
    return f"the cell in {name} is {stored(table._cells)[marks][0]}"


def symmetry_notes(found: Found) -> list[str]:
    advice = "pass --symmetric (symmetric=True in Python), or --graph for a simple graph"
    return [
        f"the file says that the table is symmetric; to keep random tables so, {advice}"
    ] * found.undirected


def _observed(arguments: Namespace) -> Table:
    found, notes = read_file(arguments)
    if not (arguments.symmetric or arguments.graph):
        notes += symmetry_notes(found)
    table = _told(arguments.file or "-", found, notes)
    cells = stored(table._cells)
    if table._is_hollow:
        sizes = "{:,} rows and {:,} columns, but {:,} entries".format(*table.shape, cells.size)
        raise ValueError(f"the file has {sizes}; number them without the empty ones")
    if cells.dtype.kind == "f" and not arguments.real and (fractional := cells != np.floor(cells)).any():
        raise ValueError(
            f"{_first_cell(table, fractional)}, which is not whole; pass --real for real tables, --binary "
            "--upper 1 for presence and absence, or --decimal if the decimal mark was misread"
        )
    return table


def _set_graph(arguments: Namespace, table: Table | None) -> None:
    """Gives `arguments` the bounds of a simple graph. Degrees with no --cols are undirected."""
    if arguments.upper not in (None, "1") or arguments.real:
        raise ValueError("--graph keeps each cell at 0 or 1, so it does not go with --upper or --real")
    if table and table.shape[0] != table.shape[1]:
        raise ValueError("--graph needs a square table; for a network of two kinds of node, pass --upper 1")
    undirected = not (table._cells != table._cells.T).sum() if table else arguments.cols is None
    arguments.upper, arguments.zero_diagonal = "1", True
    arguments.symmetric = arguments.symmetric or undirected
    note(f"the graph is {'undirected' if arguments.symmetric else 'directed; if not, pass --symmetric'}")


def sums(table: Table) -> tuple[list[Any], list[Any]]:
    """Of the rows and of the columns. The reader has seen to it that a sparse table's cannot overflow."""
    cells = table._cells
    if not table._is_sparse and cells.dtype.kind == "i" and int(cells.max()) * cells.size > NO_BOUND:
        cells = cells.astype(object)
    return np.ravel(cells.sum(axis=1)).tolist(), np.ravel(cells.sum(axis=0)).tolist()


def total_of(rows: list[Any]) -> int | float:
    total = sum(rows)
    return total if isinstance(total, int) else int(total) if abs(total) >= 2**53 else float(total)


def _bound(name: str, arguments: Namespace, labels: Labels, shape: tuple[int, int]) -> Any:
    """A number, or an array with its lines in the table's order."""
    text = getattr(arguments, name)
    if text is None or text.lower() in ("inf", "infinity"):
        return text and math.inf
    try:
        value = number(text)
        if arguments.real and not -sys.float_info.max <= value <= sys.float_info.max:
            raise TooLarge(f"{text} is too large for a real cell")
        return value
    except TooLarge as error:
        raise ValueError(f"--{name}: {error}") from None
    except ValueError:
        if not os.path.exists(text):
            raise ValueError(f"--{name} must be a number or a file, and there is no file {text!r}") from None
    options = Options(totals="none", transpose=arguments.transpose, bounds=True)
    bound = _told(text, *_read(text, options, arguments))
    try:
        return aligned(name, bound, labels, shape)
    except ValueError as error:
        raise ValueError(f"{text}: {error}") from None


@dataclass(frozen=True)
class Given:
    """The margins, the table that they are from, if any, and the keywords for its bounds."""

    rows: list[Any]
    cols: list[Any]
    table: Table | None
    bounds: dict[str, Any]

    @property
    def size(self) -> dict[str, Any]:
        return {"shape": [len(self.rows), len(self.cols)], "total": total_of(self.rows)}

    def tell_size(self) -> None:
        note(f"the table is {len(self.rows)}x{len(self.cols)}, with a total of {total_of(self.rows)}")


def given(arguments: Namespace) -> Given:
    rows, cols, table = getattr(arguments, "rows", None), getattr(arguments, "cols", None), None
    if rows is None and cols is None:
        table = _observed(arguments)
        rows, cols = sums(table)
    elif arguments.file is not None:
        raise ValueError("give either a file or --rows and --cols, not both")
    elif rows is None or (cols is None and not (arguments.symmetric or arguments.graph)):
        raise ValueError("--rows and --cols go together; only with --symmetric may --cols be left out")
    elif arguments.binary:
        raise ValueError("--binary changes the table in a file; for binary tables, pass --upper 1")
    elif arguments.transpose:
        raise ValueError("--transpose changes the table in a file; swap --rows and --cols instead")
    if arguments.graph:
        _set_graph(arguments, table)
    if arguments.symmetric and table:
        check_symmetric("table", table._cells)
    cols = rows if cols is None else cols
    labels, shape = labels_of(table), (len(rows), len(cols))
    bounds = {name: _bound(name, arguments, labels, shape) for name in ("lower", "upper")}
    bounds["zero_diagonal"] = check_diagonal(arguments.zero_diagonal, shape, labels)
    bounds |= {"symmetric": True} if arguments.symmetric else {}
    if table and table.mask is not None:
        note(f"left out {table.mask.sum():,} missing cells, which stay 0 in every table")
        if arguments.command != "test":  # a test takes the mask with the table
            held = Frame(shape, labels, table.mask).bounds(bounds["lower"], bounds["upper"])
            bounds["lower"], bounds["upper"] = held
    if bounds["zero_diagonal"] and arguments.command != "test" and table and table._cells.diagonal().any():
        note("the file's diagonal is not 0, and counts in the margins")
    return Given(rows, cols, table, bounds)


@contextmanager
def minding_presence(problem: Given, arguments: Namespace) -> Iterator[None]:
    """--binary is for the file, and --upper 1 for the other tables. One alone is often a slip."""
    table, capped = problem.table, arguments.upper == "1" and not arguments.real
    counts = table if table and stored(table._cells).max(initial=0) > 1 else None
    advice = "for presence and absence, pass --binary"
    try:
        yield
    except ValueError as error:
        if counts and (capped or "binary" in str(error)):
            bound = "" if capped else " --upper 1"
            raise ValueError(f"{error}; the file holds counts, so {advice}{bound}") from None
        raise
    if counts and capped:
        cell = _first_cell(counts, stored(counts._cells) > 1)
        note(f"{cell}, so these are the margins of counts; {advice}")
    if arguments.binary and arguments.upper is None:
        note("--binary changed only the file's table; to keep the other tables binary too, pass --upper 1")
