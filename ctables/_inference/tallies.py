"""Takes in the null values of a statistic as they come, and sums them up."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.advice import more_memory
from .._base.errors import BudgetError, Remedy
from .._base.inputs import Array
from .._base.memory import allocate
from . import scores
from .stacks import Run, Stack, as_dense, take
from .statistics import BuiltIn, Statistic

_BYTES_AN_ENTRY = 200
"""Of an array statistic, at the peak."""
_HEADROOM = 100
"""How far a log weight may be above the one that is scaled to 1."""
_CANCELLED = 1e-13


@dataclass(frozen=True, eq=False)
class Summary:
    """Weights are 1 for a plain resample, and else in units of exp(`log_unit`). Arrays are of the statistic's
    shape."""

    total: float
    log_unit: float
    at_least: Any
    at_most: Any
    """The weights of the two tails, with the ties in both."""
    mean: Any
    std: Any
    size: float
    """The effective sample size of the weights."""
    tail_sizes: tuple[float, float]
    """For each tail, how many plain resamples would tell its share as well."""
    values: Array | None = None
    weights: Array | None = None
    typical: Array | None = None
    """Which of `values` the moments are of, if not of all."""


def _spread(variance: Any, size: float) -> Any:
    """With Bessel's correction."""
    return np.sqrt(variance * (size / (size - 1) if size > 1 else math.nan))


class Tally(ABC):
    """Runs that are near the observed table count in the tails, but in the moments only if no others come."""

    def __init__(self, statistic: Statistic, observed: Array) -> None:
        self.statistic, self.observed, self.done = statistic, observed, 0

    def clear(self) -> None:
        """Forgets a run that was refused part of the way."""
        self.done = 0

    @abstractmethod
    def add(self, run: Run) -> None: ...

    @abstractmethod
    def summary(self) -> Summary: ...


class _Numbers(Tally):
    """Keeps every value."""

    def __init__(self, statistic: Statistic, observed: Array, count: int) -> None:
        super().__init__(statistic, observed)
        self.values = self._allocate(count)
        self.log_weights: Array | None = None
        self.near: list[slice] = []

    @staticmethod
    def _allocate(count: int) -> Array:
        return allocate(
            (count,), np.float64, f"the statistics of {count} tables", Remedy("lower", "n_resamples")
        )

    def add(self, run: Run) -> None:
        values, log_weights, near, _ = run
        places = slice(self.done, self.done + len(values))
        self.near += [places] * near
        self.values[places], self.done = as_dense(values), places.stop
        if not places.start:
            self.log_weights = None if log_weights is None else self._allocate(len(self.values))
        if self.log_weights is not None:
            self.log_weights[places] = log_weights

    def summary(self) -> Summary:
        values, weights, count = self.values, self.log_weights, float(len(self.values))
        tolerance = self.statistic.tolerance(self.observed, values)
        tails = values >= self.observed - tolerance, values <= self.observed + tolerance
        total, log_unit, size, tail_sizes = count, 0.0, count, (count, count)
        if weights is None:
            at_least, at_most = map(np.count_nonzero, tails)
        else:
            log_unit = float(np.logaddexp.reduce(weights))
            weights = np.exp(weights - log_unit, out=weights)
            total, size = float(weights.sum()), float(weights.sum() ** 2 / (weights @ weights))
            at_least, at_most = (weights[tail].sum() for tail in tails)
            tail_sizes = min(size, _plain_size(weights, tails[0])), min(size, _plain_size(weights, tails[1]))
        typical = np.ones(len(values), bool)
        for places in self.near:
            typical[places] = False
        kept = typical if self.near and typical.any() else None
        mean, std = self._moments(values if kept is None else values[kept], weights, tolerance, size)
        return Summary(total, log_unit, at_least, at_most, mean, std, size, tail_sizes, values, weights, kept)

    def _moments(
        self, values: Array, weights: Array | None, tolerance: float, size: float
    ) -> tuple[Any, Any]:
        with np.errstate(all="ignore"):  # a user's statistic may be infinite
            if self.observed - tolerance <= values.min() and values.max() <= self.observed + tolerance:
                return self.observed, 0.0
            if values.max() - values.min() <= self.statistic.tolerance(values[0], values):
                return values[0], 0.0
            mean = np.average(values, weights=weights)
            gaps = values - mean
            return mean, _spread(np.average(np.square(gaps, out=gaps), weights=weights), min(size, len(gaps)))


