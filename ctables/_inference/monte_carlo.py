"""Monte Carlo tests of an observed table against tables with its margins: validate, resample, summarise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import inputs
from .._base.problem import Budget, make_budget
from .._base.streams import draw_key
from .._base.warn import warn
from .._base.wording import option
from .._base.workers.parallel import thread_count
from .._sampling.methods import METHODS
from .observed import Observed, observe, without_empty_lines
from .pvalues import ALTERNATIVES, pvalue_and_interval
from .resampling import TEST_METHODS, Null, Plan, resample
from .result import MonteCarloResult
from .stacks import diagonals
from .statistics import ARRAYS, BUILT_IN, Custom, Statistic
from .tallies import check_size

_FEW_EFFECTIVE = 100
_NAMED_TESTS = {
    "fisher": "Fisher's exact test",
    "cmh": "the Cochran-Mantel-Haenszel test",
    "trend": "the usual test for a linear trend",
}


def _statistic_of(
    observed: Observed, statistic: Any, among: Any, vectorized: bool | None, sparse: bool
) -> tuple[Observed, Statistic]:
    """The statistic, with the table as it takes it."""
    if not callable(statistic) and statistic in ARRAYS:
        return observed, ARRAYS[statistic](observed, among)
    if among is not None:
        names = " and ".join(option("statistic", name) for name in ARRAYS)
        raise ValueError(f"{option('among')} chooses the rows for {names}, and for no other")
    if callable(statistic):
        return observed, Custom(statistic, vectorized, sparse, observed)
    if not BUILT_IN[statistic].needs_empty_lines:
        observed = without_empty_lines(observed)
    return observed, BUILT_IN[statistic](observed)


def _warn_unless_named_test(observed: Observed, statistic: Any, alternative: str) -> None:
    """Some statistics bear the name of a test that has the hypergeometric law."""
    if callable(statistic) or statistic not in _NAMED_TESTS:
        return
    causes, problem = [], observed.problem
    if problem.law == "uniform" and not (observed.is_binary or problem.real):
        causes.append(f"the null law is uniform, and that test's is {option('law', 'hypergeometric')}")
    if statistic == "fisher" and alternative != "greater":
        causes.append(
            f"{option('alternative', alternative)} asks whether the table is unusually probable, while "
            f"{option('alternative', 'greater')} already counts departures in every direction"
        )
    plain = statistic == "fisher" and not (problem.bounds or problem.symmetric or observed.stratified)
    if causes:
        advice = f"; use {option('fisher_test')}" * plain
        warn(f"this is not {_NAMED_TESTS[statistic]}: {', and '.join(causes)}{advice}")


def _warn_if_undirected(observed: Observed) -> None:
    tables, problem = observed.tables, observed.problem
    if problem.symmetric or any(m != n or m < 3 for m, n in observed.shapes) or not len(tables.values):
        return
    balanced = (observed.rows == observed.cols).all() and not diagonals(tables).any()
    if balanced and not any((table != table.T).nnz for table in tables.tolist()):
        able = isinstance(problem.law, str) and not problem.real
        warn(
            "the table is symmetric with a zero diagonal, as an undirected network is, but the null tables "
            f"are not symmetric; pass {option('symmetric', True)}"
            + ", which needs whole numbers and the uniform or the hypergeometric law"
            * (not able)
        )


def _warn_of_little_evidence(plan: Plan, null: Null) -> None:
    if all(1 in shape for shape in plan.observed.shapes):
        line = "row" if plan.observed.shapes[0][0] == 1 else "column"
        warn(f"the table has one {line}, so no other table has its margins and there is nothing to test")
    elif plan.count > 1 and np.all(null.summary.std == 0):
        stuck = ", or the chain did not move" if null.method == "chain" else ""
        warn(
            f"the statistic is the same on all {plan.count:,} null tables, so it has no effect size: the "
            f"margins and bounds may fix it{stuck}"
        )
    elif plan.count > 1 and not null.has_left:
        warn(
            "the effective sample size is tiny, as the chain has not yet left the observed table behind: the "
            "p-value is valid, but the null mean and the effect size are unreliable; "
            f"raise {option('n_resamples')}"
        )
    elif null.effective_size < min(_FEW_EFFECTIVE, plan.count / 2):
        other = f", or use {option('method', 'chain')}" if null.method == "weighted" else ""
        warn(
            f"the effective sample size is only {null.effective_size:.3g}: the p-value is valid but has "
            f"little power, and its interval and the effect size are unreliable; "
            f"raise {option('n_resamples')}{other}"
        )


def _summarise(plan: Plan, null: Null, alternative: str, law: str) -> MonteCarloResult:
    summary, statistic = null.summary, plan.statistic
    pvalue, low, high = pvalue_and_interval(null, plan.count, alternative)
    with np.errstate(all="ignore"):
        effect_size = (plan.value - summary.mean) / summary.std
    plain: Callable[[Any], Any] = np.asarray if statistic.shape else float
    return MonteCarloResult(
        statistic=plain(plan.value),
        pvalue=plain(pvalue),
        pvalue_interval=(plain(low), plain(high)),
        null_distribution=summary.values,
        weights=summary.weights,
        effective_sample_size=null.effective_size,
        null_mean=plain(summary.mean),
        null_std=plain(summary.std),
        effect_size=plain(effect_size),
        method=null.method,
        _title=statistic.title,
        _alternative=alternative,
        _law=law,
        _how=null.how,
        _count=plan.count,
        _binary=plan.observed.is_binary,
        _layout=statistic.layout,
        _typical=summary.typical,
        _tolerance=0.0 if summary.values is None else float(statistic.tolerance(plan.value, summary.values)),
    )


def run_test(
    given: Observed,
    statistic: Any,
    alternative: str,
    method: str,
    budget: Budget,
    rng: Any,
    workers: Any,
    progress: bool,
    *,
    among: Any = None,
    vectorized: bool | None = None,
    sparse: bool = False,
    as_graph: bool = False,
) -> MonteCarloResult:
    """`budget.draws` resamples. `as_graph` says that the user gave a graph."""
    if not callable(statistic):
        inputs.check_choice("statistic", statistic, BUILT_IN, "a function or ")
    inputs.check_choice("alternative", alternative, ALTERNATIVES)
    if isinstance(method, str) and method == "near_exact":
        raise ValueError(
            f"{option('method', method)} gives no p-value that is proved valid; "
            f"{option('method', 'weighted')} does, from the same weighted tables"
        )
    inputs.check_choice(
        "method", method, [own for own in {**dict.fromkeys(METHODS), **TEST_METHODS} if own != "near_exact"]
    )
    thread_count(workers)
    observed, function = _statistic_of(given, statistic, among, vectorized, inputs.as_flag("sparse", sparse))
    check_size(function, budget.max_memory)
    value = function.of(observed)
    check_size(function, budget.max_memory)  # a function's shape is known only now
    _warn_unless_named_test(observed, statistic, alternative)
    of_graph = as_graph or (observed.problem.symmetric and observed.is_graph)
    plan = Plan(
        observed,
        function,
        value,
        budget.draws or 1,
        method,
        budget,
        draw_key(rng),
        workers,
        progress,
        of_graph,
    )
    null = resample(plan)
    _warn_of_little_evidence(plan, null)
    return _summarise(plan, null, alternative, given.law_in_words())


def monte_carlo_test(
    table: Any,
    statistic: str | Callable[..., Any] = "chi2",
    *,
    among: Any = None,
    law: Any = "uniform",
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
    symmetric: bool = False,
    real: bool = False,
    alternative: str = "greater",
    n_resamples: int = 9999,
    method: str = "auto",
    vectorized: bool | None = None,
    sparse: bool = False,
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> MonteCarloResult:
    """Compare a statistic of `table` with its values on random tables with the same margins.

    As in SciPy, the p-value is (1 + the null values that are at least as extreme) / (1 + n_resamples), and
    values that tie within rounding count as extreme. The default law is uniform: for the usual test of
    independence, pass `law="hypergeometric"`. Keywords not listed here are those of `sample`.

    Parameters
    ----------
    table : array-like, masked array, DataFrame, DataArray, sparse matrix, or the result of `read_table`
        Of shape (m, n); or k strata, each with its own margins, as shape (k, m, n) or a list of tables.
        Masked cells are left out: they count as 0, and are 0 in every null table.
    statistic : str or callable
        "chi2" (Pearson's), "g" (the likelihood ratio), "fisher" (minus the log of the table's hypergeometric
        probability), "cmh" (Cochran-Mantel-Haenszel), "trend" (for ordered categories) or "quasi" (Pearson's,
        fitted around structural zeros). For binary tables with species in rows, "c_score", "cooccurrence"
        (the mean squared co-occurrence) and "nodf" (nestedness). For networks, "triangles", "assortativity"
        and "reciprocity". "cells" (the table itself) and "pairs" (`x @ x.T`) give one result for each entry.
        "cmh" and "trend" pool the strata, and the others are summed over them.
        A callable takes an array of the table's shape, and gives a number or an array.
    among : int, or a sequence of labels or of indices, optional
        The rows that "cells" and "pairs" report on; a number k is the k rows with the largest sums. The null
        tables still have all rows.
    alternative : "greater", "less" or "two-sided"
        Which values are extreme. "two-sided" doubles the smaller of the other two p-values.
    n_resamples : int
        The number of null tables. Only their statistics are kept, and of an array statistic only sums.
    method : str
        A method of `Sampler`, "weighted" for importance sampling, or "chain" for an exchangeable Markov
        chain. "auto" uses exact tables; where the default limits refuse them, it warns and takes one of the
        other two. The p-value is valid with all of them but "approximate".
    vectorized : bool, optional
        Whether a callable takes a stack of tables, and gives a value for each. By default it does if it has
        a parameter `axis`, which is passed as (-2, -1), or with strata as (-3, -2, -1).
    sparse : bool
        Whether a callable gets each table as a `scipy.sparse.csr_array`, and strata as a list of them.

    Returns
    -------
    MonteCarloResult
        With `.statistic`, `.pvalue`, `.pvalue_interval`, `.effect_size`, `.null_distribution` and `.plot()`.
    """
    budget = make_budget(inputs.as_size("n_resamples", n_resamples, 1), max_attempts, max_memory)
    observed = observe(table, law, lower, upper, zero_diagonal, real, budget, symmetric)
    _warn_if_undirected(observed)
    options = {"among": among, "vectorized": vectorized, "sparse": sparse}
    return run_test(observed, statistic, alternative, method, budget, rng, workers, progress, **options)


def volume_test(
    table: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
    symmetric: bool = False,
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
        zero_diagonal=zero_diagonal,
        symmetric=symmetric,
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
