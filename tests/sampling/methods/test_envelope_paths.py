"""The paths that skewed tables take: pooled rows, states outside their windows, and light lines."""

import math

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, source
from oracle import all_tables, fit_pvalue, frequencies
from scipy import stats

import ctables

LEVEL = 1e-4


def envelope(rows, cols, **options):
    return kernel_for(rows, cols, method="envelope", **options)


def check_rate_and_law(kernel, rows, cols, zero_diagonal=False):
    every = all_tables(rows, cols, upper=np.where(np.eye(len(rows)), 0, np.inf) if zero_diagonal else np.inf)
    tables, attempts, _ = draw(kernel, (len(rows), len(cols)), max(30 * len(every), 30_000))
    assert frequencies(tables, every).all()
    assert fit_pvalue(tables, every) > LEVEL
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(every), rel=0.025)
    assert fit_pvalue(tables, every, 1.2 ** every[:, -1, -2]) < 1e-9  # a planted bias


@pytest.mark.parametrize(
    "tuning",
    [
        {"pooled": 3},
        {"pooled": 4, "class_width": 2.0, "nested": 1},
        {"window_tail": 0.3},
        {"window_tail": 0.3, "pooled": 2, "nested": 1, "period_sigmas": 0.1},
    ],
)
def test_pools_and_windows(tuning):
    rows, cols = [1, 1, 2, 3, 6], [1, 3, 9]
    check_rate_and_law(envelope(rows, cols, orientation=1, **tuning), rows, cols)


def test_a_large_pool_is_counted_and_shared_out_fairly():
    """With these many rows in a state, their moves are binomial variates."""
    rows, cols = [1] * 150 + [2] * 60 + [9, 11], [1, 4, 95, 190]
    kernel = envelope(rows, cols, pooled=210, orientation=1)
    estimate, error = log_count(kernel, 4000)
    assert estimate == pytest.approx(math.log(ctables.count(rows, cols)), abs=4.5 * error + 3e-4)
    tables, plain = (draw(k, (212, 4), 4000)[0] for k in (kernel, envelope(rows, cols, pooled=1)))
    assert stats.chisquare(tables[:, :150, 1].sum(axis=0)).pvalue > LEVEL
    splits = [(stack[:, 150:210] == 2).sum(axis=(1, 2)) for stack in (tables, plain)]
    assert stats.ttest_ind(*splits).pvalue > LEVEL


@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize(
    ("rows", "cols", "grid", "light", "zero_diagonal"),
    [
        ([2, 9, 11], [3, 8, 11], 2, 1, False),
        ([2, 9, 11], [3, 8, 11], 3, 2, False),
        ([1, 2, 6, 8], [2, 6, 9], 2, 3, False),
        ([2, 5, 6, 7], [6, 2, 7, 5], 2, 2, True),
        ([2, 5, 6, 7], [3, 4, 7, 6], 2, 2, True),
    ],
)
def test_light_lines(rows, cols, grid, light, zero_diagonal, orientation):
    kernel = envelope(
        rows, cols, zero_diagonal=zero_diagonal, grid=grid, peeled=light, orientation=orientation
    )
    check_rate_and_law(kernel, rows, cols, zero_diagonal)


@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize(("low_first", "light", "pooled"), [(2, 3, 0), (2, 3, 1), (2, 4, 2), (3, 4, 1)])
def test_light_lines_that_share_a_table(low_first, light, pooled, orientation):
    rows, cols = [2, 3, 4, 5], [1, 2, 5, 6]
    tuning = {"grid": 2, "peeled": light, "low_first": low_first, "pooled": pooled}
    check_rate_and_law(envelope(rows, cols, orientation=orientation, **tuning), rows, cols)


