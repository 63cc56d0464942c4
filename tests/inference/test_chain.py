"""The Markov chains: their law and reversibility, their tables, and the level of their p-values."""

from types import SimpleNamespace

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue, frequencies
from published import FINCHES, HAIR_EYE
from scipy import special, stats

from ctables import BudgetError, InfeasibleError, Sampler, monte_carlo_test, sample
from ctables._base.problem import Budget
from ctables._core import BitSource, find_table
from ctables._inference import chain, walks
from ctables._inference.observed import observe
from ctables._inference.stacks import as_dense
from ctables._sampling.methods import metropolis

RING = np.eye(6, dtype=int) + np.roll(np.eye(6, dtype=int), 1, axis=1)


def graph(n, edges):
    table = np.zeros((n, n), int)
    for i, j, *value in edges:
        table[i, j] = table[j, i] = value[0] if value else 1
    return table


# Two triangles and the path between them: the only move passes that path twice.
BARBELL = graph(7, [(0, 1, 2), (1, 2, 2), (0, 2, 2), (2, 3, 3), (3, 4, 3), (4, 5, 2), (5, 6, 2), (4, 6, 2)])
SYMMETRIC = {"symmetric": True}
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
    "graph": (
        graph(6, [(0, 1), (0, 2), (0, 3), (1, 4), (2, 5), (1, 2)]),
        {"upper": 1, "zero_diagonal": True, **SYMMETRIC},
    ),
    "network": (graph(4, [(0, 1, 4), (0, 2), (1, 3), (2, 3, 2)]), {"zero_diagonal": True, **SYMMETRIC}),
    "genotypes": (graph(3, [(0, 0, 4), (0, 1), (1, 2, 2)]), SYMMETRIC),
    "capped loops": (graph(4, [(0, 0, 2), (0, 1), (1, 2, 2), (0, 3)]), {"upper": 2, **SYMMETRIC}),
    "barbell": (BARBELL, {"upper": 9 * (BARBELL > 0), **SYMMETRIC}),
    "distant loops": (
        graph(4, [(0, 0, 4), (0, 1, 3), (1, 2, 4), (2, 3, 3), (3, 3, 4)]),
        {
            "upper": 9 * graph(4, [(0, 0), (0, 1), (1, 2), (2, 3), (3, 3)]),
            "lower": np.diag([1, 0, 0, 0]),
            **SYMMETRIC,
        },
    ),
}


def enumerated(table, law, lower=0, upper=np.inf, zero_diagonal=False, symmetric=False, sums=None):
    table = np.asarray(table)
    upper = np.where(np.eye(*table.shape) * zero_diagonal, 0, upper)
    tables = all_tables(*(sums or (table.sum(axis=1), table.sum(axis=0))), lower, upper)
    if symmetric:
        tables = tables[(tables == tables.swapaxes(1, 2)).all(axis=(1, 2))]
    if law == "uniform":
        logs = np.zeros(len(tables))
    elif symmetric:
        tables = tables[(tables.diagonal(0, 1, 2) % 2 == 0).all(axis=1)]
        pairs = tables.diagonal(0, 1, 2) // 2
        logs = -special.gammaln(np.triu(tables, 1) + 1).sum(axis=(1, 2))
        logs -= (special.gammaln(pairs + 1) + pairs * np.log(2)).sum(axis=1)
    else:
        logs = (-special.gammaln(tables + 1) if law == "hypergeometric" else law.logpmf(tables)).sum(
            axis=(1, 2)
        )
    return tables, special.softmax(logs) if len(logs) else logs


def walk_from(table, law, lower=None, upper=None, zero_diagonal=False, real=False, symmetric=False):
    own = chain.Chain(observe(table, law, lower, upper, zero_diagonal, real, Budget(), symmetric))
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
    assert fit_pvalue(draws[::8], tables, weights) > 1e-3
    if law == "uniform":
        assert fit_pvalue(draws[::8], tables, weights * (1 + 0.5 * (np.arange(len(tables)) % 2))) < 1e-3
    # Bowker's test: each move is made as often as its reverse.
    codes = draws.reshape(len(draws), -1) @ np.random.default_rng(0).integers(2**40, size=draws[0].size)
    states = np.unique(codes, return_inverse=True)[1]
    moves = np.zeros((len(tables), len(tables)))
    np.add.at(moves, (states[:-1], states[1:]), 1)
    used = np.triu(moves + moves.T >= 2, 1)
    asymmetry = ((moves - moves.T)[used] ** 2 / (moves + moves.T)[used]).sum()
    assert stats.chi2.sf(asymmetry, used.sum()) > 1e-3


