"""`count` and `volume`. The machinery is imported on first use, since gmpy2 is slow to load."""

import math
import numbers
import sys
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from .._base import inputs
from .._base.errors import AUTO, BudgetError, Remedy
from .._base.inputs import Array
from .._base.problem import DEFAULT_MEMORY
from .._base.wording import option
from .tables import Limits, Tables, integer_array, split, subtract_lower

_PRINTABLE = 10**4300
"""Python by default refuses to turn an int of this size into text."""


class LongCount(int):
    """A count that prints, though it has more digits than Python will convert."""

    __slots__ = ()

    def __repr__(self) -> str:
        import gmpy2

        return str(gmpy2.mpz(int(self)).digits())

    def __format__(self, spec: str) -> str:
        if spec[-1:] in ("b", "o", "x", "X"):
            return super().__format__(spec)
        if "_" in spec:
            return self.__format__(spec.replace("_", ",")).replace(",", "_")
        return format(Decimal(repr(self)), spec.removesuffix("d"))


def _printable(value: Any) -> int:
    value = int(value)
    return value if value < _PRINTABLE else LongCount(value)


def _limits(max_memory: Any) -> Limits:
    return Limits(memory=inputs.as_limit("max_memory", max_memory) or DEFAULT_MEMORY)


def _exact_bound(name: str, bound: Any, shape: tuple[int, int], total: int) -> Array | None:
    """A bound of any size, cut off just above the total, with the shape (m, n) or (1, 1)."""
    if bound is None:
        return None
    array = inputs.as_numbers(name, bound, infinite=name == "upper")
    inputs.broadcast(name, array, shape)
    infinite = np.asarray(array == math.inf)
    array = inputs.as_whole(name, np.where(infinite, np.zeros_like(array), array))
    if total >= inputs.MAX_TOTAL:
        array = array.astype(object)
    array = np.atleast_2d(array)
    array[np.atleast_2d(infinite) | (array > total)] = total + 1
    array = integer_array(array, total)
    if (array == array.flat[0]).all():
        return array[:1, :1] if name == "upper" or array.flat[0] else None
    return np.broadcast_to(array, shape)


def _mask(even: Any, shape: tuple[int, int]) -> Array | None:
    if even is None:
        return None
    array = inputs.as_numbers("even", even)
    if (wrong := np.asarray((array != 0) & (array != 1))).any():
        raise ValueError(f"even must hold True and False, not {array[wrong].flat[0]}")
    mask = inputs.broadcast("even", array.astype(bool), shape)
    return mask if array.any() else None


def count(
    rows: Any,
    cols: Any,
    *,
    even: Any = None,
    lower: Any = None,
    upper: Any = None,
    method: str = "auto",
    max_memory: int | None = None,
) -> int:
    """The exact number of non-negative integer tables with row sums `rows` and column sums `cols`.

    Parameters
    ----------
    rows, cols : one-dimensional array-likes
        Whole numbers of any size, with equal totals.
    even : booleans that broadcast to (m, n), optional
        The cells that must be even.
    lower, upper : scalars or arrays that broadcast to (m, n)
        Bounds on the cells. `upper=1` gives binary tables, 0 is a structural zero, `numpy.inf` is no bound.
    method : "auto", "vertex", "dynamic" or "cycles"
        "auto" picks by predicted cost. All give the same number.
    max_memory : int, optional
        The most bytes to use; 2 GiB by default.

    Raises
    ------
    BudgetError
        If the count would take more than about a minute, or more than `max_memory`. Use `estimate_count`.

    Examples
    --------
    >>> count([220, 215, 93, 64], [108, 286, 71, 127])
    1225914276768514
    """
    from .choice import METHODS, run_cheapest

    inputs.check_choice("method", method, METHODS)
    limits = _limits(max_memory)
    rows, cols, total = inputs.whole_margins(rows, cols)
    shape = len(rows), len(cols)
    bounds = _exact_bound("lower", lower, shape, total), _exact_bound("upper", upper, shape, total)
    parts = split(subtract_lower(rows.tolist(), cols.tolist(), *bounds, _mask(even, shape)))
    if parts is None:
        return 0
    if method == "cycles" and not all(part.alike for part in parts):
        raise ValueError(
            f"{option('method', 'cycles')} needs the same range in every cell; use {option('method', 'auto')}"
        )
    try:
        return _printable(run_cheapest(parts, limits, METHODS[method]))
    except BudgetError as error:
        note = "" if even is None else " without `even`"
        note += "" if total <= inputs.MAX_TOTAL else " on a total of at most 2**62"
        estimate = Remedy("change", f"use estimate_count{note}") if note else Remedy("use", "estimate_count")
        remedies = [estimate] if method == "auto" else [AUTO, estimate]
        raise BudgetError(f"an exact count for {error.cause}", remedies=remedies) from None


def _fractions(name: str, values: Any) -> tuple[list[Fraction], bool]:
    """A margin as exact fractions, and whether any entry was a float with a fractional part."""
    items = inputs.as_margin(name, values).tolist()
    exact = [
        Fraction(int(item.numerator), int(item.denominator))
        if isinstance(item, numbers.Rational)
        else Fraction(*map(int, item.as_integer_ratio()))
        for item in items
    ]
    return exact, any(isinstance(item, float | np.floating) and item % 1 != 0 for item in items)


def volume(rows: Any, cols: Any, *, max_memory: int | None = None) -> Fraction | float:
    """The volume of the non-negative real tables with these margins, in their (m-1)(n-1) free cells.

    It is an exact `Fraction` for margins that are whole numbers, fractions or decimals. Other floats give a
    float, unless the volume is out of a float's range. An empty line makes it 0, and a table of one line has
    volume 1. Raises `BudgetError` where `estimate_volume` is needed.

    >>> volume([1, 1, 1], [1, 1, 1])
    Fraction(1, 8)
    """
    from .choice import run_cheapest
    from .series import two_row_plans
    from .vertex import vertex_plans

    limits = _limits(max_memory)
    (r, r_rounded), (c, c_rounded) = _fractions("rows", rows), _fractions("cols", cols)
    if r_rounded or c_rounded:
        inputs.real_margins(rows, cols)
        c[c.index(max(c))] += sum(r) - sum(c)
    else:
        inputs.check_totals(sum(r), sum(c))
    dimension = (len(r) - 1) * (len(c) - 1)
    if dimension == 0 or 0 in r + c:
        result = Fraction(dimension == 0)
    else:
        unit = Fraction(math.gcd(*(x.numerator for x in r + c)), math.lcm(*(x.denominator for x in r + c)))
        tables = Tables(tuple(int(x / unit) for x in r), tuple(int(x / unit) for x in c))
        planners = partial(two_row_plans, volume=True), partial(vertex_plans, volume=True)
        try:
            simplices = int(run_cheapest([tables], limits, planners))
        except BudgetError as error:
            raise BudgetError(
                f"an exact volume for {error.cause}", remedies=[Remedy("use", "estimate_volume")]
            ) from None
        result = Fraction(simplices, math.factorial(dimension)) * unit**dimension
    if (r_rounded or c_rounded) and (result == 0 or sys.float_info.min < result < sys.float_info.max):
        return float(result)
    return result
