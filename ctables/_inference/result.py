"""The result of a Monte Carlo test: its numbers, its words and its plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.bounds import Labels
from .._base.inputs import Array
from .pvalues import ALTERNATIVES, benjamini_hochberg

__all__ = ["ALTERNATIVES", "MonteCarloResult", "interval_in_words"]

_ENTRIES_SHOWN = 10
_DISCOVERY_RATE = 0.05


def interval_in_words(low: float, high: float) -> str:
    """With as many digits as tell the ends apart."""
    for digits in range(3, 18):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return f"95%: {low:.{digits}g} to {high:.{digits}g}"
    return "with 95% confidence"


def _aligned(lines: list[list[str]], labels: int) -> str:
    """The first `labels` columns go to the left, and the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    forms = [f"{'<' if k < labels else '>'}{width}" for k, width in enumerate(widths)]
    return "\n".join("  " + "  ".join(map(format, line, forms)) for line in lines)


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloResult:
    """What `monte_carlo_test` and `volume_test` give. It prints its null law and method in words.

    For a statistic that is an array, `statistic`, `pvalue`, both ends of `pvalue_interval`, `null_mean`,
    `null_std` and `effect_size` are arrays of its shape. The p-values are not adjusted for their number.

    Attributes
    ----------
    statistic : float
        The statistic of the observed table.
    pvalue : float
    pvalue_interval : (float, float)
        A 95% interval for the p-value that endless resampling would give.
    null_distribution : array or None
        The statistic of each null table; None for an array statistic.
    weights : array or None
        The importance weight of each value in `null_distribution`, if they are weighted. They sum to 1.
    effective_sample_size : float
        How many independent, unweighted tables the null tables are worth.
    null_mean, null_std : float
        The mean and the standard deviation of the statistic over the null tables.
    effect_size : float
        `(statistic - null_mean) / null_std`. Where the statistic never varies, it is NaN or infinite.
    method : "exact", "approximate", "weighted" or "chain"
        What the null tables were.
    """

    __module__ = "ctables"

    statistic: Any
    pvalue: Any
    pvalue_interval: tuple[Any, Any]
    null_distribution: Any
    weights: Array | None
    effective_sample_size: float
    null_mean: Any
    null_std: Any
    effect_size: Any
    method: str
    _title: str
    _alternative: str
    _law: str
    _how: str
    _labels: Labels
    _of_pairs: bool
    _tolerance: float

    def __repr__(self) -> str:
        under = f"under the {self._law_name()} law"
        if self.null_distribution is None:
            shape = "x".join(map(str, self.statistic.shape))
            head = f"{self._title}: {shape} values, {under}\n{self._leaders()}"
        else:
            interval = interval_in_words(*self.pvalue_interval)
            head = (
                f"{self._title}: {self.statistic:.6g}, {under}\n"
                f"p-value: {self.pvalue:.4g} ({interval}), {self._question()}\n"
                f"effect size: {self.effect_size:.3g} (null mean {self.null_mean:.6g}, "
                f"standard deviation {self.null_std:.3g})"
            )
        return f"{head}\nnull law: {self._law}\nmethod: {self._how}"

    def _law_name(self) -> str:
        return self._law.partition(" ")[0]

    def _question(self) -> str:
        if self._alternative == "two-sided":
            return "two-sided"
        return (
            f"for a value this {'large or larger' if self._alternative == 'greater' else 'small or smaller'}"
        )

    def _axis_labels(self) -> list[Array]:
        """Lines that have none are numbered from 1, as in a file."""
        sides = zip(self._labels, self._matrix(self.statistic).shape, strict=True)
        return [np.array(list(map(str, own or range(1, size + 1))), object) for own, size in sides]

    @staticmethod
    def _matrix(array: Array) -> Array:
        return array.reshape(-1, array.shape[-1])

    def _places(self) -> Array:
        """The flat index of each entry of interest."""
        if self._of_pairs:
            return np.flatnonzero(~np.tri(len(self.statistic), dtype=bool))
        return np.arange(self.statistic.size)

    def _entries(self) -> dict[str, Array]:
        """For an array statistic, a labelled line for each cell, or for each pair of rows once."""
        places, (rows, cols) = self._places(), self._axis_labels()
        pvalues = self.pvalue.take(places)
        return {
            "row": rows[places // len(cols)],
            "column": cols[places % len(cols)],
            "observed": self.statistic.take(places),
            "null_mean": self.null_mean.take(places),
            "effect_size": self.effect_size.take(places),
            "pvalue": pvalues,
            "bh": benjamini_hochberg(pvalues),
        }

    def _leaders(self) -> str:
        entries, places = self._entries(), self._places()
        order = np.lexsort((-abs(entries["effect_size"]), entries["pvalue"]))[:_ENTRIES_SHOWN]
        if self._labels == (None, None):  # as Python indexes them
            indices = np.transpose(np.unravel_index(places[order], self.statistic.shape)).tolist()
            names = [["entry"], *([str(index)] for index in indices)]
        else:
            names = [["row", "row" if self._of_pairs else "column"]]
            names += [[entries["row"][at], entries["column"][at]] for at in order]
        forms = {"observed": ".6g", "null_mean": ".4g", "effect_size": ".3g", "pvalue": ".3g", "bh": ".3g"}
        numbers = [["observed", "null mean", "effect size", "p-value", "BH"]]
        numbers += [[format(entries[key][at], form) for key, form in forms.items()] for at in order]
        found = np.count_nonzero(entries["bh"] <= _DISCOVERY_RATE)
        return (
            f"p-values {self._question()}: {found:,} of {len(places):,} have a Benjamini-Hochberg value "
            f"(BH) of at most {_DISCOVERY_RATE}; the smallest:\n"
        ) + _aligned([name + own for name, own in zip(names, numbers, strict=True)], len(names[0]))

    def plot(self, ax: Any = None) -> Any:
        """Draw on matplotlib axes, and return them.

        The plot is the null distribution with its tail and the observed value, or for an array statistic a
        heat map of the effect sizes.
        """
        from . import plot

        if self.null_distribution is not None:
            title = f"p = {self.pvalue:.3g}, {self._question()}"
            null = plot.NullValues(self.null_distribution, self.weights, self._law_name())
            return plot.histogram(
                ax, null, self.statistic, self._tolerance, self._alternative, self._title, title
            )
        places, found = self._places(), np.zeros(self.statistic.shape, bool)
        found.flat[places] = benjamini_hochberg(self.pvalue.take(places)) <= _DISCOVERY_RATE
        effects = self._matrix(self.effect_size).copy()
        if self._of_pairs:
            found |= found.T
            np.fill_diagonal(effects, np.nan)
        title = f"{self._title}, {self._law_name()} law"
        note = f"dots: Benjamini-Hochberg value at most {_DISCOVERY_RATE}, {self._question()}"
        return plot.heat_map(ax, effects, self._matrix(found), self._labels, title, note)
