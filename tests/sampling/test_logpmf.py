"""The log probability of a table."""

import math

import gmpy2
import numpy as np
import pytest
from oracle import all_tables
from scipy import sparse, special, stats

import ctables


def of(rows, cols, table, law="uniform", **options):
    return ctables.Sampler(rows, cols, law=law, **options).logpmf(table)


@pytest.mark.parametrize("bounds", [{}, {"upper": 3}, {"lower": [[1, 0, 0], [0] * 3, [0, 1, 0], [0] * 3]}])
@pytest.mark.parametrize(
    "law", ["uniform", "hypergeometric", stats.nbinom([[1], [2], [3], [4]], [0.2, 0.5, 0.7])]
)
def test_matches_enumeration(law, bounds):
    rows, cols = (7, 0, 4, 2), (2, 6, 5)
    tables = all_tables(rows, cols)
    cells = (
        law.logpmf(tables) if not isinstance(law, str) else -special.gammaln(tables + 1) * (law != "uniform")
    )
    allowed = ((tables >= bounds.get("lower", 0)) & (tables <= bounds.get("upper", 99))).all(axis=(1, 2))
    weights = np.exp(cells.sum(axis=(1, 2))) * allowed
    assert np.allclose(
        np.exp(of(rows, cols, tables, law, **bounds)), weights / weights.sum(), rtol=1e-12, atol=0
    )


def test_hypergeometric_at_a_huge_total():
    table = np.array(
        [[12 * 10**10 + 400_000, 18 * 10**10 - 400_000], [28 * 10**10 - 400_000, 42 * 10**10 + 400_000]]
    )
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    with gmpy2.context(precision=200):
        above, below = (
            sum(gmpy2.lngamma(gmpy2.mpfr(int(x) + 1)) for x in side)
            for side in ([*rows, *cols], [*table.flat, 10**12])
        )
        expected = float(above - below)
    assert of(rows, cols, table, "hypergeometric") == pytest.approx(expected, abs=1e-8)


def test_shapes_and_impossible_tables():
    good = [[1, 1], [1, 1]]
    assert of([2, 2], [2, 2], good) == pytest.approx(-math.log(3))
    assert isinstance(of([2, 2], [2, 2], good), float)
    stack = [
        [good, [[3, -1], [-1, 3]]],
        [[[1.5, 0.5], [0.5, 1.5]], [[2, 0], [2, 0]]],
        [[[np.inf, 0], [0, 2]], good],
    ]
    expected = [[2 / 3, 0], [0, 0], [0, 2 / 3]]
    assert np.allclose(np.exp(of([2, 2], [2, 2], stack, "hypergeometric")), expected)
    assert of([0, 0], [0], [[0], [0]], "hypergeometric") == 0


def test_real_tables_have_a_density():
    table = ctables.sample([1] * 3, [1] * 3, real=True, rng=1)
    assert of([1] * 3, [1] * 3, table, real=True) == pytest.approx(math.log(8))
    assert of([1] * 3, [1] * 3, table.astype(np.float32), real=True) == pytest.approx(math.log(8))
    assert of([1] * 3, [1] * 3, table * 0.99, real=True) == -np.inf
    assert of(
        [1, 0, 1], [1, 1], [[0.5, 0.5], [0, 0], [0.5, 0.5]], lower=[[0.25], [0], [0.25]], real=True
    ) == pytest.approx(math.log(2))


def test_each_real_line_is_judged_on_its_own_scale():
    sampler = ctables.Sampler([1e10, 1], [5e9, 5e9 + 1], real=True)
    assert sampler.logpmf([[5e9 - 0.5, 5e9 + 0.5], [0.5, 0.5]]) == 0
    for table in [[5e9 - 3, 5e9 - 3], [3, 4]], [[5e9 - 1, 5e9 + 1], [0.5, 0.5]], [[5e9, 5e9], [0.001, 1]]:
        assert sampler.logpmf(table) == -np.inf
    assert of([1e10, 1], [5e9, 5e9 + 1], [[5e9, 5e9], [0, 1]], real=True, lower=0.25) == -np.inf


