"""The hypergeometric kernel, and that law under bounds."""

import math

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue
from scipy import special, stats

import ctables


def draw(rows, cols, size=None, **options):
    return ctables.sample(rows, cols, size, law="hypergeometric", rng=1, **options)


def fisher_weights(tables):
    logs = -special.gammaln(tables + 1).sum(axis=(1, 2))
    return np.exp(logs - logs.max())


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ((2, 2), (2, 2)),
        ((7, 3, 2, 1), (2, 9, 2)),  # dealt by columns
        ((2, 9, 2), (7, 3, 0, 2, 1)),  # dealt by rows
        ((30, 75), (20, 41, 44)),
        ((90, 70), (50, 110)),  # cell by cell
        ((3, 400, 350), (4, 9, 740)),
        ((3, 400, 350), (6, 367, 380)),
    ],
)
def test_matches_enumeration(rows, cols):
    tables = all_tables(rows, cols)
    draws, weights = draw(rows, cols, 40_000), fisher_weights(tables)
    assert ctables.Sampler(rows, cols, law="hypergeometric").method == "hypergeometric"
    assert fit_pvalue(draws, tables, weights) > 1e-3
    assert fit_pvalue(draws, tables, weights**0.9) < 1e-6  # the test sees a slightly flatter law


def first_cell_law(drawn, marked, total):
    """Values within nine standard deviations and their masses, from the ratios of neighbouring masses."""
    mean = drawn * marked // total
    reach = 20 + 9 * math.isqrt(mean)
    x = np.arange(max(0, drawn + marked - total, mean - reach), min(drawn, marked, mean + reach) + 1)
    k = x[:-1]
    steps = np.log((drawn - k) / (k + 1) * ((marked - k) / (total - drawn - marked + k + 1)))
    logs = np.append(0, np.cumsum(steps))
    masses = np.exp(logs - logs.max())
    return x, masses / masses.sum()


@pytest.mark.parametrize(
    ("drawn", "marked", "total"),
    [
        (8, 7000, 10_000),  # the last size that is drawn ball by ball
        (9, 7000, 10_000),
        (1000, 1000, 10**6),  # nearly Poisson with mean 1, where the rectangle is tight
        (380, 380, 760),  # from a table of log factorials
        (200, 5000, 12_000),  # on either side of the change from products to bounds on logs
        (204, 5000, 12_000),
        (7000, 7100, 10**6),
        (900_000, 800_000, 10**6),
        (10**6, 3 * 10**6, 10**12),
        (10**12 - 50, 4 * 10**11, 10**12),
        (3 * 10**11, 4 * 10**11, 10**12),
        (10**12, 10**11, 2**53),
    ],
)
def test_one_cell_at_any_total(drawn, marked, total):
    cells = draw([drawn, total - drawn], [marked, total - marked], 500_000)[:, 0, 0]
    x, masses = first_cell_law(drawn, marked, total)
    levels = special.ndtr(np.linspace(-3.8, 3.8, 80))
    edges = np.unique(np.searchsorted(np.cumsum(masses), levels))
    edges = edges[(edges > 0) & (np.cumsum(masses)[edges - 1] < 1 - 2e-5)]
    expected = len(cells) * np.add.reduceat(masses, np.append(0, edges))
    assert stats.chisquare(np.bincount(np.searchsorted(x[edges], cells, "right")), expected).pvalue > 1e-3


def test_the_rectangle_covers_every_mass():
    generator = np.random.default_rng(0)
    for _ in range(1500):
        total = int(18 * 10 ** generator.uniform(0, 4))
        few, many = sorted(int(9 * (total / 18) ** generator.random()) for _ in range(2))
        x, masses = first_cell_law(few, many, total)
        mean = few * many / total
        variance = mean * (1 - many / total) * (total - few) / (total - 1)
        width = math.sqrt(8 / math.e * (variance + 0.5)) + 3 - math.sqrt(12 / math.e)
        assert ((abs(x - mean) + 0.5) * np.sqrt(masses / masses.max())).max() <= width / 2 * (1 + 1e-12)


