"""Fisher's exact test of independence, for tables of any shape."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import inputs
from .._base.given import given_table
from .._base.inputs import Array
from .._base.problem import Budget
from .._base.progress import progress_bar
from .._base.streams import draw_key
from .._base.warn import warn
from .._base.wording import option
from .._base.workers.parallel import thread_count
from . import fisher_kernel
from .monte_carlo import run_test
from .observed import observe
from .result import interval_in_words
from .statistics import BUILT_IN

_SIDES = {"two-sided": 0, "less": -1, "greater": 1}
_MAX_WORK, _MAX_WIDE_WORK = 2.5e9, 1e8  # nominal nanoseconds
_MAX_ITEMS = 2**23  # in each array of the network
_LEAST = 1e-300


def _in_digits(log_pvalue: float) -> str:
    if log_pvalue >= math.log(_LEAST):
        return f"{math.exp(log_pvalue):.6g}"
    power = log_pvalue / math.log(10)
    digits, _, carried = f"{10 ** (power % 1):.2e}".partition("e")
    return f"{digits}e{math.floor(power) + int(carried)}" if power > -1e11 else f"10^({power:.6g})"


@dataclass(frozen=True, eq=False, repr=False)
class FisherResult:
    """What `fisher_test` gives. It prints how the p-value was found.

    For k tables of 2x2 cells, each number is an array of k.

    Attributes
    ----------
    pvalue : float
    pvalue_interval : (float, float)
        A 95% interval for the exact p-value. Both ends are `pvalue` if that is exact.
    exact : bool
        False if the test had to resample.
    log_pvalue : float
        The natural logarithm, which does not underflow. Beyond 2x2 and below 1e-300 it may be an upper bound,
        and the result then prints "at most".
    odds_ratio : float or None
        For a 2x2 table, the conditional maximum likelihood estimate. It is NaN if a line is empty.
    odds_ratio_interval : (float, float) or None
        Its exact 95% interval, which is one-sided if the test is.
    """

    pvalue: Any
    pvalue_interval: tuple[Any, Any]
    exact: bool
    log_pvalue: Any
    odds_ratio: Any
    odds_ratio_interval: tuple[Any, Any] | None
    _alternative: str
    _resamples: int = 0
    _is_bound: bool = False

    def __repr__(self) -> str:
        question, method, odds = self._alternative, "exact", ""
        if question != "two-sided":
            question = f"one-sided, for an odds ratio {question} than 1"
        value = "at most " * self._is_bound + _in_digits(np.min(self.log_pvalue))
        if np.ndim(self.pvalue):
            value = f"{value} at the least, at index {self.log_pvalue.argmin()} and not adjusted"
            method = f"exact, for each of {len(self.pvalue):,} tables of shape 2x2"
        elif self.odds_ratio_interval:
            odds = f"odds ratio: {self.odds_ratio:.4g} ({interval_in_words(*self.odds_ratio_interval)})\n"
        elif not self.exact:
            value = f"{self.pvalue:.4g} ({interval_in_words(*self.pvalue_interval)})"
            method = f"resampled from {self._resamples:,} random tables, as the exact sum would cost too much"
        return (
            "Fisher's test of independence, under the hypergeometric law\n"
            f"p-value: {value}, {question}\n{odds}method: {method}"
        )


def _two_by_two(cells: Array, alternative: str) -> FisherResult:
    """Of one table, or of a stack."""
    numbers = fisher_kernel.two_by_two(np.ascontiguousarray(cells.reshape(-1, 4)), _SIDES[alternative])
    log_pvalue, odds, low, high = numbers[0].tolist() if cells.ndim == 2 else numbers.T.copy()
    with np.errstate(under="ignore"):
        pvalue = math.exp(log_pvalue) if cells.ndim == 2 else np.exp(log_pvalue)
    return FisherResult(pvalue, (pvalue, pvalue), True, log_pvalue, odds, (low, high), alternative)


def _as_stack(array: Array) -> Array:
    if array.shape[1:] != (2, 2) or not array.size:
        first = "; if the last axis counts the tables, as in R, use numpy.moveaxis(table, -1, 0)"
        raise ValueError(
            f"many tables must have shape (k, 2, 2) with k > 0, but table has shape {array.shape}"
            + first * (array.shape[:2] == (2, 2))
        )
    stack = inputs.as_whole("table", array)
    largest = stack.sum(axis=(1, 2), dtype=object if stack.dtype == object else float).argmax()
    inputs.as_table(f"table[{largest}]", stack[largest])
    return stack


def _without_empty_lines(cells: Any) -> Any:
    """The table, dense unless it is sparse and too large for an exact p-value."""
    if isinstance(cells, np.ndarray):
        if np.count_nonzero(cells) == cells.size:
            return cells
        return cells.compress(cells.any(axis=1), axis=0).compress(cells.any(axis=0), axis=1)
    cells = cells[np.flatnonzero(np.diff(cells.indptr))][:, np.unique(cells.indices)]
    large = min(cells.shape) > 1 and cells.shape[0] * cells.shape[1] > fisher_kernel.MAX_CELLS
    return cells if large else cells.toarray()


def _arranged(cells: Array) -> Array:
    """The table as the network takes it: no taller than wide, with both margins ascending."""
    if cells.shape[0] > cells.shape[1]:
        cells = cells.T
    rows, cols = cells.sum(axis=1), cells.sum(axis=0)
    return cells.take(rows.argsort(kind="stable"), axis=0).take(cols.argsort(kind="stable"), axis=1)


def _log_bound(cells: Array) -> float:
    """No extreme table is likelier than this one, and there are no more of them than ways to fill all but
    the largest column, or row."""
    observed = observe(cells, "hypergeometric", None, None, False, False, Budget())
    counts = (
        sum(
            math.log(math.comb(total + len(lines) - 1, total)) for total in sorted(lines.sum(0).tolist())[:-1]
        )
        for lines in (cells, cells.T)
    )
    return min(min(counts) - float(BUILT_IN["fisher"](observed).of(observed)), math.log(_LEAST))


def _exact(cells: Any, alternative: str, progress: bool) -> FisherResult | None:
    """For a table with no empty line. None if it would cost too much."""
    m, n = cells.shape
    if min(m, n) > 1 and m * n > fisher_kernel.MAX_CELLS:
        return None
    with progress_bar(None, progress, "summing"):
        log = fisher_kernel.network(_arranged(cells), _MAX_WORK, _MAX_ITEMS, False) if min(m, n) > 1 else 0.0
        if math.isnan(log):
            return None
        if log == -math.inf:
            log = fisher_kernel.network(_arranged(cells), _MAX_WIDE_WORK, _MAX_ITEMS // 2, True)
    if is_bound := not math.isfinite(log):
        log = _log_bound(cells)
    pvalue = 0.0 if is_bound else math.exp(log)
    return FisherResult(pvalue, (pvalue, pvalue), True, log, None, None, alternative, 0, is_bound)


def fisher_test(
    table: Any,
    *,
    alternative: str = "two-sided",
    n_resamples: int = 9999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
) -> FisherResult:
    """Fisher's exact test that the rows and columns of a table of counts are independent.

    The two-sided p-value is the hypergeometric probability of all the tables with the observed margins that
    are no more probable than `table`. Where that sum would take more than a few seconds, it is estimated from
    random tables, and the result says so. A 2x2 table is always exact.

    Parameters
    ----------
    table : two-dimensional array-like, DataFrame, sparse matrix, or the result of `read_table`
        Or of shape (k, 2, 2), for k separate tests.
    alternative : "two-sided", "less" or "greater"
        The last two are for 2x2 tables. "greater" asks whether the odds ratio is above 1, that is, whether
        the first cell is large.
    n_resamples, rng, workers, progress
        As for `monte_carlo_test`. The first three matter only if the test resamples.

    Returns
    -------
    FisherResult
        With `.pvalue`, `.log_pvalue` and `.exact`, and for 2x2 tables `.odds_ratio` and its interval.
    """
    inputs.check_choice("alternative", alternative, _SIDES)
    count = inputs.as_size("n_resamples", n_resamples, 1)
    thread_count(workers)
    if rng is not None and not isinstance(rng, np.random.Generator):
        draw_key(rng)  # a bad seed is an error whether or not this table needs it
    if inputs.is_masked(table):
        raise ValueError(
            f"Fisher's exact sum cannot leave out the missing cells; a Monte Carlo test with "
            f"{option('statistic', 'fisher')} and {option('law', 'hypergeometric')} does"
        )
    if isinstance(table, list | tuple):
        table = inputs.as_numbers("table", table)
    if getattr(table, "ndim", 2) == 3:
        return _two_by_two(_as_stack(inputs.as_numbers("table", table)), alternative)
    cells, (shape, _, _) = given_table("table", table)
    if shape != (2, 2):
        cells = _without_empty_lines(cells)
    if cells.shape == (2, 2):
        return _two_by_two(cells if isinstance(cells, np.ndarray) else cells.toarray(), alternative)
    if _SIDES[alternative] and max(cells.shape) > 2:
        raise ValueError(
            f"{option('alternative', alternative)} is for 2x2 tables, but table is {shape[0]}x{shape[1]}; "
            f"use {option('alternative', 'two-sided')}"
        )
    if min(shape) == 1:
        warn(f"the table has one {'row' if shape[0] == 1 else 'column'}, so there is nothing to test")
    if result := _exact(cells, alternative, progress):
        return result
    observed = observe(cells, "hypergeometric", None, None, False, False, budget := Budget(count))
    estimate = run_test(observed, "fisher", "greater", "auto", budget, rng, workers, progress)
    pvalue, interval = estimate.pvalue, estimate.pvalue_interval
    return FisherResult(pvalue, interval, False, math.log(pvalue), None, None, alternative, count)