@pytest.mark.parametrize("method", ["auto", "cellwise", "approximate"])
@pytest.mark.parametrize(
    ("rows", "cols", "lower"),
    [
        ([1e10, 1], [5e9, 5e9 + 1], None),
        ([1e-3, 1, 1e3], [1e3, 1, 1e-3], 1e-5),
        (np.float32([0.1, 0.2, 0.7]), np.float32([0.3, 0.3, 0.4]), None),
    ],
)
def test_real_draws_are_members(rows, cols, lower, method):
    sampler = ctables.Sampler(rows, cols, real=True, lower=lower, method=method)
    assert np.isfinite(sampler.logpmf(sampler.sample(100, rng=1))).all()


def test_large_integers_keep_their_digits():
    big = 2**60 + 1
    sampler = ctables.Sampler([big, 1], [big, 1])
    assert sampler.logpmf([[big, 0.0], [0, 1]]) == sampler.logpmf([[big, 0], [0, 1]]) == -math.log(2)
    assert sampler.logpmf([[big + 1, 0.0], [0, 1]]) == sampler.logpmf([[10**400, 0], [0, 1]]) == -np.inf
    assert sampler.logpmf(np.array([[big, 0], [0, 1]], np.uint64)) == -math.log(2)
    assert of([4], [1] * 4, [[2**62, 2**62, 2**62, 2**62]]) == -np.inf
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame([[big, 0], [0, 1]])
    for table in frame.astype("Int64"), frame.astype({1: float}), [frame.astype("Int64")]:
        assert sampler.logpmf(table) == -math.log(2)
    assert sampler.logpmf(pd.DataFrame([[big + 1, 0], [0, 1]], dtype="Int64")) == -np.inf


@pytest.mark.parametrize("bounds", [{}, {"zero_diagonal": True}, {"lower": np.eye(3)[::-1], "upper": 2}])
@pytest.mark.parametrize("law", ["uniform", "hypergeometric", stats.poisson([[1], [2], [3]])])
def test_sparse_tables(law, bounds):
    rows, cols = (3, 2, 3), (2, 3, 3)
    sampler, tables = ctables.Sampler(rows, cols, law=law, **bounds), all_tables(rows, cols)
    logs = sampler.logpmf([sparse.csr_array(table) for table in tables])
    assert np.exp(logs).sum() == pytest.approx(1)
    assert logs == pytest.approx(sampler.logpmf(tables))
    assert sampler.logpmf(sparse.coo_matrix(tables[5])) == logs[5]
    assert sampler.logpmf(sampler.sample(0, sparse=True)).shape == (0,)


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
def test_a_large_sparse_table_is_not_made_dense(law):
    n = 10**5
    sampler = ctables.Sampler([1] * n, [1] * n, law=law, upper=1)
    table = sparse.identity(n, np.int8, "csr")
    assert sampler.logpmf([table, 2 * table]) == pytest.approx([-math.lgamma(n + 1), -np.inf], rel=1e-11)


def test_errors():
    with pytest.raises(ValueError, match=r"shape \(2, 2\)"):
        of([2, 2], [2, 2], [1, 1, 1, 1])
    with pytest.raises(ValueError, match="NaN"):
        of([2, 2], [2, 2], [[1, 1], [1, np.nan]])
    with pytest.raises(TypeError, match="numbers"):
        of([2, 2], [2, 2], [["1", "1"], ["1", "1"]])
    with pytest.raises(ValueError, match="uniform"):
        of([2, 2], [2, 2], np.ones((2, 2)), stats.gamma(2))
    with pytest.raises(ctables.BudgetError, match="too many"):
        of([20] * 20, [20] * 20, np.ones((20, 20)), "hypergeometric", upper=2)
