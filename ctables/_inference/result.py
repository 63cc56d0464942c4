"""The result of a Monte Carlo test: its numbers, its words and its plot."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.wording import option
from .entries import Layout
from .pvalues import ALTERNATIVES, benjamini_hochberg

__all__ = ["ALTERNATIVES", "MonteCarloResult", "interval_in_words"]

_ENTRIES_SHOWN = 10
_DISCOVERY_RATE = 0.05
_SHOWN = {
    "observed": ("observed", ".6g"),
    "null_mean": ("null mean", ".4g"),
    "effect_size": ("effect size", ".3g"),
    "pvalue": ("p-value", ".3g"),
    "bh": ("BH", ".3g"),
}


def interval_in_words(low: float, high: float) -> str:
    """With as many digits as tell the ends apart."""
    for digits in range(3, 18):
        if f"{low:.{digits}g}" != f"{high:.{digits}g}":
            return f"95%: {low:.{digits}g} to {high:.{digits}g}"
    return "with 95% confidence"


def _aligned(columns: list[list[str]], labels: int) -> str:
    """The first `labels` columns go to the left, and the numbers to the right."""
    forms = [f"{'<' if k < labels else '>'}{max(map(len, column))}" for k, column in enumerate(columns)]
    return "\n".join("  " + "  ".join(map(format, line, forms)) for line in zip(*columns, strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloResult:
    """What `monte_carlo_test` and `volume_test` give. It prints its null law and method in words.

    For a statistic that is an array, `statistic`, `pvalue`, both ends of `pvalue_interval`, `null_mean`,
    `null_std` and `effect_size` are arrays of its shape. `pvalue` is not adjusted for their number.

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
    adjusted_pvalue : array
        The Benjamini-Hochberg values, over all the cells or over each pair once. For a number, its p-value.
    labels : tuple of lists, or None
        For each axis of an array, the labels of its lines, or where the table has none their indices in it.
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
    _count: int
    _binary: bool
    _layout: Layout
    _typical: Array | None
    _tolerance: float

    @property
    def labels(self) -> tuple[list[Any], ...] | None:
        return tuple(self._layout.names(np.shape(self.statistic))) or None

    @cached_property
    def adjusted_pvalue(self) -> Any:
        if self.null_distribution is not None:
            return self.pvalue
        return benjamini_hochberg(self.pvalue, self.pvalue.take(self._places))

    def to_frame(self) -> Any:
        """A `pandas.DataFrame` with a line for each cell of an array statistic, or for each pair once.

        Its columns are "row", "column", "statistic", "null_mean", "null_std", "effect_size", "pvalue" and
        "adjusted_pvalue". Cells that are left out have no line, and a statistic that is a number has one.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_frame needs pandas: pip install pandas") from None
        names = "statistic", "null_mean", "null_std", "effect_size", "pvalue", "adjusted_pvalue"
        numbers = {name: np.take(getattr(self, name), self._places) for name in names}
        return pandas.DataFrame(self._lines(self._places, self.labels or ()) | numbers).infer_objects()

    def __repr__(self) -> str:
        return self._in_words(with_leaders=True)

    def _in_words(self, with_leaders: bool) -> str:
        under = f"under the {self._law_name()} law"
        if self.null_distribution is None:
            shape = "x".join(map(str, self.statistic.shape))
            found = np.count_nonzero(self.adjusted_pvalue.take(self._places) <= _DISCOVERY_RATE)
            head = (
                f"{self._title}: {shape} values, {under}\n"
                f"p-values {self._question()}: {found:,} of {len(self._places):,} have a Benjamini-Hochberg "
                f"value (BH) of at most {_DISCOVERY_RATE}"
            )
            head += f"; the smallest:\n{self._leaders()}" if with_leaders else ""
            head += "" if found else self._resamples_needed()
        else:
            interval = interval_in_words(*self.pvalue_interval)
            head = (
                f"{self._title}: {self.statistic:.6g}, {under}\n"
                f"p-value: {self.pvalue:.4g} ({interval}), {self._question()}\n"
                f"effect size: {self.effect_size:.3g} (null mean {self.null_mean:.6g}, "
                f"standard deviation {self.null_std:.3g})"
            )
        return f"{head}\nnull law: {self._law}\nmethod: {self._how}"

    def _resamples_needed(self) -> str:
        """Where the least p-value that the resamples allow is what keeps entries from passing."""
        alone = math.ceil(len(self._places) * (1 + (self._alternative == "two-sided")) / _DISCOVERY_RATE)
        beyond = int((self.pvalue_interval[0].take(self._places) == 0).sum())
        if (together := math.ceil(alone / max(beyond, 1))) <= self._count + 1:
            return ""
        words = f"\n{self._count:,} resamples are too few for an entry to pass alone: that needs "
        words += f"{option('n_resamples', alone)}"
        if beyond > 1:
            words += f", and the {beyond:,} that no null table reached would pass together with {together:,}"
        return words

    def _law_name(self) -> str:
        return self._law.partition(" ")[0]

    def _question(self) -> str:
        if self._alternative == "two-sided":
            return "two-sided"
        return (
            f"for a value this {'large or larger' if self._alternative == 'greater' else 'small or smaller'}"
        )

    @cached_property
    def _places(self) -> Array:
        return self._layout.tested(np.shape(self.statistic))

    def _ranked(self, count: int) -> Array:
        """The places of the `count` smallest p-values. Among equal ones, the largest effects come first."""
        sizes, pvalues = abs(self.effect_size.take(self._places)), self.pvalue.take(self._places)
        return self._places[np.lexsort((-sizes, pvalues))[:count]]

    def _lines(self, places: Array, labels: Any) -> dict[str, Array]:
        """The label on each axis, for the entries at these places."""
        names = ("row", "column") if len(labels) == 2 else [f"axis_{axis}" for axis in range(len(labels))]
        indices = np.unravel_index(places, self.statistic.shape) if labels else ()
        sides = zip(names, labels, indices, strict=True)
        return {name: np.fromiter(own, object, len(own))[index] for name, own, index in sides}

    def _entries(self, places: Array | None = None, first: int = 1) -> dict[str, Array]:
        """Labelled lines for the entries at these places. Lines that have no labels count from `first`."""
        places = self._places if places is None else places
        labels = [list(map(str, own)) for own in self._layout.names(self.statistic.shape, first)]
        numbers = self.statistic, self.null_mean, self.effect_size, self.pvalue, self.adjusted_pvalue
        named = zip(_SHOWN, numbers, strict=True)
        return self._lines(places, labels) | {name: array.take(places) for name, array in named}

    def _leaders(self) -> str:
        entries = self._entries(self._ranked(_ENTRIES_SHOWN), 0)
        numbers = [
            [heading, *(format(x, form) for x in entries.pop(key))] for key, (heading, form) in _SHOWN.items()
        ]
        if self._layout.labels == (None, None):  # as Python indexes them
            names = [["entry", *(f"[{', '.join(index)}]" for index in zip(*entries.values(), strict=True))]]
        else:
            names = [
                ["row", *entries["row"]],
                ["column" if self._layout.diagonal else "row", *entries["column"]],
            ]
        return _aligned(names + numbers, len(names))

    def plot(self, ax: Any = None) -> Any:
        """Draw on matplotlib axes, and return them.

        The plot is the null distribution with its tail and the observed value, or for an array statistic a
        heat map of the effect sizes.
        """
        from . import plot

        if self.null_distribution is not None:
            title = f"p = {self.pvalue:.3g}, {self._question()}"
            values = (
                self.null_distribution if self._typical is None else self.null_distribution[self._typical]
            )
            null = plot.NullValues(values, self.weights, self._law_name())
            return plot.histogram(
                ax, null, self.statistic, self._tolerance, self._alternative, self._title, title
            )
        shape, layout = self.statistic.shape, self._layout
        effects = self.effect_size.reshape(-1, shape[-1]).copy()
        if not layout.diagonal:
            effects[np.equal.outer(*layout.numbers(shape))] = np.nan
        found = (self.adjusted_pvalue.reshape(effects.shape) <= _DISCOVERY_RATE) & ~np.isnan(effects)
        names = layout.names(shape)
        rows, cols = (names[k] if layout.labels[k] or layout.lines[k] is not None else None for k in (0, 1))
        title = f"{self._title}, {self._law_name()} law"
        note = f"dots: Benjamini-Hochberg value at most {_DISCOVERY_RATE}, {self._question()}"
        return plot.heat_map(ax, effects, found, (rows, cols), title, note)
