"""Inputs that break other libraries, and inputs that must be refused, for every method that applies."""

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue
from scipy import stats

import ctables

METHODS = ["auto", "bitwise", "columnwise", "cellwise", "two_row", "two_row_linear", "envelope", "cycles"]


@pytest.mark.parametrize("method", [*METHODS, "approximate"])
@pytest.mark.parametrize(
    "only", [[[25, 65]], [[25], [65]], [[0, 0, 0], [0, 0, 30]], [[0, 0], [0, 0], [0, 0]], [[7]]]
)
def test_the_only_table(only, method):
    sampler = ctables.Sampler.from_table(only, method=method)
    assert sampler.sample(3, rng=0).tolist() == [only] * 3
    assert ctables.Sampler.from_table(only, law="hypergeometric").sample(rng=0).tolist() == only


@pytest.mark.parametrize("method", ["auto", "columnwise", "two_row", "two_row_linear", "envelope"])
@pytest.mark.parametrize("half", [10**10, 2**61])
def test_a_huge_first_cell_is_uniform(half, method):
    tables = ctables.sample([half] * 2, [half] * 2, 4000, method=method, rng=1)
    assert_valid(tables, [half] * 2, [half] * 2)
    assert stats.kstest(tables[:, 0, 0] / half, "uniform").pvalue > 1e-4
    assert stats.chisquare(np.bincount(tables[:, 0, 0] % 16)).pvalue > 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_three_tables_are_equally_likely(method):
    tables = ctables.sample([2, 2], [2, 2], 3000, method=method, rng=2)
    assert fit_pvalue(tables, all_tables([2, 2], [2, 2])) > 1e-4


@pytest.mark.parametrize(
    ("dtype", "rows"),
    [(np.uint8, [200, 250, 255]), (np.int32, [2**31 - 1, 2**31 - 5, 2**30]), (float, [2, 3, 9])],
)
def test_the_type_of_the_margins_does_not_matter(dtype, rows):
    narrow = np.array(rows, dtype=dtype)
    assert np.array_equal(
        ctables.sample(narrow, narrow[::-1], 9, rng=3), ctables.sample(rows, rows[::-1], 9, rng=3)
    )


def test_large_integers_beside_floats_keep_their_digits():
    rows = [2**60 + 1, 2.0]
    assert_valid(ctables.sample(rows, [2**60, 3], rng=0), [2**60 + 1, 2], [2**60, 3])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"rows": [1.5, 3.5]}, ValueError, r"whole.*rows\[0\] is 1.5"),
        ({"cols": [6, -1]}, ValueError, r"non-negative.*cols\[1\] is -1"),
        ({"rows": [np.nan, 3]}, ValueError, r"rows\[0\] is nan"),
        ({"rows": [np.inf, 3]}, ValueError, r"rows\[0\] is inf"),
        ({"rows": [2, 4]}, ValueError, "rows sum to 6 and cols to 5"),
        ({"rows": [[2, 3]]}, ValueError, r"rows.*shape \(1, 2\)"),
        ({"rows": [[2], [1, 2]]}, ValueError, "rows must be a rectangular"),
        ({"rows": 5}, ValueError, "rows must be one-dimensional"),
        ({"cols": []}, ValueError, "cols.*empty"),
        ({"rows": ["2", "3"]}, TypeError, "rows.*'2'"),
        ({"rows": [2, None]}, TypeError, "rows.*None"),
        ({"rows": [2j, 3]}, TypeError, "rows.*2j"),
        ({"rows": [2**62, 1], "cols": [2**62, 1]}, ValueError, r"at most 2\*\*62"),
        ({"rows": [2**64, 1], "cols": [2**64, 1]}, ValueError, r"at most 2\*\*62"),
        ({"size": -1}, ValueError, "size.*-1"),
        ({"size": 2.5}, TypeError, "size.*2.5"),
        ({"upper": [1, 2, 3]}, ValueError, r"upper has shape \(3,\)"),
        ({"upper": 1.5}, ValueError, "upper.*1.5"),
        ({"upper": -1}, ValueError, "upper.*-1"),
        ({"lower": np.inf}, ValueError, "lower.*inf"),
        ({"method": "fast"}, ValueError, "method.*'fast'"),
        ({"method": "cycles", "law": "hypergeometric"}, ValueError, "cycles.*hypergeometric"),
        ({"law": "normal"}, ValueError, "law.*'normal'"),
        ({"workers": 0}, ValueError, "workers.*0"),
        ({"workers": "two"}, TypeError, "workers.*'two'"),
        ({"rng": "seed"}, TypeError, "rng.*'seed'"),
        ({"max_attempts": 0}, ValueError, "max_attempts.*0"),
    ],
)
def test_malformed_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message) as caught:
        ctables.sample(**{"rows": [2, 3], "cols": [1, 4], **arguments})
    assert not isinstance(caught.value, ctables.InfeasibleError)


@pytest.mark.parametrize("method", ["auto", "columnwise", "envelope", "cycles"])
@pytest.mark.parametrize(
    ("rows", "cols", "bounds", "message"),
    [
        ([3, 1], [2, 2], {"upper": 1}, "row 0 must sum to 3.*only 2"),
        ([3, 3, 0], [3, 2, 1], {"upper": 1}, r"row\(s\) 0, 1 .*column\(s\) 2"),
        ([1, 1, 1], [1, 1, 1], {"upper": [0, 1, 1]}, "column 0"),
        ([5, 2], [3, 4], {"lower": 2}, "row 1"),
        ([5, 2], [3, 4], {"lower": [[0, 3], [0, 0]], "upper": [[9, 2], [9, 9]]}, "row 0, column 1"),
        ([1, 1, 5], [1, 1, 5], {"upper": np.where(np.eye(3), 0, np.inf)}, r"row\(s\) 2 .*column\(s\) 0, 1"),
    ],
)
def test_infeasible_margins_name_the_conflict(rows, cols, bounds, message, method):
    with pytest.raises(ctables.InfeasibleError, match=message):
        ctables.sample(rows, cols, method=method, **bounds)


def test_real_bounds_that_are_tight_up_to_rounding_are_met():
    table = ctables.sample([1.0] * 3, [1.0] * 3, upper=1 / 3, real=True, rng=0)
    np.testing.assert_allclose(table, 1 / 3, rtol=1e-14)
    blocks = np.kron(np.diag([9, 9]), np.ones((2, 2)))
    tables = ctables.sample([0.1, 0.2, 0.4, 0.3], [0.15, 0.15, 0.1, 0.6], 50, upper=blocks, real=True, rng=0)
    np.testing.assert_allclose(tables.sum(axis=1), np.tile([0.15, 0.15, 0.1, 0.6], (50, 1)), atol=1e-14)
    assert (tables[:, blocks == 0] == 0).all()
    assert tables[:, 0, 0].std() > 0.01
