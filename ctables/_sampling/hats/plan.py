"""Plans for the compiled loop of Algorithms 7, 8 and 9, and the draws that they give."""

import math
from typing import Any

import numpy as np

from ..._base.errors import BudgetError, InfeasibleError, Remedy
from ..._base.inputs import NO_BOUND, Array
from ..._core import BitSource
from .hats import Hats, log_hat
from .program import ANY_PIVOT, HALVES, PIECE, STEP, Program

DRAW_NANOSECONDS = 20.0
PATIENCE = 50
"""How many times the expected attempts still count as bad luck."""

_UNFORESEEN_NANOSECONDS = 5e9  # the work allowed where the prediction says that far less is needed
_MAX_PRODUCTS = 2e9  # for all the convolutions of a plan
_FFT_PRODUCTS = 400  # what a term of a convolution by FFT costs
_NEGLIGIBLE = 1e-30
_MAX_FRUITLESS = 1000
LIKELIER = Remedy("change", "use laws under which the totals are likelier")

Masses = tuple[float, Array]
"""A discrete law: its first value, and the masses from there on."""


def _trimmed(first: float, masses: Array, least: float = _NEGLIGIBLE) -> Masses:
    kept = np.flatnonzero(masses > least)
    return first + kept[0], masses[kept[0] : kept[-1] + 1]


def _convolution_cost(a: Masses, b: Masses) -> int:
    return min(len(a[1]) * len(b[1]), _FFT_PRODUCTS * (len(a[1]) + len(b[1])))


def _convolved(a: Masses, b: Masses) -> Masses:
    if _convolution_cost(a, b) == len(a[1]) * len(b[1]):
        return _trimmed(a[0] + b[0], np.convolve(a[1], b[1]))
    length = len(a[1]) + len(b[1]) - 1
    size = 1 << length.bit_length()
    masses = np.fft.irfft(np.fft.rfft(a[1], size) * np.fft.rfft(b[1], size))[:length]
    return _trimmed(a[0] + b[0], np.maximum(masses, 0), 2e-15 * masses.max())


def new_steps(slots: Array, rows: Any, cols: Any) -> Array:
    steps = np.zeros(len(slots), STEP)
    steps["density"], steps["row"], steps["col"], steps["rest"] = slots, rows, cols, -1
    return steps


