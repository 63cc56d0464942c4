"""The Markov chains of tests: their law and reversibility by enumeration, and the level of their p-values."""

from types import SimpleNamespace

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue
from published import FINCHES, HAIR_EYE
from scipy import special, stats

from ctables import monte_carlo_test
from ctables._base.problem import Budget
from ctables._core import BitSource
from ctables._inference import chain, walks
from ctables._inference.observed import observe
from ctables._inference.stacks import as_dense

RING = np.eye(6, dtype=int) + np.roll(np.eye(6, dtype=int), 1, axis=1)
CASES = {
    "free": ([[3, 0, 1], [0, 2, 0], [1, 4, 0]], {}),
    "binary": ([[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 1, 1]], {"upper": 1}),
    "tight": ([[9, 1, 2], [1, 8, 3]], {"lower": [[7, 0, 1], [0, 6, 0]], "upper": [[10, 3, 9], [4, 9, 4]]}),
    "triangle": ([[0, 4, 1], [2, 0, 3], [5, 1, 0]], {"zero_diagonal": True}),
    "digraph": (
        [[0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 1, 0, 0]],
        {"upper": 1, "zero_diagonal": True},
    ),
    "ring": (RING * [2, 3, 1, 4, 2, 3], {"upper": 9 * RING}),
    "pinned": (
        [[2, 1, 3], [2, 1, 0], [0, 3, 4]],
        {"lower": np.diag([2, 1, 4]), "upper": 5 - np.diag([3, 4, 1])},
    ),
    "empty lines": ([[0, 0, 0, 0], [2, 0, 1, 0], [0, 0, 0, 3], [1, 0, 2, 0]], {"upper": 3}),
}


def enumerated(table, law, lower=0, upper=np.inf, zero_diagonal=False):
    table = np.asarray(table)
    upper = np.where(np.eye(*table.shape) * zero_diagonal, 0, upper)
    tables = all_tables(table.sum(axis=1), table.sum(axis=0), lower, upper)
    if isinstance(law, str):
        logs = -special.gammaln(tables + 1) * (law == "hypergeometric")
    else:
        logs = law.logpmf(tables)
    weights = np.exp(logs.sum(axis=(1, 2)) - logs.sum(axis=(1, 2)).max())
    return tables, weights / weights.sum()


def walk_from(table, law, lower=None, upper=None, zero_diagonal=False, real=False):
    own = chain.Chain(observe(table, law, lower, upper, zero_diagonal, real, Budget()))
    return own.walks[0], own.start[0]


def path(walk, state, count):
    return as_dense(walk.advance(state, count, BitSource((1, 2, 3, 4), 0))[0])


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
@pytest.mark.parametrize("case", CASES)
def test_a_round_has_the_right_law_and_is_reversible(case, law):
    table, bounds = CASES[case]
    tables, weights = enumerated(table, law, **bounds)
    walk, state = walk_from(table, law, **bounds)
    walk.rounds = 1
    draws = path(walk, state, 24_000)
    assert len(tables) > 2
    assert fit_pvalue(draws[::6], tables, weights) > 1e-3
    if law == "uniform":
        assert fit_pvalue(draws[::6], tables, weights * (1 + 0.5 * (np.arange(len(tables)) % 2))) < 1e-3
    # Bowker's test: each move is made as often as its reverse.
    codes = draws.reshape(len(draws), -1) @ np.random.default_rng(0).integers(2**40, size=draws[0].size)
    states = np.unique(codes, return_inverse=True)[1]
    moves = np.zeros((len(tables), len(tables)))
    np.add.at(moves, (states[:-1], states[1:]), 1)
    used = np.triu(moves + moves.T >= 2, 1)
    asymmetry = ((moves - moves.T)[used] ** 2 / (moves + moves.T)[used]).sum()
    assert stats.chi2.sf(asymmetry, used.sum()) > 1e-3


@pytest.mark.parametrize("case", ["tight", "triangle"])
def test_the_chain_for_scipy_laws_has_their_law(case, monkeypatch):
    monkeypatch.setattr(walks, "_SWEEPS", 1)
    table, bounds = CASES[case]
    law = stats.nbinom(np.arange(np.size(table)).reshape(np.shape(table)) % 4 + 1, 0.3)
    tables, weights = enumerated(table, law, **bounds)
    draws = path(*walk_from(table, law, **bounds), 800)
    assert_valid(draws, np.sum(table, axis=1), np.sum(table, axis=0))
    share = chain.effective_share([draws[:, 0, 1].astype(float)])
    mean = weights @ tables[:, 0, 1]
    error = np.sqrt(weights @ (tables[:, 0, 1] - mean) ** 2 / (share * len(draws)))
    assert share > 0.02
    assert abs(draws[:, 0, 1].mean() - mean) < 3.5 * error


