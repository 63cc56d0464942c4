"""`count` and `volume`. The machinery is imported on first use, since gmpy2 is slow to load."""

import math
import numbers
import sys
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import Labels, aligned, check_diagonal, margin_labels
from .._base.errors import AUTO, BudgetError, Remedy
from .._base.inputs import Array
from .._base.problem import DEFAULT_MEMORY, Problem, make_problem, other_margin
from .._base.wording import option
from .constraints import constrained
from .printable import printable_count, printable_volume
from .symmetric import count_symmetric, is_of_graphs
from .tables import Limits, integer_array, split


def _limits(max_memory: Any) -> Limits:
    return Limits(memory=inputs.as_limit("max_memory", max_memory) or DEFAULT_MEMORY)


def _exact_bound(name: str, bound: Any, shape: tuple[int, int], labels: Labels, total: int) -> Array | None:
    """A bound of any size, cut off just above the total. It has the shape (1, 1) if its cells are equal."""
    if (array := aligned(name, bound, labels, shape)) is None:
        return None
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
    return array


def _mask(even: Any, shape: tuple[int, int], labels: Labels) -> Array | None:
    if (array := aligned("even", even, labels, shape)) is None:
        return None
    if (wrong := np.asarray((array != 0) & (array != 1))).any():
        raise ValueError(f"even must hold True and False, not {array[wrong].flat[0]}")
    inputs.broadcast("even", array, shape)
    return np.atleast_2d(array).astype(bool) if array.any() else None


def _count_symmetric(problem: Problem, even: Array | None, method: str, limits: Limits) -> int:
    if method in ("vertex", "cycles"):
        raise ValueError(f"{option('method', method)} does not count symmetric tables; {AUTO}")
    if even is not None:
        if (even != np.eye(len(problem.rows), dtype=bool)).any():
            raise ValueError(
                f"with {option('symmetric', True)}, {option('even')} can mark only the whole diagonal"
            )
        problem = replace(problem, law="hypergeometric")
    try:
        return printable_count(count_symmetric(problem, limits))
    except BudgetError as error:
        estimate = [Remedy("use", "estimate_count")] * is_of_graphs(problem)
        raise BudgetError(
            f"an exact count for {error.cause}", remedies=[*error.remedies, *estimate]
        ) from None


def count(
    rows: Any,
    cols: Any = None,
    *,
    even: Any = None,
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
    symmetric: bool = False,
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
        Bounds and masks with labels are matched to those of the margins.
    zero_diagonal : bool
        Structural zeros on the diagonal of a square table, on top of any bounds.
    symmetric : bool
        Count the tables that equal their transposes, as in `Sampler`; `cols` may then be left out. `even` may
        then mark only the whole diagonal, so that a loop counts 2.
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
    from .choice import METHODS, is_in_reach, run_cheapest

    inputs.check_choice("method", method, METHODS)
    cols = other_margin(rows, cols, symmetric)
    limits, labels = _limits(max_memory), margin_labels(rows, cols)
    if symmetric:
        problem = make_problem(rows, cols, "uniform", lower, upper, False, zero_diagonal, labels, True)
        return _count_symmetric(problem, _mask(even, problem.shape, labels), method, limits)
    rows, cols, total = inputs.whole_margins(rows, cols)
    shape, parts = (len(rows), len(cols)), None
    constraints = (
        _exact_bound("lower", lower, shape, labels, total),
        _exact_bound("upper", upper, shape, labels, total),
        _mask(even, shape, labels),
        check_diagonal(zero_diagonal, shape, labels),
    )
    try:
        memory = max(limits.memory, DEFAULT_MEMORY)  # a lower limit is for the methods' own tables
        parts = split(constrained(rows.tolist(), cols.tolist(), *constraints, memory))
        if parts is None:
            return 0
        if method == "cycles" and not all(part.alike for part in parts):
            raise ValueError(
                f"{option('method', 'cycles')} needs the same range in every cell; "
                f"use {option('method', 'auto')}"
            )
        return printable_count(run_cheapest(parts, limits, METHODS[method]))
    except BudgetError as error:
        note = "" if constraints[2] is None else f" without {option('even')}"
        note += "" if total <= inputs.MAX_TOTAL else " on a total of at most 2**62"
        estimate = Remedy("change", f"use estimate_count{note}") if note else Remedy("use", "estimate_count")
        auto = [AUTO] if method != "auto" and parts and is_in_reach(parts, limits) else []
        raise BudgetError(
            f"an exact count for {error.cause}", remedies=[*auto, *error.remedies, estimate]
        ) from None


def _fractions(name: str, values: Any) -> tuple[list[Fraction], list[Any]]:
    """A margin as exact fractions, and those of its entries that were floats."""
    items = inputs.as_margin(name, values).tolist()
    exact = [
        Fraction(int(item.numerator), int(item.denominator))
        if isinstance(item, numbers.Rational)
        else Fraction(*map(int, item.as_integer_ratio()))
        for item in items
    ]
    return exact, [item for item in items if isinstance(item, float | np.floating)]


def volume(rows: Any, cols: Any, *, max_memory: int | None = None) -> Fraction | float:
    """The volume of the non-negative real tables with these margins, in their (m-1)(n-1) free cells.

    It is an exact `Fraction` for margins that are whole numbers, fractions or decimals. Other floats, and
    floats whose totals differ by rounding, give a float, unless the volume is out of a float's range. An
    empty line makes it 0, and a table of one line has volume 1. Raises `BudgetError` where `estimate_volume`
    is needed.

    >>> volume([1, 1, 1], [1, 1, 1])
    Fraction(1, 8)
    """
    from .volumes import exact_volume

    limits = _limits(max_memory)
    (r, r_floats), (c, c_floats) = _fractions("rows", rows), _fractions("cols", cols)
    floats = r_floats + c_floats
    rounded = any(item % 1 for item in floats) or (bool(floats) and sum(r) != sum(c))
    if rounded:
        inputs.real_margins(rows, cols)
    else:
        inputs.check_totals(sum(r), sum(c))
    if (is_line := min(len(r), len(c)) == 1) or 0 in r + c:
        result = Fraction(is_line)
    else:
        try:
            result = exact_volume(r, c, limits)
        except BudgetError as error:
            remedies = [*error.remedies, Remedy("use", "estimate_volume")]
            raise BudgetError(f"an exact volume for {error.cause}", remedies=remedies) from None
    if rounded and (result == 0 or sys.float_info.min < result < sys.float_info.max):
        return float(result)
    return printable_volume(result)
