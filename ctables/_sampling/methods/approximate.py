"""Algorithms 2, 5 and 6: nearly uniform tables. docs/proofs/paper.md has their measured bias."""

import math

import numpy as np

from ..._base.advice import more_memory
from ..._base.errors import AUTO, BudgetError
from ..._base.inputs import Array
from ..._base.problem import DEFAULT_MEMORY, TABLE_NANOSECONDS, Budget, Problem
from ..._base.wording import option
from ..._core import BitSource
from . import approximate_kernel
from .base import Method
from .cells import afford_cells, feasible_cells

_MEAN_CELL = 2
"""The unit of a real table is the one that gives its cells this mean. It doubles while a table is dear."""
_DEAR_NANOSECONDS = 2e9


class Approximate(Method):
    """Integer tables, a plane of bits at a time."""

    name = "approximate"
    exact = False

    def __init__(self, problem: Problem, budget: Budget) -> None:
        if problem.law != "uniform":
            raise ValueError(
                f"{option('method', 'approximate')} needs {option('law', 'uniform')}; use "
                f"{option('method', 'auto')}"
            )
        if problem.bounds.upper is not None or problem.bounds.zero_diagonal:
            raise ValueError(
                f"{option('method', 'approximate')} does not take {option('upper')} or "
                f"{option('zero_diagonal')}; use {option('method', 'auto')}"
            )
        if problem.bounds:
            afford_cells(problem, budget)
        rows, cols, self._lower = problem.rows, problem.cols, problem.lower
        if self._lower is not None:
            feasible_cells(problem, self._lower, None)
            rows = np.maximum(rows - self._lower.sum(axis=1), 0)
            cols = np.maximum(cols - self._lower.sum(axis=0), 0)
        nanoseconds, memory = self._prepare(rows, cols)
        if nanoseconds > TABLE_NANOSECONDS or memory > (budget.max_memory or DEFAULT_MEMORY):
            raise BudgetError(
                f"{option('method', 'approximate')} would take about {nanoseconds / 1e9:.2g} s and "
                f"{memory / 1e6:.2g} MB "
                "a table for its convolutions",
                remedies=[AUTO, *(more_memory(memory) if nanoseconds <= TABLE_NANOSECONDS else ())],
            )
        self.table_cost = nanoseconds + len(rows) * len(cols)
        self.block = max(1, int(1e6 / self.table_cost))

    def _prepare(self, rows: Array, cols: Array) -> tuple[float, float]:
        """Takes the margins above the lower bounds. Returns the nanoseconds and bytes for a table."""
        self._margins = np.concatenate([rows, cols])
        return approximate_kernel.planes_price(rows, cols)

    def _draw(self, out: Array, source: BitSource) -> None:
        approximate_kernel.fill_planes(out, np.tile(self._margins, (len(out), 1)), source)

    def fill(self, out: Array, source: BitSource) -> int:
        self._draw(out, source)
        if self._lower is not None:
            out += self._lower
        return len(out)


class ApproximateReal(Approximate):
    """Fractional parts first, and then an integer table for the whole parts."""

    def _prepare(self, rows: Array, cols: Array) -> tuple[float, float]:
        self._total = math.fsum(rows)
        shares = [margin / (self._total or 1.0) for margin in (rows, cols)]
        orders = [np.argsort(share, kind="stable")[np.count_nonzero(share == 0) :] for share in shares]
        self._cells = orders[0][:, None], orders[1]
        m, n = map(len, orders)
        self._only = np.minimum.outer(rows, cols) if min(m, n) < 2 else None
        if self._only is not None:
            return 1.0, 0.0
        row_shares, col_shares = (share[order] for share, order in zip(shares, orders, strict=True))
        fewest = _MEAN_CELL * max(n / row_shares[-1], m / col_shares[-1])  # so that there are no dead ends
        self._units = _MEAN_CELL * m * n
        while True:
            self._rows, self._cols = row_shares * self._units, col_shares * self._units
            fractions = approximate_kernel.fractions_price(self._rows, self._cols)
            planes = approximate_kernel.planes_price(self._rows.astype(np.int64), self._cols.astype(np.int64))
            if fractions[0] + planes[0] < _DEAR_NANOSECONDS or self._units < 2 * fewest:
                return fractions[0] + planes[0], max(fractions[1], planes[1])
            self._units //= 2

    def _draw(self, out: Array, source: BitSource) -> None:
        if self._only is not None:
            out[:] = self._only
            return
        m, n = len(self._rows), len(self._cols)
        fractions, whole = np.empty((len(out), m, n)), np.empty((len(out), m, n), np.int64)
        margins = np.empty((len(out), m + n), np.int64)
        approximate_kernel.fill_fractions(fractions, margins, self._rows, self._cols, source)
        approximate_kernel.fill_planes(whole, margins, source)
        out[:] = 0.0
        out[:, self._cells[0], self._cells[1]] = (fractions + whole) / self._units * self._total
