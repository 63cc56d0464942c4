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
        self._grid = grid = Grid.spanning(math.fsum(problem.rows), _GRID_BITS)
        rows, cols = grid.margins(problem.rows, problem.cols)
        lower, upper = (
            None if bound is None else grid.steps(bound)
            for bound in (problem.bounds.lower, problem.bounds.upper)
        )
        bounds = Bounds(lower, upper, problem.bounds.zero_diagonal)
        unit = max(math.ldexp(1, -grid.shift), math.ulp(0))
        super().__init__(Problem(rows, cols, "uniform", bounds, False), budget, method, unit=unit)
        self._free_cells = (len(rows) - 1) * (len(cols) - 1)

    @property
    def log_bound(self) -> float:
        return super().log_bound - self._free_cells * self._grid.shift * math.log(2)

    def sparse(
        self, shape: tuple[int, int, int], log_weights: Array | None, source: BitSource
    ) -> SparseStack:
        stack = super().sparse(shape, log_weights, source)
        return replace(stack, values=self._grid.values(stack.values))

    def fill(self, out: Array, source: BitSource) -> int:
        attempts = super().fill(out.view(np.int64), source)
        self._grid.values(out.view(np.int64), out)
        return attempts

    def fill_weighted(self, out: Array, log_weights: Array, source: BitSource) -> None:
        super().fill_weighted(out.view(np.int64), log_weights, source)
        self._grid.values(out.view(np.int64), out)