@pytest.mark.parametrize("case", ["tight", "triangle", "ring"])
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


def assert_independent_draws(sampler, tables, weights, count=4000):
    """Their distance from the law is what so many exact tables would show, and neighbours agree by chance."""
    draws = sampler.sample(count, rng=5)
    assert (sampler.method, sampler.exact) == ("chain", False)
    assert fit_pvalue(draws, tables, weights) > 1e-4
    noise = np.sqrt(weights * (1 - weights) / (2 * np.pi * count)).sum()
    assert abs(frequencies(draws, tables) / count - weights).sum() / 2 < noise + 1.5 / np.sqrt(count)
    repeats = (draws[::2] == draws[1::2]).all(axis=(1, 2)).sum()
    assert stats.binomtest(int(repeats), count // 2, weights @ weights).pvalue > 1e-4


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
@pytest.mark.parametrize("case", CASES)
def test_sampled_tables_have_the_law(case, law):
    table, bounds = CASES[case]
    sampler = Sampler.from_table(table, law=law, method="chain", **bounds)
    assert_independent_draws(sampler, *enumerated(table, law, **bounds))


@pytest.mark.parametrize(
    "law",
    [
        stats.poisson([[0, 3, 0.2], [1, 0.5, 4], [2, 9, 1]]),
        stats.nbinom([[1, 2, 3], [4, 1, 2], [3, 4, 1]], 0.3),
    ],
    ids=["poisson", "listed"],
)
def test_sampled_tables_have_a_scipy_law(law):
    table, bounds = [[0, 4, 1], [3, 0, 0], [4, 1, 1]], {"upper": [[9, 4, 9], [9, 9, 9], [5, 9, 9]]}
    sampler = Sampler.from_table(table, law=law, method="chain", **bounds)
    assert_independent_draws(sampler, *enumerated(table, law, **bounds))


def test_gaps_in_a_law_are_avoided_with_a_warning():
    even = stats.rv_discrete(values=([0, 2, 4], [0.3, 0.3, 0.4]))()
    with pytest.warns(UserWarning, match="did not settle"):
        assert not (sample([4, 6, 2], [4, 4, 4], 50, law=even, method="chain", rng=0) % 2).any()
    with pytest.raises(BudgetError, match="gaps"):
        sample([3, 5], [4, 4], law=even, method="chain")


def test_sampled_real_tables_have_the_law():
    draws = sample(
        [1, 1], [1, 1], 2000, real=True, lower=0.1, upper=[[0.7, 1], [1, 1]], method="chain", rng=0
    )
    assert stats.kstest(draws[:, 0, 0], stats.uniform(0.3, 0.4).cdf).pvalue < 1e-3
    assert stats.kstest(draws[:, 0, 0], stats.uniform(0.1, 0.6).cdf).pvalue > 1e-3
    # The cells of a ring are x and 1 - x in turn, so x has a beta law. Its poles rule out every exact method.
    sampler = Sampler([1] * 6, [1] * 6, law=stats.gamma(0.9), upper=RING, exact=False)
    assert sampler.method == "chain"
    assert stats.kstest(sampler.sample(400, rng=0)[:, 0, 0], stats.beta(0.4, 0.4).cdf).pvalue > 1e-3
    assert Sampler([1, 1], [1, 1], law=stats.gamma(3), exact=False).exact


def test_the_first_table_is_found_just_where_one_exists():
    found = set()
    for seed in range(80):
        rng = np.random.default_rng(seed)
        n, cap, law = rng.integers(2, 6), rng.choice([1, 2]), ["uniform", "hypergeometric"][seed % 2]
        rows = rng.integers(0, 4, n)
        options = {"upper": cap, "zero_diagonal": seed % 3 == 0, "symmetric": seed % 5 > 0}
        if seed % 4 > 1:
            holes = rng.random((n, n)) < 0.15
            options["upper"] = cap * ~(holes | holes.T)
        cols = rows if options["symmetric"] else rng.permutation(rows)
        tables, _ = enumerated(np.eye(n), law, sums=(rows, cols), **options)
        found.add(len(tables) > 0)
        if len(tables):
            frequencies(sample(rows, cols, 3, law=law, method="chain", rng=0, **options), tables)
        else:
            with pytest.raises(InfeasibleError):
                sample(rows, cols, law=law, method="chain", **options)
    assert found == {False, True}


def heavy_overlaps(tables):
    """Between the two heaviest rows, and of the heaviest rows with the heaviest columns."""
    return np.minimum(tables[:, 0], tables[:, 1]).sum(axis=1), tables[:, :4, :12].sum(axis=(1, 2))


@pytest.mark.parametrize(("upper", "law"), [(1, "uniform"), (None, "uniform"), (None, "hypergeometric")])
def test_heavy_lines_agree_with_exact_tables_unless_rounds_are_few(upper, law):
    means = 25 * np.outer(np.arange(1, 21) ** -0.8, np.arange(1, 101) ** -0.8)
    table = np.random.default_rng(1).poisson(means).clip(0, upper)
    margins, options = (table.sum(axis=1), table.sum(axis=0)), {"upper": upper, "law": law}
    walk, _ = walk_from(table, law, upper=upper)
    _, start = walk_from(find_table(*margins, None, table * 0 + (upper or table.sum()))[0], law, upper=upper)
    walk.rounds = 1
    hasty = np.concatenate(
        [as_dense(walk.advance(start, 1, BitSource((1, 2, 3, 4), k))[0]) for k in range(300)]
    )
    exact, walked = (sample(*margins, 300, method=method, rng=2, **options) for method in ("auto", "chain"))

    def agreement(tables):
        pairs = zip(heavy_overlaps(exact), heavy_overlaps(tables), strict=True)
        return min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs)

    assert agreement(walked) > 1e-3
    assert agreement(hasty) < 1e-4


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_large_network_needs_no_memory_for_each_cell(symmetric):
    sums = 2 * np.random.default_rng(0).poisson(0.3, 20_000)
    options = {"upper": 1, "zero_diagonal": True, "symmetric": symmetric, "max_memory": 10**7}
    table = sample(sums, sums, sparse=True, method="chain", rng=0, **options)
    assert (table.sum(axis=0) == sums).all()
    assert (table.sum(axis=1) == sums).all()
    assert (table.max(), table.diagonal().any()) == (1, False)
    assert ((table != table.T).nnz == 0) == symmetric


