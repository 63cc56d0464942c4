"""What a test refuses, what it warns of, and how its result reads and looks."""

import io
import warnings

import numpy as np
import pytest
from published import FINCHES, HAIR_EYE
from scipy import sparse, stats

import ctables
from ctables import monte_carlo_test, volume_test
from ctables._inference.result import interval_in_words

TABLE = [[7, 2], [3, 8]]
LABELLED = ctables.Table(HAIR_EYE, ("black", "brown", "red", "$blond$"), ("a", "b", "c", "d"))


def masked_if_large(tables, axis):
    return np.ma.masked_greater(tables[:, 0, 0], 7)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"statistic": masked_if_large}, "masked"),
        (TABLE, {"statistic": lambda x: np.ma.masked_greater(x, 8)[0, 0]}, "masked"),
        (TABLE, {"statistic": lambda x: x[x > 0]}, "same shape"),
        (TABLE, {"statistic": lambda x: np.where(x > 0, x, np.nan)}, r"NaN at \[\d, \d\]"),
        (TABLE, {"statistic": np.sum, "sparse": True, "vectorized": True}, "one table at a time"),
        (TABLE, {"n_resamples": 10**400}, "n_resamples must be at most"),
        (TABLE, {"law": stats.binom(7, 0.5)}, r"table\[1, 1\] is 8, which its law, binom.* rules out"),
        (TABLE, {"zero_diagonal": True}, r"table\[0, 0\] is 7, which breaks the zero diagonal"),
        (TABLE, {"statistic": "nodf"}, "binary"),
        (TABLE, {"statistic": "cmh", "real": True}, "integer tables"),
        (sparse.csr_array(np.eye(3)), {"lower": np.eye(3)[::-1]}, r"table\[0, 2\] is 0.*lower bound of 1"),
        (LABELLED, {"upper": 100}, r"table\['black', 'b'\] is 119"),
        ([TABLE, TABLE], {"upper": np.reshape([8, 7], (2, 1, 1))}, r"table\[1, 1, 1\] is 8"),
        ([TABLE, TABLE], {"upper": np.full((3, 2, 2), 9)}, "for 3 strata"),
        ([TABLE, [[1, 2], [0.5, 1]]], {}, r"table\[1, 1, 0\] is 0.5"),
        ([LABELLED, ctables.Table(HAIR_EYE, LABELLED.row_labels[::-1])], {}, "same labels"),
        ([[TABLE]], {}, "three-dimensional for strata"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo_test(table, **{"n_resamples": 99, "rng": 0} | options)


def test_what_cannot_be_held_is_refused_at_once():
    with pytest.raises(ctables.BudgetError, match=r"lower n_resamples$"):
        monte_carlo_test(TABLE, n_resamples=10**18)
    huge = sparse.identity(10**6, int, "csr")
    with pytest.raises(ctables.BudgetError, match="entries of interest"):
        monte_carlo_test(huge, "pairs")
    with pytest.raises(ctables.BudgetError, match="sparse=True"):
        monte_carlo_test(huge, lambda x: x.trace())


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE, {"statistic": "fisher"}, "null law is uniform.*fisher_test"),
        (TABLE, {"statistic": "fisher", "law": "hypergeometric", "alternative": "two-sided"}, "fisher_test"),
        (TABLE, {"statistic": lambda x: (x / 7).sum()}, "the same on all 99 null tables"),
        (TABLE, {"statistic": lambda x: (x / 7).sum(axis=0), "method": "chain"}, "the same on all"),
        ([[3, 4, 5]], {}, "one row"),
        ([[3], [4]], {"method": "chain"}, "one column"),
    ],
)
def test_warnings(table, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        monte_carlo_test(table, n_resamples=99, rng=1, **options)
    assert [warning.filename for warning in caught] == [__file__]


def test_ordinary_calls_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        monte_carlo_test(TABLE, "fisher", law="hypergeometric", n_resamples=99, rng=2)
        monte_carlo_test(HAIR_EYE * 10**13, "fisher", law="hypergeometric", n_resamples=99, rng=2)
        monte_carlo_test(FINCHES, "pairs", upper=1, n_resamples=99, rng=2)
        monte_carlo_test(FINCHES, "c_score", upper=1, method="chain", n_resamples=99, rng=2)
        volume_test([[0, 4, 1], [2, 0, 3], [5, 1, 0]], zero_diagonal=True, n_resamples=99, rng=2)


def test_data_frames():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame(HAIR_EYE, list("wxyz"), list("abcd"))
    upper = table + np.arange(16).reshape(4, 4)
    first, second = (volume_test(table, upper=own, n_resamples=99, rng=3) for own in (upper, upper[::-1]))
    assert np.array_equal(first.null_distribution, second.null_distribution)
    real = pd.DataFrame([[0.6, 0.4], [0.4, 0.6]], dtype="Float64")
    assert monte_carlo_test(real, law=stats.gamma(2), n_resamples=9, rng=3).statistic == pytest.approx(0.08)


def test_words():
    assert "uniform" in str(volume_test(TABLE, rng=4)).splitlines()[0]
    assert interval_in_words(0.99963, 1) == "95%: 0.9996 to 1"
    assert " to " not in interval_in_words(1, 1)
    text = str(monte_carlo_test(LABELLED, "cells", law="hypergeometric", n_resamples=999, rng=4))
    assert "hypergeometric" in text.splitlines()[0]
    assert text.splitlines()[3].split()[:3] == ["brown", "d", "94"]


def test_entries_have_each_pair_once():
    result = monte_carlo_test(LABELLED, "pairs", n_resamples=99, rng=5)
    entries = result._entries()
    assert list(zip(entries["row"], entries["column"], strict=True))[1:4] == [
        ("black", "red"),
        ("black", "$blond$"),
        ("brown", "red"),
    ]
    assert entries["pvalue"].tolist() == result.pvalue[np.triu_indices(4, 1)].tolist()
    assert entries["bh"] == pytest.approx(stats.false_discovery_control(entries["pvalue"]))


@pytest.fixture
def axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_the_tail_is_shaded(axes):
    result = volume_test(HAIR_EYE, n_resamples=999, rng=6)
    result.plot(axes)
    assert axes.patches[1].get_data().values.sum() == pytest.approx(result.pvalue, abs=0.001)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_far_observed_value_leaves_room_for_the_histogram(axes, sign):
    def statistic(x):
        return sign * x[0, 1]

    statistic.__name__ = r"cost in $\nonsense{ and $"
    result = monte_carlo_test(HAIR_EYE * 10**6, statistic, law="hypergeometric", n_resamples=99, rng=7)
    result.plot(axes).figure.savefig(io.BytesIO())
    values = [result.null_distribution.min(), result.null_distribution.max(), result.statistic]
    low, high, observed = (axes.transData - axes.transAxes).transform([(x, 0) for x in values])[:, 0]
    assert high - low > 0.6
    assert 0 < observed < 1


def test_an_array_is_a_heat_map_with_labels(axes):
    result = monte_carlo_test(LABELLED, "cells", n_resamples=99, rng=8)
    result.plot(axes)
    assert np.array_equal(np.sign(axes.images[0].get_array()), np.sign(result.effect_size))
    assert [label.get_text() for label in axes.get_yticklabels()] == ["black", "brown", "red", r"\$blond\$"]
