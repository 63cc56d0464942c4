"""A method that is set up, with its streams and its tasks: all that tests, estimates and `Sampler` draw from.

Tables are numbered. Block k of them uses stream k of a key, so a table does not depend on who draws it.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from threading import Event
from typing import Any, TypeVar

import numpy as np

from .._base.errors import INEXACT, MERGE, BudgetError, Remedy, TooManyCells
from .._base.inputs import Array
from .._base.memory import allocate
from .._base.problem import Budget, Problem
from .._base.sparse import SparseStack
from .._base.streams import Key
from .._base.warn import warn
from .._base.workers.parallel import ordered_map
from .._base.workers.shipping import CostlyToUnpickle
from .._core import BitSource
from . import methods
from .methods.compiled import Compiled

Result = TypeVar("Result")

TASK_CELLS = 2**19
_BLOCKS_PER_TASK = 8


class Drawer(CostlyToUnpickle):
    """`stop` is as in `ordered_map`. A `span` starts where `spans` starts one."""

    def __init__(self, problem: Problem, method: str, budget: Budget) -> None:
        self.problem = problem
        self._arguments = problem, method, budget
        with self._advising():
            self.method = methods.set_up(problem, method, budget)
        if method == "envelope" and self.method.name == "tilted":
            warn("the envelope method would be slow on these bounds, so the exact tables are by 'tilted'")
        self._has_warned = False
        self._warn_if_in_doubt()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments

    @contextmanager
    def _advising(self) -> Iterator[None]:
        """Fits the remedies of a refusal to the caller, and to a network, whose lines cannot be merged."""
        try:
            yield
        except BudgetError as error:
            problem, method, budget = self._arguments
            is_network = problem.symmetric or problem.bounds.zero_diagonal
            may_help = budget.exact and method != "chain" and not isinstance(error, TooManyCells)
            first = [INEXACT] * (budget.offers_inexact and may_help)
            error.remedies = (*first, *(own for own in error.remedies if own != MERGE or not is_network))
            raise

    def _warn_if_in_doubt(self) -> None:
        if not self.method.exact and not self._has_warned and self.method.warning:
            self._has_warned = True
            warn(self.method.warning)

    @property
    def _prefers_sparse(self) -> bool:
        return isinstance(self.method, Compiled) and math.prod(self.problem.shape) > TASK_CELLS

    def empty(self, count: int) -> Array:
        m, n = self.problem.shape
        if count * m * n <= TASK_CELLS:
            return np.empty((count, m, n), self.problem.dtype)
        remedies = [Remedy("use", "Sampler.batches")] if count > 1 else []
        remedies += [Remedy("pass", "sparse", True)] if self._prefers_sparse else []
        what = f"{count} tables of {m}x{n} cells" if count > 1 else f"the {m}x{n} cells of a dense table"
        return allocate((count, m, n), self.problem.dtype, what, *remedies)

    def spans(self, count: int) -> Iterator[range]:
        """Splits the first `count` tables into tasks of whole blocks."""
        block = self.method.block
        fitting = TASK_CELLS // (block * math.prod(self.problem.shape))
        step = block * max(1, min(_BLOCKS_PER_TASK, fitting, count // (16 * block)))
        return (range(first, min(first + step, count)) for first in range(0, count, step))

    def blocks(self, key: Key, span: range, stop: Event | None) -> Iterator[tuple[slice, BitSource]]:
        """Each block of the tables numbered `span`, as a slice counted from its start, with its stream."""
        block = self.method.block
        for first in range(0, len(span), block):
            source = BitSource(key, (span.start + first) // block, stop)
            source.check()
            yield slice(first, min(first + block, len(span))), source
            self._warn_if_in_doubt()

    def fill(self, out: Array, key: Key, span: range, stop: Event | None) -> None:
        with self._advising():
            for part, source in self.blocks(key, span, stop):
                self.method.fill(out[part], source)

    def tables(self, key: Key, span: range, stop: Event | None, sparse: bool = False) -> Any:
        """A dense stack, or a `SparseStack`."""
        if sparse:
            with self._advising():
                return self._sparse(key, span, stop, None)
        out = self.empty(len(span))
        self.fill(out, key, span, stop)
        return out

    def weighted(self, key: Key, span: range, stop: Event | None, sparse: bool = False) -> tuple[Any, Array]:
        """Tables as from `tables`, and their log importance weights."""
        count = span.stop - span.start  # len() would overflow before a refusal
        log_weights = allocate(
            (count,), np.float64, f"the weights of {count} tables", Remedy("lower", "size")
        )
        if sparse:
            return self._sparse(key, span, stop, log_weights), log_weights
        out = self.empty(count)
        for part, source in self.blocks(key, span, stop):
            self.method.fill_weighted(out[part], log_weights[part], source)
        return out, log_weights

    def attempts(self, count: int, source: BitSource) -> int:
        """Draws a block of tables that are not wanted, and returns the attempts made."""
        with self._advising():
            if not (isinstance(self.method, Compiled) and self._prefers_sparse):
                return self.method.fill(self.empty(count), source)
            self.method.sparse((count, *self.problem.shape), None, source)
        return source.attempts

    def map(
        self, function: Callable[[Any], Result], count: int, key: Key, workers: Any, sparse: bool = False
    ) -> Generator[Result, None, None]:
        """`function` of each run of the first `count` tables, computed where those tables are drawn."""
        return ordered_map(partial(self._apply, function, key, sparse), self.spans(count), workers)

    def _apply(
        self, function: Callable[[Any], Result], key: Key, sparse: bool, span: range, stop: Event | None
    ) -> Result:
        return function(self.tables(key, span, stop, sparse))

    def _sparse(self, key: Key, span: range, stop: Event | None, log_weights: Array | None) -> SparseStack:
        stacks = []
        for part, source in self.blocks(key, span, stop):
            count, weights = part.stop - part.start, None if log_weights is None else log_weights[part]
            if isinstance(self.method, Compiled):
                stacks.append(self.method.sparse((count, *self.problem.shape), weights, source))
                continue
            out = self.empty(count)
            if weights is None:
                self.method.fill(out, source)
            else:
                self.method.fill_weighted(out, weights, source)
            stacks.append(SparseStack.of(out))
        return SparseStack.join(stacks) if stacks else SparseStack.of(self.empty(0))
