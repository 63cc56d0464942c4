"""Turns margins, bounds and parities into `Tables`, with nothing m by n unless the cells differ."""

from collections.abc import Sequence

import numpy as np

from .._base.advice import more_memory
from .._base.errors import BudgetError
from .._base.inputs import Array
from .._base.problem import Problem
from .tables import Tables, integer_array, subtract_lower

_CELL_BYTES = 80  # at the peak, in the search for forced cells
_NO_TABLES = Tables((-1,), (-1,))


def constrained(
    rows: Sequence[int],
    cols: Sequence[int],
    lower: Array | None,
    upper: Array | None,
    even: Array | None,
    zero_diagonal: bool,
    memory: float,
) -> Tables:
    """The arrays have two dimensions, and broadcast to (m, n). `memory` is for spreading them that far."""
    if even is not None and even.all():
        if any(size % 2 for size in (*rows, *cols)):
            return _NO_TABLES
        rows, cols, even = [size // 2 for size in rows], [size // 2 for size in cols], None
        lower, upper = None if lower is None else -(-lower // 2), None if upper is None else upper // 2
    (m, n), total = (len(rows), len(cols)), sum(rows)
    differ = zero_diagonal or any(array is not None and array.size > 1 for array in (lower, upper, even))
    if differ and (need := _CELL_BYTES * m * n) > memory:
        raise BudgetError(
            f"these {m}x{n} cells, which are not all alike, would take about {need:.2g} bytes",
            remedies=more_memory(need),
        )
    lower, upper, even = (
        array if array is None or array.size == 1 else np.broadcast_to(array, (m, n))
        for array in (lower, upper, even)
    )
    if zero_diagonal:
        upper = np.array(np.broadcast_to(integer_array(total, total) if upper is None else upper, (m, n)))
        np.fill_diagonal(upper, 0)
    return subtract_lower(rows, cols, lower, upper, even)


def tables_of(problem: Problem, memory: float) -> Tables:
    """Those of an integer problem, whatever its law."""
    bounds = problem.bounds
    lower, upper = (None if bound is None else np.atleast_2d(bound) for bound in (bounds.lower, bounds.upper))
    rows, cols = problem.rows.tolist(), problem.cols.tolist()
    return constrained(rows, cols, lower, upper, None, bounds.zero_diagonal, memory)
