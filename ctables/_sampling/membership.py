"""Whether given tables, dense or sparse, meet a problem's margins and bounds."""

import math
import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.inputs import MAX_TOTAL, Array, is_sparse, split_mask
from .._base.problem import Problem

_RUN_CELLS = 2**18
_LINE_TOLERANCE = 1e-12  # of a real line's own sum
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Entries:
    """The non-zero cells of `count` tables. A value that no table of the problem's dtype can hold is -1."""

    count: int
    tables: Array
    rows: Array
    cols: Array
    values: Array
    precision: float
    """Of the floats that the values were given in."""

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.tables, self.rows, self.cols, self.values


def _entries(problem: Problem, count: int, places: tuple[Array, ...], given: Array) -> Entries:
    if (given != given).any():
        raise ValueError("table must be free of NaN")
    precision = float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0.0
    if given.dtype.kind == "f":
        given = given.astype(np.result_type(given, np.float64))
    most = np.finfo(np.float64).max if problem.real else MAX_TOTAL
    values: Array = np.where(held := (given >= 0) & (given <= most), given, np.zeros_like(given)).astype(
        problem.dtype
    )
    if not problem.real:
        held &= values == given
    tables, rows, cols = places
    return Entries(count, tables, rows, cols, np.where(held, values, -1), max(precision, _EPSILON))


def _as_numbers(table: Any) -> Array:
    """Its dtype is object where a machine type would lose digits."""
    table, _ = split_mask("table", table)
    if hasattr(table, "iloc"):
        if np.asarray(table.isna()).any():
            raise ValueError("table must be free of NaN")
        if table.ndim == 2 and table.dtypes.nunique() > 1:
            table = table.astype(object)
    elif isinstance(table, list | tuple) and table and hasattr(table[0], "iloc"):
        table = list(map(_as_numbers, table))
    array = np.asarray(table)
    if array.dtype.kind == "f" and isinstance(table, list | tuple) and (abs(array) >= 2.0**53).any():
        array = np.array(table, dtype=object)
    for item in array.flat if array.dtype == object else ():
        if not isinstance(item, numbers.Real | np.bool_) and not hasattr(item, "as_integer_ratio"):
            raise TypeError(f"table must hold real numbers, not {item!r}")
    _check_dtype(array, "biufO")
    return array.astype(np.int64) if array.dtype == bool else array


def _check_dtype(array: Any, kinds: str) -> None:
    if array.dtype.kind not in kinds:
        raise TypeError(f"table must hold real numbers, not {array.dtype}")


def _check_shape(problem: Problem, shape: tuple[int, ...], given: tuple[int, ...]) -> None:
    if shape != problem.shape:
        raise ValueError(f"table must have shape {problem.shape}, or be a stack of such, not {given}")


def _of_one(problem: Problem, table: Any) -> Entries:
    if not is_sparse(table):
        array = _as_numbers(table)
        _check_shape(problem, array.shape, array.shape)
        return _of_stack(problem, array[np.newaxis])
    _check_shape(problem, table.shape, table.shape)
    cells = (table if hasattr(table, "tocoo") else table.tocsr()).tocoo(copy=True)
    _check_dtype(cells, "biuf")
    if cells.dtype.kind in "iu" and cells.dtype.itemsize < 8:
        cells.data = cells.data.astype(np.int64)  # so that repeated entries cannot wrap
    cells = cells.tocsr().tocoo()
    cells.eliminate_zeros()
    return _entries(problem, 1, (np.zeros(cells.nnz, np.intp), cells.row, cells.col), cells.data)


def _of_stack(problem: Problem, stack: Array) -> Entries:
    places = np.nonzero(stack != 0)
    return _entries(problem, len(stack), places, stack[places])


def entries_of(problem: Problem, table: Any) -> tuple[tuple[int, ...], Iterator[Entries]]:
    """The shape of a stack or a list of tables, which is () for one table, and its entries, run by run."""
    if is_sparse(table):
        return (), iter([_of_one(problem, table)])
    if isinstance(table, list | tuple) and (not table or any(map(is_sparse, table))):
        return (len(table),), (_of_one(problem, item) for item in table)
    array = _as_numbers(table)
    _check_shape(problem, array.shape[-2:], array.shape)
    stack, step = array.reshape(-1, *problem.shape), _RUN_CELLS // math.prod(problem.shape) + 1
    return array.shape[:-2], (_of_stack(problem, stack[k : k + step]) for k in range(0, len(stack), step))


def _tolerances(problem: Problem, sums: Array, precision: float) -> Array:
    """For the sums of one side of a real table. Each line is judged on its own scale, as far as the total's
    last digits allow. A difference between the two totals may lie in any of the largest lines."""
    total = math.fsum(problem.rows)
    own = max(_LINE_TOLERANCE, 4 * precision) * sums + 4 * _EPSILON * total
    return own + abs(total - math.fsum(problem.cols)) * (sums >= sums.max() / 2)


def is_member(problem: Problem, entries: Entries) -> Array:
    """One flag for each table."""
    (tables, rows, cols, values), bounds = entries.arrays, problem.bounds
    rounding = 4 * entries.precision if problem.real else 0

    def per_table(weights: Array) -> Array:
        return np.bincount(tables, weights, entries.count)

    wrong = (values < 0) | (bounds.zero_diagonal & (rows == cols))
    if bounds.upper is not None:
        wrong |= values * (1 - rounding) > np.broadcast_to(bounds.upper, problem.shape)[rows, cols]
    if problem.symmetric:
        own, mirrored = np.lexsort((cols, rows, tables)), np.lexsort((rows, cols, tables))
        wrong[own] |= (
            (rows[own] != cols[mirrored]) | (cols[own] != rows[mirrored]) | (values[own] != values[mirrored])
        )
        wrong |= (problem.law == "hypergeometric") & (rows == cols) & (values % 2 == 1)
    valid = per_table(wrong) == 0
    if bounds.lower is not None:
        least = np.broadcast_to(bounds.lower, problem.shape)[rows, cols]
        raised = np.count_nonzero(bounds.lower) if bounds.lower.ndim else math.prod(problem.shape)
        valid &= per_table((least > 0) & (values >= least * (1 - rounding))) == raised
    if not problem.real:
        valid &= per_table(values) < 1.5 * MAX_TOTAL  # so that no sum below has wrapped
    for lines, sums in (rows, problem.rows), (cols, problem.cols):
        found: Array = np.zeros(entries.count * len(sums), problem.dtype)
        with np.errstate(over="ignore"):
            np.add.at(found, tables * len(sums) + lines, values)
        allowed = _tolerances(problem, sums, entries.precision) if problem.real else 0
        valid &= (abs(found.reshape(-1, len(sums)) - sums) <= allowed).all(axis=1)
    return valid
