"""Every compiled method against full enumeration, on uneven margins, with and without bounds."""

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, source, weights_of
from oracle import all_tables, fit_pvalue, frequencies
from scipy import stats

import ctables

LEVEL = 1e-4
INF = np.inf
PROBLEMS = {
    "4x3": ([7, 3, 2, 1], [2, 9, 2], {}),
    "4x4": ([1, 2, 3, 4], [1, 2, 3, 4], {}),
    "long": ([1, 2, 1, 3, 1, 1, 2, 1, 1], [5, 8], {}),
    "empty lines": ([0, 6, 2, 5], [3, 0, 4, 0, 6], {}),
    "heavy row": ([2, 40, 3], [9, 3, 20, 13], {}),
    "heavy corner": ([40, 3, 2], [2, 39, 4], {}),
    "binary": ([3, 2, 1, 2], [3, 2, 1, 1, 1], {"upper": 1}),
    "dense binary": ([4, 3, 4, 2], [3, 2, 3, 3, 2], {"upper": 1}),
    "zero diagonal": ([5, 3, 6, 2], [4, 6, 3, 3], {"upper": np.where(np.eye(4), 0, INF)}),
    "both bounds": ([9, 7, 8], [5, 8, 4, 7], {"lower": [1, 0, 0, 1], "upper": [[3], [INF], [4]]}),
    "no swap joins them": ([1, 1, 1], [1, 1, 1], {"upper": [[1, 1, 0], [0, 1, 1], [1, 0, 1]]}),
    "two blocks": ([3, 2, 4, 2], [2, 3, 3, 3], {"upper": np.kron([[9, 0], [1, 9]], np.ones((2, 2)))}),
}
SPARSE_PROBLEMS = {
    **{
        name: PROBLEMS[name] for name in ("4x4", "binary", "dense binary", "no swap joins them", "two blocks")
    },
    "long cycles": ([5, 1, 3, 0], [4, 2, 1, 2], {}),
    "zero diagonal": ([3, 1, 2, 2], [2, 3, 1, 2], {"upper": np.where(np.eye(4), 0, INF)}),
    "capped": ([4, 3, 2], [3, 1, 3, 2], {"upper": 2}),
}
TWO_ROW_PROBLEMS = {
    "even": ([8, 8], [1, 4, 2, 6, 3], {}),
    "lopsided": ([29, 4], [7, 1, 12, 3, 10], {}),
    "two columns": ([5, 1, 8, 3], [11, 6], {}),
    "bounded": ([9, 12], [4, 6, 3, 8], {"lower": [[0, 1, 0, 0], [0, 0, 0, 2]], "upper": 5}),
}


def check_uniform(rows, cols, bounds, method):
    tables = all_tables(rows, cols, **bounds)
    sampler = ctables.Sampler(rows, cols, method=method, **bounds)
    assert sampler.exact
    assert method in ("auto", sampler.method)
    assert fit_pvalue(sampler.sample(30_000, rng=1), tables) > LEVEL
    estimate, error = log_count(sampler._drawer.method.kernel, 30_000)
    assert estimate == pytest.approx(np.log(len(tables)), abs=4.5 * error + 1e-6)


@pytest.mark.parametrize("method", ["auto", "columnwise", "envelope"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_general_methods(problem, method):
    check_uniform(*PROBLEMS[problem], method)


@pytest.mark.parametrize("problem", SPARSE_PROBLEMS)
def test_cycles(problem):
    check_uniform(*SPARSE_PROBLEMS[problem], "cycles")


@pytest.mark.parametrize("method", ["auto", "two_row", "two_row_linear", "columnwise", "envelope"])
@pytest.mark.parametrize("problem", TWO_ROW_PROBLEMS)
def test_two_row_methods(problem, method):
    check_uniform(*TWO_ROW_PROBLEMS[problem], method)


def test_the_fit_catches_a_planted_bias():
    rows, cols, _ = PROBLEMS["4x3"]
    tilted = kernel_for(rows, cols, law=lambda i, j, x: 0.1 * x * (i == j == 0))
    assert fit_pvalue(draw(tilted, (4, 3), 30_000)[0], all_tables(rows, cols)) < 1e-9


@pytest.mark.parametrize("nested", [0, 1])
@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize("problem", ["4x4", "binary", "zero diagonal", "both bounds", "long"])
def test_envelope_steps(problem, orientation, nested):
    rows, cols, bounds = PROBLEMS[problem]
    kernel = kernel_for(
        rows, cols, **bounds, method="envelope", general=1, nested=nested, orientation=orientation
    )
    tables, _, _ = draw(kernel, (len(rows), len(cols)), 30_000)
    assert fit_pvalue(tables, all_tables(rows, cols, **bounds)) > LEVEL


@pytest.mark.parametrize("law", [None, lambda i, j, x: -0.02 * (1 + i) * (x - 3 * j) ** 2])
def test_aliased_columns_fail_their_attempt(law):
    rows, cols = [20, 22, 23, 2], [31, 36]
    kernel = kernel_for(rows, cols, law=law, method="envelope", nested=1, orientation=1, period_sigmas=0.1)
    tables, attempts, bits = draw(kernel, (4, 2), 100_000)
    every = all_tables(rows, cols)
    weights = weights_of(every, law)
    assert bits.aliases > 100
    assert fit_pvalue(tables, every, weights) > LEVEL
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / weights.sum(), rel=0.02)


@pytest.mark.parametrize("period_sigmas", [0, 0.1])
def test_long_caps(period_sigmas):
    rows, cols, upper = [50, 60, 55], [80, 85], [[24, 99], [40, 45], [99, 30]]
    kernel = kernel_for(
        rows, cols, upper=upper, method="envelope", orientation=1, period_sigmas=period_sigmas
    )
    check_rate_and_law(kernel, rows, cols, upper)


def test_undecided_draws_are_refined():
    rows, cols = [60, 70, 4], [64, 70]
    kernel = kernel_for(rows, cols, method="envelope", nested=1, orientation=1)
    tables, attempts, bits = draw(kernel, (3, 2), 60_000)
    every = all_tables(rows, cols)
    assert bits.refinements > 2000
    assert fit_pvalue(tables, every) > LEVEL
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(every), rel=0.02)


