"""Algorithms 2, 5 and 6."""

import math
from fractions import Fraction

import numpy as np
import pytest
from oracle import SHARED, all_tables, assert_valid, fit_pvalue, needs_shared, observed_table
from scipy import stats

import ctables
from ctables._sampling.methods.approximate_kernel import log_probability


def draw(rows, cols, size=None, **options):
    return ctables.sample(rows, cols, size, method="approximate", rng=1, **options)


def probabilities(tables, rows, cols):
    return np.exp([log_probability(table, np.array(rows), np.array(cols)) for table in tables])


def convolution(laws):
    result = np.array([Fraction(1)])
    for law in laws:
        result = np.convolve(result, law)
    return result


def doubled(law):
    return np.column_stack([law, 0 * law]).ravel()


def papers_weight(m, i, row, col, bit, finished, later):
    """The Bernoulli proposal times F for the cell in row i (from 0), in the paper's variables."""
    q = Fraction(col, m + col)
    free = np.array([(1 - q) * q**k for k in range(col + 1)])
    even = doubled(np.array([(1 - q * q) * q ** (2 * k) for k in range(col + 1)]))
    others = convolution([even] * i + [free] * (m - 1 - i))
    left = col - bit
    column_factor = np.convolve(others, even)[left]
    eta = np.array([even[k] * others[left - k] / column_factor for k in range(left + 1)])

    def xi(c):
        return np.array(
            [Fraction(math.comb(m - 2 + c - k, c - k), math.comb(m + c - 1, c)) for k in range(c + 1)]
        )

    sums = convolution([eta, *(doubled(xi(c)) for c in finished), *map(xi, later)])
    return q**bit * sums[row - bit] * column_factor


def papers_probability(table, tables):
    """A bit is possible if some table has it and the bits before it."""
    probability = Fraction(1)
    while table.any():
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        row_order, col_order = ([k for k in np.argsort(s, kind="stable") if s[k]] for s in (rows, cols))
        for place, j in enumerate(col_order):
            for rank, i in enumerate(row_order):
                bit, agree = int(table[i, j] % 2), tables[:, i, j] % 2 == table[i, j] % 2
                if not agree.all():
                    finished, later = (
                        (cols[col_order[:place]] // 2).tolist(),
                        cols[col_order[place + 1 :]].tolist(),
                    )
                    weights = [
                        papers_weight(len(row_order), rank, rows[i], int(cols[j]), k, finished, later)
                        for k in (0, 1)
                    ]
                    probability *= weights[bit] / sum(weights)
                tables = tables[agree]
                rows[i] -= bit
                cols[j] -= bit
        table, tables = table // 2, tables // 2
    return probability


MARGINS = [
    ((7, 3, 2, 1), (2, 9, 2)),
    ((1, 1, 1, 1), (1, 1, 1, 1)),
    ((4, 0, 5, 3), (6, 1, 5)),
    ((5, 4), (2, 3, 4)),
]


@pytest.mark.parametrize(("rows", "cols"), MARGINS)
def test_each_table_has_the_probability_that_the_papers_formula_gives(rows, cols):
    tables = all_tables(rows, cols)
    expected = [float(papers_probability(table, tables)) for table in tables]
    assert np.allclose(probabilities(tables, rows, cols), expected, rtol=1e-12, atol=0)
    draws = draw(rows, cols, 20_000)
    assert fit_pvalue(draws, tables, expected) > 1e-3
    if len(rows) > 2:
        assert fit_pvalue(draws, tables) < 1e-6  # the bias is real, and the test can see it


def test_no_dead_ends_and_no_table_left_out():
    generator = np.random.default_rng(0)
    for _ in range(150):
        table = generator.poisson(generator.uniform(0.2, 1.1), generator.integers(1, 5, 2))
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        chances = probabilities(all_tables(rows, cols), rows, cols)
        assert chances.min() > 0, (rows, cols)
        assert chances.sum() == pytest.approx(1, abs=1e-12), (rows, cols)


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ((90,), (25, 65)),
        ((25, 65), (90,)),
        ((0, 30), (0, 0, 30)),
        ((0, 0), (0, 0)),
        ([150] * 30, [150] * 30),
        ([1] * 40, [1] * 40),
        ((20_000, 400_000), [3500] * 120),
        ((10**10, 10**10), (10**10, 10**10)),
        ((2**60, 2**61, 2**59), (2**59, 2**61, 2**60)),
        ([1] * 200 + [700, 900], [2] * 900),  # a row whose chance is far below the smallest double
    ],
)
def test_valid_tables(rows, cols):
    assert_valid(draw(rows, cols, 2), rows, cols)
    if len(cols) < 200:
        assert_real(draw(rows, cols, 2, real=True), rows, cols)


