"""Two-row tables at sizes that cannot be enumerated."""

import numpy as np
import pytest
from kernels import log_count
from oracle import assert_valid
from scipy import signal, stats

import ctables


def ways(widths, top):
    """How many vectors with 0 <= x[j] <= widths[j] have each sum up to `top`, scaled; and the log scale."""
    counts, log_scale = np.eye(1, top + 1)[0], 0.0
    for width in widths:
        counts = signal.convolve(counts, np.ones(width + 1), method="direct")[: top + 1]
        log_scale += np.log(counts.max())
        counts /= counts.max()
    return counts, log_scale


@pytest.mark.parametrize(
    ("n", "rejections", "size"),
    [(2, 0, 100), (10, 1.314, 100_000), (100, 6.217, 20_000), (1000, 21.79, 4000), (10_000, 71.06, 400)],
)
def test_algorithm_3_rejects_as_often_as_theory_says(n, rejections, size):
    """The figures are 1 / P(n - 1 uniforms on 0..10 sum to within 5n - 10 .. 5n), less one."""
    measured = ctables.Sampler([5 * n] * 2, [10] * n, method="two_row").measure(size, rng=n)
    error = (rejections * (rejections + 1) / size) ** 0.5
    assert measured.attempts - 1 == pytest.approx(rejections, abs=4 * error)


@pytest.mark.parametrize("share", [0.5, 0.3, 0.02])
@pytest.mark.parametrize("pattern", [[7], [10], [1, 2, 3, 5, 8, 13, 4]])
def test_the_linear_method_has_the_right_cells_and_bound(pattern, share):
    """Enough columns that the binomial digit is in use."""
    cols = np.resize(pattern, 700)
    top = int(share * cols.sum())
    sampler = ctables.Sampler([top, cols.sum() - top], cols)
    assert sampler.method == "two_row_linear"
    tables = sampler.sample(6000, rng=3)
    assert_valid(tables, [top, cols.sum() - top], cols)
    widest = np.flatnonzero(cols == cols.max())[-1]
    for columns in ([0], [widest], np.flatnonzero(cols == cols.max())):
        rest, _ = ways(np.delete(cols, columns[0]), top)
        law = rest[::-1][: cols[columns[0]] + 1]
        seen = np.bincount(tables[:, 0, columns].ravel(), minlength=len(law))
        kept = law / law.sum() * seen.sum() > 10
        assert stats.chisquare(seen[kept], law[kept] / law[kept].sum() * seen[kept].sum()).pvalue > 1e-4
    counts, log_scale = ways(cols, top)
    estimate, error = log_count(sampler._drawer.method.kernel, 6000)
    assert estimate == pytest.approx(np.log(counts[top]) + log_scale, abs=4 * error)


@pytest.mark.parametrize("share", [0.5, 0.1])
@pytest.mark.parametrize("distinct", [False, True])
def test_attempts_do_not_grow_with_the_columns(share, distinct):
    cols = np.arange(1, 50_001) if distinct else np.full(50_000, 10)
    top = int(share * cols.sum())
    assert ctables.Sampler([top, cols.sum() - top], cols).measure(60, rng=0).attempts < 5


@pytest.mark.parametrize("scale", [10**6, 10**12, 2**55])
def test_huge_lopsided_rows(scale):
    """No column restricts the small row, so it is a uniform composition, down to its last digit."""
    cols = [scale + j for j in range(100)]
    tables = ctables.sample([scale, sum(cols) - scale], cols, 5000, method="two_row_linear", rng=4)
    for j in (0, 99):
        assert stats.kstest(tables[:, 0, j] / scale, stats.beta(1, 99).cdf).pvalue > 1e-4
        assert stats.chisquare(np.bincount(tables[:, 0, j] % 8)).pvalue > 1e-4


def test_algorithm_3_refuses_lopsided_rows_that_auto_draws():
    cols = np.random.default_rng(0).integers(1000, 9000, 120)
    rows = [cols.sum() // 21, cols.sum() - cols.sum() // 21]
    assert_valid(ctables.sample(rows, cols, 100, rng=0), rows, cols)
    with pytest.raises(ctables.BudgetError, match=r"two_row.*attempts.*auto"):
        ctables.sample(rows, cols, method="two_row", rng=0)


def test_two_row_methods_need_two_lines():
    with pytest.raises(ValueError, match="two rows or two columns"):
        ctables.sample([2, 3, 4], [3, 3, 3], method="two_row")
