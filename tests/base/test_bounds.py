"""Labels on bounds and margins, and the types that pandas gives."""

import numpy as np
import pytest
from scipy import stats

import ctables
from ctables._base.bounds import labels_of, make_bounds
from ctables._base.inputs import as_table

pd = pytest.importorskip("pandas")

TABLE = pd.DataFrame([[3, 0, 1], [1, 4, 2]], index=["a", "b"], columns=["x", "y", "z"])
UPPER = pd.DataFrame([[3, 0, 2], [9, 5, 3]], index=["a", "b"], columns=["x", "y", "z"])


def upper_for(bound, table=TABLE):
    return make_bounds(None, bound, False, table.shape, labels=labels_of(table)).upper_cells(
        table.shape, False
    )


@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        (UPPER.iloc[::-1, [2, 0, 1]], UPPER),
        (UPPER.iloc[::-1].reset_index(drop=True), UPPER.iloc[::-1]),
        (ctables.Table(UPPER.to_numpy()[::-1], ("b", "a"), ("x", "y", "z")), UPPER),
        (pd.Series({"b": 5, "a": 3}), [[3, 3, 3], [5, 5, 5]]),
        (pd.Series({"z": 2, "x": 3, "y": 4}), [[3, 4, 2], [3, 4, 2]]),
        (pd.Series({"b": 5, "a": 3}).to_frame("cap"), [[3, 3, 3], [5, 5, 5]]),
        (pd.Series([3, 4, 2]), [[3, 4, 2], [3, 4, 2]]),
    ],
)
def test_bounds_follow_their_labels(bound, expected):
    assert (upper_for(bound) == np.asarray(expected)).all()


def test_numbered_lines_that_were_reordered_follow_their_numbers():
    table, upper = pd.DataFrame(TABLE.to_numpy()), pd.DataFrame(UPPER.to_numpy())
    assert (upper_for(upper.iloc[::-1, [2, 0, 1]], table) == upper.to_numpy()).all()
    assert (upper_for(upper, table.iloc[::-1]) == upper.to_numpy()[::-1]).all()


@pytest.mark.parametrize(
    ("bound", "table", "message"),
    [
        (UPPER.rename({"b": "c"}), TABLE, "rows: only upper has 'c'"),
        (UPPER[["x", "y"]], TABLE, "columns: upper lacks 'z'"),
        (UPPER.T, TABLE, "rows: only upper has 'x'"),
        (pd.Series({"p": 1, "q": 2, "r": 3}), TABLE, "rows or columns: only upper has 'p'"),
        (
            pd.Series({"a": 5, "b": 6}),
            pd.DataFrame(1, ["a", "b"], ["a", "b"]),
            "both the rows and the columns",
        ),
        (pd.DataFrame(9, ["a", "b", "a"], ["x"]), pd.DataFrame(1, ["a", "a", "b"], ["x"]), "stand twice"),
    ],
)
def test_labels_that_differ_are_refused(bound, table, message):
    with pytest.raises(ValueError, match=message):
        upper_for(bound, table)


def test_every_way_to_sample_aligns_them():
    shuffled = UPPER.iloc[::-1, ::-1]
    expected = ctables.Sampler.from_table(TABLE.to_numpy(), upper=UPPER.to_numpy()).sample(20, rng=0)
    assert (ctables.Sampler.from_table(TABLE, upper=shuffled).sample(20, rng=0) == expected).all()
    assert (
        ctables.Sampler(TABLE.sum(axis=1), TABLE.sum(), upper=shuffled).sample(20, rng=0) == expected
    ).all()


def test_a_zero_diagonal_needs_both_sides_in_one_order():
    with pytest.raises(ValueError, match="same labels in different orders"):
        ctables.Sampler.from_table(pd.DataFrame(np.eye(2), ["a", "b"], ["b", "a"]), zero_diagonal=True)


@pytest.mark.parametrize(
    "types", [("Int64", "Int64"), ("Int64", "float64"), ("int64", "uint64"), ("int64", "Float64")]
)
def test_no_digit_is_lost(types):
    frame = pd.DataFrame({"x": pd.array([2**60 + 1, 3], types[0]), "y": pd.array([2, 5], types[1])})
    assert as_table("table", frame).tolist() == [[2**60 + 1, 2], [3, 5]]


def test_nullable_types():
    assert (
        as_table("table", (TABLE / 2).astype("Float64"), real=True).tolist()
        == (TABLE / 2).to_numpy().tolist()
    )
    with pytest.raises(ValueError, match=r"table\[0, 1\] is <NA>"):
        as_table("table", TABLE.astype("Int64").replace(0, pd.NA))


def test_a_crosstab_with_totals_is_warned_of():
    crosstab = pd.crosstab(pd.Series(list("aabbb")), pd.Series(list("xyxyy")), margins=True)
    with pytest.warns(UserWarning, match="'All' seems to hold totals"):
        ctables.Sampler.from_table(crosstab)


def test_the_parameters_of_a_law_follow_their_labels_too():
    means = UPPER + 1.0
    expected = ctables.Sampler.from_table(TABLE.to_numpy(), law=stats.poisson(means.to_numpy())).sample(
        20, rng=0
    )
    sampler = ctables.Sampler.from_table(TABLE, law=stats.poisson(means.iloc[::-1, ::-1]))
    assert (sampler.sample(20, rng=0) == expected).all()
