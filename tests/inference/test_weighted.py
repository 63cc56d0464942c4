"""Weighted p-values, and what "auto" does where exact tables cost too much."""

import warnings

import numpy as np
import pytest
from published import FINCHES, HAIR_EYE
from scipy import stats

import ctables
from ctables import monte_carlo_test
from ctables._base.problem import Budget
from ctables._inference import independent, resampling
from ctables._inference.independent import Independent
from ctables._inference.observed import observe
from ctables._sampling.drawer import Drawer

SKEWED = np.random.default_rng(13).poisson(np.outer(np.arange(1, 13), np.arange(1, 13)) / 12)
KEY = (5, 6, 7, 8)


def sampler_for(table, law="uniform", lower=None, upper=None, zero_diagonal=False, real=False, method="auto"):
    observed = observe(table, law, lower, upper, zero_diagonal, real, Budget())
    return observed, Independent(observed, method, Budget(10**4))


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (SKEWED, {}),
        (SKEWED * 30, {}),
        (SKEWED * 10**9 + 10**9, {}),
        (SKEWED / 7 + 1, {"real": True}),
        ((SKEWED / 7 + 1) * (1 - np.eye(12)), {"real": True, "zero_diagonal": True}),
        (SKEWED + 1, {"lower": 1, "upper": SKEWED + 4}),
        (SKEWED, {"law": stats.nbinom(2, 0.3)}),
        (FINCHES, {"upper": 1}),
        (1 - FINCHES, {"upper": 1}),
        ((SKEWED > 2) * (1 - np.eye(12, dtype=int)), {"upper": 1, "zero_diagonal": True}),
        (np.random.default_rng(1).random((150, 90)) < np.linspace(0.01, 0.2, 90), {"upper": 1}),
        (np.kron(np.eye(2, dtype=int), SKEWED), {"upper": np.kron(np.eye(2), np.full((12, 12), 99))}),
        ([SKEWED, SKEWED.T[::-1], SKEWED, 0 * SKEWED], {}),
    ],
)
def test_a_table_is_given_the_weight_that_it_is_drawn_with(table, options):
    observed, tables = sampler_for(table, method="envelope", **options)
    drawn = [tables._draw((*KEY[:3], seed), 1, range(1), None, True, False) for seed in range(5)]
    logs = [own[0] for _, own in drawn]
    assert np.ptp(logs) > 1e-6
    assert [tables.log_weight(observed, stack, KEY) for stack, _ in drawn] == pytest.approx(logs, abs=1e-6)


class Lopsided:
    """Proposes the first cell of a 2x2 table with sums 9 by a law that all but misses the upper tail."""

    name, exact, block = "lopsided", True, 100
    chances = 0.6 ** np.arange(10) / (0.6 ** np.arange(10)).sum()

    def fill_weighted(self, out, log_weights, source):
        first = source.generator().choice(10, len(out), p=self.chances)
        out[:] = np.stack([[first, 9 - first], [9 - first, first]]).transpose(2, 0, 1)
        log_weights[:] = -np.log(self.chances[first])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("statistic", [lambda x: x[0, 0], "cells"])
