"""Which cells of a table can vary, and between what values."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..._base.advice import more_memory
from ..._base.errors import MERGE, InfeasibleError, TooManyCells
from ..._base.grid import Grid
from ..._base.inputs import NO_BOUND, Array
from ..._base.laws import Laws
from ..._base.problem import DEFAULT_MEMORY, Budget, Problem
from ..._base.wording import option
from ..._core import find_table

_GRID_BITS = 59
_SLACK = 2**8  # grid steps by which a real margin may be missed: a few roundings of the total
_CELL_BYTES = 100  # at the peak of a set-up, with temporaries


@dataclass(frozen=True, eq=False)
class Cells:
    table: Array
    """One table within the bounds."""
    free: Array
    """The other cells are the same in all such tables. No line has just one free cell."""


def afford_cells(problem: Problem, budget: Budget) -> None:
    """Comes before a set-up makes its arrays of m by n."""
    (m, n), limit = problem.shape, budget.max_memory or DEFAULT_MEMORY
    if (need := _CELL_BYTES * m * n) > limit:
        raise TooManyCells(
            f"this law and method work on each of {m}x{n} cells, which needs about {need:.2g} bytes, but "
            f"{option('max_memory')} is {limit:.3g}",
            remedies=[*more_memory(need), MERGE],
        )


def feasible_cells(problem: Problem, lower: Array | None, upper: Array | None) -> Cells:
    """Raises InfeasibleError if no table is within these bounds, which replace the problem's."""
    rows, cols = problem.rows, problem.cols
    if not problem.real:
        table, blocks = find_table(rows, cols, lower, upper)
        return Cells(table, blocks >= 0)
    total, most = math.fsum(rows), np.minimum.outer(rows, cols)
    if (lower is None or not lower.any()) and (upper is None or (upper >= most).all()):
        free = without_leaves(most > 0)
        return Cells(np.outer(rows / total, cols) if free.any() else most, free)
    lower = np.zeros(problem.shape) if lower is None else lower
    upper = np.full(problem.shape, np.inf) if upper is None else upper
    grid = Grid.spanning(total or lower.max() or 1.0, _GRID_BITS)
    table = grid.values(_nearly_feasible(problem, lower, upper, grid))
    tolerance = math.ldexp(4 * _SLACK * sum(problem.shape), -grid.shift)
    rises, falls = table < upper - tolerance, table > lower + tolerance
    table = np.where(falls, np.where(rises, table, upper), lower)
    blocks = components(rises, falls)
    return Cells(table, without_leaves((rises | falls) & (blocks[: len(rows), None] == blocks[len(rows) :])))


def without_leaves(free: Array) -> Array:
    """A line's only free cell is not free."""
    while (alone := free & ((free.sum(axis=1) == 1)[:, None] | (free.sum(axis=0) == 1))).any():
        free = free & ~alone
    return free


def components(forward: Array, backward: Array) -> Array:
    """Labels the lines, rows first, by strong component. Cells mark arcs from row to column, and back."""
    from scipy import sparse

    arcs = sparse.bmat([[None, sparse.csr_matrix(forward)], [sparse.csr_matrix(backward.T), None]])
    return sparse.csgraph.connected_components(arcs, connection="strong")[1]


def _nearly_feasible(problem: Problem, lower: Array, upper: Array, grid: Grid) -> Array:
    """A real table on a grid. One more row and column take up rounding where bounds are just met."""
    (m, n), (rows, cols) = problem.shape, grid.margins(problem.rows, problem.cols)
    spare = _SLACK * (m + n)
    rows, cols = np.append(rows + _SLACK, spare + _SLACK * n), np.append(cols + _SLACK, spare + _SLACK * m)
    least, most = cast(tuple[Array, Array], grid.within(lower, upper))
    floor, ceiling = np.pad(least, (0, 1)), np.pad(most, (0, 1), constant_values=2 * _SLACK)
    ceiling[m, n] = NO_BOUND
    try:
        return find_table(rows, cols, floor, ceiling)[0][:m, :n]
    except InfeasibleError:
        raise InfeasibleError(_conflict(problem, lower, upper)) from None


def _conflict(problem: Problem, lower: Array, upper: Array) -> str:
    if (lower > upper).any():
        i, j = np.argwhere(lower > upper)[0]
        return (
            f"no table exists: cell ({i}, {j}) must be at least {lower[i, j]:g} and at most {upper[i, j]:g}"
        )
    upper = np.minimum(upper, np.maximum(np.minimum.outer(problem.rows, problem.cols), lower))
    for name, sums, axis in (("row", problem.rows, 1), ("column", problem.cols, 0)):
        least, most = lower.sum(axis=axis), upper.sum(axis=axis)
        for k in np.flatnonzero((least > sums * (1 + 1e-12)) | (most < sums * (1 - 1e-12))):
            return (
                f"no table exists: {name} {k} sums to {sums[k]:g}, but can hold {least[k]:g} to {most[k]:g}"
            )
    return "no table exists: several rows together need more than the bounds let their columns give them"


def bounds_under(problem: Problem, laws: Laws) -> tuple[Array, Array]:
    """The problem's bounds, narrowed to the supports of the laws and to non-negative values."""
    low, high = laws.support(laws.kinds)
    if (high < 0).any():
        i, j = np.argwhere(high < 0)[0]
        raise InfeasibleError(
            f"no table exists: the law of cell ({i}, {j}), {laws.describe(laws.kinds[i, j])}, is negative"
        )
    low = np.maximum(low, 0)
    if not problem.real:
        low = np.minimum(low, 2.0**62).astype(np.int64)
        high = np.where(high > 2.0**62, NO_BOUND, np.minimum(high, 2.0**62).astype(np.int64))
    return (
        low if problem.lower is None else np.maximum(low, problem.lower),
        high if problem.upper is None else np.minimum(high, problem.upper),
    )