def test_real_chains():
    # The first cell of these 2x2 tables is uniform on [0.1, 0.7], or has the density x^4 (1 - x)^4.
    table, bounds = [[0.6, 0.4], [0.4, 0.6]], {"lower": 0.1, "upper": [[0.7, 1], [1, 1]]}
    draws = path(*walk_from(table, "uniform", real=True, **bounds), 2000)
    assert stats.kstest(draws[:, 0, 0], stats.uniform(0.1, 0.6).cdf).pvalue > 1e-3
    assert np.allclose(draws.sum(axis=1), 1, rtol=0, atol=1e-15)
    draws = path(*walk_from(table, stats.gamma(3)), 60)
    assert stats.kstest(draws[:, 0, 0], stats.beta(5, 5).cdf).pvalue > 1e-3


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
def test_huge_cells_mix(law):
    table = HAIR_EYE * 10**12 * (1 - np.eye(4, dtype=int))
    options = {"law": law, "zero_diagonal": True, "method": "chain", "n_resamples": 999}
    result = monte_carlo_test(table, lambda x: x[0, 1], rng=1, **options)
    assert result.effective_sample_size > 100


class Sluggish(walks.Walk):
    """Short steps of the first cell of a 2x2 table whose sums are 10^9. Crossing its range takes 10^6."""

    cost = 1.0

    def state_of(self, table):
        return table.toarray()[0]

    def advance(self, state, count, source):
        tables = []
        for _ in range(count):
            moved = state + (source.below(2 * 10**6 + 1) - 10**6) * np.array([[1, -1], [-1, 1]])
            tables.append(state := moved if moved.min() >= 0 else state)
        return np.array(tables), state.copy()


def ranks_in_a_sluggish_chain(monkeypatch, tests):
    """How often a uniform table has each rank among 10, in four uneven legs. There are no ties."""
    monkeypatch.setattr(chain, "make_walk", lambda *_: Sluggish())
    monkeypatch.setattr(chain, "_MOST_LEGS", 4)
    monkeypatch.setattr(chain, "_SHORTEST_LEG", 1)
    rng, options = np.random.default_rng(2), {"method": "chain", "n_resamples": 9}
    with pytest.warns(UserWarning, match="the effective sample size|the chain did not move"):
        pvalues = [
            monte_carlo_test([[x, 10**9 - x], [10**9 - x, x]], lambda t: t[0, 0], rng=rng, **options).pvalue
            for x in rng.integers(10**9 + 1, size=tests)
        ]
    return np.bincount(np.rint(10 * np.array(pvalues)).astype(int), minlength=11)[1:]


def test_a_chain_that_mixes_badly_keeps_its_level(monkeypatch):
    assert stats.chisquare(ranks_in_a_sluggish_chain(monkeypatch, 400)).pvalue > 1e-3


def test_a_chain_that_is_grown_from_the_observed_table_is_caught(monkeypatch):
    at_the_hub = SimpleNamespace(below=lambda _: 0)
    monkeypatch.setattr(
        chain, "BitSource", lambda key, k, *stop: BitSource(key, k, *stop) if k else at_the_hub
    )
    assert stats.chisquare(ranks_in_a_sluggish_chain(monkeypatch, 400)).pvalue < 1e-3


def test_the_chain_agrees_with_exact_tables():
    exact, walked = (
        monte_carlo_test(FINCHES, "nodf", upper=1, method=method, n_resamples=4000, rng=3)
        for method in ("auto", "chain")
    )
    assert (exact.method, walked.method) == ("exact", "chain")
    assert 2000 < walked.effective_sample_size <= 4000
    assert stats.ks_2samp(exact.null_distribution, walked.null_distribution).pvalue > 1e-3


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_effective_size_of_an_autoregression(correlation):
    from scipy.signal import lfilter

    traces = lfilter([1], [1, -correlation], np.random.default_rng(4).normal(size=(4, 8000)))
    assert chain.effective_share(list(traces)) == pytest.approx(
        (1 - correlation) / (1 + correlation), rel=0.2
    )


def test_steps_do_not_depend_on_the_cells():
    steps = {
        walk.rounds
        for table in enumerated(CASES["triangle"][0], "uniform", zero_diagonal=True)[0]
        for walk in walk_from(table, "uniform", zero_diagonal=True)[:1]
    }
    assert len(steps) == 1