def check_rate_and_law(kernel, rows, cols, upper):
    every = all_tables(rows, cols, upper=upper)
    tables, attempts, _ = draw(kernel, (len(rows), len(cols)), max(30 * len(every), 20_000))
    assert frequencies(tables, every).all()
    assert fit_pvalue(tables, every) > LEVEL
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(every), rel=0.03)


@pytest.mark.parametrize(
    ("rows", "cols", "upper", "grid", "light"),
    [
        ([9, 5, 11], [4, 8, 13], INF, 2, 0),
        ([9, 5, 11], [4, 8, 13], INF, 3, 0),
        ([9, 5, 11], [4, 8, 13], INF, 7, 0),
        ([19, 14], [3, 8, 11, 5, 6], INF, 4, 0),
        ([3, 4, 7, 6], [4, 6, 10], INF, 2, 0),
        ([6, 4, 7, 5], [5, 7, 4, 6], np.where(np.eye(4), 0, INF), 2, 0),
        ([9, 8, 5, 4], [4, 6, 7, 9], np.where(np.eye(4)[::-1], 0, INF), 3, 0),
        ([3, 6, 9, 8], [9, 8, 6, 3], np.where(np.tri(4, k=1), INF, 0), 2, 2),
        # A cap that is whole steps; one that cells press against, and are padded for; and caps within a step.
        ([7, 10, 13], [6, 11, 13], 7, 2, 0),
        ([6, 11, 16], [6, 11, 16], 7, 3, 0),
        ([7, 9, 12, 14], [8, 15, 19], 6, 2, 1),
        ([9, 5, 11], [6, 8, 11], [[4, 9, 6], [1, 9, 9], [9, 5, 7]], 3, 0),
        ([9, 5, 11], [6, 8, 11], [[4, 9, 6], [1, 3, 9], [9, 5, 7]], 2, 2),
    ],
)
def test_grids(rows, cols, upper, grid, light):
    kernel = kernel_for(rows, cols, upper=upper, method="envelope", grid=grid, peeled=light)
    check_rate_and_law(kernel, rows, cols, upper)


def test_weighted_tables_are_uniform_under_their_weights():
    rows, cols, _ = PROBLEMS["4x4"]
    kernel = kernel_for(rows, cols, method="envelope")
    tables, logs = np.empty((100_000, 4, 4), np.int64), np.empty(100_000)
    kernel.fill_weighted(tables, logs, source())
    every = all_tables(rows, cols)
    sums, squares = frequencies(tables, every, np.exp(logs)), frequencies(tables, every, np.exp(2 * logs))
    assert logs.std() > 0.02
    assert stats.chi2.sf(((sums - sums.mean()) ** 2 / squares).sum(), len(every) - 1) > LEVEL


@pytest.mark.parametrize("total", [30, 5000, 2**27, 2**61])
@pytest.mark.parametrize("parts", [3, 25, 60])
def test_compositions_of_any_size(total, parts):
    """With one small column and rows that can hold it all, the column is a uniform composition."""
    total //= parts if total == 2**61 else 1
    tables = ctables.sample([total] * parts, [total, total * (parts - 1)], 20_000, method="columnwise", rng=2)
    for row in (0, parts // 2, parts - 1):
        cells = tables[:, row, 0].astype(float)
        if total > 5000:
            assert stats.kstest(cells / total, stats.beta(1, parts - 1).cdf).pvalue > LEVEL
            assert stats.binomtest(int((tables[:, row, 0] % 2).sum()), len(cells)).pvalue > LEVEL
        else:
            mass, values = stats.betabinom.pmf(np.arange(total + 1), total, 1, parts - 1), tables[:, row, 0]
            spread = mass.cumsum()[values] - np.random.default_rng(0).random(len(cells)) * mass[values]
            assert stats.kstest(spread, "uniform").pvalue > LEVEL
