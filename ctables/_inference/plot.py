"""The plots of a test: its null distribution, or a heat map for an array statistic."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.bounds import Labels
from .._base.inputs import Array

try:
    from matplotlib import colormaps, ticker
    from matplotlib.figure import Figure
except ImportError:
    raise ImportError("plotting needs the 'plot' extra: pip install matplotlib") from None

_BINS = 60
_FAR = 0.75
"""An observed value beyond this many times the range of the null values breaks the axis."""
_MOST_LABELS, _LONGEST_LABEL = 50, 24
_MOST_SQUARES = 400
"""On one side of a heat map. Beyond that, a square shows the strongest of several entries."""


class NullValues(NamedTuple):
    values: Array
    weights: Array | None
    law: str


def new_figure() -> Figure:
    """A figure outside pyplot, which needs no screen."""
    return Figure(layout="constrained")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _literal(text: Any) -> str:
    """Matplotlib would read what lies between two dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def _edges(values: Array) -> Array:
    """Bins that each hold equally many points of the lattice that the values lie on, if there is one."""
    low, high = float(values.min()), float(values.max())
    bins = min(_BINS, max(10, round(2 * len(values) ** 0.5)))
    gaps = np.diff(np.unique(values[:100_000]))
    gaps = gaps[gaps > 1e-9 * max(abs(low), abs(high))]
    if not len(gaps):
        half = 0.01 * max(abs(low), abs(high)) or 0.01
        return np.array([low - half, high + half])
    step = float(gaps.min())
    if not np.allclose(gaps / step, np.rint(gaps / step), rtol=0, atol=1e-4):
        return np.linspace(low, high, bins + 1)
    width = step * np.ceil((high - low + step) / step / bins)
    return low - step / 2 + width * np.arange((high - low + step / 2) // width + 2)


def _squeeze(x: Array, gap: Array, drawn: Array) -> Array:
    """Shifts what lies outside the `gap` so that the gap becomes `drawn`."""
    x = np.asarray(x, float)
    return np.interp(x, gap, drawn) + (x - np.clip(x, *gap))


def _break_axis(ax: Any, observed: float, low: float, high: float) -> None:
    """Leaves out most of the way from the null values to the observed one."""
    width, side = high - low, 1 if observed > high else -1
    near = (high if side > 0 else low) + side * 0.1 * width
    gap = np.sort([near, observed - side * 0.15 * width])
    drawn = np.sort([near, near + side * 0.04 * width])
    forward, inverse = partial(_squeeze, gap=gap, drawn=drawn), partial(_squeeze, gap=drawn, drawn=gap)
    ax.set_xscale("function", functions=(forward, inverse))
    ticks = [
        tick for tick in ticker.MaxNLocator(5).tick_values(low, high) if low - 0.05 * width <= tick <= high
    ]
    ax.set_xticks([*ticks, observed], [*(f"{tick:.12g}" for tick in ticks), f"{observed:.6g}"])
    slash = {
        "marker": [(-1, -2), (1, 2)],
        "markersize": 12,
        "color": "black",
        "linestyle": "",
        "clip_on": False,
    }
    ax.plot(gap, [0, 0], transform=ax.get_xaxis_transform(), **slash)


def _mark(ax: Any, observed: float, low: float, high: float, upper: bool) -> None:
    """The observed value, and the side of it that counts. The null values lie from `low` to `high`."""
    ax.axvline(observed, color="C3", linewidth=2, label=f"observed: {observed:.6g}")
    if not np.isfinite(observed):
        return
    width = high - low
    if not low - _FAR * width <= observed <= high + _FAR * width:
        _break_axis(ax, observed, low, high)
    ax.set_xlim(
        min(low - 0.05 * width, observed - 0.12 * width), max(high + 0.05 * width, observed + 0.12 * width)
    )
    ax.axvspan(observed, ax.get_xlim()[upper], color="C3", alpha=0.08, linewidth=0)


def histogram(
    ax: Any, null: NullValues, observed: float, tolerance: float, alternative: str, name: str, title: str
) -> Any:
    ax, values = _axes(ax), null.values
    weights = np.full(len(values), 1 / len(values)) if null.weights is None else null.weights
    above, below = values >= observed - tolerance, values <= observed + tolerance
    upper = alternative == "greater" or (alternative != "less" and bool(weights @ above <= weights @ below))
    shown = np.isfinite(values) & (weights > 0)
    edges = _edges(values[shown] if shown.any() else np.zeros(1))
    for part, color, label in (
        (shown, "#7fb0d6", f"{len(values):,} null tables, {null.law}"),
        (shown & (above if upper else below), "#e8837f", None),
    ):
        if part.any():
            ax.stairs(
                np.histogram(values[part], edges, weights=weights[part])[0],
                edges,
                fill=True,
                color=color,
                label=label,
            )
    room = 0 if len(edges) > 2 else 10 * (edges[1] - edges[0])
    _mark(ax, observed, edges[0] - room, edges[-1] + room, upper)
    ax.set(xlabel=_literal(name), ylabel="share of null tables", title=title)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])  # room for the legend
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", ncols=2, framealpha=1, fontsize="small")
    return ax


def _strongest(effects: Array) -> Array:
    """At most _MOST_SQUARES rows, each with the largest effects of a run of the given ones."""
    if len(effects) <= _MOST_SQUARES:
        return effects
    starts = np.arange(_MOST_SQUARES) * len(effects) // _MOST_SQUARES
    high, low = np.fmax.reduceat(effects, starts), np.fmin.reduceat(effects, starts)
    return np.where(high >= -low, high, low)


def _label(axis: Any, labels: list[Any] | None, size: int, **style: Any) -> None:
    if labels is None:
        axis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        return
    places = range(0, size, -(-size // _MOST_LABELS))
    names = [str(labels[place]) for place in places]
    names = [name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…" for name in names]
    axis.set_ticks(places, list(map(_literal, names)), fontsize=min(10, 240 / len(places)), **style)


def heat_map(ax: Any, effects: Array, found: Array, labels: Labels, title: str, note: str) -> Any:
    """Effect sizes, grey where there is none, with a dot on each entry that is `found`."""
    ax, (m, n) = _axes(ax), effects.shape
    squares = _strongest(_strongest(effects).T).T
    sizes = abs(squares[np.isfinite(squares)])
    limit = max(2.0, float(np.quantile(sizes, 0.99))) if len(sizes) else 2.0
    image = ax.imshow(
        np.clip(squares, -limit, limit),
        cmap=colormaps["RdBu_r"].with_extremes(bad="0.85"),
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, n - 0.5, m - 0.5, -0.5),
    )
    ax.figure.colorbar(image, ax=ax, label="standardised effect size", extend="both")
    if found.any() and squares.shape == effects.shape:
        size = min(5.0, 120 / max(m, n))
        ax.plot(
            *found.nonzero()[::-1],
            "o",
            color="black",
            markersize=size,
            markeredgecolor="white",
            markeredgewidth=size / 8,
        )
        ax.set_xlabel(note, fontsize="small")
    _label(ax.yaxis, labels[0], m)
    _label(ax.xaxis, labels[1], n, rotation=90)
    ax.set_title(_literal(title))
    return ax
