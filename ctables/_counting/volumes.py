"""Exact volumes, as counts of simplices on the coarsest grid that holds the margins."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial
from typing import Any

from .choice import is_in_reach, run_cheapest
from .series import two_row_plans
from .tables import Limits, Tables
from .vertex import vertex_plans

_PLANNERS = partial(two_row_plans, volume=True), partial(vertex_plans, volume=True)


def _on_grid(rows: Iterable[Any], cols: Iterable[Any]) -> tuple[Tables, Fraction]:
    """The margins in a common unit, and that unit. The largest column takes up a difference in the totals."""
    r, c = list(map(Fraction, rows)), list(map(Fraction, cols))
    c[c.index(max(c))] += sum(r) - sum(c)
    unit = Fraction(math.gcd(*(x.numerator for x in r + c)), math.lcm(*(x.denominator for x in r + c)))
    return Tables(tuple(int(x / unit) for x in r), tuple(int(x / unit) for x in c)), unit


def exact_volume(rows: Iterable[Any], cols: Iterable[Any], limits: Limits) -> Fraction:
    """For positive floats or fractions, two or more a side, whose totals differ at most by rounding."""
    tables, unit = _on_grid(rows, cols)
    dimension = (len(tables.rows) - 1) * (len(tables.cols) - 1)
    simplices = int(run_cheapest([tables], limits, _PLANNERS))
    return Fraction(simplices, math.factorial(dimension)) * unit**dimension


def log_volume(rows: Iterable[Any], cols: Iterable[Any], limits: Limits) -> float:
    volume = exact_volume(rows, cols, limits)
    bits = volume.numerator.bit_length() - volume.denominator.bit_length()  # their logs would cancel
    return math.log(volume / Fraction(2) ** bits) + bits * math.log(2)


def volume_is_in_reach(rows: Iterable[Any], cols: Iterable[Any], limits: Limits) -> bool:
    return is_in_reach([_on_grid(rows, cols)[0]], limits, _PLANNERS)
