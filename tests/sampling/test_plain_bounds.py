"""One cap and a zero diagonal, which are reduced with nothing m by n, against enumeration."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from kernels import kernel_for, log_count
from oracle import all_tables, assert_valid, fit_pvalue
from scipy import special

import ctables


def random_case(seed):
    """Margins near the edge of what is feasible, on both sides of it."""
    rng = np.random.default_rng(seed)
    hollow, cap = bool(seed % 3), [1, 1, 2, 3, np.inf][seed % 5]
    m, n = rng.integers(1, 6 if cap == 1 else 5, 2)
    n = m if hollow else n
    chances = special.expit(rng.normal(0, 2.5, (m, 1)) + rng.normal(0, 2.5, n))
    upper = np.where(np.eye(m, n) * hollow, 0, cap)
    table = np.minimum(rng.binomial(int(min(cap, 2)), chances), upper).astype(int)
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    if seed % 2:
        rows[rng.integers(m)] += 1
        cols[rng.integers(n)] += 1
    return rows, cols, {"upper": cap, "zero_diagonal": hollow}, upper


@pytest.mark.parametrize("first", range(0, 600, 150))
def test_small_problems_match_enumeration(first):
    infeasible = 0
    for seed in range(first, first + 150):
        rows, cols, bounds, upper = random_case(seed)
        tables = all_tables(rows, cols, upper=upper)
        if not len(tables):
            infeasible += 1
            with pytest.raises(ctables.InfeasibleError, match=r"no table exists: (row|column)"):
                ctables.Sampler(rows, cols, **bounds)
            continue
        draws = ctables.sample(rows, cols, min(30 * len(tables), 2000), rng=seed, **bounds)
        assert fit_pvalue(draws, tables) > 1e-6, seed
        if len(tables) == 1:  # every cell is found to be forced
            assert kernel_for(rows, cols, **bounds).log_bound == 0, seed
    assert 10 < infeasible < 75


def test_a_nested_network_is_all_forced():
    size = 300
    table = (np.add.outer(np.arange(size), np.arange(size)) < size) & ~np.eye(size, dtype=bool)
    order = np.random.default_rng(0).permutation(size)
    table = table[np.ix_(order, order)]
    assert (ctables.Sampler.from_table(table, upper=1, zero_diagonal=True).sample(rng=0) == table).all()


def test_the_count_of_derangements():
    estimate, error = log_count(kernel_for([1] * 2000, [1] * 2000, zero_diagonal=True), 2000)
    assert abs(estimate - (math.lgamma(2001) - 1)) < 4 * error + 1e-3


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
@pytest.mark.parametrize(
    "bounds", [{}, {"upper": 1}, {"zero_diagonal": True}, {"upper": 2, "zero_diagonal": True}]
)
def test_nothing_is_m_by_n(law, bounds):
    sums = np.resize([1, 1, 3], 10**5)
    tracemalloc.start()
    sampler = ctables.Sampler(sums, sums[::-1], law=law, **bounds)
    table = sampler.sample(sparse=True, rng=0)
    assert tracemalloc.get_traced_memory()[1] < 1e8
    tracemalloc.stop()
    assert len(pickle.dumps(sampler)) < 2e6
    assert (table.sum(axis=1) == sums).all()
    assert (table.sum(axis=0) == sums[::-1]).all()
    assert table.max() <= bounds.get("upper", 3)
    assert not (bounds.get("zero_diagonal") and table.diagonal().any())
    with pytest.raises(ctables.BudgetError, match="sparse=True"):
        sampler.sample(10**4)


@pytest.mark.parametrize(
    "options", [{}, {"law": "hypergeometric"}, {"real": True}, {"method": "bitwise"}, {"upper": 2}]
)
def test_a_zero_diagonal_is_the_same_as_its_bounds(options):
    rows, cols = [3, 2, 4, 1], [2, 4, 1, 3]
    upper = np.where(np.eye(4), 0, options.get("upper", np.inf))
    draws = ctables.sample(rows, cols, 1500, zero_diagonal=True, rng=0, **options)
    assert not np.einsum("kii", draws).any()
    if not options.get("real"):
        tables = all_tables(rows, cols, upper=upper)
        weights = 1 / special.factorial(tables).prod(axis=(1, 2)) if "law" in options else None
        assert_valid(draws, rows, cols, upper=upper)
        assert fit_pvalue(draws, tables, weights) > 1e-4


def test_what_a_zero_diagonal_rules_out():
    with pytest.raises(ValueError, match="square table, but this one is 2x3"):
        ctables.sample([3, 3], [2, 2, 2], zero_diagonal=True)
    with pytest.raises(TypeError, match="zero_diagonal must be True or False"):
        ctables.sample([3, 3], [3, 3], zero_diagonal="yes")
    with pytest.raises(ctables.InfeasibleError, match="row 0, column 0, lower is 1 but upper is 0"):
        ctables.sample([3, 3], [3, 3], lower=1, zero_diagonal=True)
