"""Intervals for the mean of independent weights in [0, 1] that arrive in batches."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .._base.inputs import Array

_MAX_BET = 0.8


@dataclass(frozen=True)
class Moments:
    """The number of weights, and the sums of the weights and their squares in units of exp(scale)."""

    size: int = 0
    scale: float = -math.inf
    first: float = 0.0
    second: float = 0.0

    @classmethod
    def of(cls, log_weights: Array) -> "Moments":
        scale = float(log_weights.max())
        if scale == -math.inf:
            return cls(len(log_weights))
        weights = np.exp(log_weights - scale)
        return cls(len(weights), scale, float(weights.sum()), float(np.square(weights).sum()))

    def sums(self, scale: float = 0.0) -> tuple[float, float]:
        unit = math.exp(self.scale - scale) if self.first else 0.0
        return self.first * unit, self.second * unit * unit

    def __add__(self, other: "Moments") -> "Moments":
        scale = max(self.scale, other.scale)
        (a, b), (c, d) = self.sums(scale), other.sums(scale)
        return Moments(self.size + other.size, scale, a + c, b + d)

    @property
    def log_mean(self) -> float:
        return self.scale + math.log(self.first / self.size) if self.first else -math.inf

    @property
    def effective_size(self) -> float:
        return self.first**2 / self.second if self.first else 0.0

    @property
    def relative_variance(self) -> float:
        """The variance over the squared mean."""
        return max(self.size / self.effective_size - 1, 0.0) if self.first else math.inf


Interval = tuple[float, float, float]
"""The logs of the lower end, the estimate and the upper end."""


def is_within(interval: Interval, rtol: float) -> bool:
    low, middle, high = interval
    return low > -math.inf and max(middle - low, high - middle) <= math.log1p(rtol)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


class MeanTracker:
    """A confidence sequence for the mean, tuned to reach the relative error `rtol`, and a normal interval.

    For x >= -1 and 0 <= b < 1, exp(b x - psi(b) x^2) <= 1 + b x, where psi(b) = -log(1 - b) - b. Fix a bet b
    and a guess g in [0, 1] before each batch, and put x = w - g or g - w. Then, for either sign,
    exp(sum(+-b (w - mean) - psi(b) (w - g)^2)) is a supermartingale. By Ville's inequality both stay below
    2 / alpha for ever with probability at least 1 - alpha, so the interval holds at any stopping time. This
    is the empirical Bernstein sequence of Waudby-Smith and Ramdas.

    Weights that are not `bounded` get only the normal interval.
    """

    def __init__(self, rtol: float, confidence: float, bounded: bool = True) -> None:
        self.moments, self._log_most = Moments(), 0.0 if bounded else math.inf
        self._target = rtol / (1 + rtol)
        self._threshold = math.log(2 / (1 - confidence))
        self._quantile = -NormalDist().inv_cdf((1 - confidence) / 2)
        self._bets = self._winnings = self._penalty = 0.0

    def _strategy(self, caution: float) -> tuple[float, float, float]:
        """The guess, the bet and the variance so far. `caution` allows for weights of 1 not yet seen."""
        first, second = (0.0, 0.0) if self._log_most else self.moments.sums()
        if not first:
            return 0.0, 0.0, 0.0
        guess = min(first / self.moments.size, 1.0)
        variance = max(second - first * guess, 0.0) / self.moments.size
        spread = variance / guess + caution / self.moments.size
        return guess, min(self._target / (self._target + spread), _MAX_BET), variance

    def add(self, batch: Moments) -> None:
        guess, bet, _ = self._strategy(1)
        if bet:
            first, second = batch.sums()
            self._bets += bet * batch.size
            self._winnings += bet * first
            self._penalty += _psi(bet) * max(second - 2 * guess * first + batch.size * guess**2, 0.0)
        self.moments += batch

    def guaranteed(self) -> Interval:
        if not self._bets:
            return -math.inf, self.moments.log_mean, 0.0
        middle, radius = min(self._winnings / self._bets, 1.0), (self._threshold + self._penalty) / self._bets
        return _log(middle - radius), _log(middle), _log(min(middle + radius, 1.0))

    @property
    def has_spread(self) -> bool:
        """Whether the weights have varied more than those still unseen might."""
        return self.moments.size * self.moments.relative_variance > self._threshold

    def normal(self) -> Interval:
        middle = self.moments.log_mean
        if not self.moments.first:
            return middle, middle, 0.0
        radius = self._normal_radius(max(self.moments.size - 1, 1))
        return middle + _log(1 - radius), middle, min(middle + math.log1p(radius), self._log_most)

    def guaranteed_size(self) -> float:
        """About how many weights in all the confidence sequence needs."""
        guess, bet, variance = self._strategy(0)
        gain = bet * self._target * guess - _psi(bet) * variance
        return self._threshold / gain if gain > 0 else math.inf

    def normal_size(self) -> float:
        """About how many weights in all the normal interval needs."""
        ratio = self._quantile / self._target
        return self.moments.relative_variance * ratio * ratio + self._threshold / self._target

    def normal_rtol(self, size: float) -> float:
        """About the tolerance that the normal interval would reach with this many weights."""
        radius = self._normal_radius(size)
        return radius / (1 - radius) if radius < 1 else math.inf

    def _normal_radius(self, size: float) -> float:
        """Widened as Wilson's interval is: n weights easily miss an event of chance log(2 / alpha) / n."""
        unseen = self._threshold / (2 * size)
        return unseen + math.hypot(unseen, self._quantile * math.sqrt(self.moments.relative_variance / size))


def _psi(bet: float) -> float:
    return -math.log1p(-bet) - bet
