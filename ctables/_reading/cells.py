"""Checks the cells of an array from a file, and gives them the type that a `Table` has."""

import math
from typing import Any

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.table import Table, cell_name, first_marked, stored
from .fields import as_whole_if_possible
from .options import Note, Options
from .totals import Sides, without_totals


def _check(cells: Any, labels: Sides, options: Options) -> None:
    values = stored(cells)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"it holds {values.dtype} values, and a table needs real numbers")
    if values.size and not (values.min() >= 0 and (options.bounds or values.max() < math.inf)):
        bad = ~((values >= 0) & ((values < math.inf) | options.bounds))
        place = cell_name(labels, *first_marked(cells, bad))
        raise ValueError(f"{place}: {values[bad][0]} is not a non-negative number")


def _typed(values: Array) -> Array:
    if values.dtype.kind == "f":
        return as_whole_if_possible(np.require(values, np.float64, ["C", "W"]))
    large = values.dtype == np.uint64 and values.size and int(values.max()) > NO_BOUND
    return values.astype(object if large else np.int64, copy=False)


def from_array(
    values: Array, options: Options, note: Note, totals: str | None, labels: Sides = (None, None)
) -> Table:
    """Takes over the array's memory."""
    mask = np.isnan(values) if options.blank == "missing" and values.dtype.kind == "f" else None
    values = values if mask is None else np.where(mask, 0, values)
    _check(values, labels, options)
    return without_totals(_typed(values), labels, totals, note, mask)


def as_entries(counts: Array, rows: Array, cols: Array, shape: tuple[int, int]) -> Any:
    """A `coo_array` of non-negative counts, which can be added up without overflow."""
    from scipy.sparse import coo_array

    if counts.dtype.kind != "f" and counts.sum(dtype=np.float64) >= 2.0**63:
        raise ValueError("its total is 2**63 or more, which a sparse table cannot hold")
    return coo_array((counts, (rows, cols)), shape=shape)


def mirrored(cells: Any) -> Any:
    """A sparse table with each entry also across the diagonal, unless all of them are there already."""
    from scipy.sparse import csr_array, tril, triu

    return cells if (cells != cells.T).nnz == 0 else csr_array(cells + tril(cells, -1).T + triu(cells, 1).T)


def from_sparse(matrix: Any, options: Options, labels: Sides = (None, None)) -> Table:
    """From any SciPy sparse table. Formats for programs have no totals, so none are looked for."""
    entries = matrix.tocoo(copy=False)
    _check(entries, labels, options)
    cells = as_entries(_typed(entries.data), entries.row, entries.col, entries.shape)
    return without_totals(cells, labels, options.totals or "none", lambda _: None)
