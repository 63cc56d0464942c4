"""The closed-form envelope for Poisson cells."""

from functools import reduce

import numpy as np
import pytest
from kernels import draw, source
from oracle import all_tables, fit_pvalue
from scipy import special, stats

import ctables
from ctables._base.bounds import make_bounds
from ctables._core import Kernel

LEVEL = 1e-4
PROBLEMS = {
    "uneven": ([5, 3, 6, 2], [4, 7, 5], [[1, 2, 9], [4, 1, 1], [0.2, 5, 1], [3, 3, 0.1]]),
    "zero diagonal": ([5, 3, 6, 2], [4, 6, 3, 3], 1 - np.eye(4)),
    "wide": ([9, 14], [1, 8, 5, 9], [[1, 40, 1, 0.1], [2, 1, 1, 3]]),
    "nearly normal": ([150, 260], [190, 220], [[1, 2], [1.5, 1]]),
    "a cycle": ([30, 42, 35], [38, 33, 36], [[0, 2, 1], [1, 0, 6], [3, 1, 0]]),
    "heavy cells": ([1500, 1550], [1520, 1530], [[25, 1], [1, 25]]),
    "two blocks": ([4, 3, 5, 6], [2, 5, 7, 4], np.kron(np.eye(2), [[1, 2], [3, 1]])),
}


def kernel_of(rows, cols, means):
    with np.errstate(divide="ignore"):
        log_means = np.log(np.array(means, float))
    bounds = make_bounds(None, None, False, log_means.shape)
    margins = np.array(rows, np.int64), np.array(cols, np.int64)
    return Kernel(*margins, bounds, False, None, "auto", None, None, None, log_means=log_means)


def enumerated(rows, cols, means):
    """Every table, with the log of its weight."""
    tables = all_tables(rows, cols, upper=np.where(means, np.inf, 0))
    return tables, (special.xlogy(tables, means) - special.gammaln(tables + 1)).sum(axis=(1, 2))


@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_attempt_gives_each_table_in_proportion_to_its_weight(problem):
    rows, cols, means = PROBLEMS[problem]
    kernel, (tables, logs) = kernel_of(rows, cols, means), enumerated(rows, cols, means)
    likely = np.flatnonzero(logs > logs.max() - 10)[:200]
    chances = np.ones(len(likely))
    for k, table in enumerate(tables[likely]):
        for chance, _, values, laws in zip(*kernel.probe(table, max(*rows, *cols) + 1), strict=True):
            assert chance <= 1
            matching = reduce(np.convolve, laws)[values.sum()]
            chances[k] *= chance * laws[np.arange(len(values)), values].prod() / matching
    ratios = chances / np.exp(logs[likely] - kernel.log_bound)
    np.testing.assert_allclose(ratios, 1, rtol=1e-8)
    assert np.abs(ratios * np.exp(1e-6 * tables[likely, 1, 0]) - 1).max() > 5e-7  # a planted bias


@pytest.mark.parametrize("problem", PROBLEMS)
def test_tables_follow_the_law(problem):
    rows, cols, means = PROBLEMS[problem]
    kernel, (every, logs) = kernel_of(rows, cols, means), enumerated(rows, cols, means)
    tables, attempts, _ = draw(kernel, (len(rows), len(cols)), 4000)
    weights, cell = np.exp(logs - logs.max()), every[:, 1, 0]
    assert fit_pvalue(tables, every, weights) > LEVEL
    assert attempts == pytest.approx(np.exp(kernel.log_bound - special.logsumexp(logs)), rel=0.07)
    assert fit_pvalue(tables, every, weights * np.exp(0.3 * cell / tables[:, 1, 0].std())) < 1e-9


