"""Independent null tables, exact or weighted, from a sampler for each stratum."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from threading import Event
from time import thread_time
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.problem import Budget
from .._base.streams import Key
from .._base.workers.parallel import ordered_map
from .._core import BitSource
from .._sampling.drawer import Drawer
from .._sampling.methods.compiled import Compiled, attempt_cost
from .observed import Observed
from .stacks import TASK_ENTRIES, Run, Stack, as_sparse, interleave, resized, take
from .statistics import Statistic
from .weights import log_weight

_PILOT_KEY = (1, 2, 3, 4)
_PILOT_SIZES = (4, 32)
_EVEN_ENOUGH = 0.5
"""The least effective share of a pilot's weights."""
_FEWEST_TASKS, _BLOCKS_A_TASK = 16, 8
_CACHED = 8
"""A task is quickest while it holds this many times less than it may."""


class Independent:
    """Without strata, the tables are those that `sample` gives for the same seed."""

    def __init__(self, observed: Observed, method: str, budget: Budget) -> None:
        self.strata = [strata for _, strata in observed.groups]
        self.drawers = [
            Drawer(problem, method, replace(budget, draws=(budget.draws or 1) * len(strata)))
            for problem, strata in observed.groups
        ]
        self.k, self.entries, self.lines = len(observed.tables), observed.entries, observed.rows.size
        self.cells = math.prod(observed.tables.shape)

    @property
    def exact(self) -> bool:
        return all(drawer.method.exact for drawer in self.drawers)

    @property
    def name(self) -> str:
        return " and ".join(sorted({drawer.method.name for drawer in self.drawers}))

    @property
    def table_costs(self) -> Array:
        """Predicted nanoseconds for an exact table of each group."""
        return np.array([getattr(drawer.method, "table_cost", 0.0) for drawer in self.drawers])

    @property
    def cost(self) -> float:
        """Likewise for one resample."""
        return float(self.table_costs @ [len(strata) for strata in self.strata])

    @property
    def weighted_cost(self) -> float:
        """Likewise for enough weighted resamples to be worth one, at an attempt each."""
        costs = [attempt_cost(own.method) if isinstance(own.method, Compiled) else 0 for own in self.drawers]
        return float(np.dot(costs, [len(strata) for strata in self.strata])) / _EVEN_ENOUGH

    def _spans(self, count: int, statistic: Statistic) -> Iterator[range]:
        most = max(1, TASK_ENTRIES // math.prod(statistic.shape))
        fitting = TASK_ENTRIES // (self.entries + self.lines if statistic.sparse else self.cells)
        if self.k == 1:  # whole blocks
            block = self.drawers[0].method.block
            step = block * max(
                1, min(_BLOCKS_A_TASK, min(fitting // _CACHED, count // _FEWEST_TASKS) // block)
            )
        else:
            step = max(1, min(most, 4 * fitting, count // _FEWEST_TASKS))
        spans = (range(first, min(first + step, count)) for first in range(0, count, step))
        return (span[first : first + most] for span in spans for first in range(0, len(span), most))

    def _draw(
        self, key: Key, count: int, span: range, stop: Event | None, weighted: bool, sparse: bool
    ) -> tuple[Stack, Array | None]:
        """The resamples numbered `span`, of `count` in all."""

        def draw(drawer: Drawer, key: Key, span: range) -> tuple[Stack, Any]:
            if weighted:
                return drawer.weighted(key, span, stop, sparse)
            return drawer.tables(key, span, stop, sparse), None

        if self.k == 1:  # a span that is cut short for a large array is taken from whole blocks
            block = self.drawers[0].method.block
            whole = range(span.start - span.start % block, min(count, span.stop + -span.stop % block))
            tables, logs = draw(self.drawers[0], key, whole)
            if whole == span:
                return tables, logs
            wanted = np.arange(span.start, span.stop) - whole.start
            return take(tables, wanted), logs[wanted] if weighted else None
        parts = [
            draw(
                drawer, (key[0] ^ group, key[1] ^ span.start, key[2], key[3]), range(len(span) * len(strata))
            )
            for group, (drawer, strata) in enumerate(zip(self.drawers, self.strata, strict=True))
        ]
        logs = sum(own.reshape(len(span), -1).sum(axis=1) for _, own in parts) if weighted else None
        return interleave([tables for tables, _ in parts], self.strata), logs

    def _run(
        self, statistic: Statistic, key: Key, count: int, weighted: bool, span: range, stop: Event | None
    ) -> Run:
        start = thread_time()
        tables, log_weights = self._draw(key, count, span, stop, weighted, statistic.sparse)
        seconds = thread_time() - start
        return Run(statistic.in_task(tables, stop), log_weights, seconds=seconds)

    def runs(
        self, statistic: Statistic, count: int, key: Key, workers: Any, weighted: bool
    ) -> Generator[Run, None, None]:
        job = partial(self._run, statistic, key, count, weighted)
        return ordered_map(job, self._spans(count, statistic), workers)

    def log_weight(self, observed: Observed, tables: Stack, key: Key) -> float:
        """The weight that the k `tables` would have been drawn with, or NaN if a method cannot tell."""
        source, total = BitSource(key, 2**64 - 1), 0.0
        for drawer, strata in zip(self.drawers, self.strata, strict=True):
            if isinstance(drawer.method, Compiled):  # the others draw exact tables, which all have weight 1
                for s in strata[observed.rows[strata].any(axis=1)]:
                    own = resized(take(tables, np.array([s])), drawer.problem.shape)
                    total += log_weight(drawer.method, as_sparse(own), source)
        return total

    def has_even_weights(self, observed: Observed) -> bool:
        """From a pilot with a fixed seed, so that the answer depends on the margins and not on the cells."""
        logs = np.empty(0)
        for size in _PILOT_SIZES:
            for number in range(len(logs), size):
                key = (*_PILOT_KEY[:3], number)
                tables, own = self._draw(key, 1, range(1), None, True, True)
                if not number and math.isnan(self.log_weight(observed, tables, key)):
                    return False
                logs = np.append(logs, own if own is not None else 0.0)
            weights = np.exp(logs - logs.max())
            if weights.sum() ** 2 < _EVEN_ENOUGH * size * (weights @ weights):
                return False
        return True
