"""`exact=False` and "near_exact": what is taken, how far it is from the law, and what it says."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from kernels import kernel_for
from oracle import all_tables, assert_valid, fit_pvalue
from scipy import special, stats

import ctables
from ctables._base.sparse import SparseStack
from ctables._core import BitSource
from ctables._inference import null_kernel

HOLES = np.array([[0, 1, 1, 1, 1], [1, 1, 0, 0, 1], [1, 1, 1, 1, 0], [1, 0, 1, 1, 1], [1, 1, 1, 0, 1]])
SMALL = {
    "counts": ([1, 3, 9, 4], [8, 2, 1, 6], {}),
    "capped": ([2, 7, 9, 4], [9, 2, 4, 7], {"upper": 3}),
    "hollow": ([1, 5, 8, 3], [6, 2, 4, 5], {"zero_diagonal": True}),
    "binary": ([1, 4, 2, 3, 1, 2], [5, 1, 2, 4, 1], {"upper": 1}),
    "masked binary": ([2, 1, 3, 2, 2], [3, 2, 1, 2, 2], {"upper": HOLES}),
    "masked counts": ([2, 1, 6, 2, 3], [5, 2, 1, 2, 4], {"upper": 9 * HOLES}),
    "hypergeometric": ([1, 5, 8, 3], [6, 2, 4, 5], {"zero_diagonal": True, "law": "hypergeometric"}),
}
LEVEL = [40] * 150, [40] * 150
"""Margins whose exact tables take a few attempts each, so that `max_attempts=1` rules them out."""


def small(name):
    """A near-exact sampler, every table, their law, and their weights over the ceiling."""
    rows, cols, options = SMALL[name]
    upper = (
        np.where(np.eye(len(rows)), 0, np.inf) if "zero_diagonal" in options else options.get("upper", np.inf)
    )
    tables = all_tables(rows, cols, upper=upper)
    law = 1 / special.factorial(tables).prod(axis=(1, 2)) if "law" in options else np.ones(len(tables))
    sampler = ctables.Sampler(rows, cols, method="near_exact", **options)
    kernel, source = sampler._drawer.method.plain, BitSource((1, 2, 3, 4), 0)
    logs = [null_kernel.log_weight(kernel, SparseStack.of(table[np.newaxis]), source) for table in tables]
    return sampler, tables, law / law.sum(), np.exp(logs)


def distance(law, ratios):
    """A table is proposed in proportion to law / w, and kept with probability min(1, w / M)."""
    kept = law * np.minimum(1, 1 / ratios)
    return abs(kept / kept.sum() - law).sum() / 2


@pytest.mark.parametrize("name", SMALL)
def test_the_real_distance_from_the_law(name):
    sampler, tables, law, ratios = small(name)
    assert (sampler.method, sampler.exact) == ("near_exact", False)
    assert distance(law, ratios) < 0.001 < distance(law, ratios / np.quantile(ratios, 0.05))
    assert fit_pvalue(sampler.sample(20 * len(tables), rng=0), tables, law) > 1e-4


def test_tables_that_are_not_thinned_fail_that_fit():
    rows, cols, options = SMALL["counts"]
    draws, _ = ctables.Sampler(rows, cols, method="envelope", **options).weighted(100_000, rng=0)
    tables = all_tables(rows, cols)
    assert fit_pvalue(draws, tables) < 1e-6
    assert fit_pvalue(ctables.sample(rows, cols, 100_000, method="near_exact", rng=0), tables) > 1e-4


def test_large_tables_agree_on_the_overlap_of_the_heaviest_lines():
    rng = np.random.default_rng(0)
    odds = np.outer(rng.lognormal(-1, 1, 120), rng.lognormal(-1, 1, 80))
    table = rng.random(odds.shape) < odds / (1 + odds)
    heavy = np.argsort(table.sum(axis=1))[-4:]

    def overlaps(method, seed):
        lines = ctables.Sampler.from_table(table, upper=1, method=method).sample(1500, rng=seed)[:, heavy]
        return (lines.sum(axis=1) ** 2).sum(axis=1)

    assert stats.ttest_ind(overlaps("near_exact", 1), overlaps("auto", 2)).pvalue > 1e-3


def test_exact_tables_are_kept_where_they_are_cheap():
    for options in ({}, {"real": True}, {"law": "hypergeometric", "zero_diagonal": True}):
        assert ctables.Sampler([220, 215, 93, 64], [108, 286, 71, 127], exact=False, **options).exact
    assert ctables.Sampler([10] * 300, [10] * 300, upper=1, exact=False).exact


@pytest.mark.parametrize(
    "limit", [{"max_attempts": 1}, {"method": "columnwise"}, {"method": "cycles"}, {"max_memory": 10**6}]
)
def test_a_refusal_offers_exact_false_first_and_that_works(limit):
    rows, cols = ([400] * 60, [400] * 60) if "max_memory" in limit else LEVEL
    limit = {"upper": 30, **limit} if "max_memory" in limit else limit
    with pytest.raises(ctables.BudgetError, match="; use exact=False") as caught:
        ctables.sample(rows, cols, 20, rng=0, **limit)
    assert caught.value.remedies[0] == ("pass", "exact", False)
    assert_valid(ctables.sample(rows, cols, 20, rng=0, exact=False, **limit), rows, cols)


def test_a_network_is_not_told_to_merge_its_lines():
    with pytest.raises(ctables.BudgetError) as caught:
        ctables.sample([400] * 60, [400] * 60, zero_diagonal=True, method="envelope", max_memory=1000)
    assert "merge" not in str(caught.value)


def test_tests_and_estimates_do_not_offer_an_option_that_they_lack():
    with pytest.raises(ctables.BudgetError) as caught:
        ctables.monte_carlo_test(np.full((30, 30), 5), "chi2", method="columnwise")
    assert "exact=False" not in str(caught.value)


@pytest.mark.parametrize("method", ["near_exact", "chain"])
@pytest.mark.parametrize(
    "options", [{}, {"upper": 1}, {"real": True}, {"law": "hypergeometric", "zero_diagonal": True}]
)
def test_a_seed_gives_the_same_tables_in_every_form(method, options):
    rows, cols = [1, 2, 9, 4, 7, 3] * 4, [8, 2, 1, 6, 6, 3] * 4
    sampler = ctables.Sampler(rows, cols, method=method, **options)
    count = min(3 * sampler._drawer.method.block, 300)
    tables = sampler.sample(count, rng=5)
    np.testing.assert_allclose(tables.sum(axis=1), [cols] * count)
    np.testing.assert_allclose(tables.sum(axis=2), [rows] * count)
    assert np.array_equal([own.toarray() for own in sampler.sample(count, sparse=True, rng=5)], tables)
    assert np.array_equal(sampler.sample(count, rng=5, workers=3), tables)
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(pickle.loads(pickle.dumps(sampler)).sample(count, rng=5, workers=pool), tables)
    assert np.isfinite(sampler.weighted(2, rng=0)[1]).all()


def test_tables_far_above_the_ceiling_are_reported():
    """No pilot sets its ceiling this low, so it is planted."""
    rows, cols, _ = SMALL["counts"]
    sampler = ctables.Sampler(rows, cols, method="near_exact")
    sampler.sample(5000, rng=0)
    assert not sampler._drawer.method.warning
    sampler._drawer.method.plain = kernel_for(rows, cols, method="near_exact", ceiling=-0.5)
    with pytest.warns(UserWarning, match="above the ceiling"):
        sampler.sample(5000, rng=0)


def test_exact_must_be_a_flag():
    with pytest.raises(TypeError, match="exact"):
        ctables.sample([1, 1], [1, 1], exact="no")
