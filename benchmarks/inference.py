"""Whole Monte Carlo tests, set-up included, on a table that is built to have each case's margins."""

import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import Case, Record, in_new_process, published, seconds
from scipy import sparse

import ctables

RESAMPLES, LIMIT_SECONDS = 99, 60


def _binary_table(case: Case) -> Any:
    """Kleitman and Wang's rule: each row takes the columns that lack most, and then those whose rows do."""
    rows, cols, taken = case.rows.copy(), case.cols.copy(), []
    for i, count in enumerate(case.rows):
        need = cols.astype(float)
        if case.options.get("zero_diagonal"):
            need += rows / (len(rows) + 1)
            need[i] = -1
        taken.append(np.argpartition(-need, max(count - 1, 0))[:count].copy())
        cols[taken[-1]] -= 1
        rows[i] = 0
    starts = np.concatenate([[0], np.cumsum(case.rows)])
    return sparse.csr_array((np.ones(starts[-1], int), np.concatenate(taken), starts), (len(rows), len(cols)))


def _integer_table(case: Case) -> Any:
    """The north-west corner rule, and then swaps that clear the diagonal."""
    ends = np.cumsum(case.rows), np.cumsum(case.cols)
    cuts = np.unique(np.concatenate([[0], *ends]))
    places = tuple(np.searchsorted(own, cuts[1:]) for own in ends)
    table = sparse.coo_array((np.diff(cuts), places), (len(case.rows), len(case.cols)))
    if not case.options.get("zero_diagonal"):
        return table
    table = table.toarray()
    for i in np.flatnonzero(table.diagonal()):
        for a, b in np.argwhere(table) if table[i, i] else ():
            if i not in (a, b):
                table[np.ix_([i, a], [i, b])] += min(table[i, i], table[a, b]) * np.array([[-1, 1], [1, -1]])
    return table


def some_table(case: Case) -> Any:
    table = (_binary_table if case.binary else _integer_table)(case)
    assert np.array_equal(table.sum(axis=1), case.rows) and np.array_equal(table.sum(axis=0), case.cols)
    return table


def _test(case: Case, method: str) -> Record:
    table, start = some_table(case), time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ctables.monte_carlo_test(table, method=method, n_resamples=RESAMPLES, rng=0, **case.options)
    found = {f"{method} s": time.process_time() - start}
    return found | (
        {"auto takes": result.method} if method == "auto" else {"chain ESS": result.effective_sample_size}
    )


def measure(cases: list[Case]) -> Iterator[Record]:
    """Chi-square tests with 99 resamples. A blank took over a minute."""
    for case in cases:
        row: Record = {"margins": case.name, "shape": case.shape}
        row |= dict.fromkeys(["auto takes", "auto s", "chain s", "chain ESS"])
        for method in ("auto", "chain"):
            row |= in_new_process(LIMIT_SECONDS, _test, case, method) or {}
        yield row


def statistics() -> Iterator[Record]:
    """Tests with 999 resamples, beside the time that their tables alone take."""
    for name, statistic, among in (
        ("robertson1929", "nodf", None),
        ("robertson1929", "c_score", None),
        ("tcga_laml", "pairs", None),
        ("tcga_laml", "pairs", 30),
    ):
        case = published(name)
        table, options = some_table(case), {"rng": 0, **case.options}
        test = seconds(
            partial(ctables.monte_carlo_test, table, statistic, among=among, n_resamples=999, **options)
        )
        tables = seconds(partial(ctables.sample, case.rows, case.cols, 999, sparse=True, **options))
        yield {
            "margins": name,
            "statistic": statistic,
            "among": among,
            "test s": test,
            "tables s": tables,
            "ratio": test / tables,
        }
