"""The numbers beside the p-value, and the results of array statistics."""

import itertools
import sys
import threading
import warnings
from concurrent.futures import CancelledError

import numpy as np
import pytest
from published import FINCHES, HAIR_EYE
from scipy import sparse, stats

import ctables
from ctables import monte_carlo_test
from ctables._base.problem import Budget
from ctables._cli import main
from ctables._inference import independent
from ctables._inference.observed import observe
from ctables._inference.stacks import as_dense
from ctables._inference.statistics import arrays

LABELLED = ctables.Table(HAIR_EYE, ("black", "brown", "red", "blond"), ("a", "b", "c", "d"))
FAR = np.full((12, 12), 1000) + 100_000 * np.eye(12, dtype=int)
BY_CHAIN = {"law": "hypergeometric", "method": "chain", "rng": 0}


@pytest.mark.parametrize("scale", [1, 10**9])
def test_the_chains_moments_are_those_of_the_null(scale):
    result = monte_carlo_test(scale * FAR, n_resamples=400, **BY_CHAIN)
    assert result.null_distribution.max() > 400  # a neighbour of the observed table, which still counts
    assert (result.null_mean, result.null_std) == pytest.approx((121, np.sqrt(2 * 121)), rel=0.12)
    truth = 112_000 * scale * 11 / 144
    for method in ("chain", "auto"):
        cells = monte_carlo_test(scale * FAR, "cells", n_resamples=400, **BY_CHAIN | {"method": method})
        assert cells.null_std == pytest.approx(np.sqrt(truth * 11 / 12), rel=0.15)
        assert cells.pvalue[0, 0] == 1 / 401


def test_the_plot_leaves_out_the_neighbours():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    monte_carlo_test(FAR, n_resamples=99, **BY_CHAIN).plot(axes)
    assert axes.patches[0].get_data().edges.max() < 250


@pytest.mark.parametrize("name", ["chi2", "cells"])
def test_a_chain_that_has_not_left_warns(name):
    with pytest.warns(UserWarning, match="not yet left the observed table"):
        assert np.isfinite(monte_carlo_test(FAR, name, n_resamples=2, **BY_CHAIN).null_mean).all()


@pytest.mark.parametrize(("alternative", "sides"), [("greater", 1), ("two-sided", 2)])
def test_weighted_pvalues_have_a_floor(alternative, sides):
    options = {"method": "weighted", "alternative": alternative, "n_resamples": 199, "rng": 1}
    for name in ("chi2", "cells"):
        result = monte_carlo_test(1000 * np.eye(12, dtype=int), name, **options)
        assert np.min(result.pvalue) == sides / 200
        assert np.all(result.pvalue <= result.pvalue_interval[1])


def test_a_wait_that_was_not_forecast_is_announced_once(monkeypatch):
    expected = monte_carlo_test(HAIR_EYE, n_resamples=99_999, rng=2)
    ticks = itertools.count(step=30)
    monkeypatch.setattr(independent, "thread_time", lambda: next(ticks))
    with pytest.warns(UserWarning, match=r"99,999 exact tables will take about \S+ minutes") as caught:
        result = monte_carlo_test(HAIR_EYE, n_resamples=99_999, rng=2)
    assert len(caught) == 1
    assert np.array_equal(result.null_distribution, expected.null_distribution)


