"""Estimates of counts and volumes, from the bounded weights of the samplers' attempts."""

import itertools
import math
import numbers
import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, cast

import numpy as np

from .._base.errors import MERGE, BudgetError, InfeasibleError, Remedy
from .._base.problem import DEFAULT_MEMORY, Budget, Problem, make_budget, make_problem
from .._base.streams import Key, draw_key
from .._base.wording import option
from .._base.workers.parallel import ordered_map, thread_count
from .._core import BitSource
from .._counting.constraints import tables_of
from .._counting.symmetric import count_symmetric
from .._counting.tables import Limits, describe_time, split
from .._sampling.drawer import Drawer
from .._sampling.methods.compiled import MOST_LOG_ATTEMPTS, Compiled, attempt_cost
from .confidence import Interval, MeanTracker, Moments, is_within

# Times are nominal nanoseconds on one core, so that no decision depends on the clock or on `workers`.
_BATCH_TIME = 1e7
_CELL_TIME = 25
_LEAST_CELL_TIME = 10  # of an attempt, for each cell that it visits
_PILOT_TIME = 2e9
_GUARANTEE_TIME = 2e10
"""A guarantee is always worth this long."""
_GUARANTEE_FACTOR = 3
"""It is also worth this many times the cost of a normal interval."""
_MAX_TIME = 6e11
_EXACT_TIME = 2e9
_EXACT_CELL_BYTES = 2**26  # for bounds on each cell, in an exact count that is only a short cut
_MANY_CELLS = 2**15
"""From this size on, trials are so slow that a quick exact count is tried first."""

_MIN_EFFECTIVE_SIZE = 200
_MIN_PILOT_SIZE = 8
_LOOSEST_RTOL = 0.35  # that is worth advising
_MOST_DIGITS = 10
_PILOT_STREAM = 2**62
_GRID_SHARE = 0.01  # of rtol, that the grid may cost
_GRID_STEPS = 2.0**60
"""The least total of the integer margins that stand for real ones."""


def _scientific(log: float, digits: int) -> str:
    if log == -math.inf:
        return "0"
    exponent = math.floor(log / math.log(10))
    mantissa, carry = f"{math.exp(log - exponent * math.log(10)):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry)}"


