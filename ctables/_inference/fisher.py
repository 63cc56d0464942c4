"""Fisher's exact test of independence, for tables of any shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import inputs
from .._base.inputs import Array
from .._base.progress import progress_bar
from .._base.streams import draw_key
from .._base.totals import warn_of_totals
from .._base.warn import warn
from .._base.wording import option
from .._base.workers.parallel import thread_count
from . import fisher_kernel
from .monte_carlo import monte_carlo_test
from .result import interval_in_words

_SIDES = {"two-sided": 0, "less": -1, "greater": 1}
_MAX_WORK = 2.5e9  # nominal nanoseconds
_MAX_ITEMS = 2**23  # in each array of the network


@dataclass(frozen=True, eq=False, repr=False)
class FisherResult:
    """What `fisher_test` gives. It prints how the p-value was found.

    Attributes
    ----------
    pvalue : float
    pvalue_interval : (float, float)
        A 95% interval for the exact p-value. Both ends are `pvalue` if that is exact.
    exact : bool
        False if the test had to resample.
    """

    pvalue: float
    pvalue_interval: tuple[float, float]
    exact: bool
    _alternative: str
    _resamples: int

    def __repr__(self) -> str:
        question = self._alternative
        if question != "two-sided":
            question = f"one-sided, for an odds ratio {question} than 1"
        if self.exact:
            value, method = f"{self.pvalue:.6g}" if self.pvalue else "below 1e-300", "exact"
        else:
            value = f"{self.pvalue:.4g} ({interval_in_words(*self.pvalue_interval)})"
            method = f"resampled from {self._resamples:,} random tables, as the exact sum would cost too much"
        return (
            "Fisher's test of independence, under the hypergeometric law\n"
            f"p-value: {value}, {question}\n"
            f"method: {method}"
        )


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


def _exact_pvalue(cells: Any, side: int, progress: bool) -> float | None:
    """For a table with no empty line. None if it would cost too much."""
    m, n = cells.shape
    if m < 2 or n < 2:
        return 1.0
    if m == n == 2:
        return fisher_kernel.two_by_two(np.ascontiguousarray(cells), side)
    if m * n > fisher_kernel.MAX_CELLS:
        return None
    with progress_bar(None, progress, "summing"):
        return fisher_kernel.network(_arranged(cells), _MAX_WORK, _MAX_ITEMS)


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
    alternative : "two-sided", "less" or "greater"
        The last two are for 2x2 tables. "greater" asks whether the odds ratio is above 1, that is, whether
        the first cell is large.
    n_resamples, rng, workers, progress
        As for `monte_carlo_test`. The first three matter only if the test resamples.

    Returns
    -------
    FisherResult
        With `.pvalue`, `.pvalue_interval` and `.exact`.
    """
    inputs.check_choice("alternative", alternative, _SIDES)
    count = inputs.as_size("n_resamples", n_resamples, 1)
    thread_count(workers)
    if rng is not None and not isinstance(rng, np.random.Generator):
        draw_key(rng)  # a bad seed is an error whether or not this table needs it
    cells = (inputs.as_sparse_table if inputs.is_sparse(table) else inputs.as_table)("table", table)
    warn_of_totals(table, cells)
    shape, cells = cells.shape, _without_empty_lines(cells)
    if _SIDES[alternative] and max(cells.shape) > 2:
        raise ValueError(
            f"{option('alternative', alternative)} is for 2x2 tables, but table is {shape[0]}x{shape[1]}; "
            f"use {option('alternative', 'two-sided')}"
        )
    if min(shape) == 1:
        warn(f"the table has one {'row' if shape[0] == 1 else 'column'}, so there is nothing to test")
    pvalue = _exact_pvalue(cells, _SIDES[alternative], progress)
    if pvalue is not None:
        return FisherResult(pvalue, (pvalue, pvalue), True, alternative, 0)
    estimate = monte_carlo_test(
        cells, "fisher", law="hypergeometric", n_resamples=count, rng=rng, workers=workers, progress=progress
    )
    low, high = estimate.pvalue_interval
    return FisherResult(float(estimate.pvalue), (float(low), float(high)), False, alternative, count)