@pytest.mark.filterwarnings("ignore:the statistic is the same")
@pytest.mark.parametrize("name", ["pairs", "cells"])
@pytest.mark.parametrize("strata", [1, 2])
@pytest.mark.parametrize("density", [0.04, 0.5])
def test_among_gives_part_of_the_whole_result(name, strata, density):
    table = np.random.default_rng(3).random((strata, 40, 30)) < density
    options = {"upper": 1, "n_resamples": 30, "rng": 3}
    whole, largest = monte_carlo_test(table, name, **options), np.argsort(-table.sum((0, 2)), kind="stable")
    for among, rows in (
        (3, largest[:3]),
        ([7, -1, 2], [7, 39, 2]),
        (np.arange(40) < 2, [0, 1]),
        (99, largest),
    ):
        part = monte_carlo_test(table, name, among=among, **options)
        cols = rows if name == "pairs" else range(30)
        assert part.labels == (list(rows), list(cols))
        for field in ("statistic", "pvalue", "null_mean", "null_std"):
            assert getattr(part, field) == pytest.approx(getattr(whole, field)[np.ix_(rows, cols)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"among": ["red", "green"]}, "'green', but none of the 4 rows"),
        ({"among": [0, 4]}, "has 4, but none"),
        ({"among": [1, -3]}, "only once"),
        ({"among": []}, "at least one row"),
        ({"among": 0}, "at least 1"),
        ({"among": "red"}, "only one"),
        ({"among": 2, "statistic": "chi2"}, "for no other"),
    ],
)
def test_bad_choices_of_rows(options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo_test(LABELLED, **{"statistic": "pairs"} | options)


def test_frames_and_adjusted_pvalues():
    pytest.importorskip("pandas")
    options = {"law": "hypergeometric", "n_resamples": 99, "rng": 4}
    pairs = monte_carlo_test(LABELLED, "pairs", among=["red", "black", "blond"], **options)
    frame = pairs.to_frame()
    assert frame[["row", "column"]].values.tolist() == [
        ["red", "black"],
        ["red", "blond"],
        ["black", "blond"],
    ]
    assert frame["statistic"][0] == HAIR_EYE[2] @ HAIR_EYE[0]
    assert np.array_equal(pairs.adjusted_pvalue, pairs.adjusted_pvalue.T)
    masked = monte_carlo_test(np.ma.masked_equal(HAIR_EYE, 119), "cells", **options)
    assert (masked.adjusted_pvalue[0, 1], masked.to_frame()["column"][:3].tolist()) == (1, [0, 2, 3])
    line = monte_carlo_test(HAIR_EYE, lambda x: x.diagonal(), **options)
    for result, length in ((pairs, 3), (masked, 15), (line, 4), (monte_carlo_test(HAIR_EYE, **options), 1)):
        frame = result.to_frame()
        assert len(frame) == length
        assert frame["adjusted_pvalue"].tolist() == pytest.approx(
            stats.false_discovery_control(frame["pvalue"])
        )
    assert (line.labels, result.labels) == (([0, 1, 2, 3],), None)


def test_the_resamples_that_are_said_to_be_needed_suffice():
    few, enough = (
        monte_carlo_test(FAR, "cells", law="hypergeometric", n_resamples=n, rng=5) for n in (99, 240)
    )
    assert "0 of 144" in str(few) and "n_resamples=2880, and the 12 " in str(few) and "with 240" in str(few)
    assert "12 of 144" in str(enough) and "too few" not in str(enough)


def test_a_terminal_gets_a_screenful_of_the_smallest(tmp_path, capsys, monkeypatch):
    np.savetxt(path := tmp_path / "finches.csv", FINCHES, "%d", ",")
    command = [
        "test",
        str(path),
        "--statistic",
        "pairs",
        "--upper",
        "1",
        "--n-resamples",
        "99",
        "--seed",
        "6",
    ]
    main([*command, "--among", "3,1", "--format", "csv"])
    assert capsys.readouterr().out.splitlines()[1].startswith(f"3,1,{FINCHES[2] @ FINCHES[0]},")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("LINES", "24")
    main(command)
    out, err = capsys.readouterr()
    pvalues = [float(line.split()[-2]) for line in out.partition("BH\n")[2].splitlines()[:-1]]
    assert len(out.splitlines()) <= 24 and len(pvalues) >= 10 and pvalues == sorted(pvalues)
    assert f"and {78 - len(pvalues)} more" in out and "--n-resamples 1560" in out
    assert "hypergeometric" not in err


def test_max_memory_limits_an_array():
    table, options = sparse.identity(300, int, "csr"), {"max_memory": 10**7, "n_resamples": 1}
    for statistic in ("pairs", "cells", lambda x: x):
        with pytest.raises(ctables.BudgetError, match=r"300x300 entries.*raise max_memory"):
            monte_carlo_test(table, statistic, **options)
    assert monte_carlo_test(table, "pairs", among=30, **options).pvalue.shape == (30, 30)


@pytest.mark.parametrize("by_lists", [False, True])
def test_pairs_come_in_slices_that_can_be_stopped(by_lists, monkeypatch):
    table = np.random.default_rng(7).poisson(0.1, (50, 60)) * 4099
    observed = observe(table, "uniform", None, None, False, False, Budget())
    statistic, stop = arrays.Pairs(observed), threading.Event()
    statistic.by_lists = by_lists
    monkeypatch.setattr(arrays, "_SLICE", statistic.cost / 7)
    assert np.array_equal(as_dense(statistic.in_task(observed.tables, stop))[0], table @ table.T)
    stop.set()
    with pytest.raises(CancelledError):
        statistic.in_task(observed.tables, stop)


def test_named_tests_warn_of_the_uniform_law_unless_it_is_the_same():
    for name in ("cmh", "trend"):
        with pytest.warns(UserWarning, match="null law is uniform.*law='hypergeometric'"):
            monte_carlo_test([HAIR_EYE] * 2, name, n_resamples=9, rng=8)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            monte_carlo_test([FINCHES] * 2, name, upper=1, n_resamples=9, rng=8)
