"""Hats: piecewise exponential upper bounds on tilted densities. docs/guide/laws.md has the method.

A *slot* is a law on a range with one tilt. It stands for one cell, or for several cells that are alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.advice import more_memory
from ..._base.errors import BudgetError, InfeasibleError, Remedy
from ..._base.inputs import Array
from ..._base.laws import FLAT, UNDERFLOW, Laws
from ..._base.wording import option
from .modes import PROBES, MassCheck, landmarks
from .program import PIECE

MAX_WHOLE = 2**40
"""The largest discrete value: a double's 53 bits must resolve each value's mass within a piece."""

_LEVELS = np.array([0.5, 0.25, 0.75, 0.001, 0.05, 0.95, 0.999])
_PIECE_BYTES = 500  # at the peak, with temporaries
_MAX_PIECES = 3_000_000
_EVEN_PIECES = 8  # that each range is cut into at first
_TABULATED = 2**16  # discrete slots with this many values in all get one piece for each
_ROUGH = 0.05  # the share of a hat that may be waste while the tilts still move
_FLOOR = -1e250  # stands for log 0 in arithmetic

NewtonStep = Callable[[Array, Array], Array]
"""From each slot's mean less its anchor, and its variance, the change in tilts that meets the totals."""


@dataclass(frozen=True, eq=False)
class Slots:
    laws: Laws
    kinds: Array
    low: Array
    high: Array
    counts: Array
    """How many cells each stands for."""
    anchors: Array
    """Values that meet the totals. Tilts are taken about them, so that they leave a draw's weight alone."""
    window: Array | None = None
    """Heavy tails cannot be tilted, so a tilt sees values clipped to these two rows of ends."""
    direction: float = 0.0
    """The sign that tilts must then have: clipping moves the total only this way."""

    def clipped(self, slots: Array, values: Array) -> Array:
        return values if self.window is None else np.clip(values, *self.window[:, slots])


def _log_shape(z: Array) -> Array:
    """The log of the mean of exp(-z u), for u uniform on [0, 1] and z >= 0."""
    z = np.maximum(z, 1e-300)
    return np.log(-np.expm1(-z) / z)


def _depth_moments(z: Array) -> tuple[Array, Array]:
    """The mean and variance of u under that weight."""
    safe = np.maximum(z, 1e-2)
    tail = np.exp(-safe) / -np.expm1(-safe)
    return np.where(z < 1e-2, 0.5 - z / 12, 1 / safe - tail), np.where(
        z < 1e-2, 1 / 12, safe**-2 - tail - tail**2
    )


def _ragged_range(counts: Array) -> tuple[Array, Array]:
    """For runs of these lengths, each item's run and its place in that run."""
    runs = np.repeat(np.arange(len(counts)), counts)
    return runs, np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]


