"""Reversible Markov chains on the tables of one problem.

How far a walk goes from one table to the next depends on the problem, and never on the cells.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.bounds import Bounds
from .._base.grid import Grid
from .._base.inputs import Array
from .._base.problem import Problem
from .._base.sparse import SparseStack
from .._base.wording import option
from .._core import BitSource
from . import null_kernel
from .stacks import Stack, as_dense, as_sparse, take

_BINARY_ROUNDS, _INTEGER_ROUNDS, _MOST_ROUNDS = 3, 4, 8
"""From one table to the next. Large cells mix more slowly, and get a round for each digit of their mean."""
_LEAST_WORK, _MOST_WORK = 100, 1_500_000
"""The entries and lines that a step visits. Tiny tables get more rounds, and huge ones as few as binary."""
_MOST_HYPERGEOMETRIC = 2**53
_GRID_BITS = 61

_SWEEPS = 12
_SWEEP_COST, _DENSITY_COST = 3e5, 150.0
_SHORTEST_MOVE = 1e-3
"""Of a real cycle's range."""


class Walk(ABC):
    cost: float
    """Predicted nanoseconds from one table to the next."""

    def state_of(self, table: SparseStack) -> Any:
        return table

    @abstractmethod
    def advance(self, state: Any, count: int, source: BitSource) -> tuple[Stack, Any]:
        """The next `count` tables, and the state at the last, which shares no memory with them."""


class Trades(Walk):
    """Integer tables under the uniform or the hypergeometric law, by the chain of chain.h."""

    def __init__(self, problem: Problem, binary: bool) -> None:
        if problem.law == "hypergeometric" and (total := problem.rows.sum()) > _MOST_HYPERGEOMETRIC:
            raise ValueError(
                f"{option('law', 'hypergeometric')} needs a total of at most 2**53, but the total is {total}"
            )
        self.problem = problem
        self.entries, round_cost = null_kernel.forecast(problem)
        work = self.entries + sum(problem.shape)
        digits = int(math.log10(max(1, problem.rows.sum() / max(1, self.entries))))
        rounds = 0 if binary else min(_INTEGER_ROUNDS + digits, _MOST_ROUNDS, _MOST_WORK // work)
        self.rounds = max(rounds, _BINARY_ROUNDS, _LEAST_WORK // work)
        self.cost = self.rounds * round_cost

    def advance(self, state: Any, count: int, source: BitSource) -> tuple[Stack, Any]:
        if not len(state.values):
            return take(state, np.zeros(count, np.int64)), state
        arrays = null_kernel.advance(self.problem, self.rounds, state, count, self.entries, source)
        tables = SparseStack((count, *self.problem.shape), *arrays)
        return tables, take(tables, np.array([count - 1]))


class RealTrades(Walk):
    """Uniform real tables, as integer ones on a grid that is finer than a double can resolve."""

    def __init__(self, problem: Problem, table: SparseStack) -> None:
        self.grid, self.upper = Grid.spanning(math.fsum(problem.rows), _GRID_BITS), problem.bounds.upper
        lower, upper = self.grid.within(problem.bounds.lower, self.upper)
        self.bounds = Bounds(lower, upper, problem.bounds.zero_diagonal)
        steps = self.state_of(table).toarray()[0]
        on_grid = replace(
            problem, rows=steps.sum(axis=1), cols=steps.sum(axis=0), bounds=self.bounds, real=False
        )
        self.trades = Trades(on_grid, False)
        self.cost = self.trades.cost

    def state_of(self, table: SparseStack) -> SparseStack:
        lower = 0 if self.bounds.lower is None else self.bounds.lower
        return as_sparse(np.clip(self.grid.steps(as_dense(table)), lower, self.bounds.upper))

    def advance(self, state: Any, count: int, source: BitSource) -> tuple[Stack, Any]:
        steps, state = self.trades.advance(state, count, source)
        return np.clip(self.grid.values(as_dense(steps)), 0, self.upper), state


class Metropolis(Walk):
    """A SciPy law in each cell. A sweep proposes shifts round many disjoint cycles, through 2 or 3 rows."""

    def __init__(self, problem: Problem) -> None:
        self.laws, self.dtype, self.real = problem.law, problem.dtype, problem.real
        self.kinds = np.ascontiguousarray(self.laws.kinds)
        least, most = self.laws.support(self.kinds)
        most = np.minimum(most, np.minimum.outer(problem.rows, problem.cols))
        self.lower = np.maximum(
            np.maximum(least, 0).astype(self.dtype), 0 if problem.lower is None else problem.lower
        )
        self.upper = np.clip(most.astype(self.dtype), 0, problem.upper)
        self.longest = 3 if min(problem.shape) > 2 and (self.lower == self.upper).any() else 2
        self.cost = _SWEEPS * (_SWEEP_COST + _DENSITY_COST * self.lower.size)

    def state_of(self, table: SparseStack) -> Array:
        return as_dense(table)[0]

    def _shifts(self, room: Array, rng: np.random.Generator) -> Array:
        """Symmetric about 0, on every scale up to the `room` of each cycle, which no shift changes."""
        signs, scales = rng.choice([-1, 1], len(room)), rng.random(len(room))
        if self.real:
            return signs * room * rng.random(len(room)) * _SHORTEST_MOVE ** (scales**2)
        return signs * ((np.maximum(room, 0) + 1.0) ** scales).astype(np.int64)

    def _sweep(self, cells: Array, logs: Array, rng: np.random.Generator) -> None:
        length = int(rng.integers(2, self.longest + 1))
        rows, cols = (
            rng.permutation(size)[: size - size % length].reshape(-1, length) for size in cells.shape
        )
        rows, cols = np.tile(rows, 2), np.hstack([cols, np.roll(cols, 1, axis=1)])
        places = (rows[:, np.newaxis] * cells.shape[1] + cols).reshape(-1, 2 * length)
        signs = np.repeat([1, -1], length)
        old, lower, upper = (array.take(places) for array in (cells, self.lower, self.upper))
        up, down = upper - old, old - lower
        room = np.where(signs > 0, up, down).min(axis=1) + np.where(signs > 0, down, up).min(axis=1)
        new = old + self._shifts(room, rng)[:, np.newaxis] * signs
        inside = ((lower <= new) & (new <= upper)).all(axis=1)
        places, new = places[inside], new[inside]
        new_logs = self.laws.log_density(self.kinds.take(places), new)
        with np.errstate(invalid="ignore"):
            kept = (logs.take(places) - new_logs).sum(axis=1) < rng.exponential(size=len(places))
        cells.put(places[kept], new[kept])
        logs.put(places[kept], new_logs[kept])

    def advance(self, state: Any, count: int, source: BitSource) -> tuple[Stack, Any]:
        cells, rng = state.copy(), source.generator()
        logs, tables = (
            self.laws.log_density(self.kinds, cells),
            np.empty((count, *cells.shape), self.dtype),
        )
        for table in tables:
            source.check()
            for _ in range(_SWEEPS):
                self._sweep(cells, logs, rng)
            table[:] = cells
        return tables, cells


def make_walk(problem: Problem, table: SparseStack, binary: bool) -> Walk:
    if not isinstance(problem.law, str):
        return Metropolis(problem)
    return RealTrades(problem, table) if problem.real else Trades(problem, binary)
