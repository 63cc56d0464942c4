"""Besag and Clifford's exchangeable test.

The resamples and the observed table are the nodes of a star: legs of a reversible chain that leave one hub.
The observed table is put at a node chosen uniformly. Under the null, the star then has the same law wherever
that is, so the observed value's rank is uniform however slowly the chain mixes. Legs run side by side.

An observed table that is far from typical makes its neighbours so too. They count in the p-value, but would
spoil the null's moments. A table's likeness to the observed one falls along a leg until that is forgotten.
So once it has risen from step t // 2 to step t it is level, and the tables before it came down are `near`.
"""

import itertools
import math
from collections.abc import Generator
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.sparse import SparseStack
from .._base.streams import Key
from .._base.workers.parallel import ordered_map
from .._core import BitSource
from . import scores
from .observed import Observed
from .stacks import TASK_ENTRIES, Run, as_dense, as_sparse, interleave, resized, take
from .statistics import Statistic
from .walks import Walk, make_walk

_MOST_LEGS, _SHORTEST_LEG = 8, 1000
_TASK_NANOSECONDS = 2e8
_TRACED = 2**13
"""How many values of each stretch the effective sample size is found from."""


@dataclass
class _Stretch:
    """Of a leg. `states` has the latest of each stratum."""

    states: list[Any]
    left: int
    likeness: list[float] | None
    """Of each table since the observed one, until the leg has left that behind."""
    trace: Array = field(default_factory=lambda: np.empty(0))

    def count_near(self, likeness: Array | None) -> int:
        """How many of its next tables, which have this likeness, come before it has left."""
        if self.likeness is None or likeness is None:
            return 0
        first = len(self.likeness)
        self.likeness += likeness.tolist()
        for step in range(max(first, 2), len(self.likeness)):
            if self.likeness[step] > self.likeness[step // 2]:
                level, self.likeness = max(self.likeness[step:]), None
                return int(np.argmax(likeness <= level))
        return len(likeness)


def effective_share(traces: list[Array]) -> float:
    """1 over the autocorrelation time of the ranks, by Geyer's initial positive sequence."""
    values, counts = np.unique(np.concatenate(traces), return_counts=True)
    if len(values) < 2:
        return 0.0
    ranks = np.cumsum(counts) - (counts + counts.sum()) / 2
    longest = max(map(len, traces))
    power = sum(abs(np.fft.rfft(ranks[np.searchsorted(values, trace)], 4 * longest)) ** 2 for trace in traces)
    covariances = np.fft.irfft(power)[: 2 * longest]
    pairs = covariances.reshape(-1, 2).sum(axis=1)
    time = 2 * pairs[np.logical_and.accumulate(pairs > 0)].sum() / covariances[0] - 1
    return 1 / max(float(time), 1)


class _Step:
    """The job: takes a stretch further, and gives its values, its trace, its likeness and its new states."""

    def __init__(self, walks: list[Walk], statistic: Statistic, key: Key, observed: SparseStack) -> None:
        self.walks, self.statistic, self.key, self.observed = walks, statistic, key, observed
        rng = np.random.default_rng(0)
        self.probe = [rng.normal(size=(len(observed), side)) for side in observed.shape[1:]]
        """An array statistic is traced by one fixed combination of the cells."""

    def __call__(self, task: tuple[list[Any], int, int, bool], stop: Event | None) -> tuple[Any, ...]:
        states, count, stream, near = task
        source = BitSource(self.key, stream, stop)
        moved = [walk.advance(state, count, source) for walk, state in zip(self.walks, states, strict=True)]
        tables = interleave([tables for tables, _ in moved], list(np.arange(len(moved))[:, np.newaxis]))
        trace = (
            scores.bilinear(tables, *self.probe).reshape(count, -1).sum(axis=1)
            if self.statistic.shape
            else None
        )
        likeness = scores.likeness(tables, self.observed).reshape(count, -1).sum(axis=1) if near else None
        values = self.statistic.in_task(
            as_sparse(tables) if self.statistic.sparse else as_dense(tables), stop
        )
        return values, values if trace is None else trace, likeness, [state for _, state in moved]


class Chain:
    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        problems = {s: problem for problem, strata in observed.groups for s in strata.tolist()}
        tables = [
            as_sparse(resized(take(observed.tables, np.array([s])), problems[s].shape))
            for s in range(len(problems))
        ]
        self.walks = [make_walk(problems[s], table, observed.is_binary) for s, table in enumerate(tables)]
        self.start = [walk.state_of(table) for walk, table in zip(self.walks, tables, strict=True)]
        self.cost = sum(walk.cost for walk in self.walks)
        """Predicted nanoseconds for one resample."""
        self.effective_size, self.has_left = math.nan, False
        """Known once `runs` has ended."""

    def _longest_run(self, statistic: Statistic) -> int:
        k, m, n = self.observed.tables.shape
        held = max(
            math.prod(statistic.shape), self.observed.entries + k * m if statistic.sparse else k * m * n
        )
        return max(1, min(TASK_ENTRIES // held, int(_TASK_NANOSECONDS * k / self.cost)))

    def runs(self, statistic: Statistic, count: int, key: Key, workers: Any) -> Generator[Run, None, None]:
        step = _Step(self.walks, statistic, key, self.observed.tables)
        longest, streams = self._longest_run(statistic), itertools.count(1)

        def follow(stretches: list[_Stretch]) -> Generator[Run, None, None]:
            while going := [stretch for stretch in stretches if stretch.left]:
                tasks = [
                    (own.states, min(own.left, longest), next(streams), bool(own.likeness)) for own in going
                ]
                with closing(ordered_map(step, tasks, workers)) as results:
                    for stretch, (values, trace, likeness, states) in zip(going, results, strict=True):
                        stretch.states, stretch.left = states, stretch.left - len(trace)
                        stretch.trace = np.append(stretch.trace, trace[: _TRACED - len(stretch.trace)])
                        near = stretch.count_near(likeness)
                        if 0 < near < len(trace):
                            yield Run(take(values, np.arange(near)), near=True)
                            values, near = take(values, np.arange(near, len(trace))), 0
                        self.has_left |= not near
                        yield Run(values, near=near > 0)

        # Node 0 is the hub, and the others are dealt to the legs in turn.
        legs, node = min(_MOST_LEGS, max(2, count // _SHORTEST_LEG)), BitSource(key, 0).below(count + 1)
        lengths = [len(range(leg, count, legs)) for leg in range(legs)]
        depth = -(-node // legs)
        own_length = lengths.pop((node - 1) % legs)
        inwards = _Stretch(self.start, depth, [math.inf])
        yield from follow([inwards])
        outwards = [
            _Stretch(self.start, own_length - depth, [math.inf]),
            *(_Stretch(inwards.states, size, copy(inwards.likeness)) for size in lengths),
        ]
        yield from follow(outwards)
        self.effective_size = max(1.0, count * effective_share([own.trace for own in (inwards, *outwards)]))
