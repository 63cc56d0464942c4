"""Exactly uniform real tables."""

import numpy as np
import pytest
from scipy import stats

import ctables


def draw(rows, cols, size, **options):
    draws = ctables.sample(rows, cols, size, real=True, rng=1, **options)
    assert draws.dtype == np.float64
    assert draws.min() >= 0
    for axis, sums in ((2, rows), (1, cols)):
        assert abs(draws.sum(axis=axis) - np.array(sums)).max() <= 1e-12 * sum(rows)
    return draws


def plain_rejection(rows, cols, proposals, lower=0.0, upper=np.inf):
    """All rows but the last as uniform points of their simplices, kept where the last row is possible."""
    rows, generator = np.array(rows, float), np.random.default_rng(2)
    top = generator.dirichlet(np.ones(len(cols)), (proposals, len(rows) - 1)) * rows[:-1, None]
    tables = np.concatenate([top, (cols - top.sum(axis=1))[:, None]], axis=1)
    return tables[((tables >= lower) & (tables <= upper)).all(axis=(1, 2))]


def least_pvalue(draws, reference):
    """Over the cells and one statistic of the whole table, with Bonferroni's correction."""
    first, second = (
        np.column_stack([x.reshape(len(x), -1), (x**2).sum(axis=(1, 2))]) for x in (draws, reference)
    )
    return first.shape[1] * min(
        stats.ks_2samp(a, b, method="asymp").pvalue for a, b in zip(first.T, second.T, strict=True)
    )


@pytest.mark.parametrize("method", ["auto", "columnwise", "cellwise", "envelope"])
@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ((1, 1, 1), (1, 1, 1)),
        ((0.3, 1.1, 2.6), (2, 0.5, 1.5)),
        ((1,) * 4, (1,) * 4),
        ((0.2, 1, 2, 3.8), (1, 3, 2.5, 0.5)),
    ],
)
def test_matches_plain_rejection(rows, cols, method):
    assert least_pvalue(draw(rows, cols, 10_000, method=method), plain_rejection(rows, cols, 100_000)) > 1e-3


def test_the_comparison_sees_a_bias():
    margins = (0.2, 1, 2, 3.8), (1, 3, 2.5, 0.5)
    assert (
        least_pvalue(draw(*margins, 10_000, method="approximate"), plain_rejection(*margins, 100_000)) < 1e-6
    )


@pytest.mark.parametrize(
    "bounds", [{"upper": 0.9}, {"lower": 0.1}, {"lower": [0.2, 0, 0], "upper": [[0.6], [9], [9]]}]
)
def test_bounds(bounds):
    rows, cols = (1, 1.2, 1.8), (1.5, 1.5, 1)
    draws = draw(rows, cols, 10_000, **bounds)
    assert ((draws >= bounds.get("lower", 0)) & (draws <= bounds.get("upper", np.inf))).all()
    assert least_pvalue(draws, plain_rejection(rows, cols, 200_000, **bounds)) > 1e-3


@pytest.mark.parametrize("method", ["auto", "two_row", "columnwise", "cellwise"])
@pytest.mark.parametrize("transposed", [False, True])
def test_two_rows_have_their_known_marginals(method, transposed):
    def first_cells(rows, cols):
        return draw(*((cols, rows) if transposed else (rows, cols)), 10_000, method=method)[:, 0, 0]

    assert stats.kstest(first_cells((3, 2), (4, 1)), stats.uniform(2, 1).cdf).pvalue > 1e-3
    assert stats.kstest(first_cells((1, 3), (1,) * 4), stats.beta(1, 3).cdf).pvalue > 1e-3
    # The other two cells sum to 1.5 - x, which has the triangular density 1 - |x - 0.5|.
    x = first_cells((1.5, 1.5), (1, 1, 1))
    assert stats.kstest((x - 0.5 - (x - 0.5) * abs(x - 0.5) / 2) / 0.75 + 0.5, "uniform").pvalue > 1e-3


def test_long_two_row_table():
    cells = draw((1, 1999), [1] * 2000, 20)[:, 0].ravel()
    assert stats.kstest(cells, stats.beta(1, 1999).cdf).pvalue > 1e-3
    draw((20_000.5, 399_999.5), [3500] * 120, 5)


def test_a_cell_of_a_doubly_stochastic_3x3_matrix():
    # Given the first row (a, b, c), the others are a two-row table whose area is ab + bc + ca.
    # So a has the density (1 - a)^2 (1 + 5 a) / 0.75.
    cdf = (np.polynomial.Polynomial([1, -1]) ** 2 * np.polynomial.Polynomial([1, 5]) / 0.75).integ()
    assert stats.kstest(draw([1] * 3, [1] * 3, 30_000)[:, 1, 2], cdf).pvalue > 1e-3


