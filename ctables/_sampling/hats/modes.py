"""Finds the mass of continuous laws that lies between the probes of a hat: by their CDFs, and by a scan."""

import numpy as np

from ..._base.inputs import Array
from ..._base.laws import Laws

PROBES = np.linspace(0, 1, 5)
"""Where in a piece the density is evaluated."""

_MISSED_SHARE = 1e-7  # of a tilted law, by which the probes and the CDF may differ on one piece
_FATAL_SHARE = 1e-4  # of a user's law, that its density may fail to account for in the end
_CDF_NOISE = 1e-13
_STOCK_SPLITS = 200  # for one slot; some of SciPy's CDFs are slow, and too rough to ever agree
_OWN_SPLITS = 20_000

_SCAN_POINTS = 2**15  # for one law and one grid
_ALL_SCAN_POINTS = 2**21
_MAX_LANDMARKS = 256
_LEAST_BEND = 1e-3  # in the log density, from one point of a scan to the next

_POWERS = np.arange(len(PROBES))
_FROM_MOMENTS = np.linalg.inv(PROBES[:, None] ** _POWERS)


def _probed_masses(widths: Array, logs: Array) -> Array:
    """Integrates the chord of each log density, times the polynomial through what is left at the probes."""
    from scipy import special

    logs = np.where(logs[:, :1] < logs[:, -1:], logs[:, ::-1], logs)
    fall = logs[:, :1] - logs[:, -1:]
    is_near_chord = np.ptp(logs + fall * PROBES, axis=1, keepdims=True) < 2
    fall = np.maximum(np.where(is_near_chord, fall, 0), 1e-20)
    moments = special.gammainc(_POWERS + 1, fall) * special.factorial(_POWERS) / fall ** (_POWERS + 1)
    return widths * (moments @ _FROM_MOMENTS * np.exp(logs + fall * PROBES)).sum(axis=1)


class MassCheck:
    """Compares the mass of each piece by the law's CDF with that by the probes of its density."""

    def __init__(self, laws: Laws, kinds: Array, max_pieces: int) -> None:
        self._laws, self._kinds = laws, kinds
        self._is_own = laws.where(lambda family: family.name is None, kinds)
        splits = np.minimum(
            np.where(self._is_own, _OWN_SPLITS, _STOCK_SPLITS), max_pieces // (8 * len(kinds))
        )
        self._checked = laws.where(lambda family: family.has_cdf and not family.is_listed, kinds)
        self._splits_left = splits
        self._noise = np.full(len(kinds), _CDF_NOISE)
        self._unexplained: Array = np.zeros(len(kinds))

    def measure(self, owners: Array, low: Array, high: Array, logs: Array) -> Array:
        """For each piece: the mass by the CDF, that by the probes, and the rounding of their difference."""
        masses, checked = np.zeros((len(owners), 3)), self._checked[owners]
        owners, low, high, logs = owners[checked], low[checked], high[checked], logs[checked]
        if len(owners):
            kinds, last = self._kinds[owners], np.append(high[:-1] != low[1:], True)
            last[:-1] |= owners[:-1] != owners[1:]
            below = self._laws.cdf(kinds, low)
            above = np.roll(below, -1)
            above[last] = self._laws.cdf(kinds[last], high[last])
            np.fmax.at(self._noise, owners, 4 * (below - above))  # a CDF that falls is at least that rough
            rounding = 8 * np.spacing(np.maximum(abs(low), abs(high))) * np.exp(logs.max(axis=1))
            masses[checked] = np.column_stack([above - below, _probed_masses(high - low, logs), rounding])
        return masses

    def doubts(self, owners: Array, masses: Array, log_hats: Array, log_worths: Array, wide: Array) -> Array:
        """Which of the `wide` pieces to split: those where the two masses differ, or the hat's is far less.

        `log_hats` are the hat's masses without the tilt. `log_worths` turn a mass into a share of the
        tilted law.
        """
        true, probed, rounding = masses.T
        noise = self._noise[owners] + rounding
        share = np.exp(np.log(np.maximum(abs(true - probed) - noise, 0)) + log_worths)
        differs = share > _MISSED_SHARE
        self._unexplained = np.bincount(owners, np.where(differs & (true > probed), share, 0))
        split = (differs | (true > 2 * np.exp(log_hats) + noise)) & wide & (self._splits_left > 0)[owners]
        self._splits_left -= np.bincount(owners[split], minlength=len(self._kinds))
        return split

    def conclude(self) -> None:
        if (failed := self._is_own & (self._unexplained > _FATAL_SHARE)).any():
            raise ValueError(
                f"the CDF of {self._laws.describe(self._kinds[failed.argmax()])} has mass that its density "
                "does not show: the two disagree, or the law has an atom, or too many narrow modes to bound"
            )


def landmarks(laws: Laws, kinds: Array, low: Array, high: Array, quartiles: Array) -> dict[int, Array]:
    """For each kind that is the user's own, the points where a fine scan finds its log density most bent.

    One grid is even, and one widens away from the median. The arrays have one row for each slot.
    """
    own = np.unique(kinds[laws.where(lambda family: family.name is None and not family.is_listed, kinds)])
    points = int(np.clip(_ALL_SCAN_POINTS // max(len(own), 1), _MAX_LANDMARKS, _SCAN_POINTS))
    found = {}
    for kind in own.tolist():
        slots = np.flatnonzero(kinds == kind)
        start, end, (first, median, third) = low[slots].min(), high[slots].max(), quartiles[slots[0]]
        if not 0 < third - first < np.inf:
            first, median, third = 0.0, 0.0, 1.0
        angles = np.arcsinh(np.array([start - median, end - median]) / (third - first))
        widening = median + (third - first) * np.sinh(np.linspace(angles[0], angles[1], points))
        grids = np.clip([np.linspace(start, end, points), widening], start, end)
        logs = np.clip(laws.log_density(np.array(kind), grids), -1e4, 1e4)
        bends = np.nan_to_num(abs(np.diff(logs, 2)))
        is_peak = (bends[:, 1:-1] > np.maximum(bends[:, :-2], _LEAST_BEND)) & (bends[:, 1:-1] >= bends[:, 2:])
        is_peak |= logs[:, 2:-2] > np.maximum(logs[:, 1:-3], logs[:, 3:-1]) + 1e-12
        heights = logs[:, 2:-2][is_peak]
        found[kind] = grids[:, 2:-2][is_peak][np.argsort(-heights, kind="stable")[:_MAX_LANDMARKS]]
    return found
