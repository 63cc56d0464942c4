"""Checks method="auto" against every other exact compiled method that applies, for many tables."""

from collections.abc import Iterator

from common import Case, Record, in_new_process, our_seconds

import ctables
from ctables._base.problem import Budget, make_problem
from ctables._sampling.methods.compiled import COMPILED_METHODS, INEXACT_METHODS, Compiled

_SECONDS = 90
_ROUNDS = 3
"""Of timing the methods in turn, so that a change in the machine's speed tells on all alike."""
_SET_UP, _TRIAL_TABLES = 5e7, 100
"""A method is left out if its set-up takes so many nominal nanoseconds more than so many tables by auto."""
_HOPELESS = 10
"""Or if its predicted cost is so many times auto's."""


def _rival(case: Case, method: str, cost: float) -> ctables.Sampler | None:
    upper, hollow = case.options.get("upper"), case.options.get("zero_diagonal", False)
    problem = make_problem(case.rows, case.cols, "uniform", None, upper, False, hollow)
    budget = Budget(
        max_set_up=0 if method == "envelope" else _SET_UP + _TRIAL_TABLES * min(cost, _SET_UP / 10)
    )
    try:
        may_win = Compiled(problem, budget, method).table_cost < _HOPELESS * cost
    except (ValueError, ctables.BudgetError):
        return None
    return case.sampler(method=method) if may_win else None


def _compare(case: Case) -> Record:
    auto = case.sampler()
    cost = auto._drawer.method.table_cost
    left_out = ("auto", "hypergeometric", auto.method, *INEXACT_METHODS)
    others = [method for method in COMPILED_METHODS if method not in left_out]
    samplers = [auto, *filter(None, (_rival(case, method, cost) for method in others))]
    times = dict.fromkeys(samplers, 0.0)
    for sampler in samplers * _ROUNDS if len(samplers) > 1 else []:
        times[sampler] += our_seconds(sampler, case.cells, 0.03, case.sparse)
    best = min(samplers, key=times.get)
    ratio = times[auto] / times[best] if times[best] else 1.0
    return {"margins": case.name, "auto": auto.method, "best": best.method, "ratio": ratio}


def measure(cases: list[Case]) -> Iterator[Record]:
    """The cases where another method is faster, and then a summary."""
    ratios = []
    for case in cases:
        if record := in_new_process(_SECONDS, _compare, case):
            ratios.append(record["ratio"])
            if record["ratio"] > 1:
                yield record
    yield {"cases": len(cases), "compared": len(ratios), "worst ratio to the best": max(ratios, default=None)}