@pytest.mark.parametrize("total", [400, 10**6, 10**15])
def test_any_total(total):
    """With means of rank one, a cell is hypergeometric."""
    rows, cols = np.array([1, 3, 6]) * (total // 10), np.array([2, 3, 5]) * (total // 10)
    cells = draw(kernel_of(rows, cols, np.outer([1, 2, 7], [3, 1, 1])), (3, 3), 20_000)[0]
    others = ctables.sample(rows, cols, 20_000, law="hypergeometric", rng=1)
    for i in range(3):
        assert stats.ks_2samp(cells[:, i, i], others[:, i, i]).pvalue > LEVEL
    assert stats.binomtest(int((cells[:, 1, 1] % 2).sum()), len(cells)).pvalue > LEVEL


def test_the_bound_holds_under_wild_means():
    """An acceptance probability above 1 would raise an error."""
    rng = np.random.default_rng(0)
    for _ in range(150):
        m, n = rng.integers(2, 7, 2)
        means = np.exp(rng.normal(0, rng.choice([0.5, 4]), (m, n)) + rng.uniform(-1, 7))
        table = 1 + rng.poisson(np.minimum(means, 1e9))
        tables, logs = np.empty((20, m, n), np.int64), np.empty(20)
        kernel_of(table.sum(axis=1), table.sum(axis=0), means).fill_weighted(tables, logs, source())
        assert logs.max() <= 0
        assert (tables.sum(axis=1) == table.sum(axis=0)).all()


@pytest.mark.parametrize("gravity", [False, True])
def test_a_flow_table_needs_no_tables_and_few_attempts(gravity):
    places = np.random.default_rng(0).random((60, 2))
    means = np.exp(-5 * np.hypot(*(places[:, None] - places).T))
    law = stats.poisson(means) if gravity else "hypergeometric"
    sampler = ctables.Sampler([10_000] * 60, [10_000] * 60, law=law, zero_diagonal=True, max_memory=10**7)
    table = sampler.sample(rng=0)
    assert (table.sum(axis=0) == 10_000).all()
    assert (table.sum(axis=1) == 10_000).all()
    assert table.trace() == 0
    assert sampler.measure(10, rng=0).attempts < 50


def cycle_law(log_odds, most):
    """Masses on 0 .. most, from the log of each one's ratio to the one before."""
    masses = np.exp(np.cumsum([0, *map(log_odds, range(1, most + 1))]))
    return masses / masses.sum()


@pytest.mark.parametrize("huge", [10**6, 10**15])
def test_a_huge_cell_leaves_its_neighbours_their_law(huge):
    """1 - p is a few roundings of 1 here."""
    law = stats.poisson([[huge, 0.3], [0.3, huge]])
    corners = ctables.sample([huge] * 2, [huge] * 2, 10**5, law=law, rng=0)[:, 0, 1]
    chance = 1 - cycle_law(lambda x: 2 * np.log(0.3 / x * (huge - x + 1) / huge), 9)[0]
    assert stats.binomtest(int((corners > 0).sum()), len(corners), chance).pvalue > LEVEL
    assert stats.binomtest(int((corners > 0).sum()), len(corners), 0.9 * chance).pvalue < 1e-9


def test_two_huge_lines_beside_a_zero_diagonal():
    """The light lines' four units, and how many of them meet, fix the table."""
    huge, sums = 10**15, np.array([10**15, 10**15, 1, 1])
    corner = np.array([[0, huge - 2, 0, 0], [huge - 2, 0, 0, 0], [0] * 4, [0] * 4])
    every = corner + all_tables([2, 2, 1, 1], [2, 2, 1, 1], upper=np.where(np.eye(4), 0, np.inf))
    extra = (every - corner)[:, [0, 1], [1, 0]].sum(axis=1)
    weights = float(huge) ** -(extra - extra.min())
    for method in ("auto", "envelope"):
        tables = ctables.sample(
            sums, sums, 20_000, law="hypergeometric", zero_diagonal=True, method=method, rng=0
        )
        assert fit_pvalue(tables - corner, every - corner, weights) > LEVEL


def test_a_heavy_cell_in_each_line_takes_few_attempts():
    means = 100 + 1e6 * np.eye(20)
    table = np.random.default_rng(0).poisson(means)
    assert ctables.Sampler.from_table(table, law=stats.poisson(means)).measure(20, rng=0).attempts < 100


def bounded_kernel(rows, cols, lower, upper):
    """With no memory for tables of states, the hypergeometric law has only this envelope."""
    margins, bounds = (
        (np.array(rows, np.int64), np.array(cols, np.int64)),
        make_bounds(lower, upper, False, (len(rows), len(cols))),
    )
    return Kernel(*margins, bounds, True, None, "envelope", None, None, 3000)


@pytest.mark.parametrize(
    ("rows", "cols", "lower", "upper"),
    [
        ([14, 19, 24], [13, 19, 25], 0, 9),
        ([9, 20, 26], [11, 18, 26], 0, [[9, 9, 9], [9, 9, 6], [4, 30, 30]]),
        ([12, 17, 15], [9, 21, 14], [[5, 0, 1], [0, 2, 0], [0, 3, 8]], 99),
        ([8, 11, 13, 18], [13, 16, 21], 1, [[7, 7, 7], [7, 7, 7], [7, 1, 7], [7, 7, 7]]),
    ],
)
def test_cells_that_press_against_their_bounds(rows, cols, lower, upper):
    kernel, every = bounded_kernel(rows, cols, lower, upper), all_tables(rows, cols, lower=lower, upper=upper)
    with pytest.raises(ValueError, match="not the plain envelope"):
        kernel.probe(every[0], 99)
    logs = -special.gammaln(every + 1).sum(axis=(1, 2))
    weights, cell = np.exp(logs - logs.max()), every[:, -1, -1]
    tables, attempts, _ = draw(kernel, every.shape[1:], 8000)
    assert fit_pvalue(tables, every, weights) > LEVEL
    assert fit_pvalue(tables, every, weights * np.exp(0.2 * cell / tables[:, -1, -1].std())) < 1e-9
    forced = special.gammaln(every[0][np.ptp(every, axis=0) == 0] + 1).sum()
    assert attempts == pytest.approx(np.exp(kernel.log_bound - forced - special.logsumexp(logs)), rel=0.05)
