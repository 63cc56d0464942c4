"""From the command line's arguments to a table, its margins and its bounds."""

import math
import os
import sys
import warnings
from argparse import Namespace
from dataclasses import fields
from typing import Any

import numpy as np

from .._base.bounds import make_bounds
from .._base.inputs import NO_BOUND
from .._base.table import Table
from .._reading.options import Options
from .._reading.read import read
from .parser import number


def _read(path: str, options: Options, arguments: Namespace) -> Table:
    for output in (arguments.output, getattr(arguments, "plot", None)):
        if output and os.path.isfile(output) and os.path.isfile(path) and os.path.samefile(path, output):
            raise ValueError(f"the output would overwrite the input, {path}; choose another name")
    (table, _), notes = read(path, options)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    return table


def observed_table(arguments: Namespace) -> Table:
    if arguments.file is None and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("give a table's file" + (", or --rows and --cols" if "rows" in arguments else ""))
    names = {field.name for field in fields(Options)}
    options = Options(**{name: value for name, value in vars(arguments).items() if name in names})
    table = _read(arguments.file or "-", options, arguments)
    if table.values.dtype.kind == "f" and not arguments.real and (fractional := table.values % 1 != 0).any():
        i, j = np.argwhere(fractional)[0]
        row, col = (
            repr(side[k]) if side else k + 1 for side, k in ((table.row_labels, i), (table.col_labels, j))
        )
        raise ValueError(
            f"the cell in row {row}, column {col} is {table.values[i, j]}, which is not whole; "
            "pass --real for real tables, or --decimal if the decimal mark was misread"
        )
    return table


def margins(arguments: Namespace) -> tuple[list[Any], list[Any], Table | None]:
    """The row sums and the column sums, and the table that they are from, if any."""
    if arguments.rows is None and arguments.cols is None:
        table = observed_table(arguments)
        cells = table.values
        if cells.dtype.kind == "i" and int(cells.max()) * cells.size > NO_BOUND:
            cells = cells.astype(object)
        return cells.sum(axis=1).tolist(), cells.sum(axis=0).tolist(), table
    if arguments.file is not None:
        raise ValueError("give either a file or --rows and --cols, not both")
    if arguments.rows is None or arguments.cols is None:
        raise ValueError("--rows and --cols go together")
    return arguments.rows, arguments.cols, None


def _bound(name: str, arguments: Namespace, table: Table | None) -> Any:
    text = getattr(arguments, name)
    if text is None or text.lower() in ("inf", "infinity"):
        return text and math.inf
    try:
        return number(text)
    except ValueError:
        if not os.path.exists(text):
            raise ValueError(f"--{name} must be a number or a file, and there is no file {text!r}") from None
    bound = _read(text, Options(totals="none", bounds=True), arguments)
    if table is not None:
        for ours, theirs in ((bound.row_labels, table.row_labels), (bound.col_labels, table.col_labels)):
            if ours and theirs and ours != theirs and sorted(ours) == sorted(theirs):
                raise ValueError(
                    f"{text} has the table's labels in another order; put them in the same order"
                )
    return bound.values


def bounds(arguments: Namespace, shape: tuple[int, ...], table: Table | None) -> dict[str, Any]:
    """The keywords `lower` and `upper`."""
    lower, upper = _bound("lower", arguments, table), _bound("upper", arguments, table)
    if arguments.zero_diagonal:
        m, n = shape
        upper = make_bounds(None, upper, True, (m, n), arguments.real).upper_cells((m, n), arguments.real)
    return {"lower": lower, "upper": upper}