def test_thousands_of_light_rows_beside_heavy_ones():
    """Far too large a total for tables on the fine grid, with a column that the light rows mostly fill."""
    rows = np.rint(np.exp(np.linspace(0, 1, 1500) ** 3 * 13)).astype(np.int64).tolist()
    cols = [3000, sum(rows) // 5, sum(rows) // 3]
    cols.append(sum(rows) - sum(cols))
    kernels = ctables.Sampler(rows, cols)._drawer.method.kernel, envelope(rows, cols, draws=1, pooled=1)
    (first, first_error), (second, second_error) = (log_count(kernel, 300) for kernel in kernels)
    assert first == pytest.approx(second, abs=4.5 * math.hypot(first_error, second_error))
    tables, attempts, _ = draw(kernels[0], (1500, 4), 100)
    assert (tables.sum(axis=2) == rows).all() and (tables.sum(axis=1) == cols).all() and tables.min() == 0
    assert attempts < 100
    assert stats.chisquare(tables[:, :400, 1:].sum(axis=(0, 1))).pvalue > LEVEL


@pytest.mark.parametrize("draws", [1, None])
@pytest.mark.parametrize(("m", "row_sum", "n"), [(50, 6, 100), (30, 30, 90), (100, 20, 100)])
def test_many_small_columns_take_few_attempts(m, row_sum, n, draws):
    """Without them a column loses a factor of about exp(0.09 / sum), and with steep slopes far more."""
    kernel = envelope([row_sum] * m, [row_sum * m // n] * n, orientation=1, draws=draws)
    assert draw(kernel, (m, n), 100)[1] < 5


def test_phases_that_reward_hoarding_are_dropped():
    kernel = envelope([60] * 10, [3] * 200, orientation=1, draws=1)
    assert kernel.log_bound - log_count(envelope([60] * 10, [3] * 200, orientation=2), 100)[0] < 17


def test_attempts_side_by_side_give_the_same_tables():
    kernel = envelope([1, 1, 2, 3, 6, 30], [1, 3, 9, 30], pooled=3)
    many = draw(kernel, (6, 4), 300)[0]
    assert all((draw(kernel, (6, 4), size)[0] == many[:size]).all() for size in (1, 2, 70))


@pytest.mark.parametrize("scale", [30, 10**4, 10**13])
def test_long_light_lines_give_the_exact_count(scale):
    """Their total weights come from a contour integral, and their cells need more digits than a double's."""
    rows, cols = ([scale * sum_ + 1 for sum_ in sums] for sums in ([7, 20, 40, 53], [11, 29, 35, 45]))
    kernel = envelope(rows, cols, grid=scale, peeled=3)
    estimate, error = log_count(kernel, 10_000)
    assert error < 0.02
    assert estimate == pytest.approx(math.log(ctables.count(rows, cols)), abs=4.5 * error)
    tables = draw(kernel, (4, 4), 3000)[0]
    others = ctables.sample(rows, cols, 3000, method="columnwise", rng=1)
    for i, j in [(0, 0), (0, 3), (1, 0), (1, 1)]:
        assert stats.ks_2samp(tables[:, i, j], others[:, i, j]).pvalue > LEVEL
        assert scale < 100 or stats.chisquare(np.bincount(tables[:, i, j] % 4)).pvalue > LEVEL


@pytest.mark.parametrize(
    "tuning",
    [
        {"pooled": 2},
        {"grid": 2, "peeled": 2},
        {"grid": 2, "peeled": 3, "low_first": 2, "pooled": 1},
    ],
)
def test_weighted_tables_are_uniform_under_their_weights(tuning):
    rows, cols = [1, 2, 6, 8], [2, 6, 9]
    tables, logs = np.empty((60_000, 4, 3), np.int64), np.empty(60_000)
    envelope(rows, cols, **tuning).fill_weighted(tables, logs, source())
    every = all_tables(rows, cols)
    sums, squares = frequencies(tables, every, np.exp(logs)), frequencies(tables, every, np.exp(2 * logs))
    assert stats.chi2.sf(((sums - sums.mean()) ** 2 / squares).sum(), len(every) - 1) > LEVEL
