"""Algorithm 7: independent variables given their sum."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .._base import inputs
from .._base.advice import more_attempts
from .._base.errors import BudgetError, InfeasibleError, Remedy
from .._base.inputs import Array
from .._base.laws import Laws, as_laws
from .._base.memory import allocate
from .._base.problem import DEFAULT_MEMORY, TABLE_NANOSECONDS, Budget, make_budget
from .._base.streams import draw_key
from .._core import BitSource
from .._counting.tables import describe_time
from .closed_forms import dirichlet, multinomial, normal_with_sum
from .hats.hats import MAX_WHOLE, Hats, Slots
from .hats.plan import DRAW_NANOSECONDS, LIKELIER, PATIENCE, Plan, new_steps

Drawer = Callable[[int, BitSource], Array]
"""Gives that many vectors."""

_BLOCK_VALUES = 2**16
_EXACT_WHOLE = 2**53
_FAR = 2.0**60  # laws on the whole line are cut off this many times further out than the total


def sample_with_sum(
    laws: Any,
    total: Any,
    size: Any = None,
    *,
    rng: Any = None,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> Array:
    """Independent variables conditioned on their sum, exactly, as an array of shape `size + (n,)`.

    `laws` is a sequence of n SciPy distributions, or one whose parameters are arrays of length n.
    Discrete laws give int64 and continuous ones float64. Values are negative where their laws allow it.
    `max_attempts` limits the rejections for one vector, and `max_memory` the bytes of the set-up.

    >>> from scipy import stats
    >>> sample_with_sum(stats.poisson([1, 2, 3]), 10, size=2, rng=0).sum(axis=1)
    array([10, 10])
    """
    cells = as_laws("laws", laws)
    if cells.kinds.ndim != 1 or not cells.kinds.size:
        raise ValueError(
            "laws must be a sequence of distributions, or one with one-dimensional parameters, "
            f"but has shape {cells.kinds.shape}"
        )
    total, shape, key = _as_total(total, cells.discrete), inputs.as_shape(size), draw_key(rng)
    count, n = math.prod(shape), len(cells.kinds)
    budget = make_budget(count, max_attempts, max_memory)
    out = allocate(
        (count, n),
        np.int64 if cells.discrete else np.float64,
        f"{count} vectors of {n}",
        Remedy("lower", "size"),
    )
    draw, block = _drawer(cells, total, budget), max(1, _BLOCK_VALUES // n)
    for stream, first in enumerate(range(0, count, block)):
        out[first : first + block] = draw(min(block, count - first), BitSource(key, stream))
    return out.reshape((*shape, n))


def _as_total(total: Any, discrete: bool) -> Any:
    if isinstance(total, np.ndarray | np.generic) and total.ndim == 0:
        total = total.item()
    if isinstance(total, bool) or not isinstance(total, int | float | Fraction):
        raise TypeError(f"total must be a number, not {total!r}")
    limit = inputs.MAX_TOTAL if discrete else 1e280
    if not -limit <= total <= limit:
        raise ValueError(f"total must be finite and at most {limit:.3g} in size, not {total}")
    if discrete and total % 1:
        raise ValueError(f"total must be a whole number for discrete laws, not {total}")
    return math.floor(total) if discrete else float(total)


def _whole_sum(ends: Array) -> float:
    """Exact, as an int, unless it is infinite."""
    return math.fsum(ends) if np.isinf(ends).any() else sum(map(int, ends.tolist()))


def _too_large(total: int) -> ValueError:
    return ValueError(f"discrete laws other than Poisson take values up to 2**40, but total is {total}")


def _drawer(laws: Laws, total: Any, budget: Budget) -> Drawer:
    low, high = laws.support(laws.kinds)
    least, most = (_whole_sum(ends) if laws.discrete else math.fsum(ends) for ends in (low, high))
    slack = 0 if laws.discrete else 1e-15 * abs(total)
    if not least - slack <= total <= most + slack:
        raise InfeasibleError(f"total must be between {least:g} and {most:g} for these laws, but is {total}")
    if len(low) == 1 or total <= least + slack or total >= most - slack:
        only = np.array([total]) if len(low) == 1 else low if total <= least + slack else high
        if laws.discrete and len(low) > 1 and abs(only).max() >= _EXACT_WHOLE:
            raise _too_large(total)
        if laws.discrete and laws.rules_out(laws.kinds, only).any():
            raise InfeasibleError(f"total is {total}, which these laws give with probability 0")
        return lambda count, source: only
    return _closed_form(laws, total) or by_rejection(laws, total, budget)


def _gamma_parameters(laws: Laws) -> tuple[Array, Array] | None:
    """Each cell's shape and scale, if all have gamma laws."""
    shapes, scales = [], []
    for family in laws.families:
        if family.name not in ("gamma", "erlang", "expon", "chi2"):
            return None
        given, half = family.parameters, family.name == "chi2"
        shapes.append(given["df"] / 2 if half else given.get("a", np.ones(len(given["scale"]))))
        scales.append(given["scale"] * (2 if half else 1))
    return np.concatenate(shapes)[laws.kinds], np.concatenate(scales)[laws.kinds]


