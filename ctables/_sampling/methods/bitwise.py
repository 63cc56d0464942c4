"""Algorithm 1: exact uniform tables, one plane of bits at a time, from parity-constrained counts."""

import math
from collections import OrderedDict
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np

from ... import _core, _count
from ..._base.errors import AUTO, BudgetError
from ..._base.inputs import Array
from ..._base.problem import DEFAULT_MEMORY, Budget, Problem
from ..._base.wording import option
from ..._core import BitSource
from ..._counting.choice import count_tables, predicted_time
from ..._counting.tables import Limits, Tables, describe_time, subtract_lower
from .base import Method
from .cells import afford_cells

_CACHE_BYTES = 2**26
_DECISION_NANOSECONDS = 2e5
_PROBES = 6


class Bitwise(Method):
    """Decides the lowest bit of each cell, column by column; then halves what is left and starts again.

    Let Sigma(t) count the tables with the current margins and caps whose first t cells are even. The next
    cell gets the bit 0 with probability Sigma(t + 1) / Sigma(t), and a bit 1 is taken off its row, its column
    and its cap. Either way the cell is then even, and the new Sigma(t + 1) is known without another count.
    """

    name = "bitwise"

    def __init__(self, problem: Problem, budget: Budget) -> None:
        if problem.real or not isinstance(problem.law, str) or problem.law != "uniform":
            raise ValueError(
                f"{option('method', 'bitwise')} draws only uniform integer tables; use "
                f"{option('method', 'auto')}"
            )
        if problem.bounds:
            afford_cells(problem, budget)
            _core.find_table(problem.rows, problem.cols, problem.lower, problem.upper)
        self._lower = 0 if problem.lower is None else problem.lower
        tables = subtract_lower(
            problem.rows.tolist(), problem.cols.tolist(), problem.lower, problem.upper, None
        )
        # Lines in increasing order, as in the paper, without the empty ones. Halving nearly keeps that order.
        rows, cols = (
            sorted((k for k, size in enumerate(side) if size), key=side.__getitem__)
            for side in (tables.rows, tables.cols)
        )
        self._places = np.ix_(np.array(rows, np.intp), np.array(cols, np.intp))
        self._tables = tables.select(rows, cols)

        memory = budget.max_memory or DEFAULT_MEMORY
        self._cache_bytes = min(memory // 4, _CACHE_BYTES)
        self._limits = Limits(memory=memory - self._cache_bytes)
        self._cache: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
        self._lock = Lock()
        self._count = 1
        if min(self._tables.shape) > 1:
            self._check_cost()
            self._count = count_tables(self._tables, self._limits)
        cells = len(rows) * len(cols)
        entry_bytes = 400 + 40 * (len(rows) + len(cols)) + 8 * cells * (tables.caps is not None)
        self._cache_size = self._cache_bytes // (entry_bytes + int(self._count).bit_length() // 7)

    def _mask(self, decided: int) -> Array:
        m, n = self._tables.shape
        return (np.arange(m * n) < decided).reshape(n, m).T

    def _probe(self, decided: int) -> Tables:
        """A count like that for one decision of the first plane, whose finished columns have even sums."""
        m = len(self._tables.rows)
        rows = list(self._tables.rows)
        cols = [c + (c % 2 if j < decided // m else 0) for j, c in enumerate(self._tables.cols)]
        for unit in range(sum(cols) - self._tables.total):
            rows[-1 - unit % m] += 1
        return Tables(tuple(rows), tuple(cols), self._tables.caps, self._mask(decided))

    def _check_cost(self) -> None:
        """Predicts the time of a table from a few decisions. The planes get cheaper as the margins halve."""
        m, n = self._tables.shape
        decisions = (m - 1) * (n - 1)
        counts = decisions * (max(self._tables.rows + self._tables.cols).bit_length() + 1) / 2
        probes = min(decisions, _PROBES)
        time = counts * _DECISION_NANOSECONDS
        for probe in range(probes):
            if time <= self._limits.time:
                j, i = divmod((2 * probe + 1) * decisions // (2 * probes), m - 1)
                time += counts / probes * predicted_time(self._probe(j * m + i + 1), self._limits)
        if time > self._limits.time:
            cost = (
                f"take {describe_time(time)} or longer"
                if time < math.inf
                else "take too long or too much memory"
            )
            raise BudgetError(
                f"{option('method', 'bitwise')} would {cost} for one table: it makes {decisions} exact "
                f"counts for each "
                f"bit of these {m}x{n} margins",
                remedies=[AUTO],
            )

    def _sigma(
        self, rows: list[int], cols: list[int], caps: Array | None, decided: int, limits: Limits
    ) -> Any:
        key = (*rows, *cols, decided, None if caps is None else caps.tobytes())
        with self._lock:
            if (ways := self._cache.get(key)) is not None:
                self._cache.move_to_end(key)
                return ways
        ways = count_tables(Tables(tuple(rows), tuple(cols), caps, self._mask(decided)), limits)
        with self._lock:
            self._cache[key] = ways
            if len(self._cache) > self._cache_size:
                self._cache.popitem(last=False)
        return ways

    def _draw(self, source: BitSource) -> Array:
        rows, cols = list(self._tables.rows), list(self._tables.cols)
        caps = None if self._tables.caps is None else self._tables.all_caps().copy()
        m, n = self._tables.shape
        limits = replace(self._limits, time=10 * self._limits.time, check=source.check)
        table = np.zeros((m, n), np.int64)
        ways, value = self._count, 1
        while any(rows):
            for j in range(n):
                source.check()
                for i in range(m):
                    if i == m - 1:
                        bit = cols[j] % 2
                    elif j == n - 1:
                        bit = rows[i] % 2
                    elif not rows[i] or not cols[j]:
                        bit = 0
                    else:
                        if_even = self._sigma(rows, cols, caps, j * m + i + 1, limits)
                        bit = not _count.is_below(if_even, ways, source)
                        ways = ways - if_even if bit else if_even
                    if bit:
                        table[i, j] += value
                        rows[i] -= 1
                        cols[j] -= 1
                        if caps is not None:
                            caps[i, j] -= 1
            rows, cols, value = [r // 2 for r in rows], [c // 2 for c in cols], 2 * value
            if caps is not None:
                caps //= 2
        return table

    def fill(self, out: Array, source: BitSource) -> int:
        for table in out:
            table[...] = self._lower
            table[self._places] += self._draw(source)
        return len(out)
