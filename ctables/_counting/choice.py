"""Picks the counting method by predicted cost, and runs it."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import gmpy2
import numpy as np

from .._base.advice import more_memory
from .._base.errors import BudgetError
from .._base.wording import option
from .dynamic import binary_plans, dense_plans, sorted_plans
from .series import cycle_plans, two_row_plans
from .tables import Limits, Plan, Tables, as_float, describe_time, split
from .vertex import vertex_plans

Planner = Callable[[Tables, Limits, float], Iterator[Plan]]
"""Offers the plans of one method. The last argument is the time of the best plan so far that fits."""

_GOOD_ENOUGH = 3e5
"""Looking for a better plan than one of this time would cost more than it saves."""


def exclusion_plans(tables: Tables, limits: Limits, rival: float) -> Iterator[Plan]:
    """Cells that are alike but for at most one structural zero in a line, as with a zero diagonal.

    The generating function of a zero is f / f, where f is that of the other cells. So the count is a signed
    sum of counts without zeros, in which each zero takes k from its row and its column, with the weight of
    z^k in 1 / f = (1 - z) / (1 - z^(cap + 1)).
    """
    if tables.caps is None or tables.alike or tables.even is not None:
        return
    zeros = tables.caps == 0
    if zeros.sum(axis=0).max() > 1 or zeros.sum(axis=1).max() > 1:
        return
    room = tables.room()[~zeros]
    reach = np.minimum(tables.caps[~zeros], room)
    cap = tables.total if (reach == room).all() else int(reach.max())
    if (reach != np.minimum(room, cap)).any():
        return
    pairs = Counter((tables.rows[i], tables.cols[j]) for i, j in np.argwhere(zeros).tolist())
    terms = 1.0
    for pair, repeats in pairs.items():
        choices = min(pair) // (cap + 1) + (min(pair) - 1) // (cap + 1) + 2
        terms *= as_float(math.comb(choices + repeats - 1, repeats))
    if terms * _GOOD_ENOUGH > min(rival, limits.time):
        return
    plain = Tables(tables.rows, tables.cols, None if cap == tables.total else np.full((1, 1), cap))
    if base := [plan for plan in _offers(plain, limits, AUTO) if plan.fits(limits) and not plan.gamble]:
        best = min(base, key=lambda plan: plan.time)
        each = best.time / 2 + _GOOD_ENOUGH + 30 * math.prod(tables.shape) * (plain.caps is not None)
        yield Plan(terms * each, best.memory, partial(_exclude, plain, pairs, limits))


def _exclude(plain: Tables, pairs: Counter[tuple[int, int]], limits: Limits) -> Any:
    period = plain.common_cap + 1
    kinds = list(pairs.elements())
    other_rows = tuple((Counter(plain.rows) - Counter(r for r, _ in kinds)).elements())
    other_cols = tuple((Counter(plain.cols) - Counter(c for _, c in kinds)).elements())
    options = [
        itertools.combinations_with_replacement(
            [k for first in (0, 1) for k in range(first, min(pair) + 1, period)], repeats
        )
        for pair, repeats in pairs.items()
    ]
    orders = math.prod(map(gmpy2.fac, pairs.values()))
    total = gmpy2.mpz(0)
    for choice in itertools.product(*options):
        taken = list(itertools.chain(*choice))
        rows = other_rows + tuple(r - k for (r, _), k in zip(kinds, taken, strict=True))
        cols = other_cols + tuple(c - k for (_, c), k in zip(kinds, taken, strict=True))
        ways = orders // math.prod(gmpy2.fac(same) for part in choice for same in Counter(part).values())
        sign = (-1) ** sum(k % period for k in taken)
        total += sign * ways * count_tables(Tables(rows, cols, plain.caps), limits)
    return total


FORESEEABLE: tuple[Planner, ...] = (
    two_row_plans,
    dense_plans,
    sorted_plans,
    cycle_plans,
    vertex_plans,
    exclusion_plans,
)
AUTO = (*FORESEEABLE, binary_plans)

METHODS: dict[str, tuple[Planner, ...]] = {
    "auto": AUTO,
    "vertex": (vertex_plans,),
    "dynamic": (dense_plans, sorted_plans, binary_plans),
    "cycles": (cycle_plans,),
}


def _offers(tables: Tables, limits: Limits, planners: Sequence[Planner]) -> list[Plan]:
    plans, rival = [], math.inf
    for planner in planners:
        for plan in planner(tables, limits, rival):
            plans.append(plan)
            if plan.fits(limits) and not plan.gamble:
                rival = min(rival, plan.time)
        if rival < _GOOD_ENOUGH:
            break
    return plans


def _refusal(tables: Tables, plans: list[Plan], limits: Limits) -> BudgetError:
    """Says what the work would cost; the caller adds which function to try instead."""
    known = [plan for plan in plans if not plan.gamble and not plan.fits(limits)]
    shape = "{}x{}".format(*tables.shape)
    if quick := [plan.memory for plan in known if plan.time <= limits.time]:
        cost = f"need about {min(quick):.2g} bytes, but {option('max_memory')} is {limits.memory:.3g}"
        return BudgetError(f"these {shape} margins would {cost}", remedies=more_memory(min(quick)))
    if known and (time := min(plan.time for plan in known)) < math.inf:
        cost = f"take {describe_time(time)} or longer, but the limit is {describe_time(limits.time)}"
    else:
        cost = f"take more than {describe_time(limits.time)} or {limits.memory:.3g} bytes"
    return BudgetError(f"these {shape} margins would {cost}")


def is_in_reach(parts: Sequence[Tables], limits: Limits, planners: Sequence[Planner] = AUTO) -> bool:
    """Whether `run_cheapest` can be relied on to answer."""
    return sum(_sure_time(_offers(part, limits, planners), limits) for part in parts) <= limits.time


def _sure_time(plans: list[Plan], limits: Limits) -> float:
    return min((plan.time for plan in plans if plan.fits(limits) and not plan.gamble), default=math.inf)


def run_cheapest(parts: Sequence[Tables], limits: Limits, planners: Sequence[Planner]) -> Any:
    """The product of the results for the parts. The parts that may be refused come first."""
    queue = []
    for tables in parts:
        plans = _offers(tables, limits, planners)
        usable = sorted((plan for plan in plans if plan.fits(limits)), key=lambda plan: plan.time)
        if not usable:
            raise _refusal(tables, plans, limits)
        queue.append((tables, plans, usable))
    if (time := sum(usable[0].time for _, _, usable in queue if not usable[0].gamble)) > limits.time:
        raise BudgetError(
            f"these margins, in {len(parts)} independent blocks, would take {describe_time(time)}, but the "
            f"limit is {describe_time(limits.time)}"
        )
    product = gmpy2.mpz(1)
    for tables, plans, usable in sorted(queue, key=lambda entry: not all(plan.gamble for plan in entry[2])):
        try:
            result = next((value for plan in usable if (value := plan.run()) is not None), None)
        except MemoryError:
            raise BudgetError("these margins need more memory than this machine has free") from None
        if result is None:
            raise _refusal(tables, plans, limits)
        product *= result
    return product


def count_tables(tables: Tables, limits: Limits, planners: Sequence[Planner] = AUTO) -> Any:
    """The number of tables, as a gmpy2 integer."""
    if limits.check is not None:
        limits.check()
    parts = split(tables)
    return gmpy2.mpz(0) if parts is None else run_cheapest(parts, limits, planners)


def log_count(tables: Tables, limits: Limits, planners: Sequence[Planner] = AUTO) -> float:
    count = count_tables(tables, limits, planners)
    return math.log(int(count)) if count else -math.inf


def predicted_time(tables: Tables, limits: Limits) -> float:
    """The nominal nanoseconds of `count_tables`, however many, by the plans that can be relied on."""
    patient = replace(limits, time=math.inf)
    return sum(_sure_time(_offers(part, limits, AUTO), patient) for part in split(tables) or ())