def test_uneven_weights_keep_the_level(statistic, monkeypatch):
    """Without its own weight, a table of the upper tail would nearly always get the least p-value."""
    monkeypatch.setattr("ctables._sampling.methods.set_up", lambda *_: Lopsided())
    monkeypatch.setattr(
        Independent,
        "log_weight",
        lambda _, own, *__: -np.log(Lopsided.chances[own.tables.toarray()[0, 0, 0]]),
    )
    rng = np.random.default_rng(2)
    pvalues = np.array(
        [
            np.ravel(
                monte_carlo_test(
                    [[x, 9 - x], [9 - x, x]], statistic, method="weighted", n_resamples=9, rng=rng
                ).pvalue
            )[0]
            for x in list(range(10)) * 25
        ]
    )
    for level in (0.05, 0.1, 0.2, 0.3, 0.5, 0.8):
        assert stats.binom.sf(np.sum(pvalues <= level) - 1, len(pvalues), level) > 1e-3
    assert np.mean(pvalues <= 0.5) > 0.1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_pvalue_is_harrisons():
    result = monte_carlo_test(SKEWED, method="weighted", n_resamples=10**4, rng=3)
    observed, tables = sampler_for(SKEWED)
    key = ctables._base.streams.draw_key(3)
    weights = np.exp(tables.drawers[0].weighted(key, range(10**4), None)[1])
    own = np.exp(tables.log_weight(observed, observed.tables, key))
    extreme = result.null_distribution >= result.statistic
    assert 0 < own < 1
    assert result.pvalue == pytest.approx((own + weights[extreme].sum()) / (own + weights.sum()), rel=1e-9)
    assert result.null_mean == pytest.approx(np.average(result.null_distribution, weights=weights))


def refuse(*_, **__):
    raise ctables.BudgetError("too dear")


def test_auto_takes_even_weights_and_otherwise_the_chain(monkeypatch):
    monkeypatch.setattr(Drawer, "tables", refuse)
    with pytest.warns(UserWarning, match="importance sampling.*too dear") as caught:
        assert monte_carlo_test(SKEWED, n_resamples=999, rng=4).method == "weighted"
    assert caught[0].filename == __file__
    monkeypatch.setattr(independent, "_EVEN_ENOUGH", 1)
    with pytest.warns(UserWarning, match="Markov chain.*too dear"):
        assert monte_carlo_test(SKEWED, "pairs", n_resamples=999, rng=4).method == "chain"


@pytest.mark.filterwarnings("ignore:the effective sample size")
def test_auto_takes_the_chain_if_the_set_up_is_refused():
    table = np.random.default_rng(5).gamma(2, size=(30, 30))
    with pytest.warns(UserWarning, match="Markov chain") as caught:
        result = monte_carlo_test(table, law=stats.gamma(2), n_resamples=19, rng=5)
    assert result.method == "chain"
    assert "cost too much" in str(caught[0].message)


@pytest.mark.parametrize("options", [{"max_memory": 10**9}, {"max_attempts": 10**6}, {"method": "envelope"}])
def test_limits_and_methods_that_were_asked_for_are_kept(options, monkeypatch):
    monkeypatch.setattr(Drawer, "tables", refuse)
    with pytest.raises(ctables.BudgetError, match="too dear; use method='chain'"):
        monte_carlo_test(SKEWED, **options)


def test_a_long_run_is_announced_before_it_starts(monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(
            UserWarning, match=r"exact tables will take about .* (hours|days); no other method"
        ):
            monte_carlo_test(HAIR_EYE, "cells", law="hypergeometric", n_resamples=10**11)
        monkeypatch.setattr(resampling.Independent, "table_costs", np.array([3e9]))
        with pytest.raises(UserWarning, match="about 5 minutes; method='chain' is as valid"):
            monte_carlo_test(SKEWED, n_resamples=100)


def test_only_a_vast_table_gives_up_slow_exact_tables(monkeypatch):
    monkeypatch.setattr(Independent, "table_costs", np.array([1e9]))
    assert monte_carlo_test(SKEWED, n_resamples=40, rng=6).method == "exact"
    assert monte_carlo_test(HAIR_EYE * 10**5, n_resamples=9, rng=6).method == "exact"
    with pytest.warns(UserWarning, match="one would take about 1 second$"):
        assert monte_carlo_test(HAIR_EYE * 10**5, n_resamples=40, rng=6).method == "weighted"
    monkeypatch.setattr(Independent, "weighted_cost", 1e9)
    with pytest.warns(UserWarning, match="Markov chain"):
        assert monte_carlo_test(HAIR_EYE * 10**5, n_resamples=40, rng=6).method == "chain"
