"""Chooses how a test gets its null tables, and runs it."""

import math
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.errors import WEIGHTED, BudgetError, Remedy
from .._base.inputs import Array
from .._base.problem import TABLE_NANOSECONDS, Budget, Problem
from .._base.progress import progress_bar
from .._base.streams import Key
from .._base.warn import warn
from .._base.wording import option
from .._base.workers.executors import core_count
from .._base.workers.parallel import thread_count
from .chain import Chain
from .independent import Independent
from .observed import Observed
from .stacks import Run
from .statistics import Statistic
from .tallies import Summary, Tally, make_tally

Runs = Generator[Run, None, None]

TEST_METHODS = {
    "weighted": "importance sampling, where exact tables cost too much but weighted ones do not",
    "chain": "an exchangeable Markov chain, which needs no set-up and serves every table",
}

_LONG_SECONDS, _TIMED_SECONDS = 60, 2
_LARGEST_LOG = 600

_VAST_STATES = 5e7
_VAST_SET_UP, _VAST_TABLE, _VAST_RUN = 3e9, 3e8, 30e9
"""The nominal nanoseconds that "auto" allows a vast problem, so that 99 resamples take under a minute."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A validated test. `value` is the observed statistic."""

    observed: Observed
    statistic: Statistic
    value: Array
    count: int
    method: str
    budget: Budget
    key: Key
    workers: Any
    progress: bool
    of_graph: bool
    """Whether it is a test of a graph, for which level weights are the usual way."""


@dataclass(frozen=True, eq=False)
class Null:
    summary: Summary
    method: str
    how: str
    effective_size: float
    own_weight: float = 1.0
    """Of the observed table, in the summary's units."""
    has_left: bool = True
    """Whether any null table is free of the observed one."""


def _collect(plan: Plan, tally: Tally, runs: Runs) -> Summary:
    tally.clear()
    with closing(runs), progress_bar(plan.count, plan.progress) as advance:
        for run in runs:
            tally.add(run)
            advance(len(run.values))
    return tally.summary()


def _by_plain_tables(plan: Plan, tally: Tally, tables: Independent) -> Null:
    runs = tables.runs(plan.statistic, plan.count, plan.key, plan.workers, False)
    summary = _collect(plan, tally, _minding_time(plan, tables, runs) if tables.exact else runs)
    kind = "exact" if tables.exact else "approximate (biased)"
    how = f"{plan.count:,} independent {kind} tables, drawn by the {tables.name} method"
    return Null(summary, kind.split()[0], how, summary.size)


def _by_weights(plan: Plan, tally: Tally, tables: Independent) -> Null:
    summary = _collect(plan, tally, tables.runs(plan.statistic, plan.count, plan.key, plan.workers, True))
    own = tables.log_weight(plan.observed, plan.observed.tables, plan.key)
    if math.isnan(own):  # no weight is above 1, and the p-value rises with this one
        own = 0.0
        warn(
            f"the {tables.name} method cannot weigh the observed table, so the p-value is an upper bound; "
            f"{option('method', 'chain')} has more power"
        )
    size = summary.size
    how = f"importance sampling, {plan.count:,} weighted tables with an effective sample size of {size:,.0f}"
    return Null(summary, "weighted", how, size, math.exp(min(own - summary.log_unit, _LARGEST_LOG)))


def _by_chain(plan: Plan, tally: Tally) -> Null:
    chain = Chain(plan.observed)
    summary = _collect(plan, tally, chain.runs(plan.statistic, plan.count, plan.key, plan.workers))
    size = chain.effective_size
    how = f"exchangeable Markov chain, {plan.count:,} tables with an effective sample size of {size:,.0f}"
    return Null(summary, "chain", how, size, has_left=chain.has_left)


def _duration(seconds: float) -> str:
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next((own for own in units if seconds >= 2 * own[1]), ("seconds", 1))
    number = float(f"{seconds / length:.2g}")
    return f"about {number:,g} {unit[:-1] if number == 1 else unit}"


