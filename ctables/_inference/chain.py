"""Besag and Clifford's exchangeable test.

The resamples and the observed table are the nodes of a star: legs of a reversible chain that leave one hub.
The observed table is put at a node chosen uniformly. Under the null, the star then has the same law wherever
that is, so the observed value's rank is uniform however slowly the chain mixes. Legs run side by side.

An observed table that is far from typical makes its neighbours so too. They count in the p-value, but would
spoil the null's moments. So a leg's tables are `near` until one lies within the range of the later half of
the way from the observed table: in the statistic, or for an array in its sum of squares and in chi-square.
"""

import itertools
import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.streams import Key
from .._base.workers.parallel import ordered_map
from .._core import BitSource
from . import scores
from .observed import Observed
from .stacks import TASK_ENTRIES, Run, Stack, as_dense, as_sparse, entry_rows, interleave, resized, take
from .statistics import BUILT_IN, Statistic
from .walks import Walk, make_walk

_MOST_LEGS, _SHORTEST_LEG = 8, 1000
_TASK_NANOSECONDS = 2e8
_SLACK = 0.25
"""The share of a range by which a typical table may lie outside it."""
_TRACED = 2**13
"""How many values of each stretch the effective sample size is found from."""


@dataclass
class _Stretch:
    """Of a leg. `states` has the latest of each stratum."""

    states: list[Any]
    left: int
    way: Array | None
    """The marks of each table since the observed one, until the leg has left that behind."""
    trace: Array = field(default_factory=lambda: np.empty(0))

    def count_near(self, marks: Array) -> int:
        """How many of its next tables, which have these marks, come before it has left."""
        if self.way is None:
            return 0
        self.way = way = np.vstack([self.way.reshape(-1, marks.shape[1]), np.clip(marks, -1e300, 1e300)])
        early, late = np.split(way, [len(way) // 2])
        low, high = late.min(axis=0), late.max(axis=0)
        if not ((low <= early) & (early <= high)).all(axis=1).any():
            return len(marks)
        self.way, slack, marks = None, _SLACK * (high - low), way[-len(marks) :]
        return int(((low - slack <= marks) & (marks <= high + slack)).all(axis=1).argmax())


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


def _sums_of_squares(arrays: Stack) -> Array:
    entries = as_sparse(arrays)
    return np.bincount(
        entry_rows(entries) // arrays.shape[1], np.square(entries.values, dtype=float), len(arrays)
    )


class _Step:
    """The job: takes a stretch further, and gives its values, its trace, its marks and its new states."""

    def __init__(self, walks: list[Walk], statistic: Statistic, key: Key, observed: Observed) -> None:
        self.walks, self.statistic, self.key = walks, statistic, key
        self.pearson, (k, m, n) = BUILT_IN["chi2"](observed), observed.tables.shape
        rng = np.random.default_rng(0)
        self.probe = [rng.normal(size=(k, side)) for side in (m, n)]
        """An array statistic is traced by one fixed combination of the cells."""

    def __call__(self, task: tuple[list[Any], int, int, bool], stop: Event | None) -> tuple[Any, ...]:
        states, count, stream, near = task
        source = BitSource(self.key, stream, stop)
        moved = [walk.advance(state, count, source) for walk, state in zip(self.walks, states, strict=True)]
        tables = interleave([tables for tables, _ in moved], list(np.arange(len(moved))[:, np.newaxis]))
        states = [state for _, state in moved]
        values = self.statistic.in_task(
            as_sparse(tables) if self.statistic.sparse else as_dense(tables), stop
        )
        if not self.statistic.shape:
            return values, values, values[:, np.newaxis], states
        trace = scores.bilinear(tables, *self.probe).reshape(count, -1).sum(axis=1)
        marks = np.transpose([_sums_of_squares(values), self.pearson(tables)]) if near else None
        return values, trace, marks, states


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
        step = _Step(self.walks, statistic, key, self.observed)
        longest, streams = self._longest_run(statistic), itertools.count(1)

        def follow(stretches: list[_Stretch]) -> Generator[Run, None, None]:
            while going := [stretch for stretch in stretches if stretch.left]:
                tasks = [
                    (own.states, min(own.left, longest), next(streams), own.way is not None) for own in going
                ]
                with closing(ordered_map(step, tasks, workers)) as results:
                    for stretch, (values, trace, marks, states) in zip(going, results, strict=True):
                        stretch.states, stretch.left = states, stretch.left - len(trace)
                        stretch.trace = np.append(stretch.trace, trace[: _TRACED - len(stretch.trace)])
                        near = stretch.count_near(marks)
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
        inwards = _Stretch(self.start, depth, np.empty(0))
        yield from follow([inwards])
        outwards = [
            _Stretch(self.start, own_length - depth, np.empty(0)),
            *(_Stretch(inwards.states, size, inwards.way) for size in lengths),
        ]
        yield from follow(outwards)
        self.effective_size = max(1.0, count * effective_share([own.trace for own in (inwards, *outwards)]))