class Plan:
    """Collects groups of steps. With `halves`, discrete columns are split in halves where that is affordable;
    otherwise one cell of each column takes the remainder."""

    def __init__(self, hats: Hats, halves: bool) -> None:
        self.hats = hats
        self.ceilings = np.maximum.reduceat(hats.pieces["top"], hats.starts[:-1])
        """The log of each hat's maximum."""
        self.ceilings[hats.poles.any(axis=0)] = np.inf
        self.nanoseconds = 0.0
        """Predicted, for one attempt."""
        self._products = _MAX_PRODUCTS if halves and hats.slots.laws.discrete else 0.0
        self._groups: list[tuple[int, Array]] = []
        self._sums: list[Array] = []
        self._max_tries = 1.0

    def add(self, kind: int, steps: Array, tries: float = 1.0) -> None:
        if len(steps):
            self._groups.append((kind, steps))
            cost = DRAW_NANOSECONDS * len(steps)
            self.nanoseconds += cost * tries
            if kind in (HALVES, ANY_PIVOT):
                self._max_tries = max(self._max_tries, PATIENCE * tries, _UNFORESEEN_NANOSECONDS / cost)

    def log_sum_density(self, slots: Array) -> float:
        """The normal approximation to the log density of these cells' sum, at its mean."""
        hats = self.hats
        variance = hats.variances[slots].sum() + (0.15 / hats.unit**2 if hats.slots.laws.discrete else 0.0)
        return -0.5 * math.log(2 * math.pi * variance) - math.log(hats.unit)

    def add_column(self, steps: Array, total: float) -> None:
        """Two or more cells, given their sum."""
        steps = steps[np.argsort(-self.ceilings[steps["density"]], kind="stable")]
        slots = steps["density"]
        if self._add_halves(steps, total):
            return
        log_density, single = self.log_sum_density(slots), self.ceilings[slots[-1]]
        spread, log_ceiling = self._any_pivot(steps, total)
        if min(single, log_ceiling) == np.inf:
            raise unbounded_error(self.hats, slots[-1])
        tries = math.exp(np.clip(min(single, log_ceiling) - log_density, 0, 50))
        if log_ceiling < single:
            self.add(ANY_PIVOT, spread, tries)
        else:
            steps["rest"][-1], steps["ceiling"][-1] = slots[-1], single
            self.add(HALVES, steps, tries)

    def _any_pivot(self, steps: Array, total: float) -> tuple[Array, float]:
        """Steps whose thresholds sum to the total, and the log of the sum of the hats' maxima beyond them."""
        hats, steps = self.hats, steps.copy()
        slots, inverse, counts = np.unique(steps["density"], return_inverse=True, return_counts=True)
        means, deviations = hats.means[slots], np.sqrt(hats.variances[slots])
        excess = total - counts @ means
        thresholds = means + excess * deviations / (counts @ deviations)
        best = np.inf
        for side, lean in ((1, 1.0), (0, -1.0)):
            limits = thresholds - lean * 1e-12 * (abs(thresholds) + abs(total) / len(steps))
            ceilings = np.array(
                [_log_maximum(hats.of(s), x, lean) for s, x in zip(slots, limits, strict=True)]
            )
            ceilings[hats.poles[side, slots]] = np.inf
            log_sum = np.logaddexp.reduce(ceilings + np.log(counts))
            if -np.inf < log_sum < best:
                best, shares = log_sum, np.cumsum(np.exp(ceilings[inverse] - log_sum))
                steps["threshold"], steps["ceiling"] = limits[inverse], ceilings[inverse]
                steps["lean"], steps["share"] = lean, shares / shares[-1]
        return steps, best

    def _window(self, slot: int) -> tuple[float, float]:
        pieces = self.hats.of(slot)
        kept = np.flatnonzero(pieces["top"] > math.log(_NEGLIGIBLE))
        return pieces["low"][kept[0]], pieces["high"][kept[-1]]

    def _add_halves(self, steps: Array, total: float) -> bool:
        slots = steps["density"].tolist()
        if not self._products:
            return False
        windows = {slot: self._window(slot) for slot in set(slots)}
        if sum(high - low for low, high in windows.values()) > 2e-3 * self._products:
            return False
        known: dict[tuple[int, ...], Masses] = {}
        for slot, (low, high) in windows.items():
            known[slot,] = _trimmed(low, np.exp(log_hat(self.hats.of(slot), np.arange(low, high + 1))))

        def law_of_sum(part: tuple[int, ...]) -> Masses | None:
            if part not in known:
                a, b = law_of_sum(part[: len(part) // 2]), law_of_sum(part[len(part) // 2 :])
                if a is None or b is None or _convolution_cost(a, b) > self._products:
                    return None
                self._products -= _convolution_cost(a, b)
                known[part] = _convolved(a, b)
            return known[part]

        whole = law_of_sum(tuple(slots))
        if whole is None:
            return False
        place = int(total - whole[0])
        mass = whole[1][place] if 0 <= place < len(whole[1]) else 0.0
        if mass < 1e-3 * whole[1].max():  # trimmed tails and rounding would matter
            if not self._reachable(slots, total):
                raise InfeasibleError(f"no values that these laws allow sum to {total:.0f}")
            return False
        at = 0
        while at < len(slots) - 1:
            at += (len(slots) - at) // 2
            first, masses = known[tuple(slots[at:])]
            steps["rest"][at] = self._add_sum(first, masses) if at < len(slots) - 1 else slots[-1]
            steps["ceiling"][at] = math.log(masses.max())
        self.add(HALVES, steps, 2.0)
        return True

    def _reachable(self, slots: list[int], total: float) -> bool:
        """False if the values with positive mass certainly cannot sum to the total."""
        live = {slot: self.hats.of(slot)[self.hats.of(slot)["top"] > -1e200] for slot in set(slots)}
        room = int(total - sum(live[slot]["low"][0] for slot in slots))
        if room < 0:
            return False
        if any((pieces["high"] > pieces["low"]).any() for pieces in live.values()):
            return True
        offsets = {slot: (pieces["low"] - pieces["low"][0]).astype(np.int64) for slot, pieces in live.items()}
        if room * sum(len(offsets[slot]) for slot in slots) > 1e10:
            return room % max(1, int(np.gcd.reduce(np.concatenate(list(offsets.values()))))) == 0
        sums = 1  # a set, as the bits of an integer
        for slot in slots:
            before, sums = sums, 0
            for offset in offsets[slot][offsets[slot] <= room].tolist():
                sums |= before << offset
            sums &= (2 << room) - 1
        return bool(sums >> room)

    def _add_sum(self, first: float, masses: Array) -> int:
        pieces = np.zeros(len(masses), PIECE)
        pieces["low"] = pieces["high"] = first + np.arange(len(masses))
        pieces["top"], pieces["cumulative"] = np.log(np.maximum(masses, 5e-324)), 1.0
        self._sums.append(pieces)
        return len(self.ceilings) + len(self._sums) - 1

    def compile(self, totals: Array, max_attempts: float, max_tries: int | None = None) -> "Draws":
        hats, steps = self.hats, np.concatenate([steps for _, steps in self._groups])
        starts = np.append(
            hats.starts, hats.starts[-1] + np.cumsum([len(s) for s in self._sums], dtype=np.int64)
        )
        groups = np.array([(kind, len(steps)) for kind, steps in self._groups], np.int64)
        limits = (int(min(limit, NO_BOUND)) for limit in (max_attempts, max_tries or self._max_tries))
        pieces = np.concatenate([hats.pieces, *self._sums])
        program = Program(pieces, starts, steps, groups, totals, hats.slots.laws.discrete, *limits)
        return Draws(hats, steps, program)

    def patient_attempts(self, expected: float) -> float:
        return max(PATIENCE * expected, _UNFORESEEN_NANOSECONDS / self.nanoseconds)


def _log_maximum(pieces: Array, limit: float, lean: float) -> float:
    """The log of a hat's maximum from `limit` upwards, or downwards if `lean` is negative."""
    pieces = pieces[pieces["high"] >= limit if lean > 0 else pieces["low"] <= limit]
    peaks = np.where(pieces["slope"] > 0, pieces["high"], pieces["low"])
    short_by = np.maximum(lean * (limit - peaks), 0)
    return float((pieces["top"] - abs(pieces["slope"]) * short_by).max(initial=-np.inf))


def unbounded_error(hats: Hats, slot: int) -> ValueError:
    return ValueError(
        f"{hats.slots.laws.describe(hats.slots.kinds[slot])} has an unbounded density, and too few cells "
        "have a bounded one to take the remainders, so no rejection method is exact; in a table, keep one "
        "row or column away from the pole with lower or upper, or sample it with exact=False"
    )


class Draws:
    """Draws from the hats, and then corrects for them with one SciPy call a family for the whole batch."""

    def __init__(self, hats: Hats, steps: Array, program: Program) -> None:
        self.steps, self._hats, self._program = steps, hats, program

    def __call__(self, count: int, source: BitSource) -> tuple[Array, int]:
        """`count` rows of values in the order of `steps`, and the attempts that they took."""
        values, log_hats = np.empty((2, count, len(self.steps)))
        done = attempts = fruitless = 0
        while done < count:
            spent = self._program.run(values[done:], log_hats[done:], source)
            if spent is None or fruitless > _MAX_FRUITLESS:
                raise BudgetError(
                    "rejection reached its limit of attempts without a draw: the totals are very unlikely "
                    "under these laws, or impossible",
                    remedies=[Remedy("raise", "max_attempts")] * (spent is None) + [LIKELIER],
                )
            attempts += spent
            if self._hats.is_tight:
                break
            log_chances = self._hats.log_chances(self.steps["density"], values[done:], log_hats[done:])
            source.charge(53 * (count - done))
            kept = values[done:][source.generator().random(count - done) < np.exp(log_chances)]
            values[done : done + len(kept)] = kept
            done += len(kept)
            fruitless = 0 if len(kept) else fruitless + 1
            source.check()
        return values, attempts