@pytest.mark.parametrize("half", [10**10, 2**52])
def test_huge_margins_have_the_right_moments_and_low_bits(half):
    cells = draw([half, half], [half, half], 100_000)[:, 0, 0]
    assert stats.kstest((cells - half // 2) / math.sqrt(half / 8), "norm").pvalue > 1e-3
    assert stats.chisquare(np.bincount(cells % 16)).pvalue > 1e-3


@pytest.mark.parametrize("scale", [1, 10**9])
def test_cell_means_and_variances_of_a_skewed_table(scale):
    rows, cols = np.array([1, 5, 60, 300, 14, 20]) * scale, np.array([200, 2, 2, 96, 70, 29, 1]) * scale
    draws, total = draw(rows, cols, 20_000), 400 * scale
    assert_valid(draws, rows, cols)
    means = np.outer(rows / total, cols)
    variances = means * np.outer(1 - rows / total, (total - cols) / (total - 1))
    assert (abs(draws.mean(axis=0) - means) < 4 * np.sqrt(variances / len(draws))).all()
    assert np.allclose(draws.var(axis=0)[means > 1], variances[means > 1], rtol=0.05)


@pytest.mark.parametrize("method", ["auto", "envelope", "columnwise", "cellwise"])
@pytest.mark.parametrize(
    "bounds", [{}, {"upper": 3}, {"lower": [[1], [0], [0]]}, {"upper": np.where(np.eye(3), 0, np.inf)}]
)
def test_other_methods_and_bounds(method, bounds):
    rows, cols = (7, 4, 3), (3, 6, 5)
    tables = all_tables(rows, cols, **bounds)
    assert (
        fit_pvalue(draw(rows, cols, 10_000, method=method, **bounds), tables, fisher_weights(tables)) > 1e-3
    )


@pytest.mark.parametrize("method", ["auto", "columnwise", "cellwise"])
@pytest.mark.parametrize(
    ("rows", "cols"), [((90,), (25, 65)), ((25, 65), (90,)), ((0, 30), (0, 0, 30)), ((0, 0), (0, 0))]
)
def test_the_only_table(rows, cols, method):
    assert (draw(rows, cols, 3, method=method) == all_tables(rows, cols)).all()


def test_refusals():
    with pytest.raises(ValueError, match=r"at most 2\*\*53.*9007199254740993"):
        draw([2**52, 2**52 + 1], [2**52, 2**52 + 1])
    with pytest.raises(ValueError, match="integer tables"):
        draw([1, 1], [1, 1], real=True)
    for method in ("two_row", "cycles", "bitwise", "approximate"):
        with pytest.raises(ValueError, match=method):
            draw([2, 2], [2, 2], method=method)


def test_loose_bounds_are_met_by_rejection():
    rows, cols = [7, 5, 9], [6, 8, 7]
    sampler = ctables.Sampler(rows, cols, law="hypergeometric", lower=1, upper=4)
    assert sampler.method == "hypergeometric"
    every = all_tables(rows, cols, 1, 4)
    weights = 1 / special.factorial(every).prod(axis=(1, 2))
    assert fit_pvalue(sampler.sample(30_000, rng=0), every, weights) > 1e-4


def test_a_zero_diagonal_with_large_counts():
    """Equal margins make each cell's mean a sixth of its row's sum."""
    sums, upper = [600_000] * 7, np.where(np.eye(7), 0, np.inf)
    tables = ctables.sample(sums, sums, 2000, law="hypergeometric", upper=upper, rng=0)
    assert_valid(tables, sums, sums, upper=upper)
    cells = tables[:, upper > 0]
    assert abs(cells.mean(axis=0) - 100_000).max() < 4.5 * cells.std() / 2000**0.5
    assert cells.var() == pytest.approx(
        100_000 * (42 - 13) / 42, rel=0.03
    )  # 13 constraints on 42 Poisson cells
