"""The plot of a test's null distribution."""

from typing import Any

import numpy as np

from .._base.inputs import Array

try:
    from matplotlib.figure import Figure
except ImportError:
    raise ImportError("plotting needs the 'plot' extra: pip install matplotlib") from None

_BINS = 60


def new_figure() -> Figure:
    """A figure outside pyplot, which needs no screen."""
    return Figure(layout="constrained")


def _edges(values: Array) -> Array:
    """Bins that each hold equally many points of the lattice that the values lie on, if there is one."""
    low, high = float(values.min()), float(values.max())
    gaps = np.diff(np.unique(values[:100_000]))
    gaps = gaps[gaps > 1e-9 * max(abs(low), abs(high))]
    if not len(gaps):
        half = 0.01 * max(abs(low), abs(high)) or 0.01
        return np.array([low - half, high + half])
    step = float(gaps.min())
    if not np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=1e-4):
        return np.linspace(low, high, _BINS + 1)
    width = step * np.ceil((high - low + step) / step / _BINS)
    return low - step / 2 + width * np.arange((high - low + step / 2) // width + 2)


def plot_null(
    ax: Any, null: Array, weights: Array | None, observed: float, name: str, title: str, law: str
) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    shown = np.isfinite(null) if weights is None else np.isfinite(null) & (weights > 0)
    if shown.any():
        values = null if shown.all() else null[shown]
        heights, edges = np.histogram(
            values, _edges(values), weights=None if weights is None else weights[shown]
        )
        shares = heights / len(null) if weights is None else heights
        ax.stairs(shares, edges, fill=True, color="C0", alpha=0.7, label=f"{len(null):,} null tables, {law}")
    ax.axvline(observed, color="C3", linewidth=2, label=f"observed: {observed:.6g}")
    ax.set(xlabel=name, ylabel="share of null tables", title=title)
    if np.isfinite(observed):
        ax.update_datalim([(observed, 0)])
        ax.margins(x=0.05 if null.min() < null.max() else 20)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # room for the legend
    ax.legend(loc="upper center", ncols=2, framealpha=1, fontsize="small")
    return ax
