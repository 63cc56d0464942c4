"""Uniform real tables, as integer tables on a grid finer than a double can resolve."""

import math
from dataclasses import replace

import numpy as np

from ..._base.bounds import Bounds
from ..._base.grid import Grid
from ..._base.inputs import Array
from ..._base.problem import Budget, Problem
from ..._base.sparse import SparseStack
from ..._core import BitSource
from .compiled import Compiled

_GRID_BITS = 61


class RealUniform(Compiled):
    """The total is between 2**60 and 2**61 grid steps, so the cost does not depend on the unit."""

    def __init__(self, problem: Problem, budget: Budget, method: str) -> None:
        self.grid = grid = Grid.spanning(math.fsum(problem.rows), _GRID_BITS)
        rows, cols = grid.margins(problem.rows, problem.cols)
        self._upper = problem.bounds.upper
        bounds = Bounds(*grid.within(problem.bounds.lower, self._upper), problem.bounds.zero_diagonal)
        unit = max(math.ldexp(1, -grid.shift), math.ulp(0))
        self.on_grid = Problem(rows, cols, "uniform", bounds, False)
        super().__init__(self.on_grid, budget, method, unit=unit)
        self._free_cells = (len(rows) - 1) * (len(cols) - 1)

    @property
    def log_bound(self) -> float:
        return super().log_bound - self._free_cells * self.grid.shift * math.log(2)

    def sparse(
        self, shape: tuple[int, int, int], log_weights: Array | None, source: BitSource
    ) -> SparseStack:
        stack = super().sparse(shape, log_weights, source)
        values = self.grid.values(stack.values)
        if self._upper is not None:
            rows = np.repeat(np.arange(shape[0] * shape[1]) % shape[1], np.diff(stack.starts))
            np.minimum(values, np.broadcast_to(self._upper, shape[1:])[rows, stack.columns], out=values)
        return replace(stack, values=values)

    def _leave_grid(self, out: Array) -> None:
        self.grid.values(out.view(np.int64), out)
        if self._upper is not None:  # a cell whose bounds have no step between them lies just above both
            np.minimum(out, self._upper, out=out)

    def fill(self, out: Array, source: BitSource) -> int:
        attempts = super().fill(out.view(np.int64), source)
        self._leave_grid(out)
        return attempts

    def fill_weighted(self, out: Array, log_weights: Array, source: BitSource) -> None:
        super().fill_weighted(out.view(np.int64), log_weights, source)
        self._leave_grid(out)
