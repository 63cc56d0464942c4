"""Cells that are left out, and what else comes with a table: labels, totals and repeated entries."""

import warnings

import numpy as np
import pytest
from published import HAIR_EYE
from scipy import sparse, stats

import ctables
from ctables import fisher_test, monte_carlo_test, volume_test

MASK = np.eye(4, k=1, dtype=bool)
FILLED, ROOM = np.where(MASK, 0, HAIR_EYE), np.where(MASK, 0, np.inf)
MASKED = np.ma.array(HAIR_EYE, mask=MASK)
OPTIONS = {"n_resamples": 50, "rng": 0}


def assert_same(first, second):
    assert first.statistic == second.statistic
    assert np.array_equal(first.null_distribution, second.null_distribution)


@pytest.mark.parametrize(
    "table",
    [
        MASKED,
        np.ma.masked_invalid(np.where(MASK, np.nan, HAIR_EYE)),
        np.ma.masked_less(np.where(MASK, -99, HAIR_EYE), 0),
        list(MASKED),
        [list(row) for row in MASKED],
        ctables.Table(FILLED, mask=MASK),
    ],
)
def test_masked_cells_are_structural_zeros(table):
    result = volume_test(table, **OPTIONS)
    assert_same(result, volume_test(FILLED, upper=ROOM, **OPTIONS))
    assert "with the observed margins and 3 cells left out" in str(result)
    with pytest.raises(ValueError, match="cannot leave out"):
        fisher_test(table)
    with pytest.raises(ValueError, match="upper has masked"):
        volume_test(FILLED, upper=table)


@pytest.mark.parametrize("method", ["auto", "chain"])
@pytest.mark.parametrize("join", [list, np.ma.stack])
def test_each_stratum_leaves_out_its_own_cells_whatever_the_bounds(method, join):
    seen, masks = [], np.stack([MASK, 0 * MASK, MASK.T]) > 0
    table = join([MASKED, HAIR_EYE, MASKED.T])
    monte_carlo_test(
        table, lambda x: seen.append(x) or x[0, 0, 0], lower=2, upper=130, method=method, **OPTIONS
    )
    seen = np.array(seen)
    assert np.array_equal(seen[0], [FILLED, HAIR_EYE, FILLED.T])
    assert not seen[:, masks].any() and seen[:, ~masks].min() >= 2 and seen.max() <= 130


@pytest.mark.parametrize("law", [stats.poisson(3), stats.gamma(2)])
def test_cells_are_left_out_under_other_laws(law):
    table = np.ma.array([[3, 9, 2], [1, 4, 2], [2, 2, 5]], mask=MASK[:3, :3] * [0, 1, 0])
    result = monte_carlo_test(table, "cells", law=law, **OPTIONS)
    assert np.array_equal(result.null_std == 0, table.mask)
    assert "of 8 have" in str(result)
    with pytest.raises(ValueError, match=r"table\[0, 1\] is left out, and so 0, which its law"):
        monte_carlo_test(table, law=stats.geom(0.3))


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_nan_names_both_ways_on(kind):
    with pytest.raises(ValueError, match=r"table\[0, 1\] is nan.*masked_invalid.*nan_to_num"):
        monte_carlo_test(kind(np.where(MASK, np.nan, HAIR_EYE)))


def test_repeated_boolean_entries_are_one():
    table = sparse.coo_array(([True] * 8, ([0] * 4 + [1] * 4,) * 2))
    assert fisher_test(table).pvalue == fisher_test(table.toarray()).pvalue == 1
    assert fisher_test(sparse.coo_array(([1] * 8, (table.row, table.col)))).pvalue == pytest.approx(1 / 35)


def test_bounds_follow_the_labels_and_dimensions_of_xarray():
    xr = pytest.importorskip("xarray")
    coords = {"site": ["x", "y"], "from": list("abcd"), "to": list("abcd")}
    strata = xr.DataArray([HAIR_EYE, 2 * HAIR_EYE], coords)
    backwards = dict.fromkeys(coords, slice(None, None, -1))
    for table in (strata, strata[0]):
        upper = table + np.arange(16).reshape(4, 4)
        expected = volume_test(table.values, upper=upper.values, **OPTIONS)
        for own in (upper.isel(backwards, missing_dims="ignore"), upper.T):
            assert_same(volume_test(table, upper=own, **OPTIONS), expected)
        by_row = table.max([name for name in table.dims if name != "from"])
        expected = volume_test(table.values, upper=by_row.values[:, None], **OPTIONS)
        assert_same(volume_test(table, upper=by_row[::-1], **OPTIONS), expected)
        assert monte_carlo_test(table, "cells", **OPTIONS).labels == (list("abcd"),) * 2
    with pytest.raises(ValueError, match="only upper has 'e'"):
        volume_test(table, upper=upper.assign_coords(to=list("abce")))


def test_totals_are_known_by_their_sums():
    pd = pytest.importorskip("pandas")
    crossed = pd.crosstab(np.array([*"aabbb"]), np.array([*"xyxyy"]), margins=True, margins_name="Everyone")
    with pytest.warns(UserWarning, match="'Everyone' seems to hold totals") as caught:
        fisher_test(crossed)
    assert len(caught) == 2
    with pytest.warns(UserWarning, match="the row 4 seems"):
        volume_test(pd.DataFrame([*HAIR_EYE, HAIR_EYE.sum(0)]), **OPTIONS)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fisher_test(pd.DataFrame([[1, 2], [3, 1], [4, 3]], list("abc")))
