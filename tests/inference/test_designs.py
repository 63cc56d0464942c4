"""Ordered categories, structural zeros, paired tables, and strata of different shapes."""

import numpy as np
import pytest
from oracle import all_tables
from published import HAIR_EYE
from scipy import sparse, special

import ctables
from ctables import monte_carlo_test

# Job satisfaction by income: Agresti, Categorical Data Analysis (2002), by way of R's ?fisher.test.
JOB = np.array([[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]])
ONCE = {"law": "hypergeometric", "n_resamples": 1, "rng": 0}


def value(table, name, **options):
    return monte_carlo_test(table, name, **ONCE | options).statistic


def trend(x):
    units = [np.repeat(own.ravel(), x.ravel()) for own in np.indices(x.shape)]
    return np.corrcoef(*units)[0, 1] * np.sqrt(x.sum() - 1)


def test_values_that_r_gives():
    """From cor on the units, from prop.trend.test, and from the Pearson residuals of a Poisson glm."""
    assert value(JOB, "trend") == pytest.approx(1.72713291923, rel=1e-10)
    assert value([[15, 10, 5], [15, 20, 25]], "trend") == pytest.approx(2.72335577306, rel=1e-10)
    off = HAIR_EYE * (1 - np.eye(4, dtype=int))
    assert value(off, "quasi", zero_diagonal=True) == pytest.approx(76.2410489761, rel=1e-10)
    triangle = np.ma.array(HAIR_EYE, mask=np.tri(4, k=-1))
    assert value(triangle, "quasi") == pytest.approx(89.0315886699, rel=1e-10)


def test_an_empty_category_keeps_its_place_in_a_trend():
    table = np.insert(JOB, 1, 0, axis=0)
    assert value(table, "trend") == value(sparse.csr_array(table), "trend") == pytest.approx(trend(table))
    assert value([[0, 0, 0], [4, 3, 3]], "trend") == 0


def test_the_trend_of_two_by_two_strata_is_the_root_of_cmh():
    strata = [[[6, 3], [2, 5]], [[2, 4], [1, 8]], [[5, 1], [3, 3]], [[1, 0], [0, 0]]]
    assert value(strata, "trend") ** 2 == pytest.approx(value(strata, "cmh"))


def test_the_pvalue_of_a_trend_counts_its_ties():
    table = np.array([[3, 1, 0], [1, 2, 1], [1, 1, 3]])
    tables = np.array(list(all_tables(table.sum(1), table.sum(0))))
    weights, scores = 1 / special.factorial(tables).prod(axis=(1, 2)), np.outer(range(3), range(3))
    exact = np.average((tables * scores).sum(axis=(1, 2)) >= (table * scores).sum(), weights=weights)
    low, high = monte_carlo_test(table, "trend", **ONCE | {"n_resamples": 20_000}).pvalue_interval
    assert low < exact < high


def test_quasi_independence_at_and_near_the_edge():
    assert value(HAIR_EYE, "quasi") == pytest.approx(value(HAIR_EYE, "chi2"))
    blocks = np.ma.array(np.kron(np.eye(2, dtype=int), JOB), mask=np.kron([[0, 0], [1, 0]], np.ones((4, 4))))
    assert value(blocks, "quasi") == pytest.approx(2 * value(JOB, "chi2"))  # the open corner must be empty
    for large in (10**3, 10**8):  # products of factors, which scaling in turn would hardly ever reach
        table = np.array([[0, large, 2 * large], [3 * large, 0, 6], [large, 1, 0]])
        assert value(table, "quasi", zero_diagonal=True, method="chain") == pytest.approx(0, abs=1e-9)


def test_one_stratum_for_each_subject_gives_mcnemars_test():
    paired = np.array([[20, 12], [3, 20]])
    answers = np.repeat(list(np.ndindex(paired.shape)), paired.ravel(), axis=0)
    result = monte_carlo_test(np.eye(2, dtype=int)[answers], "cmh", **ONCE | {"n_resamples": 20_000})
    assert result.statistic == pytest.approx(5.4)
    assert result.pvalue_interval[0] < 0.0352 < result.pvalue_interval[1]
    assert "in each of 55 strata of shape 2x2" in str(result)


@pytest.mark.parametrize("name", ["chi2", "g", "fisher", "quasi", "c_score", "cooccurrence", "nodf"])
def test_strata_of_any_shapes_are_summed(name):
    rng = np.random.default_rng(1)
    strata = [(rng.random(shape) < 0.5).astype(int) for shape in ((3, 7), (6, 4), (5, 5))]
    expected = sum(value(own, name, upper=1) for own in strata)
    for listed in (strata, [own.tolist() for own in strata], list(map(sparse.csr_array, strata))):
        assert value(listed, name, upper=1) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:the effective sample size")
@pytest.mark.parametrize("method", ["auto", "weighted", "chain"])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_each_stratum_keeps_its_shape_margins_and_bounds(method, is_sparse):
    strata, seen = [HAIR_EYE[:2], HAIR_EYE[:, :3], HAIR_EYE[:2]], []
    options = {
        "lower": 3,
        "upper": [own + 9 for own in strata],
        "method": method,
        "n_resamples": 40,
        "rng": 2,
    }
    result = monte_carlo_test(strata, lambda x: seen.append(x) or x[1][0, 0], sparse=is_sparse, **options)
    for own, drawn in zip(strata, zip(*seen, strict=True), strict=True):
        drawn = np.array([x.toarray() if is_sparse else x for x in drawn])
        assert all((drawn.sum(axis) == own.sum(axis)).all() for axis in (-1, -2))
        assert (drawn >= 3).all() and (drawn <= own + 9).all() and (drawn != own).any()
    assert "3 strata of shape 2x4 to 4x3" in str(result)


def test_pairs_need_only_the_same_rows():
    genes, options = tuple("wxyz"), {"law": "hypergeometric", "n_resamples": 3000, "rng": 3}
    strata = [ctables.Table(JOB, genes, tuple("abcd")), ctables.Table(JOB[:, 1:], genes, tuple("efg"))]
    result, parts = monte_carlo_test(strata, "pairs", **options), [np.array(own) for own in strata]
    assert result.labels == (list(genes),) * 2
    assert np.array_equal(result.statistic, sum(x @ x.T for x in parts))
    means = sum(monte_carlo_test(x, "pairs", **options).null_mean for x in parts)
    assert result.null_mean == pytest.approx(means, rel=0.01)
    for name in ("cells", "cmh"):
        with pytest.raises(ValueError, match=r"same columns in all strata.*table\[1\] differs"):
            value(strata, name)
    with pytest.raises(ValueError, match="same rows"):
        value([strata[0], ctables.Table(JOB, tuple("vxyz"))], "pairs")