def test_a_seed_gives_the_same_tables_however_they_are_drawn():
    sampler = Sampler.from_table(HAIR_EYE, zero_diagonal=True, method="chain")
    tables = sampler.sample(500, rng=1)
    assert (sampler.sample(500, rng=1, workers=2) == tables).all()
    assert (np.array([own.toarray() for own in sampler.sample(500, rng=1, sparse=True)]) == tables).all()
    assert (sampler.sample(500, rng=2) != tables).any()


def test_the_pilot_waits_for_the_cell_where_two_hubs_cross():
    """A round moves it by about a unit, and the light cells forget far sooner."""
    sums, outside = [24] + [1] * 24, np.arange(25)
    corners = sample(sums, sums, 600, law="hypergeometric", method="chain", rng=0)[:, 0, 0]
    assert fit_pvalue(corners, outside, stats.hypergeom(48, 24, 24).pmf(outside)) > 1e-3
    assert abs(np.corrcoef(corners[1:], corners[:-1])[0, 1]) < 0.15


def test_a_pilot_that_runs_out_of_time_warns(monkeypatch):
    monkeypatch.setattr(metropolis, "_PILOT_NANOSECONDS", 0)
    with pytest.warns(UserWarning, match="did not settle"):
        sample([30, 31, 29], [30, 30, 30], law=stats.norm(10, 0.3), method="chain")