def _plain_size(weights: Array, extreme: Array) -> float:
    """How many unweighted tables would give the share of extreme ones with the same variance."""
    inside, outside = weights[extreme], weights[~extreme]
    share = float(inside.sum() / (inside.sum() + outside.sum()))
    variance = float((1 - share) ** 2 * (inside @ inside) + share**2 * (outside @ outside))
    return share * (1 - share) / variance if variance else math.inf


class _Arrays(Tally):
    """Keeps a few sums for each entry."""

    def _start(self, values: Stack) -> None:
        observed = self.observed
        self.tails = tails = np.zeros(observed.size, scores.TAILS)
        self.total, self.squared_weights, self.log_unit = 0.0, 0.0, 0.0
        self.tolerance = self.statistic.tolerance(observed, values)
        tails["low"], tails["high"] = (observed - self.tolerance).ravel(), (observed + self.tolerance).ravel()

    def _restart_moments(self, run: Run) -> None:
        """About a null value, since the observed one may be so far away that the variance would cancel."""
        first = as_dense(take(run.values, np.zeros(1, int))).ravel()
        self.tails["centre"] = np.where(np.isfinite(first), first, 0)
        self.tails[["seen", "sum", "squares"]] = 0
        self.near, self.passed_over = run.near, self.total

    def _scaled(self, log_weights: Array) -> Array:
        top = float(log_weights.max())
        if not self.done:
            self.log_unit = top
        elif top > self.log_unit + _HEADROOM:
            factor, self.log_unit = math.exp(self.log_unit - top), top
            self.total, self.squared_weights = self.total * factor, self.squared_weights * factor**2
            for name in ("seen", "sum", "squares", "at_least", "at_most"):
                self.tails[name] *= factor
        return np.exp(log_weights - self.log_unit)

    def add(self, run: Run) -> None:
        values, log_weights, near, _ = run
        if not self.done:
            self._start(values)
        if not self.done or (self.near and not near):
            self._restart_moments(run)
        weights = np.ones(len(values)) if log_weights is None else self._scaled(log_weights)
        self.total = scores.add_to_tails(values, weights, self.total, near == self.near, self.tails)
        self.passed_over += len(values) * (near != self.near)
        self.squared_weights += float(weights @ weights)
        self.done += len(values)

    def summary(self) -> Summary:
        tails, total = self.tails.reshape(self.observed.shape), self.total
        at_least = np.maximum(tails["at_least"] + total * (tails["low"] <= 0), 0)
        at_most = np.maximum(tails["at_most"] + total * (tails["high"] >= 0), 0)
        size, counted = total / (self.squared_weights / total), total - self.passed_over
        centre, zeros = tails["centre"], counted - tails["seen"]
        with np.errstate(all="ignore"):
            gap = (tails["sum"] - zeros * centre) / counted
            variance = (tails["squares"] + zeros * centre**2) / counted - gap**2
            constant = (variance <= _CANCELLED * gap**2 + self.tolerance**2) & np.isfinite(gap)
            tied = constant & (abs(centre + gap - self.observed) <= self.tolerance)
            mean = np.where(tied, self.observed, centre + gap)
            std = np.where(constant, 0, _spread(variance, size - self.passed_over))
        return Summary(total, self.log_unit, at_least, at_most, mean, std, size, (size, size))


def check_size(statistic: Statistic, max_memory: int | None) -> None:
    """Refuses an array whose results cannot be held: within `max_memory`, or by default in this machine."""
    need = _BYTES_AN_ENTRY * math.prod(statistic.shape) + statistic.scratch
    if statistic.shape and (not more_memory(need) or need > (max_memory or math.inf)):
        fewer = (
            [Remedy("pass", "among", 30)]
            if isinstance(statistic, BuiltIn) and statistic.shape[0] > 30
            else []
        )
        fewer += [Remedy("change", "pass a function that gives only the entries of interest")]
        raise BudgetError(
            f"results for each of {'x'.join(map(str, statistic.shape))} entries need {need / 2**30:.3g} GiB",
            remedies=[*more_memory(need), *fewer],
        )


def make_tally(statistic: Statistic, observed: Array, count: int) -> Tally:
    return _Arrays(statistic, observed) if statistic.shape else _Numbers(statistic, observed, count)
