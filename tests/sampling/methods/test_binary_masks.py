"""The envelope for binary tables with a mask, or with a weight on each cell."""

from functools import cache

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, source, weights_of
from oracle import all_tables, assert_valid, fit_pvalue
from test_binary import APART, BY_UNITS, POOLED, TUNINGS, acceptance, log_probabilities

import ctables
from ctables._base.sparse import SparseStack
from ctables._inference.null_kernel import log_weight


def cells(text):
    return np.array([[int(cell) for cell in row] for row in text.split()])


def uneven_odds(i, j, x):
    return [0.1 * i, np.sin(3 * i + 7 * j * j)][x] if x < 2 else -np.inf


def odds_by_block(i, j, x):
    return [0, 1.5 * (i % 2 == j % 2)][x] if x < 2 else -np.inf


# Rows, columns, the open cells, and a law. No open cell is forced, and at most half of them are ones.
PROBLEMS = {
    "scattered": ([3, 2, 2, 1, 1], [2, 3, 1, 2, 1], cells("11101 01111 11011 10110 11011"), None),
    "mostly open": ([3, 2, 1, 2, 1, 1], [3, 3, 2, 2], cells("1111 0111 1011 1111 0111 1110"), None),
    "staircase": ([1, 1, 2, 2, 3], [3, 2, 2, 1, 1], cells("11000 11100 11110 11111 11111"), None),
    "blocks": ([2, 2, 1, 1, 1, 2], [2, 3, 2, 2], cells("1110 1110 1110 0111 0111 0111"), None),
    "weights": ([3, 2, 1, 1], [2, 2, 1, 1, 1], np.ones((4, 5), int), uneven_odds),
    "weights and holes": ([2, 2, 1, 2, 1], [3, 2, 2, 1], cells("1111 1110 1111 0111 1011"), odds_by_block),
}


@cache
def tables_of(problem):
    rows, cols, upper, law = PROBLEMS[problem]
    tables = all_tables(rows, cols, upper=upper)
    assert len(tables) >= 10 and (np.ptp(tables, axis=0) == upper).all()
    return tables, weights_of(tables, law)


def masked_kernel(rows, cols, upper, law=None, **tuning):
    return kernel_for(rows, cols, upper=upper, law=law, method="envelope", **tuning)


@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize(
    "tuning", ["chosen", "shares by class", "shares by state", "short contour", "sparse bound"]
)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_attempt_gives_every_table_with_its_weight_over_the_bound(problem, tuning, orientation):
    tables, weights = tables_of(problem)
    kernel = masked_kernel(*PROBLEMS[problem], orientation=orientation, **TUNINGS[tuning])
    expected = np.log(weights) - kernel.log_bound
    np.testing.assert_allclose(log_probabilities(kernel, tables[::3]), expected[::3], rtol=0, atol=1e-9)


@pytest.mark.parametrize("pooling", [APART, POOLED, BY_UNITS])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_whole_tables_follow_their_law(problem, pooling):
    tables, weights = tables_of(problem)
    kernel = masked_kernel(*PROBLEMS[problem], pooling=pooling, class_width=2.0)
    draws, attempts, _ = draw(kernel, tables.shape[1:], 10_000)
    assert fit_pvalue(draws, tables, weights) > 1e-4
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / weights.sum(), rel=0.05)


def test_a_wrong_weight_on_one_cell_is_caught():
    rows, cols, upper, law = PROBLEMS["weights"]
    tables, weights = tables_of("weights")
    kernel = masked_kernel(rows, cols, upper, lambda i, j, x: law(i, j, x) + 0.4 * (i == j == x == 1))
    assert np.ptp(log_probabilities(kernel, tables) - np.log(weights)) == pytest.approx(0.4)
    assert fit_pvalue(draw(kernel, (4, 5), 10_000)[0], tables, weights) < 1e-4


def random_problem(shape, density, closed, seed):
    rng = np.random.default_rng(seed)
    upper = (rng.random(shape) > closed).astype(int)
    odds = density * np.outer(rng.lognormal(0, 0.6, shape[0]), rng.lognormal(0, 0.6, shape[1]))
    table = upper * (rng.random(shape) < odds / (1 + odds))
    return table.sum(1), table.sum(0), upper


@pytest.mark.parametrize("closed", [0.05, 0.35])
def test_a_larger_table_has_the_count_of_the_general_envelope(closed):
    problem = random_problem((30, 24), 0.4, closed, 1)
    general, general_error = log_count(masked_kernel(*problem, general=1, draws=1), 1500)
    estimate, error = log_count(masked_kernel(*problem), 1500)
    assert abs(estimate - general) < 4 * np.hypot(error, general_error) < 0.5


def test_a_table_is_weighed_as_it_was_drawn():
    kernel = masked_kernel(*random_problem((25, 20), 0.5, 0.2, 2))
    tables, logs = np.empty((50, 25, 20), np.int64), np.empty(50)
    kernel.fill_weighted(tables, logs, source())
    live = np.isfinite(logs)
    again = [log_weight(kernel, SparseStack.of(table[None]), source()) for table in tables[live]]
    assert np.ptp(logs[live]) > 0.5
    np.testing.assert_allclose(again, logs[live], rtol=0, atol=1e-9)


def test_a_sparse_table_loses_little_to_its_mask():
    assert acceptance(masked_kernel(*random_problem((200, 200), 0.03, 0.3, 0)), 30) > 0.03


def test_a_staircase_loses_next_to_nothing():
    upper = np.kron(np.tri(10, dtype=int), np.ones((30, 30), int))
    table = upper * (np.random.default_rng(0).random(upper.shape) < 0.03)
    assert acceptance(masked_kernel(table.sum(1), table.sum(0), upper), 30) > 0.4


@pytest.mark.parametrize("seed", range(10))
def test_awkward_masks_give_valid_tables(seed):
    rng = np.random.default_rng(seed)
    rows, cols, upper = random_problem(
        rng.choice([4, 9, 30, 90], 2), 10 ** rng.uniform(-1, 1), seed / 25, seed
    )
    tables = ctables.sample(rows, cols, 10, upper=upper, method="envelope", rng=seed)
    assert_valid(tables, rows, cols, upper=upper)