def _warn_if_long(plan: Plan, cost: float) -> bool:
    """`cost` is the nanoseconds for the exact tables of one resample. Returns whether it warned."""
    seconds = plan.count * 1e-9 / min(thread_count(plan.workers) or core_count(), core_count())
    if seconds * cost <= _LONG_SECONDS:
        return False
    if (chain_cost := Chain(plan.observed).cost) < cost:
        advice = f"{option('method', 'chain')} is as valid, and would take {_duration(seconds * chain_cost)}"
    else:
        advice = f"no other method is quicker, so lower {option('n_resamples')} or raise {option('workers')}"
    warn(f"{plan.count:,} exact tables will take {_duration(seconds * cost)}; {advice}")
    return True


def _minding_time(plan: Plan, tables: Independent, runs: Runs) -> Runs:
    """Warns once of a long wait: by the forecast, or else by the clock, which decides nothing but that."""
    refused = any(getattr(drawer.method, "is_refused", False) for drawer in tables.drawers)
    refused |= bool(tables.table_costs.max() > TABLE_NANOSECONDS) and plan.budget.max_attempts is None
    told, done, spent = refused or _warn_if_long(plan, tables.cost), 0, 0.0
    with closing(runs):
        for run in runs:
            done, spent = done + len(run.values), spent + run.seconds
            if not told and spent > _TIMED_SECONDS and 2 * done < plan.count:
                told = _warn_if_long(plan, 1e9 * spent / done)
            yield run


def _fall_back(plan: Plan, tally: Tally, tables: Independent | None, cause: str) -> Null:
    def announce(method: str, words: str) -> None:
        warn(
            f"exact tables cost too much here, so the test uses {words} ({option('method', method)}), whose "
            f"p-value is still valid: {cause}"
        )

    with suppress(BudgetError):
        if tables and tables.has_even_weights(plan.observed):
            if not plan.of_graph:
                announce("weighted", "importance sampling")
            return _by_weights(plan, tally, tables)
    announce("chain", "a Markov chain")
    return _by_chain(plan, tally)


def _is_vast(problem: Problem) -> bool:
    """Whether these are uniform counts with far more states than an exact method can list, so that it must
    pool or coarsen them."""
    if (
        problem.law != "uniform"
        or problem.real
        or (problem.bounds.upper is not None and problem.bounds.upper.max() <= 1)
    ):
        return False
    steps, sums = sorted((problem.rows, problem.cols), key=len)
    distinct = sums if problem.bounds.zero_diagonal else np.unique(sums)
    return len(steps) * float(distinct.sum()) > _VAST_STATES


def resample(plan: Plan) -> Null:
    tally = make_tally(plan.statistic, plan.value, plan.count)
    if plan.method == "chain":
        return _by_chain(plan, tally)
    tables, weighted, budget = None, plan.method == "weighted", plan.budget
    may_fall_back = plan.method == "auto" and budget == Budget(plan.count)
    vast = may_fall_back and any(_is_vast(problem) for problem, _ in plan.observed.groups)
    longest = max(_VAST_TABLE, _VAST_RUN / plan.count) if vast else math.inf
    if vast:
        budget = replace(budget, max_set_up=max(_VAST_SET_UP, plan.count * Chain(plan.observed).cost / 5))
    try:
        with progress_bar(None, plan.progress, "setting up"):
            tables = Independent(plan.observed, "auto" if weighted else plan.method, budget)
        if weighted:
            return _by_weights(plan, tally, tables)
        if longest < tables.cost <= TABLE_NANOSECONDS:
            raise BudgetError(f"one would take {_duration(tables.cost / 1e9)}")
        return _by_plain_tables(plan, tally, tables)
    except BudgetError as error:
        if not may_fall_back:
            own = [Remedy("pass", "method", "weighted") if r == WEIGHTED else r for r in error.remedies]
            error.remedies = (*own, Remedy("pass", "method", "chain"))
            raise
        cause = error.cause
    return _fall_back(plan, tally, tables if tables and tables.weighted_cost <= longest else None, cause)