def _closed_form(laws: Laws, total: Any) -> Drawer | None:
    """Poisson laws give a multinomial, gamma laws of one scale a Dirichlet, and normal laws a normal."""
    gamma = _gamma_parameters(laws)
    if not (gamma or laws.is_only("poisson") or laws.is_only("norm")):
        return None
    loc = laws.parameter("loc", laws.kinds)
    if laws.is_only("poisson"):
        means, shift = laws.parameter("mu", laws.kinds), loc.astype(np.int64)
        if not means.any():
            raise InfeasibleError(f"total is {total}, but every law has the mean 0")
        if (units := total - sum(shift.tolist())) > inputs.MAX_TOTAL:
            raise ValueError(f"total must be at most 2**62 above the sum of the locs, but is {total}")
        return lambda count, source: shift + multinomial(units, means, count, source.generator())
    left = total - math.fsum(loc)
    if gamma:
        shapes, scales = gamma
        if (scales != scales[0]).any():
            return None
        return lambda count, source: loc + left * dirichlet(shapes, count, source.generator())
    scales = laws.parameter("scale", laws.kinds)
    return lambda count, source: normal_with_sum(total, loc, scales, count, source.generator())


def _left_by_others(total: float, ends: Array, counts: Array) -> Array:
    """For each slot, the total less the other cells' ends. The infinite ones all have one sign.

    It is rounded only once, as a large end of its own would wipe out the small ones of the others.
    """
    infinite = np.isinf(ends)
    finite = list(map(Fraction, np.where(infinite, 0, ends).tolist()))
    left = Fraction(total) - sum(end * count for end, count in zip(finite, counts.tolist(), strict=True))
    return np.where(
        counts @ infinite > infinite, -ends[infinite.argmax()], [float(left + end) for end in finite]
    )


def _slots(laws: Laws, kinds: Array, counts: Array, total: float) -> Slots:
    low, high = laws.support(kinds)
    low, high = (
        np.maximum(low, _left_by_others(total, high, counts)),
        np.minimum(high, _left_by_others(total, low, counts)),
    )
    window, direction = None, 0.0
    if np.isinf(high - low).any():
        if any(family.name == "vonmises" for family in laws.families):
            raise ValueError("laws has vonmises, which repeats along the whole line; use vonmises_line")
        tail = 1e-12 if laws.discrete else 0.25
        first, median, last = laws.quantile(kinds[:, None], [tail, 0.5, 1 - tail]).T
        excess = total - counts @ median
        reach = (abs(excess) + counts @ (last - first + laws.discrete)) * (8 if laws.discrete else _FAR)
        if not math.isfinite(reach):
            raise ValueError("SciPy gives no finite quantiles for these laws, so their range is unknown")
        low, high = np.maximum(low, median - reach), np.minimum(high, median + reach)
        if not laws.discrete:
            direction, rare = math.copysign(1, excess), 0.2 / counts.sum()
            near = laws.quantile(kinds, rare if direction > 0 else 1 - rare)
            window = np.sort([near, near + (total - counts @ near)], axis=0)
    if laws.discrete and max(abs(low).max(), abs(high).max()) > MAX_WHOLE:
        raise _too_large(int(total))
    return Slots(laws, kinds, low, high, counts, np.full(len(kinds), total / counts.sum()), window, direction)


def by_rejection(laws: Laws, total: float, budget: Budget) -> Drawer:
    """For any laws, and a total strictly between the least and the most."""
    kinds, slot_of, counts = np.unique(laws.kinds, return_inverse=True, return_counts=True)

    def newton_step(excess: Array, variances: Array) -> Array:
        return np.full(len(kinds), -(counts @ excess) / (counts @ variances))

    hats = Hats(_slots(laws, kinds, counts, total), newton_step, budget.max_memory or DEFAULT_MEMORY)
    plan, n = Plan(hats, halves=True), len(slot_of)
    plan.add_column(new_steps(slot_of, np.arange(n), n), total)
    if plan.nanoseconds > TABLE_NANOSECONDS and not budget.max_attempts:
        tries = plan.nanoseconds / (DRAW_NANOSECONDS * n)
        raise BudgetError(
            f"one vector would take roughly {tries:.1g} attempts ({describe_time(plan.nanoseconds)})",
            remedies=[LIKELIER, *more_attempts(PATIENCE * tries, plan.nanoseconds)],
        )
    draws = plan.compile(np.append(np.full(n, np.inf), total), 1, budget.max_attempts)
    order = np.argsort(draws.steps["row"])
    return lambda count, source: draws(count, source)[0][:, order]
