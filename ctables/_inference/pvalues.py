"""P-values, their intervals, and their adjustment for many tests."""

from typing import Any

import numpy as np

from .._base.inputs import Array
from .resampling import Null

ALTERNATIVES = ("greater", "less", "two-sided")


def _clopper_pearson(hits: Array, size: float) -> tuple[Array, Array]:
    """The 95% interval. The entries of an array have few distinct counts."""
    from scipy.special import betaincinv

    distinct, places = np.unique(hits.ravel(), return_inverse=True)
    low, high = np.zeros(len(distinct)), np.ones(len(distinct))
    betaincinv(distinct, size - distinct + 1, 0.025, out=low, where=distinct > 0)
    betaincinv(distinct + 1, size - distinct, 0.975, out=high, where=distinct < size)
    return low[places].reshape(hits.shape), high[places].reshape(hits.shape)


def pvalue_and_interval(null: Null, count: int, alternative: str) -> tuple[Any, Any, Any]:
    """The observed table counts as one more resample, with its own weight. That makes the p-value valid.
    Where that weight is tiny, `count` resamples still support no less than they would unweighted.

    The interval is for the share of extreme tables, from the effective sample size.
    """
    summary, sides = null.summary, 2 if alternative == "two-sided" else 1
    upper = summary.at_least <= summary.at_most if sides == 2 else alternative == "greater"
    extreme = np.minimum(np.where(upper, summary.at_least, summary.at_most), summary.total)
    size = min(null.effective_size, summary.tail_sizes[not np.all(upper)])
    pvalue = np.maximum((extreme + null.own_weight) / (summary.total + null.own_weight), 1 / (count + 1))
    low, high = _clopper_pearson(np.asarray(extreme * (size / summary.total)), size)
    return (
        np.minimum(sides * pvalue, 1),
        np.minimum(sides * low, 1),
        np.minimum(sides * np.maximum(high, pvalue), 1),
    )


def benjamini_hochberg(pvalues: Array, family: Array) -> Array:
    """For each p-value, the least false discovery rate at which it is within the threshold for `family`."""
    distinct, counts = np.unique(family, return_counts=True)
    scaled = np.append(distinct * len(family) / np.cumsum(counts), 1)
    return np.minimum.accumulate(scaled[::-1])[::-1][np.searchsorted(distinct, pvalues)]
