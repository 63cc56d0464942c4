"""The envelope's compiled steps give each table with probability weight / U, without any sampling."""

from functools import reduce

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, weights_of
from oracle import all_tables, fit_pvalue
from scipy import stats

from ctables._base.bounds import make_bounds
from ctables._core import Kernel

ROWS, COLS = [5, 3, 6, 2], [4, 7, 5]
PROBLEMS = {
    "uniform": ([7, 3, 2, 1], [2, 9, 2], None, None),
    "wide": ([4, 9, 8], [5, 1, 7, 8], None, None),
    "sparse": ([1, 1, 1, 2, 4], [1, 2, 6], None, None),
    "long cells": ([25, 9, 18], [20, 27, 5], None, None),
    "two sets of lanes": ([1] * 15 + [2, 2, 3, 3], [3, 22], None, None),
    "binary": ([3, 2, 1, 2], [3, 2, 1, 1, 1], 1, None),
    "capped": (ROWS, COLS, [[3, 9, 2], [1, 2, 9], [9, 5, 4], [2, 9, 9]], None),
    "long caps": ([75, 9, 60], [5, 66, 73], [[99, 24, 60], [99, 99, 99], [99, 50, 26]], None),
    "zero diagonal": ([5, 3, 6, 2], [4, 6, 3, 3], 99 - 99 * np.eye(4, dtype=int), None),
    "poisson": (ROWS, COLS, None, lambda i, j, x: stats.poisson.logpmf(x, 0.3 + i + i * j)),
    "parity": (ROWS, COLS, None, lambda i, j, x: np.where((i + j) % 3 == 0 and x % 2, -np.inf, 0.0)),
    "two peaks": (ROWS, COLS, None, lambda i, j, x: 0.3 * (x - 2.5) ** 2),
}
TUNINGS = {
    "plain": {},
    "aliased": {"period_sigmas": 0.1},
    "shared": {"class_width": 1.0, "nested": 1},
    "pool": {"pooled": 2, "class_width": 1.0},
    "narrow windows": {"window_tail": 0.3},
}


def attempt_probability(kernel, table, width):
    """Each step goes on with some chance, and then conditions its cells on their sum."""
    probability = 1.0
    for chance, period, values, laws in zip(*kernel.probe(table, width), strict=True):
        assert chance <= 1
        sums = reduce(np.convolve, laws)
        matching = sums[values.sum() % period :: period].sum() if period else sums[values.sum()]
        probability *= chance * laws[np.arange(len(values)), values].prod() / matching
    return probability


def probability_ratios(problem, tuning, claimed_law=None, kernel=None):
    """For each table, the chance that an attempt gives it, over weight / U."""
    rows, cols, upper, law = PROBLEMS[problem]
    kernel = kernel or kernel_for(
        rows, cols, upper=upper, law=law, method="envelope", general=1, grid=1, **tuning
    )
    tables = all_tables(rows, cols, upper=np.inf if upper is None else upper)
    weights = weights_of(tables, claimed_law or law)
    tables, weights = tables[weights > 0], weights[weights > 0]
    stride = 1 + len(tables) // 400
    chances = [attempt_probability(kernel, table, max(*rows, *cols) + 1) for table in tables[::stride]]
    return np.array(chances) / weights[::stride] * np.exp(kernel.log_bound)


@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize("tuning", TUNINGS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_attempt_gives_each_table_in_proportion_to_its_weight(problem, tuning, orientation):
    ratios = probability_ratios(problem, {**TUNINGS[tuning], "orientation": orientation})
    assert len(ratios) >= 10
    np.testing.assert_allclose(ratios, 1, rtol=1e-9)


def sharing_kernel(rows, cols, memory, cap=None, **tuning):
    margins, bounds = np.array([rows, cols], np.int64), make_bounds(None, cap, True, (4, 4))
    return Kernel(
        *margins,
        bounds,
        False,
        None,
        "envelope",
        None,
        None,
        memory,
        tuning={"class_width": 2.0, "grid": 1, **tuning},
    )


@pytest.mark.parametrize("pooled", [0, 1, 2])
def test_rows_share_tables_across_their_holes_when_memory_is_short(pooled):
    rows, cols, upper, _ = PROBLEMS["zero diagonal"]
    apart, shared = (sharing_kernel(rows, cols, memory, pooled=pooled) for memory in (None, 12_000))
    assert shared.log_bound > apart.log_bound + 1
    np.testing.assert_allclose(probability_ratios("zero diagonal", {}, kernel=shared), 1, rtol=1e-9)
    every = all_tables(rows, cols, upper=upper)
    tables, attempts, _ = draw(shared, (4, 4), 10_000)
    assert fit_pvalue(tables, every) > 1e-4
    assert fit_pvalue(tables, every, 1.2 ** every[:, 0, 1]) < 1e-9  # a planted bias
    assert attempts == pytest.approx(np.exp(shared.log_bound) / len(every), rel=0.05)
    estimate, error = log_count(shared, 20_000)
    assert estimate == pytest.approx(np.log(len(every)), abs=4.5 * error)


def test_rows_that_share_tables_across_their_holes_keep_their_cap():
    """A class must not take its cells from a row that is too small to reach the cap."""
    rows, cols = [5, 6, 8, 9], [9, 8, 6, 5]
    assert draw(sharing_kernel(rows, cols, 17_000, cap=5), (4, 4), 2000)[0].max() == 5


@pytest.mark.parametrize("tuning", ["plain", "pool", "narrow windows"])
def test_a_bias_of_one_in_a_million_is_caught(tuning):
    ratios = probability_ratios("uniform", TUNINGS[tuning], lambda i, j, x: 1e-6 * x * (i == j == 0))
    assert np.abs(ratios - 1).max() > 5e-7
