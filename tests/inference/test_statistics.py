"""Built-in statistics on every kind of stack, array statistics, strata, and sparse tables."""

import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations

import numpy as np
import pytest
from published import FINCHES, HAIR_EYE
from scipy import sparse, special

import ctables
from ctables import monte_carlo_test
from ctables._base.problem import Budget
from ctables._inference import independent, statistics
from ctables._inference.observed import observe
from ctables._inference.stacks import as_dense, as_sparse

STRATA = np.array([[[6, 3], [2, 5]], [[2, 4], [1, 8]], [[5, 1], [3, 3]]])
NESTED = [list(map(int, row)) for row in ("111101", "111000", "101100", "010010", "100000")]
FIELDS = ("statistic", "pvalue", "pvalue_interval", "null_mean", "null_std", "effect_size")


def expected_counts(x):
    return np.outer(x.sum(axis=1), x.sum(axis=0)) / max(x.sum(), 1)


def nodf(x):
    pairs = [(a, b) for lines in (x, x.T) for a, b in combinations(lines, 2)]
    return 100 * np.mean([a @ b / max(1, min(a.sum(), b.sum())) * (a.sum() != b.sum()) for a, b in pairs])


def log_factorials(x):
    return special.gammaln(x + 1).sum()


DEFINITIONS = {
    "chi2": lambda x: ((x - (e := expected_counts(x)))[e > 0] ** 2 / e[e > 0]).sum(),
    "g": lambda x: 2 * special.rel_entr(x, expected_counts(x)).sum(),
    "fisher": lambda x: (
        sum(map(log_factorials, (x, x.sum()))) - sum(log_factorials(x.sum(axis)) for axis in (0, 1))
    ),
    "cooccurrence": lambda x: np.mean([(a @ b) ** 2 for a, b in combinations(x, 2)]),
    "c_score": lambda x: np.mean([(a.sum() - a @ b) * (b.sum() - a @ b) for a, b in combinations(x, 2)]),
    "nodf": nodf,
    "cells": lambda x: x,
    "pairs": lambda x: x @ x.T,
}


def cmh(strata):
    gap = sum(x - expected_counts(x) for x in strata).ravel()
    covariance = sum(
        np.kron(*(np.diag(sums) * x.sum() - np.outer(sums, sums) for sums in (x.sum(axis=1), x.sum(axis=0))))
        / (x.sum() ** 2 * (x.sum() - 1))
        for x in strata.astype(float)
        if x.sum() > 1
    )
    return gap @ np.linalg.pinv(covariance, 1e-12, hermitian=True) @ gap


def assert_same(first, second):
    for name in FIELDS:
        np.testing.assert_allclose(
            getattr(first, name), getattr(second, name), rtol=1e-9, atol=1e-9, err_msg=name
        )


@pytest.mark.parametrize("name", DEFINITIONS)
@pytest.mark.parametrize("shape", [(1, 9, 70), (3, 67, 5)])
def test_statistics_agree_with_their_definitions(name, shape):
    rng, binary = np.random.default_rng(0), name in ("cooccurrence", "c_score", "nodf")
    for scale in [1] if binary else [1, 10**6]:
        strata = (rng.random(shape) < 0.4 * rng.random(shape[2])) * (
            1 if binary else scale * rng.integers(1, 5, shape)
        )
        strata[2:] = 0
        statistic = statistics.BUILT_IN[name](
            observe(strata, "uniform", None, 1 if binary else None, False, False, Budget())
        )
        twice, expected = np.concatenate([strata, strata]), sum(map(DEFINITIONS[name], strata))
        ways = [(a, b) for a in (False, True) for b in (False, True)] if hasattr(statistic, "way") else [None]
        for statistic.way in ways:
            for stack in (twice, as_sparse(twice)):
                np.testing.assert_allclose(as_dense(statistic(stack)), [expected, expected], rtol=1e-10)


def test_known_values():
    assert monte_carlo_test(NESTED, "nodf", upper=1, n_resamples=1).statistic == pytest.approx(60.6666667)
    padded = np.pad(NESTED, 1)
    assert monte_carlo_test(padded, "nodf", upper=1, n_resamples=1).statistic == pytest.approx(nodf(padded))
    assert monte_carlo_test(STRATA, "cmh", law="hypergeometric", n_resamples=1).statistic == pytest.approx(
        4.54808266
    )


@pytest.mark.parametrize("shape", [(1, 3, 4), (2, 2, 2), (4, 3, 5), (30, 6, 4), (3, 12, 10)])
@pytest.mark.parametrize("mean", [0.15, 2, 1e6])
def test_cmh_agrees_with_its_definition(shape, mean):
    rng = np.random.default_rng(1)
    strata = rng.poisson(mean * rng.exponential(size=shape)) + np.eye(*shape[1:], dtype=int)
    assert monte_carlo_test(
        strata, "cmh", law="hypergeometric", method="chain", n_resamples=1
    ).statistic == pytest.approx(cmh(strata), rel=1e-9)


@pytest.mark.parametrize("method", ["auto", "weighted", "chain"])
def test_known_pvalues_of_strata_and_of_pairs(method):
    options = {"method": method, "n_resamples": 10_000, "rng": 2}
    result = monte_carlo_test(STRATA, "cells", law="hypergeometric", **options)
    assert result.pvalue[0, 0] == pytest.approx(0.0333024, abs=0.006)
    rows = [list(map(int, row)) for row in ("11100", "11000", "00110", "00011")]
    result = monte_carlo_test(rows, "pairs", upper=1, **options)
    assert result.pvalue[0, 1] == result.pvalue[1, 0] == pytest.approx(30 / 234, abs=0.012)
    assert (result.pvalue[0, 0], result.null_std[0, 0]) == (1, 0)
    assert result.null_distribution is None


