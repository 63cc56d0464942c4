"""Monte Carlo tests of an observed table against tables with its margins."""

import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import Bounds
from .._base.errors import WEIGHTED, BudgetError, Remedy
from .._base.inputs import Array
from .._base.memory import allocate
from .._base.problem import Problem, make_budget, make_problem
from .._base.progress import progress_bar
from .._base.streams import Key, draw_key
from .._base.totals import warn_of_totals
from .._base.wording import option
from .._base.workers.parallel import ordered_map, thread_count
from .._sampling.drawer import Drawer
from .._sampling.methods import METHODS
from . import statistics
from .result import ALTERNATIVES, MonteCarloResult, effective_size, pvalue_and_interval
from .statistics import Statistic

_FEW_EFFECTIVE = 100


def _observed(table: Any, law: Any, lower: Any, upper: Any, real: bool) -> tuple[Array, Problem]:
    """The table in the type of the null tables, and the problem that its margins pose."""
    numbers = inputs.as_numbers("table", table)
    fractional = not isinstance(law, str) and numbers.dtype.kind == "f"  # a continuous law implies real
    cells = inputs.as_table("table", numbers, real=bool(real) or fractional)
    problem = make_problem(cells.sum(axis=1), cells.sum(axis=0), law, lower, upper, real)
    cells = np.ascontiguousarray(inputs.as_table("table", numbers, real=problem.real))
    for name, bound, breaks in (("lower", problem.lower, np.less), ("upper", problem.upper, np.greater)):
        if bound is not None and breaks(cells, bound).any():
            i, j = np.argwhere(breaks(cells, bound))[0]
            raise ValueError(
                f"table[{i}, {j}] is {cells[i, j]}, which breaks its {name} bound of {bound[i, j]}"
            )
    return cells, problem


def _without_empty_lines(cells: Array, problem: Problem) -> tuple[Array, Problem]:
    """So that an empty line does not even change which tables a seed gives."""
    rows, cols = problem.rows > 0, problem.cols > 0
    if not isinstance(problem.law, str) or not rows.any() or (rows.all() and cols.all()):
        return cells, problem
    kept = np.ix_(rows, cols)
    lower, upper = (None if bound is None else bound[kept] for bound in (problem.lower, problem.upper))
    return cells[kept], replace(
        problem, rows=problem.rows[rows], cols=problem.cols[cols], bounds=Bounds(lower, upper)
    )


def _law_in_words(problem: Problem) -> str:
    binary = not problem.real and problem.upper is not None and problem.upper.max() <= 1
    kind = "real" if problem.real else "binary" if binary else "integer"
    bounded = problem.lower is not None or (
        problem.upper is not None and not (binary and problem.upper.all())
    )
    tables = f"{kind} tables with the observed margins{' and the given bounds' if bounded else ''}"
    if not isinstance(problem.law, str):
        return f"custom (independent cells with the given laws), on {tables}"
    if problem.law == "uniform":
        return f"uniform (every table equally likely), on {tables}"
    return f"hypergeometric (independent rows and columns, as in Fisher's test), on {tables}"


def _weighted_run(drawer: Drawer, statistic: Statistic, key: Key, span: range, stop: Event | None) -> Array:
    """The statistics and the log weights of the tables numbered `span`, as two columns."""
    tables, log_weights = drawer.weighted(key, span, stop)
    out = np.zeros((len(span), 2))
    valid = log_weights > -np.inf
    out[valid, 0], out[:, 1] = statistic(tables if valid.all() else tables[valid]), log_weights
    return out


def _collect(runs: Generator[Array, None, None], out: Array, progress: bool) -> None:
    done = 0
    with closing(runs), progress_bar(len(out), progress) as advance:
        for run in runs:
            out[done : done + len(run)] = run
            done += len(run)
            advance(len(run))


def _normalised(log_weights: Array) -> Array:
    if log_weights.max() == -np.inf:
        raise BudgetError(
            f"all {len(log_weights)} weighted tables have weight 0", remedies=[Remedy("raise", "n_resamples")]
        )
    log_weights -= log_weights.max()
    weights = np.exp(log_weights, out=log_weights)
    weights /= weights.sum()
    return weights