@pytest.mark.parametrize("size", [(3, 4), (2, 30), (9, 9)])
def test_scaling_changes_neither_law_nor_cost(size):
    table = np.random.default_rng(0).uniform(0.5, 1.5, size)
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    samplers = {scale: ctables.Sampler(rows * scale, cols * scale, real=True) for scale in (1, 1e-9, 1e9)}
    draws = {scale: sampler.sample(300, rng=k) / scale for k, (scale, sampler) in enumerate(samplers.items())}
    for scale in (1e-9, 1e9):
        assert samplers[scale].method == samplers[1].method
        assert samplers[scale].measure(300, rng=1).attempts == pytest.approx(
            samplers[1].measure(300, rng=1).attempts, rel=0.4
        )
        assert least_pvalue(draws[scale], draws[1]) > 1e-3


def test_a_large_doubly_stochastic_matrix():
    draws = draw([1] * 20, [1] * 20, 10)
    # For large n the cells times n are nearly exponential (Chatterjee, Diaconis and Sly 2010).
    assert stats.kstest(20 * draws.ravel(), "expon").statistic < 0.05


@pytest.mark.parametrize("method", ["auto", "columnwise", "cellwise"])
@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ((0.1, 0.2), (0.3,)),
        ((0.1, 0.2, 0.3), (0.3, 0.3)),
        ((90,), (25, 65)),
        ((0, 30), (0, 0, 30)),
        ((0, 0), (0, 0)),
        ((1e-300, 2e-300), (2e-300, 1e-300)),
        ((1e300, 2e300), (2e300, 1e300)),
    ],
)
def test_hard_margins(rows, cols, method):
    draws = draw(rows, cols, 5, method=method)
    assert not draws[:, np.array(rows) == 0].any()
    assert not draws[:, :, np.array(cols) == 0].any()


@pytest.mark.parametrize("method", ["auto", "cellwise"])
def test_margins_of_many_sizes(method):
    draw((1e-9, 1, 1e6), (1e6, 1, 1e-9), 5, method=method)
    draw(10.0 ** -np.arange(0, 12, 2), 10.0 ** -np.arange(0, 12, 2), 5, method=method)


def test_a_tiny_line_keeps_its_own_law():
    shares = draw((1e-9, 1, 1), (1, 0.5, 0.5 + 1e-9), 5000)[:, 0, 0] / 1e-9
    assert stats.kstest(shares, stats.beta(1, 2).cdf).pvalue > 1e-3


def test_bounds_that_are_met_only_up_to_rounding():
    assert np.allclose(
        draw([0.3, 0.4], [0.1, 0.2, 0.4], 2, upper=[[9, 9, 0], [0, 0, 9]]), [[0.1, 0.2, 0], [0, 0, 0.4]]
    )
    assert np.allclose(draw([0.3] * 3, [0.3] * 3, 2, lower=0.1), 0.1)
    assert np.allclose(draw([1] * 3, [1] * 3, 2, upper=1 / 3), 1 / 3)


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in ("auto", "envelope", "cellwise")]
    + [{"law": stats.expon()}, {"law": stats.norm()}],
)
def test_bounds_hold_exactly(options):
    lower, upper = np.zeros((3, 4)), np.full((3, 4), np.inf)
    lower[0, 0] = upper[0, 0] = 0.001
    lower[1, 1] = upper[1, 1] = 1e-30
    lower[2, 2], upper[2, 2] = 1e-5, np.nextafter(1e-5, 1)
    sampler = ctables.Sampler([7, 9, 5], [3, 6, 4, 8], real=True, lower=lower, upper=upper, **options)
    sparse = np.array([table.toarray() for table in sampler.sample(20, sparse=True, rng=1)])
    assert (sparse == sampler.sample(20, rng=1)).all()
    for draws in sparse, sampler.weighted(20, rng=1)[0]:
        assert ((lower <= draws) & (draws <= upper)).all()
    with pytest.raises(ctables.InfeasibleError):
        ctables.sample([7, 9, 5], [3, 6, 4, 8], real=True, lower=lower * (1 + 1e-15), upper=upper, **options)


def test_scalar_bounds_hold_exactly():
    assert draw([0.003, 9], [3.001] * 3, 5, lower=0.001).min() >= 0.001
    assert (draw([0.001 * 3000] * 2, [0.002] * 3000, 2, upper=0.001) <= 0.001).all()


def test_errors():
    with pytest.raises(ValueError, match="same total"):
        ctables.sample([0.1, 0.2], [0.3001], real=True)
    with pytest.raises(ctables.InfeasibleError, match=r"row|column"):
        ctables.sample([1, 1], [1, 1], real=True, upper=0.4)
    with pytest.raises(ValueError, match="bitwise"):
        ctables.sample([1, 1], [1, 1], real=True, method="bitwise")
