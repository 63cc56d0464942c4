"""Tilts the laws of a table's cells by row and by column, so that the margins are what they expect."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.errors import BudgetError, InfeasibleError
from ..._base.inputs import Array
from ..._base.laws import Laws
from ..._base.problem import DEFAULT_MEMORY, Budget, Problem
from ..._core import BitSource
from ..hats.hats import MAX_WHOLE, Hats, Slots
from ..hats.plan import Plan, new_steps
from .cells import bounds_under, components, feasible_cells

_THIN = 4  # how many times longer than wide a table must be to need pilot runs
_PILOT_DRAWS = 32


class FreeCells:
    """The cells that vary, each a slot with a hat. Lines are numbered rows first."""

    def __init__(self, problem: Problem, laws: Laws, budget: Budget) -> None:
        if not problem.real and problem.rows.sum() > MAX_WHOLE:
            raise ValueError(f"this method takes totals up to 2**40, but rows sum to {problem.rows.sum()}")
        lower, upper = bounds_under(problem, laws)
        cells = feasible_cells(problem, lower, upper)
        self.fixed = np.where(cells.free, 0, cells.table)
        if laws.discrete:
            _check_fixed(laws, cells.table, ~cells.free)
        m = len(problem.rows)
        self.row, self.col = np.nonzero(cells.free)
        self.lines = np.stack([self.row, m + self.col])
        rows, cols = problem.rows - self.fixed.sum(axis=1), problem.cols - self.fixed.sum(axis=0)
        self.totals = np.concatenate([rows, cols]).astype(np.float64)
        if not len(self.row):
            return
        self.blocks = components(cells.free, cells.free)
        self._short_side = int(m > len(cols))
        low, high = self._narrow(lower[cells.free].astype(np.float64), upper[cells.free].astype(np.float64))
        self.table = cells.table[cells.free].astype(np.float64)
        """Values that meet the margins."""
        slots = Slots(laws, laws.kinds[cells.free], low, high, np.ones(len(low)), self.table)
        memory, tilts = budget.max_memory or DEFAULT_MEMORY, None
        if max(problem.shape) >= _THIN * min(problem.shape):
            with suppress(ValueError, BudgetError):  # the real set-up reports these, if they apply to it
                slots, tilts = self._aim(slots, memory)
        self.hats = Hats(slots, self._newton_step, memory, tilts)

    def columns(self, transposed: int) -> list[Array]:
        """The steps of each column, or of each row if `transposed`."""
        steps = new_steps(np.arange(len(self.row)), self.lines[transposed], self.lines[1 - transposed])
        steps = steps[np.argsort(steps["col"], kind="stable")]
        return np.split(steps, np.flatnonzero(np.diff(steps["col"])) + 1)

    def _aim(self, slots: Slots, memory: int) -> tuple[Slots, Array | None]:
        """Conditioning a short line on its sum moves its cells' means, and over many lines that adds up.
        Pilot runs, with a fixed seed, move the anchors until the conditioned lines meet the other margin."""
        target, tilts, columns = slots.anchors, None, self.columns(self._short_side)
        best: tuple[float, Slots, Array | None] = (np.inf, slots, None)
        totals = self.totals.copy()
        totals[self.lines[self._short_side]] = np.inf
        for stream in range(20):
            hats = Hats(slots, self._newton_step, memory, tilts, sketch=True)
            plan, tilts = Plan(hats, halves=False), hats.tilts
            for column in columns:
                plan.add_column(column.copy(), totals[column["col"][0]])
            draws, miss = plan.compile(totals, 1, 10_000), target.copy()
            miss[draws.steps["density"]] -= draws(_PILOT_DRAWS, BitSource((1, 2, 3, 4), stream))[0].mean(
                axis=0
            )
            squares = -float(self._newton_step(miss / hats.unit, hats.variances) @ miss) / hats.unit
            if not squares < best[0]:
                break
            best = (squares, slots, tilts)
            if squares < 0.3 + len(columns[0]) / _PILOT_DRAWS:
                break
            slots = replace(slots, anchors=slots.anchors + miss)
        return best[1:]

    def _per_line(self, values: Array) -> Array:
        return np.bincount(self.lines.ravel(), np.tile(values, 2), len(self.totals))

    def _narrow(self, low: Array, high: Array) -> tuple[Array, Array]:
        """What the other cells of its row and column leave to each cell."""
        high = np.minimum(high, low + (self.totals - self._per_line(low))[self.lines].min(axis=0))
        least = high + (self.totals - self._per_line(high))[self.lines].max(axis=0)
        return np.where(least > low + 1e-9 * high, np.minimum(least, np.nextafter(high, 0)), low), high

    def _schur(self, variances: Array, extra: float) -> tuple[Array, Array, Array, Array, Array]:
        """The covariance of the line sums, less the longer side and one line of each block.

        Returns the short side's lines and the long side's, the covariances between them, the long side's
        variances, and the short side's covariances given the long side.
        """
        (short, i), (long, j) = (
            np.unique(self.lines[side ^ self._short_side], return_inverse=True) for side in (0, 1)
        )
        between = np.zeros((len(short), len(long)))
        between[i, j] = variances
        own = between.sum(axis=0) + extra
        given = np.diag(between.sum(axis=1) + extra) - (between / own) @ between.T
        widest_first = np.argsort(-between.sum(axis=1), kind="stable")
        kept = np.delete(widest_first, np.unique(self.blocks[short[widest_first]], return_index=True)[1])
        return short[kept], long, between[kept], own, given[np.ix_(kept, kept)]

    def _newton_step(self, excess: Array, variances: Array) -> Array:
        short, long, between, own, given = self._schur(variances, 0.0)
        gradient, change = self._per_line(excess), np.zeros(len(self.totals))
        scale = np.sqrt(between.sum(axis=1))
        matrix = given / np.outer(scale, scale) + 1e-12 * np.eye(len(short))
        change[short] = (
            -np.linalg.solve(matrix, (gradient[short] - between @ (gradient[long] / own)) / scale) / scale
        )
        change[long] = -(gradient[long] + change[short] @ between) / own
        return change[self.lines].sum(axis=0)

    def log_margin_density(self) -> float:
        """The normal approximation to the log density of the margins, for independent cells from the hats."""
        hats = self.hats
        extra = 0.15 / hats.unit**2 if hats.slots.laws.discrete else 0.0
        short, long, _, own, given = self._schur(hats.variances, extra)
        log_volume = np.log(own).sum() + np.linalg.slogdet(given)[1]
        return -0.5 * log_volume - (len(short) + len(long)) * math.log(math.sqrt(2 * math.pi) * hats.unit)


def _check_fixed(laws: Laws, table: Array, fixed: Array) -> None:
    impossible = laws.rules_out(laws.kinds[fixed], table[fixed])
    if impossible.any():
        i, j = np.argwhere(fixed)[impossible.argmax()]
        raise InfeasibleError(
            f"no table exists: cell ({i}, {j}) must be {table[i, j]}, which its law, "
            f"{laws.describe(laws.kinds[i, j])}, does not allow"
        )