def _looks_round(log: float, digits: int) -> bool:
    """Whether so few digits end in a zero that more of them would belie."""
    short, long = (_scientific(log, length).split("e")[0] for length in (digits, _MOST_DIGITS))
    return short.endswith("0") and float(short) != float(long)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A count or a volume, with a confidence interval.

    Attributes
    ----------
    log : float
        The natural logarithm of the estimate; -inf where no table exists.
    log_interval : (float, float)
        Those of the ends of the interval.
    confidence : float
        The interval's level.
    guaranteed : bool
        True if that level is proven. False for a normal approximation, which rare large weights can fool.
    trials : int
        The number of weights drawn; 0 where the answer is known exactly.
    effective_size : float
        Their effective sample size, sum(w)**2 / sum(w**2).
    """

    __module__ = "ctables"

    log: float
    log_interval: tuple[float, float]
    confidence: float
    guaranteed: bool
    trials: int
    effective_size: float

    def __repr__(self) -> str:
        low, high = self.log_interval
        digits = 3
        while digits < _MOST_DIGITS and (
            high - low < 4 * 10.0**-digits if self.trials else _looks_round(self.log, digits)
        ):
            digits += 1
        middle, *ends = (_scientific(log, digits) for log in (self.log, low, high))
        mark = "" if self.guaranteed else "; normal approximation"
        return f"{middle} ({100 * self.confidence:.10g}%: {ends[0]} to {ends[1]}{mark})"


def _result(
    interval: Interval,
    log_unit: float,
    confidence: float,
    guaranteed: bool,
    moments: Moments,
    slack: float = 0,
) -> Estimate:
    """Scales the interval, and widens it by `slack` and by the rounding of the logarithms."""
    low, middle, high = (log + log_unit for log in interval)
    slack += 1e-12 * (1 + abs(high)) if high > -math.inf else 0.0
    return Estimate(
        middle, (low - slack, high + slack), confidence, guaranteed, moments.size, moments.effective_size
    )


def _known(log: float, confidence: float) -> Estimate:
    return _result((0.0, 0.0, 0.0), log, confidence, True, Moments())


def _fraction(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value!r}")
    return float(value)


def _run_trials(drawer: Drawer, key: Key, task: tuple[int, int], stop: Event | None) -> Moments:
    stream, size = task
    log_weights = np.empty(size)
    cast(Compiled, drawer.method).fill_trials(log_weights, BitSource(key, stream, stop))
    return Moments.of(log_weights)


def _trial_time(drawer: Drawer) -> float:
    """A trial of an envelope costs several attempts, since it does not stop early, and weighs the cells
    that it visits. On a sparse table those are few."""
    method, (m, n) = cast(Compiled, drawer.method), drawer.problem.shape
    attempt = attempt_cost(method.kernel)
    if method.name == "tilted":  # a trial makes eight attempts
        return 16 * attempt + 50 * m * n
    if method.name != "envelope":
        return 2 * attempt + m + n + 20
    return 5 * attempt + _CELL_TIME * min(m * n, attempt / _LEAST_CELL_TIME)


def _tasks(trial_time: float) -> Iterator[tuple[int, int]]:
    """The stream and the size of each batch. The first are small, so that an easy case stops early."""
    most = int(min(_BATCH_TIME / trial_time, 2**16)) + 1
    return ((k, min(most, 32 << min(k // 2, 16))) for k in itertools.count())


def _choose_drawer(problem: Problem, budget: Budget, rtol: float, key: Key) -> Drawer:
    """The cheapest exact method, unless its weights are 0 or 1 and the envelope's vary enough less.

    The pilot's weights are thrown away, so that the choice cannot bias the estimate.
    """
    if problem.symmetric:
        try:
            return Drawer(problem, "sequential", budget)
        except InfeasibleError:
            raise
        except ValueError:
            raise BudgetError(
                "these symmetric tables have no quick count, and only simple graphs have estimates"
            ) from None
    drawer = Drawer(problem, "auto", budget)
    failures = math.expm1(min(cast(Compiled, drawer.method).log_attempts, MOST_LOG_ATTEMPTS))
    if drawer.method.name == "tilted":  # it beat the envelope, and its weights vary little
        return drawer
    effort = failures * _trial_time(drawer)  # the relative variance of a trial, times its cost
    if drawer.method.name == "envelope" or 8 * effort < _GUARANTEE_TIME * rtol**2:
        return drawer
    try:
        envelope = Drawer(problem, "envelope", budget)
    except BudgetError:
        return drawer
    time = _trial_time(envelope)
    size = int(min(max(_PILOT_TIME / 4 / time, _MIN_PILOT_SIZE), 2000))
    variance = _run_trials(envelope, key, (_PILOT_STREAM, size), None).relative_variance
    return envelope if _GUARANTEE_FACTOR * variance * time < effort else drawer


def _exact(problem: Problem, budget: Budget, confidence: float, gamble: bool = True) -> Estimate | None:
    """The count or volume itself, if that comes quickly. `gamble` admits methods of unknown cost."""
    from .._counting import choice, volumes

    limits = Limits(_EXACT_TIME, budget.max_memory or DEFAULT_MEMORY)
    try:
        if problem.real:
            return _known(volumes.log_volume(problem.rows, problem.cols, limits), confidence)
        if problem.symmetric:
            count = count_symmetric(problem, limits)
            return _known(math.log(count) if count else -math.inf, confidence)
        planners = choice.AUTO if gamble else choice.FORESEEABLE
        return _known(choice.log_count(tables_of(problem, _EXACT_CELL_BYTES), limits, planners), confidence)
    except BudgetError:
        return None


def _remedies(problem: Problem, rtol: float) -> list[Remedy]:
    """A tolerance that is in reach, if it is of any use, and the exact function, if that would answer."""
    from .._counting import choice, volumes

    remedies = [Remedy("pass", "rtol", float(f"{2 * rtol:.1g}"))] if rtol < _LOOSEST_RTOL else []
    if problem.symmetric:
        return remedies
    if problem.real:
        exact = volumes.volume_is_in_reach(problem.rows, problem.cols, Limits())
    else:
        try:
            exact = choice.is_in_reach(split(tables_of(problem, _EXACT_CELL_BYTES)) or [], Limits())
        except BudgetError:
            exact = False
    return remedies + [Remedy("use", "volume" if problem.real else "count")] * exact or [MERGE]


def _refusal(problem: Problem, tracker: MeanTracker, trial_time: float, rtol: float) -> BudgetError:
    if not tracker.moments.first:
        return BudgetError(
            f"none of {tracker.moments.size} trials gave a table, so these margins are too hard to estimate",
            remedies=_remedies(problem, math.inf),
        )
    time, most = max(tracker.normal_size(), _MIN_EFFECTIVE_SIZE) * trial_time, _MAX_TIME / trial_time
    return BudgetError(
        f"an estimate to {option('rtol', rtol)} would take {describe_time(time)} of one core, but the limit "
        f"is {describe_time(_MAX_TIME)}",
        remedies=_remedies(problem, tracker.normal_rtol(most) if most > _MIN_EFFECTIVE_SIZE else math.inf),
    )


def _follow(
    problem: Problem, tracker: MeanTracker, batches: Iterator[Moments], trial_time: float, rtol: float
) -> Iterator[None]:
    """Feeds the tracker until the guaranteed interval is narrow enough, or a normal one must do.

    Yields once, as soon as the guarantee looks too costly, so that the caller can look for an exact answer.
    """
    doubted = piloted = False
    for batch in batches:
        tracker.add(batch)
        if is_within(tracker.guaranteed(), rtol):
            return
        size, enough = tracker.moments.size, tracker.moments.effective_size >= _MIN_EFFECTIVE_SIZE
        spent = size * trial_time
        if not (enough or (spent >= _PILOT_TIME and size >= _MIN_PILOT_SIZE)):
            continue
        normal_time = max(tracker.normal_size(), _MIN_EFFECTIVE_SIZE) * trial_time
        worth = min(max(_GUARANTEE_TIME, _GUARANTEE_FACTOR * normal_time), _MAX_TIME)
        if tracker.guaranteed_size() * trial_time > worth or spent > _MAX_TIME:
            if not doubted:
                doubted = True
                yield
            if normal_time > _MAX_TIME and not piloted:
                raise _refusal(problem, tracker, trial_time, rtol)
            settled = enough or spent > _GUARANTEE_FACTOR * _GUARANTEE_TIME
            if (settled and is_within(tracker.normal(), rtol)) or spent > _MAX_TIME:
                return
        piloted = piloted or tracker.has_spread


def _estimate(
    problem: Problem, rtol: float, confidence: float, key: Key, workers: Any, budget: Budget, slack: float = 0
) -> Estimate:
    exact = partial(_exact, problem, budget, confidence)
    bounded, is_large = not problem.symmetric, math.prod(problem.shape) >= _MANY_CELLS
    if bounded and is_large and not problem.real and (known := exact(gamble=False)):
        return known
    try:
        drawer = _choose_drawer(problem, budget, rtol, key)
    except InfeasibleError:
        return _known(-math.inf, confidence)
    except BudgetError as error:
        if known := exact():
            return known
        remedies = [remedy for remedy in error.remedies if remedy.subject == "max_memory"]
        raise BudgetError(error.cause, remedies=remedies + _remedies(problem, math.inf)) from None
    tracker, trial_time = MeanTracker(rtol, confidence, bounded), _trial_time(drawer)
    with closing(ordered_map(partial(_run_trials, drawer, key), _tasks(trial_time), workers)) as batches:
        for _ in _follow(problem, tracker, batches, trial_time, rtol):
            # Weights that do not vary give a volume's normal interval nothing to go on.
            if bounded and not (problem.real and tracker.has_spread) and (known := exact()):
                return known
    moments, guaranteed = tracker.moments, is_within(tracker.guaranteed(), rtol)
    interval = tracker.guaranteed() if guaranteed else tracker.normal()
    if not guaranteed and moments.effective_size < _MIN_EFFECTIVE_SIZE:
        warnings.warn(
            f"the effective sample size is only {moments.effective_size:.0f} of {moments.size} trials, so "
            "the estimate may lie far outside its interval",
            RuntimeWarning,
            stacklevel=3,
        )
    if not is_within(interval, rtol):
        warnings.warn(
            f"rtol={rtol:g} was not reached in {moments.size} trials: the weights vary more than they first "
            "appeared to",
            RuntimeWarning,
            stacklevel=3,
        )
    log_bound = cast(Compiled, drawer.method).log_bound
    return _result(interval, log_bound, confidence, guaranteed, moments, slack)


def _settings(
    rtol: Any, confidence: Any, rng: Any, workers: Any, max_memory: Any
) -> tuple[float, float, Key, Any, Budget]:
    rtol, confidence = _fraction("rtol", rtol), _fraction("confidence", confidence)
    thread_count(workers)
    budget = make_budget(int(min(1 / rtol, 1000) ** 2), None, max_memory)
    return rtol, confidence, draw_key(rng), workers, budget


def estimate_count(
    rows: Any,
    cols: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
    symmetric: bool = False,
    rtol: float = 0.01,
    confidence: float = 0.95,
    rng: Any = None,
    workers: Any = 1,
    max_memory: int | None = None,
) -> Estimate:
    """An estimate of `count` with the same margins and bounds, for tables of any shape.

    It draws until both ends of the interval are within a factor 1 + `rtol` of the estimate. The interval has
    a proven level of `confidence` where that is affordable, and is otherwise a normal one, with
    `guaranteed=False`. Where sampling is slow and counting is quick, the result is the exact count. `rng`,
    `workers` and `max_memory` are as in `sample`. With `symmetric`, simple graphs get a normal interval, and
    other tables only a quick exact count.

    Raises `BudgetError` if `rtol` would take more than about ten minutes of one core. Warns if a normal
    interval rests on a small effective sample.

    >>> estimate = estimate_count([220, 215, 93, 64], [108, 286, 71, 127], rng=0)
    >>> round(estimate.log, 1), estimate.guaranteed
    (34.7, True)
    """
    problem = make_problem(rows, cols, "uniform", lower, upper, False, zero_diagonal, symmetric=symmetric)
    return _estimate(problem, *_settings(rtol, confidence, rng, workers, max_memory))


def estimate_volume(
    rows: Any,
    cols: Any,
    *,
    rtol: float = 0.01,
    confidence: float = 0.95,
    rng: Any = None,
    workers: Any = 1,
    max_memory: int | None = None,
) -> Estimate:
    """An estimate of `volume(rows, cols)`. The other arguments are those of `estimate_count`."""
    problem = make_problem(rows, cols, "uniform", None, None, True)
    settings = _settings(rtol, confidence, rng, workers, max_memory)
    (m, n), sums = problem.shape, np.concatenate([problem.rows, problem.cols])
    if min(m, n) == 1 or not sums.all():
        return _known(0.0 if min(m, n) == 1 else -math.inf, settings[1])
    # The sampler counts points of a fine grid. A line of r steps has about n^2 / 2r too many.
    smallest = float(sums.min()) / math.fsum(problem.rows)
    slack = (m + n) ** 3 / max(smallest * _GRID_STEPS, 1)
    if slack > _GRID_SHARE * settings[0]:
        raise BudgetError(
            f"the smallest sum is {smallest:.3g} of the total, too little to estimate the volume to "
            f"{option('rtol', settings[0])}",
            remedies=_remedies(problem, slack / _GRID_SHARE),
        )
    return _estimate(problem, *settings, slack=slack)