def assert_real(draws, rows, cols):
    assert draws.dtype == np.float64
    assert draws.min() >= 0
    for axis, sums in ((2, rows), (1, cols)):
        assert abs(draws.sum(axis=axis) - np.array(sums)).max() <= 1e-12 * sum(rows)


@needs_shared
def test_finishes_on_every_observed_table():
    for path in sorted((SHARED / "tables").glob("*.csv")):
        table = observed_table(path.stem)
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        assert_valid(draw(rows, cols, 1), rows, cols)


def test_huge_two_by_two_is_uniform():
    assert stats.kstest(draw([10**6] * 2, [10**6] * 2, 12)[:, 0, 0] / 10**6, "uniform").pvalue > 1e-3


def test_lower_bounds_shift_the_table():
    assert (draw([9, 12], [7, 6, 8], 50, lower=2) == draw([3, 6], [3, 2, 4], 50) + 2).all()
    assert draw([1, 2], [1.5, 1.5], 50, lower=0.3, real=True).min() >= 0.3
    for real in (False, True):
        with pytest.raises(ctables.InfeasibleError):
            draw([1, 5], [3, 3], lower=1, real=real)


def test_real_tables_do_not_depend_on_the_unit():
    rows, cols = np.array([0.31, 1.2, 2.49]), np.array([0.9, 0.13, 1.7, 1.27])
    for scale in (1e-9, 1000, 1e9):
        assert np.allclose(
            draw(rows * scale, cols * scale, 50, real=True) / scale, draw(rows, cols, 50, real=True)
        )


@pytest.mark.parametrize(
    ("rows", "cols"),
    [((1, 1, 1), (1, 1, 1)), ((1e-9, 1, 2), (1e-200, 0.5, 1 + 1e-9, 1.5)), ((0.1, 0.2, 0.3), (0.3, 0.3))],
)
def test_real_tables_are_near_the_exact_law(rows, cols):
    draws = draw(rows, cols, 4000, real=True)
    assert_real(draws, rows, cols)
    exact = ctables.sample(rows, cols, 20_000, real=True, rng=2)
    for i, j in np.argwhere(np.outer(rows, cols) > 1e-100):
        assert stats.ks_2samp(draws[:, i, j], exact[:, i, j], method="asymp").statistic < 0.12


def test_random_real_margins():
    generator = np.random.default_rng(0)
    for _ in range(60):
        table = generator.gamma(generator.choice([0.02, 0.3, 5]), size=generator.integers(2, 8, 2))
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        assert_real(draw(rows, cols, 3, real=True), rows, cols)


def test_says_what_it_is_and_what_it_cannot_do():
    sampler = ctables.Sampler([3, 2], [1, 4], method="approximate")
    assert (sampler.method, sampler.exact) == ("approximate", False)
    with pytest.raises(ValueError, match="upper"):
        draw([3, 2], [2, 3], upper=2)
    with pytest.raises(ValueError, match="uniform"):
        draw([3, 2], [1, 4], law=stats.poisson(1))
    with pytest.raises(ctables.BudgetError, match="method='auto'"):
        draw([5, 10**10, 10**10], [5, 10**10, 10**10])