class Hats:
    """Finds the tilts and then the hats. The public attributes are per slot, but for `pieces` and `starts`.

    A hat has mass 1, and bounds `log f(x) + tilt * (x - centre) - log_scale` as far as probes and the
    law's CDF can tell. The search starts from `tilts`. A `sketch` is cheaper, and only good for pilot runs.
    """

    pieces: Array
    starts: Array
    is_tight: bool
    """Whether the hats are the densities themselves."""

    def __init__(
        self,
        slots: Slots,
        newton_step: NewtonStep,
        max_memory: int,
        tilts: Array | None = None,
        sketch: bool = False,
    ) -> None:
        self.slots = slots
        self._step = float(slots.laws.discrete)
        self._max_pieces = min(max_memory // _PIECE_BYTES, _MAX_PIECES)
        self._afford(len(slots.kinds) * (1 if slots.laws.discrete else _EVEN_PIECES))
        self._check = None if sketch or self._step else MassCheck(slots.laws, slots.kinds, self._max_pieces)
        self.tilts = np.zeros(len(slots.kinds)) if tilts is None else tilts
        self._centres = slots.anchors
        self.unit = float(np.max(slots.high - slots.low))
        with np.errstate(all="ignore"):
            self._open_ends()
            self._lay_pieces()
            self._refine(_ROUGH)
            self._check_not_empty()
            for _ in range(100):
                if not self._retilt(newton_step):
                    break
                self._refine(_ROUGH)
            means = self._moments(*self._tilted_ends(self.tilts))[0]
            self._centres = np.rint(means) if self._step else means  # for less rounding
            self._refine(min(0.02, 0.2 / np.sqrt(slots.counts.sum()) if sketch else 0.7 / slots.counts.sum()))
            self._finish()
        self.is_tight |= sketch

    def _open_ends(self) -> None:
        """Moves continuous ranges just inside their supports, and notes where the densities have poles."""
        slots = self.slots
        self._ends = np.stack([slots.low, slots.high])
        self.poles = np.zeros(self._ends.shape, bool)
        self._gaps = np.zeros(self._ends.shape)
        if slots.laws.discrete:
            return
        on_edge = self._ends == np.stack(slots.laws.support(slots.kinds))
        width = slots.high - slots.low
        self._gaps = on_edge * np.maximum(4 * np.spacing(abs(self._ends)), np.maximum(1e-200 * width, 1e-307))
        inward = np.minimum(self._gaps, width / 2**12) * [[1], [-1]]
        near, far = (slots.laws.log_density(slots.kinds, self._ends + k * inward) for k in (1, 2**10))
        self.poles = on_edge & (near > far + 1e-3)
        self._ends = self._ends + inward

    def _first_knots(self) -> tuple[Array, Array]:
        """Slots and values: an even grid, quantiles, and grids that widen away from where the mass may be."""
        slots, laws, (low, high) = self.slots, self.slots.laws, self._ends
        knots = [
            low[:, None] + (high - low)[:, None] * np.arange(_EVEN_PIECES) / _EVEN_PIECES,
            high[:, None] + self._step,
        ]
        marks: dict[int, Array] = {}
        if laws.discrete:
            centres, scale = [low], np.ones(len(low))
        else:
            distinct, inverse = np.unique(slots.kinds, return_inverse=True)
            quantiles = laws.quantile(distinct[:, None], _LEVELS)[inverse]
            knots.append(quantiles)
            centres, scale = [quantiles[:, 0]], quantiles[:, 2] - quantiles[:, 1]
            marks = landmarks(laws, slots.kinds, low, high, quantiles[:, [1, 0, 2]])
        reach = np.nan_to_num(np.log2((high - low) / scale), posinf=0).max()
        ladder = scale[:, None] * 4.0 ** np.arange(np.clip(reach // 2 + 1, 0, 200))
        self._afford(ladder.size)
        if slots.window is not None:
            knots.append(slots.window.T)
            centres += list(slots.window)
        for centre in centres:
            knots += [centre[:, None] - ladder, centre[:, None] + ladder]
        grid = np.hstack(knots)
        owners, values = [np.repeat(np.arange(len(low)), grid.shape[1])], [grid.ravel()]
        for side, slot in np.argwhere(self.poles):
            values.append(
                self._ends[side, slot] + (high - low)[slot] * (1 - 2 * side) * 0.25 ** np.arange(333)
            )
            owners.append(np.full(333, slot))
        listed = self._step * (high - low + 1).sum() <= _TABULATED and laws.discrete
        for slot in range(len(low)) if listed or any(f.name is None for f in laws.families) else ():
            own = np.append(laws.knots(slots.kinds[slot]), marks.get(slots.kinds[slot], ()))
            if laws.discrete and len(own) and not listed:
                own = np.append(own, own + 1)
            elif laws.discrete and (listed or laws.family(slots.kinds[slot]).name is None):
                self._afford(sum(map(len, values)) * (not listed) + high[slot] - low[slot])
                own = np.arange(low[slot], high[slot] + 1)  # a user's masses may jump about
            values.append(own)
            owners.append(np.full(len(own), slot))
        return np.concatenate(owners), np.concatenate(values)

    def _lay_pieces(self) -> None:
        owners, values = self._first_knots()
        values = np.floor(values) if self._step else values
        inside = (self._ends[0, owners] <= values) & (values <= self._ends[1, owners] + self._step)
        order = np.flatnonzero(inside)[np.lexsort((values[inside], owners[inside]))]
        owners, values = owners[order], values[order]
        kept = np.flatnonzero((owners[1:] == owners[:-1]) & (values[1:] > values[:-1]))
        self._afford(len(kept))
        if len(bare := np.setdiff1d(np.arange(len(self.tilts)), owners[kept])):
            raise ValueError(
                f"the totals hold {self._describe(bare[0])} so close to {self.slots.low[bare[0]]:g} that a "
                "float cannot resolve its range; shift the law and the totals towards 0"
            )
        owners, low, high = owners[kept], values[kept], values[kept + 1] - self._step
        self._set_pieces(owners, low, high, *self._probe(owners, low, high))

    def _check_not_empty(self) -> None:
        empty = np.maximum.reduceat(self._logs.max(axis=1), self.starts[:-1]) <= _FLOOR
        if empty.any():
            slot = int(empty.argmax())
            raise InfeasibleError(
                f"a cell must lie in [{self.slots.low[slot]:g}, {self.slots.high[slot]:g}], where "
                f"{self._describe(slot)} is zero or too small for SciPy to compute"
            )

    def _describe(self, slot: int) -> str:
        return self.slots.laws.describe(self.slots.kinds[slot])

    def _afford(self, pieces: float) -> None:
        if pieces > self._max_pieces:
            limit = option("max_memory") if pieces <= _MAX_PIECES else "time"
            more = more_memory(2 * pieces * _PIECE_BYTES) if pieces <= _MAX_PIECES else []
            raise BudgetError(
                f"bounding these laws needs {pieces:.3g} pieces or more, of {_PIECE_BYTES} bytes each, but "
                f"{limit} allows {self._max_pieces if pieces <= _MAX_PIECES else _MAX_PIECES:.3g}",
                remedies=[*more, Remedy("change", "use fewer cells, fewer distinct laws or smaller totals")],
            )

    def _points(self, low: Array, high: Array) -> Array:
        points = low[:, None] + (high - low)[:, None] * PROBES
        points[:, -1] = high
        return np.rint(points) if self._step else points

    def _probe(self, owners: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The log density at the probes of these pieces, and their masses for the check."""
        laws, kinds, wide = self.slots.laws, self.slots.kinds[owners], high > low
        logs = np.repeat(laws.log_density(kinds, low)[:, None], len(PROBES), axis=1)
        logs[wide, 1:] = laws.log_density(kinds[wide, None], self._points(low[wide], high[wide])[:, 1:])
        if (logs == np.inf).any():
            piece, probe = np.argwhere(logs == np.inf)[0]
            raise ValueError(
                f"{self._describe(owners[piece])} has an unbounded density inside its range, at "
                f"{self._points(low, high)[piece, probe]:g}, so no rejection method is exact for it"
            )
        logs = np.maximum(logs, _FLOOR)
        return logs, self._check.measure(owners, low, high, logs) if self._check else logs[:, :0]

    def _set_pieces(self, owners: Array, low: Array, high: Array, logs: Array, masses: Array) -> None:
        self._owners, self._low, self._high, self._logs, self._masses = owners, low, high, logs, masses
        self.starts = np.searchsorted(owners, np.arange(len(self.tilts) + 1))
        self._span = np.where(high > low, high - low, 1.0)
        self._width = high - low + self._step
        shares = (self._points(low, high) - low[:, None]) / self._span[:, None]
        self._misfit = abs(logs - logs[:, :1] * (1 - shares) - logs[:, -1:] * shares).max(axis=1)
        self._misfit[(logs.min(axis=1) <= _FLOOR) & (logs.max(axis=1) > _FLOOR)] = -_FLOOR

    def _tilted_ends(self, tilts: Array) -> tuple[Array, Array]:
        tilt = tilts[self._owners]
        low, high = self._offsets(self._owners, self._low), self._offsets(self._owners, self._high)
        return self._logs[:, 0] + tilt * low, self._logs[:, -1] + tilt * high

    def _tilted_probes(self) -> Array:
        owners = self._owners[:, None]
        return self._logs + self.tilts[owners] * self._offsets(owners, self._points(self._low, self._high))

    def _offsets(self, slots: Array, values: Array) -> Array:
        return self.slots.clipped(slots, values) - self._centres[slots]

    def _log_masses(self, left: Array, right: Array) -> Array:
        rate = abs(right - left) / self._span
        logs = np.maximum(left, right) + np.log(self._width) + _log_shape(rate * self._width)
        return logs - _log_shape(rate) if self._step else logs

    def _normalise(self, log_masses: Array) -> tuple[Array, Array]:
        """Each slot's log mass, and each piece's share of it."""
        top = np.maximum.reduceat(log_masses, self.starts[:-1])
        masses = np.exp(log_masses - top[self._owners])
        sums = self._sum(masses)
        return top + np.log(sums), masses / sums[self._owners]

    def _sum(self, terms: Array) -> Array:
        return np.add.reduceat(terms, self.starts[:-1])

    def _moments(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Each slot's mean, and its variance in squares of `unit`, after clipping."""
        _, shares = self._normalise(self._log_masses(left, right))
        rate = abs(right - left) / self._span
        depth, spread = _depth_moments(rate * self._width)
        depth, spread = depth * self._width, spread * (self._width / self.unit) ** 2
        if self._step:  # the whole and fractional parts of an exponential variable are independent
            fraction = _depth_moments(rate)
            depth, spread = depth - fraction[0], spread - fraction[1] / self.unit**2
        unclipped = np.where(right > left, self._high - depth, self._low + depth)
        centres = self.slots.clipped(self._owners, unclipped)
        spread *= centres == unclipped
        means = self._sum(shares * centres)
        variances = self._sum(shares * (spread + ((centres - means[self._owners]) / self.unit) ** 2))
        return means, np.maximum(variances, 1e-9 / self.unit**2 if self._step else 1e-200)

    def _log_weight(self, tilts: Array) -> float:
        """What the tilts minimise: the log of the expected attempts, up to a constant."""
        return float(self.slots.counts @ self._normalise(self._log_masses(*self._tilted_ends(tilts)))[0])

    def _retilt(self, newton_step: NewtonStep) -> bool:
        """One damped Newton step. Returns whether it gained much. Any tilts are exact."""
        means, variances = self._moments(*self._tilted_ends(self.tilts))
        change = newton_step((means - self.slots.anchors) / self.unit, variances) / self.unit
        change = np.where(self.slots.direction * (self.tilts + change) < 0, -self.tilts, change)
        promise = float(self.slots.counts @ (change * (self.slots.anchors - means)))
        before = best = self._log_weight(self.tilts)
        start, size = self.tilts, 1.0
        while np.isfinite(promise) and size * promise > 1e-4:
            trial = self._log_weight(start + size * change)
            if trial < best:
                best, self.tilts = trial, start + size * change
                if before - best > 0.3 * size * promise:
                    break
            elif best < before:
                break
            size *= 0.5 if size > 0.2 or trial < before else 0.125
        return before - best > 1e-3

    def _bound(self) -> tuple[Array, Array, Array]:
        """The log of the hat at both ends of each piece, and about how far it may be above the density.

        It is the chord raised by twice its largest miss at a probe, or a constant where that is lower.
        """
        left, right = self._tilted_ends(self.tilts)
        tilted = self._tilted_probes()
        lift, top = 2 * self._misfit, tilted.max(axis=1)
        peaked = top > np.maximum(left, right)
        ceiling = top + np.minimum(lift, np.where(peaked, 3.0, 1.0))
        flat = (ceiling + np.log(self._width) < self._log_masses(left, right) + lift) | (lift > 30)
        flat &= lift > self._noise(np.minimum(left, right))
        gap = np.where(flat, ceiling - tilted.min(axis=1), lift)
        return np.where(flat, ceiling, left + lift), np.where(flat, ceiling, right + lift), gap

    def _noise(self, logs: Array) -> Array:
        """The rounding error of a tilted log density. SciPy's log masses have terms near x log x."""
        if self.slots.laws.is_only(FLAT):
            return np.zeros(len(logs))
        size = np.maximum(abs(self._low), abs(self._high))
        terms = (
            abs(logs) + abs(self._logs[:, 2]) + abs(self.tilts[self._owners]) * size + 5 * self._step * size
        )
        return (self._high > self._low) * np.minimum(1e-9 + 4e-15 * terms, 0.1)

    def _refine(self, tolerance: float) -> None:
        """Splits pieces until at most this share of each hat is above the density, and the CDF agrees."""
        for _ in range(300):
            left, right, gap = self._bound()
            log_totals, shares = self._normalise(self._log_masses(left, right))
            wide = self._high - self._low > 64 * np.spacing(abs(self._low))
            waste = wide * shares * -np.expm1(-np.maximum(gap - self._noise(np.maximum(left, right)), 0))
            wasteful = (self._sum(waste) > tolerance)[self._owners]
            split = wasteful & (waste > (tolerance / np.diff(self.starts))[self._owners])
            parts = np.where(split, np.where(gap > 0.05, 4, 2), 1)
            parts[self._doubts(left, right, log_totals, wide)] = 4
            if (parts == 1).all():
                return
            if self._step:
                parts = np.where(split & (self._width <= 8), self._width, parts).astype(np.int64)
            self._afford(parts.sum())
            self._split(parts)

    def _doubts(self, left: Array, right: Array, log_totals: Array, wide: Array) -> Array:
        """The pieces that may hide a mode from their probes, given the hat as from `_bound`."""
        if self._check is None:
            return np.zeros(len(left), bool)
        owners = self._owners
        at_low, at_high = (self.tilts[owners] * self._offsets(owners, x) for x in (self._low, self._high))
        log_hats = self._log_masses(left - at_low, right - at_high)
        log_worths = np.maximum(at_low, at_high) - log_totals[owners]
        return self._check.doubts(owners, self._masses, log_hats, log_worths, wide)

    def _split(self, parts: Array) -> None:
        old, place = _ragged_range(parts)
        offsets = self._width[old] * place / parts[old]
        low = self._low[old] + (np.rint(offsets) if self._step else offsets)
        high = np.where(place + 1 == parts[old], self._high[old], np.roll(low, -1) - self._step)
        owners, logs, masses, new = self._owners[old], self._logs[old], self._masses[old], parts[old] > 1
        logs[new], masses[new] = self._probe(owners[new], low[new], high[new])
        self._set_pieces(owners, low, high, logs, masses)

    def _finish(self) -> None:
        if self._check:
            self._check.conclude()
        left, right, _ = self._bound()
        noise = self._noise(np.maximum(left, right))
        left, right = left + noise, right + noise
        self.log_scales, shares = self._normalise(self._log_masses(left, right))
        self.means, self.variances = self._moments(left, right)
        self._check_losses()
        listed = self.slots.window is None and bool((self._high == self._low).all())
        self.is_tight = listed or self.slots.laws.is_only(FLAT)
        pieces = np.zeros(len(left), PIECE)
        pieces["low"], pieces["high"] = self._low, self._high
        pieces["top"] = np.maximum(left, right) - self.log_scales[self._owners]
        pieces["slope"] = (right - left) / self._span
        pieces["drop"] = np.expm1(-abs(pieces["slope"]) * self._width)
        for start, end in zip(self.starts, self.starts[1:], strict=False):
            sums = np.cumsum(shares[start:end])
            pieces["cumulative"][start:end] = sums / sums[-1]
        self.pieces = pieces
        del self._logs, self._masses, self._misfit, self._span, self._width, self._low, self._high

    def _check_losses(self) -> None:
        """Refuses if mass that matters lies where SciPy underflows, or closer to a pole than a double can."""
        alive = self._logs > _FLOOR
        lowest = np.minimum.reduceat(np.where(alive, self._logs, np.inf).min(axis=1), self.starts[:-1])
        cut_off = (self._sum(np.where(alive.all(axis=1), 0, 1)) > 0) & (lowest > UNDERFLOW - 110)
        faint = np.where(alive & (self._logs < UNDERFLOW), self._tilted_probes(), -np.inf).max(axis=1)
        lost = cut_off & (self._sum(self._width * np.exp(faint - self.log_scales[self._owners])) > 1e-13)
        if lost.any():
            raise ValueError(
                f"the totals are so far in the tail of {self._describe(int(lost.argmax()))} that SciPy's "
                "log density underflows there; use a subclass that defines _logpmf or _logpdf"
            )
        left, right = self._tilted_ends(self.tilts)
        at_ends = np.stack([left[self.starts[:-1]], right[self.starts[1:] - 1]]) - self.log_scales
        lost = (self.poles & (at_ends + np.log(self._gaps) > np.log(1e-8))).any(axis=0)
        if lost.any():
            raise ValueError(
                f"{self._describe(int(lost.argmax()))} has an unbounded density, with mass closer to the "
                "pole than a float can resolve"
            )

    def of(self, slot: int) -> Array:
        return self.pieces[self.starts[slot] : self.starts[slot + 1]]

    def log_chances(self, slots: Array, values: Array, log_hats: Array) -> Array:
        """The log of the chance to keep each row of draws from the hats of `slots`. Checks the hats."""
        logs = self.slots.laws.log_density(self.slots.kinds[slots], values)
        logs += self.tilts[slots] * self._offsets(slots, values) - self.log_scales[slots] - log_hats
        if (logs > 1e-9 + 4e-15 * abs(self.log_scales[slots])).any():
            draw, cell = np.unravel_index(logs.argmax(), logs.shape)
            raise ValueError(
                f"{self._describe(slots[cell])} exceeds its numerical upper bound at "
                f"{values[draw, cell]:.17g}: its density is unbounded there, or too irregular to bound"
            )
        if self.slots.window is not None:
            logs -= self.tilts[slots] * (self.slots.clipped(slots, values) - values)
        return logs.sum(axis=1)


def log_hat(pieces: Array, x: Array) -> Array:
    """The log of one hat at values within its range."""
    piece = pieces[np.searchsorted(pieces["low"], x, side="right") - 1]
    return piece["top"] + piece["slope"] * (x - np.where(piece["slope"] > 0, piece["high"], piece["low"]))
