"""Monte Carlo tests of an observed table against tables with its margins: validate, resample, summarise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import inputs
from .._base.problem import make_budget
from .._base.streams import draw_key
from .._base.warn import warn
from .._base.wording import option
from .._base.workers.parallel import thread_count
from .._sampling.methods import METHODS
from .observed import Observed, observe, without_empty_lines
from .pvalues import ALTERNATIVES, pvalue_and_interval
from .resampling import TEST_METHODS, Null, Plan, resample
from .result import MonteCarloResult
from .statistics import ARRAYS, BUILT_IN, Custom, Statistic
from .tallies import check_size

_FEW_EFFECTIVE = 100


def _validate(
    observed: Observed, statistic: Any, alternative: str, vectorized: bool | None, sparse: bool
) -> tuple[Observed, Statistic]:
    """The statistic, with the table as it takes it."""
    if callable(statistic):
        return observed, Custom(statistic, vectorized, sparse, observed)
    if statistic not in ARRAYS:
        observed = without_empty_lines(observed)
    built_in = BUILT_IN[statistic](observed)
    check_size(built_in)
    if statistic == "fisher":
        _warn_unless_fishers_test(observed, alternative)
    return observed, built_in


def _warn_unless_fishers_test(observed: Observed, alternative: str) -> None:
    causes = []
    if observed.problem.law == "uniform":
        causes.append(f"the null law is uniform, and Fisher's is {option('law', 'hypergeometric')}")
    if alternative != "greater":
        causes.append(
            f"{option('alternative', alternative)} asks whether the table is unusually probable, while "
            f"{option('alternative', 'greater')} already counts departures in every direction"
        )
    if causes:
        warn(f"this is not Fisher's exact test: {', and '.join(causes)}; use {option('fisher_test')}")


def _warn_of_little_evidence(plan: Plan, null: Null) -> None:
    m, n = plan.observed.given_shape
    if min(m, n) == 1:
        warn(
            f"the table has one {'row' if m == 1 else 'column'}, so no other table has its margins and "
            "there is nothing to test"
        )
    elif plan.count > 1 and np.all(null.summary.std == 0):
        stuck = ", or the chain did not move" if null.method == "chain" else ""
        warn(
            f"the statistic is the same on all {plan.count:,} null tables, so it has no effect size: the "
            f"margins and bounds may fix it{stuck}"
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
    pvalue, low, high = pvalue_and_interval(null, alternative)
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
        _labels=statistic.labels,
        _of_pairs=statistic.of_pairs,
        _tolerance=0.0 if summary.values is None else float(statistic.tolerance(plan.value, summary.values)),
    )


def monte_carlo_test(
    table: Any,
    statistic: str | Callable[..., Any] = "chi2",
    *,
    law: Any = "uniform",
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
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
    table : array-like, DataFrame, sparse matrix, or the result of `read_table`
        Of shape (m, n); or k strata, each with its own margins, as shape (k, m, n) or a list of tables.
    statistic : str or callable
        "chi2" (Pearson's), "g" (the likelihood ratio), "fisher" (minus the log of the table's hypergeometric
        probability) or "cmh" (Cochran-Mantel-Haenszel). For binary tables with species in rows, "c_score",
        "cooccurrence" (the mean squared co-occurrence) and "nodf" (nestedness). "cells" (the table itself)
        and "pairs" (`x @ x.T`) give one result for each entry. All but "cmh" are summed over strata.
        A callable takes an array of the table's shape, and gives a number or an array.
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
    if not callable(statistic):
        inputs.check_choice("statistic", statistic, BUILT_IN, "a function or ")
    inputs.check_choice("alternative", alternative, ALTERNATIVES)
    inputs.check_choice("method", method, (*METHODS, *TEST_METHODS))
    thread_count(workers)
    count, sparse = inputs.as_size("n_resamples", n_resamples, 1), inputs.as_flag("sparse", sparse)
    budget, key = make_budget(count, max_attempts, max_memory), draw_key(rng)
    given = observe(table, law, lower, upper, zero_diagonal, real, budget)
    observed, function = _validate(given, statistic, alternative, vectorized, sparse)
    plan = Plan(observed, function, function.of(observed), count, method, budget, key, workers, progress)
    null = resample(plan)
    _warn_of_little_evidence(plan, null)
    return _summarise(plan, null, alternative, given.law_in_words())


def volume_test(
    table: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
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
