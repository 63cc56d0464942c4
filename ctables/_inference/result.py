"""The result of a Monte Carlo test: its p-value, its words and its plot."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.inputs import Array

ALTERNATIVES = ("greater", "less", "two-sided")


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _tail(extreme: Array, weights: Array | None) -> tuple[float, float, float]:
    """The p-value, and the 95% Clopper-Pearson interval for the share of extreme tables.

    With weights, both use the number of unweighted tables that would give the same variance, or the
    effective sample size if that is smaller.
    """
    from scipy.special import betaincinv

    if weights is None:
        hits, size = float(np.count_nonzero(extreme)), float(len(extreme))
    else:
        inside, outside = weights[extreme], weights[~extreme]
        share = float(inside.sum() / (inside.sum() + outside.sum()))
        variance = float((1 - share) ** 2 * (inside @ inside) + share**2 * (outside @ outside))
        size = min(effective_size(weights), share * (1 - share) / variance if variance else math.inf)
        hits = share * size
    low = float(betaincinv(hits, size - hits + 1, 0.025)) if hits > 0 else 0.0
    high = float(betaincinv(hits + 1, size - hits, 0.975)) if hits < size else 1.0
    return (hits + 1) / (size + 1), low, high


def pvalue_and_interval(
    observed: float, null: Array, weights: Array | None, tolerance: float, alternative: str
) -> tuple[float, tuple[float, float]]:
    tails = []
    if alternative != "less":
        tails.append(_tail(null >= observed - tolerance, weights))
    if alternative != "greater":
        tails.append(_tail(null <= observed + tolerance, weights))
    pvalue, low, high = (min(1.0, len(tails) * value) for value in min(tails))
    return pvalue, (low, high)


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloResult:
    """What `monte_carlo_test` and `volume_test` give. It prints its null law and method in words.

    Attributes
    ----------
    statistic : float
        The statistic of the observed table.
    pvalue : float
    pvalue_interval : (float, float)
        A 95% interval for the p-value that endless resampling would give.
    null_distribution : array
        The statistic of each null table.
    weights : array or None
        With `method="weighted"`, the importance weight of each null table. They sum to 1.
    effective_sample_size : float
        The number of null tables, or with weights `1 / sum(weights**2)`.
    """

    __module__ = "ctables"

    statistic: float
    pvalue: float
    pvalue_interval: tuple[float, float]
    null_distribution: Array
    weights: Array | None
    effective_sample_size: float
    _title: str
    _alternative: str
    _law: str
    _method: str

    def __repr__(self) -> str:
        low, high = self.pvalue_interval
        return (
            f"{self._title}: {self.statistic:.6g}\n"
            f"p-value: {self.pvalue:.4g} (95%: {low:.3g} to {high:.3g}), {self._question()}\n"
            f"null law: {self._law}\n"
            f"method: {self._method}"
        )

    def _question(self) -> str:
        if self._alternative == "two-sided":
            return "two-sided"
        return (
            f"for a value this {'large or larger' if self._alternative == 'greater' else 'small or smaller'}"
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution and the observed value on matplotlib axes, and return the axes."""
        from .plot import plot_null

        title = f"p = {self.pvalue:.3g}, {self._question()}"
        law = self._law.partition(" ")[0].rstrip(",")
        return plot_null(ax, self.null_distribution, self.weights, self.statistic, self._title, title, law)
