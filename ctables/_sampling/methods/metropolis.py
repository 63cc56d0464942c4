"""The chain for SciPy laws that the C library cannot be given: Metropolis shifts round cycles of cells."""

import numpy as np

from ..._base.errors import BudgetError, Remedy
from ..._base.inputs import Array
from ..._base.problem import Problem
from ..._core import BitSource
from .base import Method
from .cells import bounds_under, without_leaves

_SWEEP_COST, _DENSITY_COST = 3e5, 150.0
_SHORTENING = 2.0
"""The mean of the log of a real cycle's range over its shift."""
_IMPOSSIBLE = -1e300
"""Stands for an infinite log density, so that a first table can shed such values."""

_BLOCK_CELLS, _MOST_CHAINS = 2**12, 2**8
_PILOT_NANOSECONDS = 1e10
_FIRST_LAG, _LAGS_APART, _USUAL_SWEEPS = 8, 5, 600
_MOST_CORRELATION, _EVIDENCE = 0.3, 3.0


def sweep_cost(cells: int) -> float:
    """Nominal nanoseconds."""
    return _SWEEP_COST + _DENSITY_COST * cells


def _chains(cells: int) -> int:
    """How many run side by side, to share the cost of a sweep."""
    return max(1, min(_MOST_CHAINS, _BLOCK_CELLS // cells))


def chain_cost(cells: int, draws: float) -> float:
    """Nominal nanoseconds for the pilot and so many tables, if the chain mixes as most do."""
    return (2 + draws // _chains(cells)) * _USUAL_SWEEPS * sweep_cost(_chains(cells) * cells)


def _groups(sizes: Array, length: int, rng: np.random.Generator) -> Array:
    """Disjoint random groups of lines, mostly of like log size, since the least limits a shift."""
    lines = rng.permutation(len(sizes))[: len(sizes) - len(sizes) % length]
    keys = sizes[lines] + rng.normal(size=len(lines)) / rng.exponential(2) ** 2
    return rng.permuted(lines[np.argsort(keys)].reshape(-1, length), axis=1)


class Shifts:
    """Reversible sweeps. One proposes shifts round many disjoint cycles through 2 or 3 rows; or, where cells
    are fixed, round one cycle of any length."""

    def __init__(self, problem: Problem) -> None:
        self.laws, self.real = problem.law, problem.real
        self.kinds = np.ascontiguousarray(self.laws.kinds)
        self.lower, upper = bounds_under(problem, self.laws)
        self.upper = np.minimum(upper, np.minimum.outer(problem.rows, problem.cols))
        self.free = without_leaves(self.lower < self.upper)
        self.sizes = [np.log(np.maximum(sums, 1e-300)) for sums in (problem.rows, problem.cols)]
        self.longest = 4 if min(problem.shape) > 2 and self.free.any() and not self.free.all() else 2

    def _log_density(self, places: Array, values: Array) -> Array:
        logs = self.laws.log_density(self.kinds.take(places), values)
        return np.where(np.isfinite(logs), logs, _IMPOSSIBLE)

    def _walk(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The rows and columns of a cycle of free cells, as `_cycles` wants them. No line is a dead end."""
        lines = [rng.choice(np.flatnonzero(self.free.any(axis=1)))]
        while lines[-1] not in lines[-3::-2]:
            choices = np.flatnonzero(self.free[lines[-1]] if len(lines) % 2 else self.free[:, lines[-1]])
            lines.append(rng.choice(choices[choices != lines[-2]] if len(lines) > 1 else choices))
        first = len(lines) - 3 - 2 * lines[-3::-2].index(lines[-1])
        cycle = np.array([lines[first + first % 2 : -1] + lines[first : first + first % 2]])
        return cycle[:, ::2], cycle[:, 1::2]

    def _cycles(self, rng: np.random.Generator) -> Array:
        """The flat places of each cycle's cells: those that rise, and then those that fall."""
        length = int(rng.integers(2, self.longest + 1))
        rows, cols = self._walk(rng) if length > 3 else (_groups(own, length, rng) for own in self.sizes)
        rows, cols = np.tile(rows, 2), np.hstack([cols, np.roll(cols, 1, axis=1)])
        return (rows[:, np.newaxis] * self.free.shape[1] + cols).reshape(-1, rows.shape[1])

    def _shifts(self, room: Array, rng: np.random.Generator) -> Array:
        """Symmetric about 0, on every scale up to the `room` of each cycle, which no shift changes."""
        signs, scales = rng.choice([-1, 1], len(room)), rng.random(len(room))
        if self.real:
            return signs * room * (1 - scales) ** _SHORTENING
        return signs * ((np.maximum(room, 0) + 1.0) ** scales).astype(np.int64)

    def _sweep(self, cells: Array, logs: Array, rng: np.random.Generator) -> None:
        cycles, size = self._cycles(rng), self.free.size
        places = (cycles + size * np.arange(len(cells))[:, None, None]).reshape(-1, cycles.shape[1])
        signs = np.repeat([1, -1], cycles.shape[1] // 2)
        old, lower, upper = cells.take(places), self.lower.take(places % size), self.upper.take(places % size)
        up, down = upper - old, old - lower
        room = np.where(signs > 0, up, down).min(axis=1) + np.where(signs > 0, down, up).min(axis=1)
        new = old + self._shifts(room, rng)[:, np.newaxis] * signs
        inside = ((lower <= new) & (new <= upper)).all(axis=1)
        places, new = places[inside], new[inside]
        new_logs = self._log_density(places % size, new)
        kept = (logs.take(places) - new_logs).sum(axis=1) < rng.exponential(size=len(places))
        cells.put(places[kept], new[kept])
        logs.put(places[kept], new_logs[kept])

    def advance(self, tables: Array, sweeps: int, source: BitSource) -> Array:
        """Where a stack of tables, each a chain of its own, is after so many sweeps."""
        cells, rng = tables.copy(), source.generator()
        logs = self._log_density(np.arange(self.free.size).reshape(self.free.shape), cells)
        for _ in range(sweeps):
            source.check()
            self._sweep(cells, logs, rng)
        return cells


def _remembers(first: Array, second: Array) -> bool:
    """Whether two successive changes show a correlation, in all or in any line; as in chain_pilot.c."""
    scale = max(abs(first).max(), abs(second).max()) or 1
    first, second = first / scale, second / scale
    for axes in (None, (0, 1), (0, 2)):
        squares, fourths = ((first**power + second**power).sum(axis=axes) for power in (2, 4))
        allowed = np.maximum(_MOST_CORRELATION * squares, _EVIDENCE * np.sqrt(fourths) if axes else 0)
        if np.any(squares + 4 * (first * second).sum(axis=axes) > allowed):
            return True
    return False


class Metropolis(Method):
    """The tables of a block are the ends of separate chains, each from a table that the pilot left."""

    name, exact = "chain", False

    def __init__(self, problem: Problem, uniform: Method) -> None:
        """`uniform` draws tables within the laws' supports, which are the first ones."""
        self._shifts, source = Shifts(problem), BitSource((1, 2, 3, 4), 0)
        self.block = _chains(self._shifts.free.size)
        tables: Array = np.empty((self.block, *problem.shape), problem.dtype)
        cost, lag = sweep_cost(tables.size), _FIRST_LAG
        uniform.fill(tables, source)
        while True:
            middle = self._shifts.advance(tables, lag, source)
            self._starts = self._shifts.advance(middle, lag, source)
            self.is_settled = not _remembers(middle - tables, self._starts - middle)
            if self.is_settled or 8 * lag * cost > _PILOT_NANOSECONDS:
                break
            tables, lag = self._starts, 2 * lag
        self._sweeps = _LAGS_APART * lag
        if problem.law.rules_out(problem.law.kinds, self._starts).any():
            raise BudgetError(
                "the chain found no table that avoids the gaps in the cells' laws, and there may be none",
                remedies=[Remedy("change", "use laws without gaps")],
            )

    def fill(self, out: Array, source: BitSource) -> int:
        out[:] = self._shifts.advance(self._starts, self._sweeps, source)[: len(out)]
        return len(out)
