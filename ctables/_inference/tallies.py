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
from .stacks import Stack, as_dense
from .statistics import Statistic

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


def _spread(variance: Any, size: float) -> Any:
    """With Bessel's correction."""
    return np.sqrt(variance * (size / (size - 1) if size > 1 else math.nan))


class Tally(ABC):
    def __init__(self, statistic: Statistic, observed: Array) -> None:
        self.statistic, self.observed, self.done = statistic, observed, 0

    def clear(self) -> None:
        """Forgets a run that was refused part of the way."""
        self.done = 0

    @abstractmethod
    def add(self, values: Stack, log_weights: Array | None) -> None: ...

    @abstractmethod
    def summary(self) -> Summary: ...


class _Numbers(Tally):
    """Keeps every value."""

    def __init__(self, statistic: Statistic, observed: Array, count: int) -> None:
        super().__init__(statistic, observed)
        self.values = self._allocate(count)
        self.log_weights: Array | None = None

    @staticmethod
    def _allocate(count: int) -> Array:
        return allocate(
            (count,), np.float64, f"the statistics of {count} tables", Remedy("lower", "n_resamples")
        )

    def add(self, values: Stack, log_weights: Array | None) -> None:
        places = slice(self.done, self.done + len(values))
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
        with np.errstate(all="ignore"):  # a user's statistic may be infinite
            if (tails[0] & tails[1]).all():
                mean, std = self.observed, 0.0
            elif values.max() - values.min() <= self.statistic.tolerance(values[0], values):
                mean, std = values[0], 0.0
            else:
                mean = np.average(values, weights=weights)
                gaps = values - mean
                std = _spread(np.average(np.square(gaps, out=gaps), weights=weights), size)
        return Summary(total, log_unit, at_least, at_most, mean, std, size, tail_sizes, values, weights)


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
        tails["centre"] = np.where(np.isfinite(observed), observed, 0).ravel()
        tails["low"], tails["high"] = (observed - self.tolerance).ravel(), (observed + self.tolerance).ravel()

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

    def add(self, values: Stack, log_weights: Array | None) -> None:
        if not self.done:
            self._start(values)
        weights = np.ones(len(values)) if log_weights is None else self._scaled(log_weights)
        self.total = scores.add_to_tails(values, weights, self.total, self.tails)
        self.squared_weights += float(weights @ weights)
        self.done += len(values)

    def summary(self) -> Summary:
        tails, total = self.tails.reshape(self.observed.shape), self.total
        centre, zeros = tails["centre"], total - tails["seen"]
        at_least = tails["at_least"] + zeros * (tails["low"] <= 0)
        at_most = tails["at_most"] + zeros * (tails["high"] >= 0)
        size = total / (self.squared_weights / total)
        with np.errstate(all="ignore"):
            gap = (tails["sum"] - zeros * centre) / total
            variance = (tails["squares"] + zeros * centre**2) / total - gap**2
            constant = (variance <= _CANCELLED * gap**2 + self.tolerance**2) & np.isfinite(gap)
            gap[constant & (abs(gap) <= self.tolerance)] = 0
            std = np.where(constant, 0, _spread(variance, size))
        return Summary(total, self.log_unit, at_least, at_most, centre + gap, std, size, (size, size))


def check_size(statistic: Statistic) -> None:
    """Refuses an array whose results cannot be held."""
    if not more_memory(need := _BYTES_AN_ENTRY * math.prod(statistic.shape)):  # no limit could allow it
        raise BudgetError(
            f"results for each of {'x'.join(map(str, statistic.shape))} entries need {need / 2**30:.3g} GiB",
            remedies=[Remedy("change", "pass a function that gives only the entries of interest")],
        )


def make_tally(statistic: Statistic, observed: Array, count: int) -> Tally:
    return _Arrays(statistic, observed) if statistic.shape else _Numbers(statistic, observed, count)