def monte_carlo_test(
    table: Any,
    statistic: str | Callable[..., Any] = "chi2",
    *,
    law: Any = "uniform",
    lower: Any = None,
    upper: Any = None,
    real: bool = False,
    alternative: str = "greater",
    n_resamples: int = 9999,
    method: str = "auto",
    vectorized: bool | None = None,
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> MonteCarloResult:
    """Compare a statistic of `table` with its values on independent random tables with the same margins.

    As in SciPy, the p-value is (1 + the null values that are at least as extreme) / (1 + n_resamples), and
    values that tie within rounding count as extreme. The default law is uniform: for the usual test of
    independence, pass `law="hypergeometric"`. Keywords not listed here are those of `sample`.

    Parameters
    ----------
    table : two-dimensional array-like, DataFrame, sparse matrix, or the result of `read_table`
    statistic : str or callable
        "chi2" (Pearson's), "g" (the likelihood ratio), "fisher" (minus the log of the table's hypergeometric
        probability), or for binary tables with species in rows "c_score" and "cooccurrence" (the mean
        squared co-occurrence). A callable takes an array of shape (m, n) and gives a number.
    alternative : "greater", "less" or "two-sided"
        Which values are extreme. "two-sided" doubles the smaller of the other two p-values.
    n_resamples : int
        The number of null tables. Only their statistics are kept in memory.
    method : str
        A method of `Sampler`, or "weighted" for importance sampling where exact tables cost too much.
    vectorized : bool, optional
        Whether a callable takes a stack of shape (k, m, n) and gives k numbers. By default it does if it has
        a parameter `axis`, which is passed as (-2, -1).

    Returns
    -------
    MonteCarloResult
        With `.statistic`, `.pvalue`, `.pvalue_interval`, `.null_distribution` and `.plot()`.
    """
    if not callable(statistic):
        inputs.check_choice("statistic", statistic, statistics.NAMES, "a function or ")
    inputs.check_choice("alternative", alternative, ALTERNATIVES)
    inputs.check_choice("method", method, (*METHODS, "weighted"))
    count = inputs.as_count("n_resamples", n_resamples, 1)
    thread_count(workers)
    budget, key, weighted = make_budget(count, max_attempts, max_memory), draw_key(rng), method == "weighted"
    cells, problem = _observed(table, law, lower, upper, real)
    warn_of_totals(table, cells)
    if callable(statistic):
        function: Statistic = statistics.Custom(statistic, vectorized)
    else:
        rows = len(cells)
        cells, problem = _without_empty_lines(cells, problem)
        function = statistics.built_in(statistic, cells, problem.upper, rows)
    observed = float(function(cells[np.newaxis].copy())[0])
    what, fewer = f"the statistics of {count} tables", Remedy("lower", "n_resamples")
    out = allocate((2, count) if weighted else (count,), np.float64, what, fewer).T

    with progress_bar(None, progress, "setting up"):
        drawer = Drawer(problem, "auto" if weighted else method, budget)
    if weighted:
        job = partial(_weighted_run, drawer, function, key)
        _collect(ordered_map(job, drawer.spans(count), workers), out, progress)
        null, weights = out[:, 0], _normalised(out[:, 1])
        size = effective_size(weights)
        how = f"importance sampling, {count:,} weighted tables with an effective sample size of {size:,.0f}"
        if size < min(_FEW_EFFECTIVE, count / 2):
            warnings.warn(
                f"the effective sample size is only {size:.3g}, so the p-value and its interval are "
                f"unreliable; raise {option('n_resamples')}",
                stacklevel=2,
            )
    else:
        try:
            _collect(drawer.map(function, count, key, workers), out, progress)
        except BudgetError as error:
            by_weights = Remedy("pass", "method", "weighted")
            error.remedies = tuple(by_weights if remedy == WEIGHTED else remedy for remedy in error.remedies)
            raise
        null, weights, size = out, None, float(count)
        kind = "exact" if drawer.method.exact else "approximate (biased)"
        how = f"{count:,} independent {kind} tables, drawn by the {drawer.method.name} method"
    pvalue, interval = pvalue_and_interval(
        observed, null, weights, function.tolerance(observed, null), alternative
    )
    return MonteCarloResult(
        observed,
        pvalue,
        interval,
        null,
        weights,
        size,
        function.title,
        alternative,
        _law_in_words(problem),
        how,
    )


def volume_test(
    table: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    real: bool = False,
    alternative: str = "less",
    n_resamples: int = 9999,
    method: str = "auto",
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> MonteCarloResult:
    """Diaconis and Efron's volume test: the share of tables with these margins whose chi-square is as small.

    A small p-value says that the table is unusually close to independence. This is `monte_carlo_test` with
    Pearson's chi-square, the uniform law and `alternative="less"`.
    """
    return monte_carlo_test(
        table,
        "chi2",
        lower=lower,
        upper=upper,
        real=real,
        alternative=alternative,
        n_resamples=n_resamples,
        method=method,
        rng=rng,
        workers=workers,
        progress=progress,
        max_attempts=max_attempts,
        max_memory=max_memory,
    )
