"""Symmetric tables: each method against enumeration, counts, probabilities and refusals."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from oracle import SHARED, assert_valid, fit_pvalue, frequencies, needs_shared
from scipy.special import gammaln

import ctables
from ctables import BudgetError, InfeasibleError, Sampler
from ctables._base.sparse import SparseStack
from ctables._core import BitSource
from ctables._inference.null_kernel import log_weight

SIMPLE = {"upper": 1, "zero_diagonal": True, "symmetric": True}
PAIRED = {"law": "hypergeometric", "symmetric": True}
# Zachary (1977).
KARATE = [17, 16, 12, 10, 9, 6, 6, 5, 5, 5, *[4] * 6, *[3] * 6, *[2] * 11, 1]
MASK = np.array([[9, 0, 2, 9, 1], [0, 0, 9, 9, 9], [2, 9, 3, 1, 9], [9, 9, 1, 9, 0], [1, 9, 9, 0, 2]])
FLOOR = np.array([[1, 0, 1, 0, 0], [0, 0, 0, 2, 0], [1, 0, 0, 0, 0], [0, 2, 0, 0, 0], [0, 0, 0, 0, 0]])


def enumerated(sums, law="uniform", lower=0, upper=99, zero_diagonal=False, symmetric=True):
    """Every table, and its probability."""
    n, paired = len(sums), law == "hypergeometric"
    lower, upper = np.broadcast_to(lower, (n, n)), np.broadcast_to(upper, (n, n))
    tables = np.zeros((1, n, n), np.int64)
    for i, j in zip(*np.triu_indices(n), strict=True):
        most = 0 if zero_diagonal and i == j else min(upper[i, j], sums[i], sums[j])
        values = [x for x in range(lower[i, j], most + 1) if not (paired and i == j and x % 2)]
        own, other = (sums[k] - tables[:, k].sum(axis=1, keepdims=True) for k in (i, j))
        old, chosen = np.nonzero((values <= other) & (values <= own if j < n - 1 else values == own))
        tables = tables[old]
        tables[:, i, j] = tables[:, j, i] = np.array(values)[chosen]
    loops = np.diagonal(tables, axis1=1, axis2=2) / 2
    logs = gammaln(np.triu(tables, 1) + 1).sum(axis=(1, 2)) + (gammaln(loops + 1) + loops * np.log(2)).sum(
        axis=1
    )
    weights = np.exp(-logs * paired)
    return tables, weights / weights.sum()


def observed_weight(sampler, table):
    return log_weight(
        sampler._drawer.method.kernel, SparseStack.of(table[np.newaxis]), BitSource((0,) * 4, 0)
    )


GRAPHS = [[3, 1, 4, 2, 0, 2, 1, 3], [4, 5, 3, 3, 4, 2, 5], [7, 3, 2, 2, 3, 4, 2, 1], [4, 4, 3, 1, 1, 2, 1]]
CASES = [
    *((sums, SIMPLE, method) for sums in GRAPHS for method in ("counted", "pairing")),
    ([5, 2, 4, 3], {"symmetric": True}, "counted"),
    ([6, 2, 5, 3, 4], {"symmetric": True, "zero_diagonal": True, "upper": 2}, "auto"),
    ([4, 2, 4, 3, 2], {"symmetric": True, "upper": 1}, "auto"),
    ([5, 4, 3, 4, 3], {"symmetric": True, "upper": MASK, "lower": FLOOR}, "auto"),
    ([6, 4, 3, 4, 3], {**PAIRED, "upper": MASK, "lower": FLOOR}, "auto"),
    *(
        (sums, {**PAIRED, **bounds}, method)
        for method in ("counted", "pairing", "hypergeometric")
        for sums, bounds in (
            ([6, 1, 4, 3], {}),
            ([7, 2, 5, 3, 3], {"zero_diagonal": True}),
            ([6, 2, 4, 4], {"upper": 3}),
            ([4, 3, 3, 2, 2], {"upper": MASK}),
        )
    ),
]


@pytest.mark.parametrize(("sums", "options", "method"), CASES)
def test_exact_methods_follow_their_law(sums, options, method):
    tables, chances = enumerated(sums, **options)
    sampler = Sampler(sums, method=method, **options)
    draws = sampler.sample(10_000, rng=1)
    assert sampler.exact and len(tables) > 5
    assert fit_pvalue(draws, tables, chances) > 1e-4
    assert fit_pvalue(draws, tables, chances * np.where(np.arange(len(tables)) % 2, 1.3, 1)) < 1e-4
    assert np.array_equal([x.toarray() for x in sampler.sample(20, sparse=True, rng=1)], draws[:20])
    assert np.exp(sampler.logpmf(tables)) == pytest.approx(chances, rel=1e-10)


def test_any_small_request_is_counted_or_found_infeasible():
    rng, feasible = np.random.default_rng(0), 0
    for _ in range(160):
        n = rng.integers(1, 6)
        sums, mask = rng.integers(0, 5, n), rng.integers(0, 3, (n, n))
        options = {
            "zero_diagonal": rng.random() < 0.5,
            "upper": [1, 2, 3, 99, mask * mask.T][rng.integers(5)],
        }
        options |= {"symmetric": True, "lower": (mask + mask.T) // 4 * (rng.random() < 0.2)}
        for law, even in ("uniform", None), ("hypergeometric", np.eye(n)):
            tables, chances = enumerated(sums, law, **options)
            assert ctables.count(sums, even=even, **options) == len(tables)
            if not len(tables):
                with pytest.raises(InfeasibleError):
                    Sampler(sums, law=law, **options)
                continue
            sampler, feasible = Sampler(sums, law=law, **options), feasible + 1
            frequencies(sampler.sample(5, rng=0), tables)
            assert np.exp(sampler.logpmf(tables)) == pytest.approx(chances)
    assert 80 < feasible < 240


@pytest.mark.parametrize("sums", GRAPHS)
def test_a_graphs_weight_is_one_over_its_chance(sums):
    tables, _ = enumerated(sums, **SIMPLE)
    sampler = Sampler(sums, method="sequential", **SIMPLE)
    draws, logs = sampler.weighted(20_000, rng=2)
    own = np.array([observed_weight(sampler, table) for table in tables])
    assert frequencies(draws, tables, logs) == pytest.approx(frequencies(draws, tables) * own)
    assert fit_pvalue(draws, tables, np.exp(-own)) > 1e-3
    assert 0.7 < np.exp(-own).sum() < 1 + 1e-12  # the rest are dead ends


def test_large_steps_weigh_a_graph_as_they_drew_it():
    sums = [150, 120, 90, 70, *range(60, 20, -1), *[9] * 100, *[2] * 60]
    sampler = Sampler(sums, **SIMPLE)
    draws, logs = sampler.weighted(20, rng=3)
    assert_valid(draws, sums, sums, upper=1 - np.eye(len(sums)))
    assert (draws == draws.swapaxes(1, 2)).all()
    assert [observed_weight(sampler, table) for table in draws] == pytest.approx(logs, abs=1e-8)


@pytest.mark.parametrize("sums", GRAPHS[:2])
def test_near_exact_graphs_are_uniform(sums):
    draws = ctables.sample(sums, size=20_000, method="near_exact", rng=4, **SIMPLE)
    assert fit_pvalue(draws, enumerated(sums, **SIMPLE)[0]) > 1e-3


# OEIS A002829, and the gift exchange of Schwimmer (1973).
TARO = [6, 5, 5, 5, 5, 4, *[3] * 16]


@pytest.mark.parametrize(
    ("sums", "count"),
    [([3] * 6, 70), ([3] * 8, 19355), ([3] * 10, 11180820), (TARO, 2664615542154919071874232477400)],
)
def test_known_numbers_of_graphs(sums, count):
    assert ctables.count(sums, **SIMPLE) == count
    estimate = ctables.estimate_count(sums, rtol=0.005, confidence=0.999, rng=0, **SIMPLE)
    assert estimate.log_interval[0] < math.log(count) < estimate.log_interval[1] < estimate.log + 0.005
    assert not estimate.guaranteed


def test_sixteen_nodes_are_exact_and_their_estimate_agrees():
    sums = [12, 11, 10, 9, 9, 8, 8, 8, 7, 7, 7, 6, 6, 5, 4, 3]
    sampler = Sampler(sums, **SIMPLE)
    low, high = ctables.estimate_count(sums, rtol=0.005, confidence=0.999, rng=0, **SIMPLE).log_interval
    assert sampler.exact and low < -sampler.logpmf(sampler.sample(rng=0)) < high


def test_estimates_of_other_tables_are_exact_or_refused():
    assert ctables.estimate_count([5, 2, 4, 3], symmetric=True).log == pytest.approx(
        math.log(len(enumerated([5, 2, 4, 3])[0]))
    )
    assert ctables.estimate_count([3, 3, 1, 1], **SIMPLE).log == -math.inf
    with pytest.raises(BudgetError, match="simple graphs"):
        ctables.estimate_count(range(100, 140), symmetric=True)
    with pytest.raises(BudgetError, match="estimate_count"):
        ctables.count(KARATE, **SIMPLE)


def test_a_pairing_of_any_total_has_the_right_means():
    sums = np.array([7, 2, 5, 1]) * 10**14
    draws, total = ctables.sample(sums, size=2000, rng=5, **PAIRED), float(sums.sum())
    assert_valid(draws, sums, sums)
    means = sums[:, None] * (sums - np.eye(4)) / (total - 1)
    errors = (draws - means).mean(axis=0) / draws.std(axis=0) * math.sqrt(2000)
    assert abs(errors).max() < 4 and not (np.diagonal(draws, axis1=1, axis2=2) % 2).any()


def test_a_pairing_without_loops_needs_no_rejection():
    sums = [400, 300, 200, 100, 50, 30, 20]
    sampler = Sampler(sums, zero_diagonal=True, **PAIRED)
    assert_valid(sampler.sample(10, rng=0), sums, sums, upper=999 * (1 - np.eye(7)))
    assert sampler.measure(10, rng=0).attempts == 1


def test_the_hardy_weinberg_example_agrees_with_enumeration():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "hardy_weinberg.py"))
    table, result = example["table"], example["result"]
    tables, chances = enumerated(table.sum(axis=0), **PAIRED)
    assert len(tables) == ctables.count(table.sum(axis=0), symmetric=True, even=np.eye(4)) == 162_365
    own = np.exp(Sampler.from_table(table, **PAIRED).logpmf(table))
    exact = chances[chances <= own * (1 + 1e-9)].sum()
    assert exact == pytest.approx(0.01744, abs=1e-5)
    assert result.pvalue_interval[0] < exact < result.pvalue_interval[1]


def test_tables_outside_the_law_have_no_chance():
    assert Sampler([1, 1, 1], symmetric=True).logpmf([[0, 1, 0], [0, 0, 1], [1, 0, 0]]) == -math.inf
    assert Sampler([1, 1], **PAIRED).logpmf(np.eye(2)) == -math.inf


@pytest.mark.parametrize(
    ("sums", "options", "cause"),
    [
        ([2, 2, 1], SIMPLE, "odd"),
        ([2, 2, 1], PAIRED, "odd"),
        ([3, 3, 1, 1], SIMPLE, "largest 2 .*Gallai"),
        ([9, 3, 2], {"symmetric": True, "zero_diagonal": True}, "room for only 5"),
    ],
)
def test_infeasible_sums_say_why(sums, options, cause):
    for exact in True, False:
        with pytest.raises(InfeasibleError, match=cause):
            ctables.sample(sums, exact=exact, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cols": [2, 1, 1]}, r"rows\[0\] is 1 and cols\[0\] is 2"),
        ({"upper": [1, 2, 3]}, "upper to equal its transpose"),
        ({"real": True}, "real=True"),
        ({"method": "envelope"}, "symmetric"),
        ({"method": "bitwise"}, "symmetric"),
        ({"method": "sequential"}, "does not apply"),
    ],
)
def test_what_does_not_suit_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        ctables.sample([1, 2, 1], symmetric=True, **options)


@pytest.mark.parametrize(
    ("sums", "options", "method"),
    [
        (KARATE, SIMPLE, "near_exact"),
        (KARATE, SIMPLE | PAIRED, "near_exact"),
        (range(100, 140), {"symmetric": True}, "chain"),
    ],
)
def test_dear_tables_are_refused_with_advice_that_works(sums, options, method):
    with pytest.raises(BudgetError, match="exact=False"):
        ctables.sample(sums, **options)
    sampler = Sampler(sums, exact=False, **options)
    assert (sampler.method, sampler.exact) == (method, False)
    assert_valid(table := sampler.sample(rng=0), sums, sums)
    assert (table == table.T).all()


def test_forced_graphs_need_no_method():
    star = ctables.sample([10**5 - 1] + [1] * (10**5 - 1), sparse=True, **SIMPLE)
    assert star[[0]].nnz == star[:, [0]].nnz == star.nnz / 2
    triangle = ctables.sample([3 * 10**17, 4 * 10**17, 5 * 10**17], symmetric=True, zero_diagonal=True)
    assert (triangle // 10**17).tolist() == [[0, 1, 2], [1, 0, 3], [2, 3, 0]]


@needs_shared
def test_weights_are_level_on_observed_graphs():
    shares = []
    for graph in json.loads((SHARED / "graphs.json").read_text()):
        if 0 < sum(graph.get("degrees", ())) < 13_000:
            logs = Sampler(graph["degrees"], method="sequential", **SIMPLE).weighted(40, sparse=True, rng=0)[
                1
            ]
            weights = np.exp(logs - logs.max())
            shares.append(weights.mean() ** 2 / np.mean(weights**2))
    assert len(shares) >= 20 and min(shares) > 0.7
