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
from .._sampling.methods.metropolis import Shifts, sweep_cost
from . import null_kernel
from .stacks import Stack, as_dense, as_sparse, take

_BINARY_ROUNDS, _INTEGER_ROUNDS, _MOST_ROUNDS = 3, 4, 8
"""From one table to the next. Large cells mix more slowly, and get a round for each digit of their mean."""
_LEAST_WORK, _MOST_WORK = 100, 1_500_000
"""The entries and lines that a step visits. Tiny tables get more rounds, and huge ones as few as binary."""
_MOST_HYPERGEOMETRIC = 2**53
_GRID_BITS = 61

_SWEEPS = 12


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


class Sweeps(Walk):
    """A SciPy law in each cell."""

    def __init__(self, problem: Problem) -> None:
        self.shifts, self.cost = Shifts(problem), _SWEEPS * sweep_cost(math.prod(problem.shape))

    def state_of(self, table: SparseStack) -> Array:
        return as_dense(table)

    def advance(self, state: Any, count: int, source: BitSource) -> tuple[Stack, Any]:
        tables = [state := self.shifts.advance(state, _SWEEPS, source) for _ in range(count)]
        return np.concatenate(tables), state


def make_walk(problem: Problem, table: SparseStack, binary: bool) -> Walk:
    if not isinstance(problem.law, str):
        return Sweeps(problem)
    return RealTrades(problem, table) if problem.real else Trades(problem, binary)
