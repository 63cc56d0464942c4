"""Uniform real tables, as integer tables on a grid finer than a double can resolve."""

import math

import numpy as np

from .._core import BitSource
from .._inputs import NO_BOUND, Array
from .._problem import Budget, Problem
from .compiled import Compiled

_GRID_BITS = 61


class RealUniform(Compiled):
    """The total is between 2**60 and 2**61 grid steps, so the cost does not depend on the unit."""

    def __init__(self, problem: Problem, budget: Budget, method: str) -> None:
        self._shift = _GRID_BITS - math.frexp(math.fsum(problem.rows))[1]
        rows, cols = self._to_grid(problem.rows), self._to_grid(problem.cols)
        cols[np.argmax(cols)] += rows.sum() - cols.sum()
        lower = None if problem.lower is None else self._to_grid(problem.lower)
        upper = None if problem.upper is None else self._to_grid(problem.upper)
        unit = max(math.ldexp(1, -self._shift), math.ulp(0))
        super().__init__(Problem(rows, cols, "uniform", lower, upper, False), budget, method, unit=unit)
        self._free_cells = (len(rows) - 1) * (len(cols) - 1)

    def _to_grid(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            steps = np.rint(np.ldexp(values, self._shift))
        return np.where(steps > 2.0**62, NO_BOUND, np.minimum(steps, 2.0**62).astype(np.int64))

    def _from_grid(self, out: Array) -> None:
        cells = out.view(np.int64).astype(np.float64)
        if self._shift < 1000:
            np.multiply(cells, math.ldexp(1, -self._shift), out=out)
        else:  # the unit itself would underflow
            np.ldexp(cells, -self._shift, out=out)

    @property
    def log_bound(self) -> float:
        return super().log_bound - self._free_cells * self._shift * math.log(2)

    def fill(self, out: Array, source: BitSource) -> int:
        attempts = super().fill(out.view(np.int64), source)
        self._from_grid(out)
        return attempts

    def fill_weighted(self, out: Array, log_weights: Array, source: BitSource) -> None:
        super().fill_weighted(out.view(np.int64), log_weights, source)
        self._from_grid(out)