def test_each_stratum_keeps_its_margins_and_bounds_and_is_independent():
    strata = np.stack([STRATA[0], STRATA[1], STRATA[0], 0 * STRATA[0]])
    for method, upper in (("auto", None), ("auto", strata + 1), ("chain", strata + 1)):
        seen = []
        result = monte_carlo_test(
            strata,
            lambda x, seen=seen: seen.append(x) or x[:, 0, 0],
            upper=upper,
            method=method,
            n_resamples=999,
            rng=3,
        )
        seen = np.array(seen)
        assert all((seen.sum(axis) == strata.sum(axis)).all() for axis in (-1, -2))
        assert upper is None or (seen <= upper).all()
        assert abs(np.corrcoef(seen[:, :3, 0, 0].T) - np.eye(3)).max() < 0.12
        assert result.null_mean == pytest.approx(seen[1:, :, 0, 0].mean(axis=0))
    assert monte_carlo_test(strata, np.max, n_resamples=1).statistic == 8


@pytest.mark.parametrize("method", ["auto", "weighted", "chain"])
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_an_entry_has_the_result_of_its_own_test(method, alternative):
    options = {"upper": 1, "method": method, "alternative": alternative, "n_resamples": 300, "rng": 4}
    whole = monte_carlo_test(FINCHES, "pairs", **options)
    assert_same(whole, monte_carlo_test(FINCHES, lambda x: x @ x.T, **options))
    one = monte_carlo_test(FINCHES, lambda x: x[2] @ x[4], **options)
    for name in set(FIELDS) - {"pvalue_interval"}:
        assert getattr(whole, name)[2, 4] == pytest.approx(getattr(one, name))
    if method == "auto":
        assert np.array(whole.pvalue_interval)[:, 2, 4] == pytest.approx(one.pvalue_interval)
        values = one.null_distribution
        assert one.effect_size == pytest.approx((one.statistic - values.mean()) / values.std(ddof=1))


def test_tasks_that_are_cut_short_see_the_same_tables(monkeypatch):
    whole = monte_carlo_test(HAIR_EYE, "cells", n_resamples=500, rng=5)
    monkeypatch.setattr(independent, "TASK_ENTRIES", 16 * 70)
    assert_same(whole, monte_carlo_test(HAIR_EYE, "cells", n_resamples=500, rng=5))
    assert whole.null_mean == pytest.approx(
        ctables.sample(HAIR_EYE.sum(axis=1), HAIR_EYE.sum(axis=0), 500, rng=5).mean(axis=0)
    )


@pytest.mark.parametrize("method", ["auto", "chain"])
def test_the_memory_of_an_array_does_not_grow(method):
    peaks = []
    for count in (1, 3000, 12_000):
        tracemalloc.start()
        monte_carlo_test(
            np.eye(90, 3, dtype=int) + (np.arange(3) == 0),
            "pairs",
            law="hypergeometric",
            method=method,
            n_resamples=count // 4 + 1,
            rng=6,
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.filterwarnings("ignore:the effective sample size", "ignore:the statistic is the same")
@pytest.mark.parametrize("method", ["auto", "weighted", "chain"])
@pytest.mark.parametrize("name", ["chi2", "nodf", "cells", "pairs"])
@pytest.mark.parametrize("k", [0, 2])
def test_sparse_and_dense_paths_agree(method, name, k):
    strata = np.random.default_rng(7).random((k or 1, 36, 36)) < 0.06 * (1 - np.eye(36))
    dense, listed = (
        (strata, list(map(sparse.csr_array, strata))) if k else (strata[0], sparse.coo_matrix(strata[0]))
    )
    options = {"upper": 1, "zero_diagonal": True, "method": method, "n_resamples": 9, "rng": 7}

    def function(x):
        assert all(isinstance(own, sparse.csr_array) for own in (x if k else [x]))
        return sum(DEFINITIONS[name](own.toarray()) for own in (x if k else [x]))

    result = monte_carlo_test(listed, name, **options)
    assert_same(result, monte_carlo_test(dense, name, **options))
    if name in statistics.ARRAYS:  # the others lose their empty lines, and so see other tables
        assert_same(result, monte_carlo_test(listed, function, sparse=True, **options))


@pytest.mark.filterwarnings("ignore:the effective sample size", "ignore:the statistic is the same")
@pytest.mark.parametrize(
    ("name", "options"),
    [("g", {"law": "hypergeometric"}), ("c_score", {"upper": 1, "method": "chain", "zero_diagonal": True})],
)
def test_a_sparse_table_is_never_made_dense(name, options):
    rows = np.repeat(np.arange(20_000), 2)
    table = sparse.csr_array((np.ones(len(rows), int), (rows, (rows + np.tile([1, 7], 20_000)) % 20_000)))
    tracemalloc.start()
    result = monte_carlo_test(table, name, n_resamples=3, rng=8, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # a dense table has 3200e6
    assert result.pvalue >= 0.25


def test_workers_change_nothing():
    with ProcessPoolExecutor(2) as pool, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for method in ("auto", "weighted", "chain"):
            for name in ("cmh", "pairs"):
                first, *others = (
                    monte_carlo_test(STRATA, name, method=method, n_resamples=200, rng=9, workers=workers)
                    for workers in (1, 2, pool)
                )
                for other in others:
                    assert_same(first, other)
