"""Tables with a SciPy law in each cell: Algorithms 8 and 9, and the envelope on their masses."""

import pickle
import signal
import tracemalloc

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue
from scipy import stats

import ctables
from ctables._base.laws import is_continuous
from ctables._sampling.methods import cellwise

METHODS = ["auto", "columnwise", "cellwise"]
ROWS, COLS = (7, 3, 5), (2, 9, 4)
NO_DIAGONAL = np.where(np.eye(3), 0, np.inf)
NESTED = [
    [stats.poisson(2), stats.binom(5, 0.6), stats.geom(0.4)],
    [stats.nbinom(2, 0.5), stats.dlaplace(0.5), stats.poisson(3, loc=-2)],
    [stats.randint(0, 3), stats.poisson(mu=1), stats.rv_discrete(values=([0, 1, 3], [0.2, 0.3, 0.5]))],
]


def log_weights(law, tables):
    if isinstance(law, list):
        cells = [(i, j, cell) for i, row in enumerate(law) for j, cell in enumerate(row)]
        return sum(log_weights(cell, tables[:, i, j, None, None]) for i, j, cell in cells)
    with np.errstate(divide="ignore"):
        return (law.logpdf if is_continuous(law) else law.logpmf)(tables).sum(axis=(1, 2))


def enumeration_pvalue(rows, cols, law, method, **bounds):
    tables = all_tables(rows, cols, **bounds)
    logs = np.zeros(len(tables)) if law == "uniform" else log_weights(law, tables)
    draws = ctables.sample(rows, cols, 10_000, law=law, method=method, rng=1, **bounds)
    return fit_pvalue(draws, tables, np.exp(logs - logs.max()))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "cols", "law", "bounds"),
    [
        ((2, 2), (2, 2), stats.poisson(1), {}),  # the printed algorithms are off by 2/15 here,
        ((2, 3, 4), (2, 3, 4), stats.geom(0.5, loc=-1), {}),  # and by 0.054 here
        (ROWS, COLS, stats.poisson(np.arange(1, 10).reshape(3, 3) % 4 + 0.5), {}),
        (ROWS, COLS, stats.nbinom([[0.3], [2], [5]], [0.2, 0.5, 0.9]), {"upper": 4}),
        (ROWS, COLS, NESTED, {}),
        (ROWS, COLS, NESTED, {"lower": [[0, 2, 0], [1, 0, 0], [0, 0, 0]]}),
        ((7, 6, 5), (5, 6, 7), stats.betabinom(9, 0.5, 0.5), {"upper": NO_DIAGONAL}),
        ((3, 0, 4), (2, 0, 1, 4), stats.poisson([[900], [1], [1e-3]]), {}),  # far in both tails
        ((4, 7), (1, 2, 1, 1, 2, 1, 1, 2), stats.nbinom(np.arange(1, 17).reshape(2, 8) / 4, 0.5), {}),
        ((3, 2, 1, 2), (3, 2, 1, 1, 1), "uniform", {"upper": 1}),
        ((7, 3, 2, 1), (2, 9, 2), "uniform", {}),
        ((1, 1, 1), (1, 1, 1), "uniform", {"upper": [[1, 1, 0], [0, 1, 1], [1, 0, 1]]}),
    ],
)
def test_discrete_laws_match_enumeration(rows, cols, law, bounds, method):
    assert enumeration_pvalue(rows, cols, law, method, **bounds) > 1e-3


def test_a_false_ceiling_is_caught(monkeypatch):
    best_lean = cellwise._best_lean
    monkeypatch.setattr(
        cellwise, "_best_lean", lambda *args: (best_lean(*args)[0], best_lean(*args)[1] - 0.5)
    )
    assert enumeration_pvalue(ROWS, COLS, stats.poisson(2), "cellwise") < 1e-6


@pytest.mark.parametrize("method", ["columnwise", "cellwise"])
def test_random_bounds(method):
    generator = np.random.default_rng(0)
    for _ in range(25):
        table = generator.poisson(0.9, generator.integers(2, 5, 2))
        upper = table + generator.integers(0, 2, table.shape)
        law = stats.nbinom(generator.uniform(0.5, 3, table.shape), 0.5)
        assert enumeration_pvalue(table.sum(axis=1), table.sum(axis=0), law, method, upper=upper) > 1e-4


@pytest.mark.parametrize("method", ["auto", "cellwise"])
@pytest.mark.parametrize(
    ("law", "bounds"),
    [
        ("uniform", {}),
        (stats.gamma([[1.5], [3], [1]], scale=[0.2, 1, 3]), {}),
        (stats.norm(np.eye(3), 1.5), {}),
        (stats.expon(scale=[[1, 2, 3], [1, 1, 1], [3, 1, 1]]), {}),
        (stats.expon(0.05, [1, 2, 3]), {}),
        (stats.lognorm(1), {"lower": 0.05, "upper": 1.2}),
        (stats.gamma([[0.8], [0.8], [1.5]]), {}),  # poles in all rows but one
        ([[stats.beta(2, 2, scale=2), stats.t(3), stats.uniform(0, 0.9)]] * 3, {}),
    ],
)
def test_continuous_laws_match_reweighted_uniform_tables(law, bounds, method):
    rows, cols = (1, 1.5, 2), (2, 1.7, 0.8)
    draws = ctables.sample(rows, cols, 10_000, law=law, real=True, method=method, rng=1, **bounds)
    assert abs(draws.sum(axis=2) - rows).max() < 1e-14
    assert abs(draws.sum(axis=1) - cols).max() < 1e-14
    assert bounds.get("lower", 0) <= draws.min() <= draws.max() <= bounds.get("upper", np.inf)
    tables = ctables.sample(rows, cols, 60_000, real=True, rng=2, **bounds)
    assert_same_moments(
        draws, tables, np.zeros(len(tables)) if law == "uniform" else log_weights(law, tables)
    )


def assert_same_moments(draws, tables, logs):
    weights = np.exp(logs - logs.max())[:, None, None]
    weights /= weights.sum()
    for function in (np.sqrt, np.square):
        means = (weights * function(tables)).sum(axis=0)
        variances = (weights**2 * (function(tables) - means) ** 2).sum(axis=0) + function(draws).var(
            axis=0
        ) / len(draws)
        assert (abs(function(draws).mean(axis=0) - means) <= 4 * np.sqrt(variances)).all()


def test_continuous_law_with_a_zero_diagonal():
    rows, cols, upper = (1, 2, 3, 2), (2.5, 2, 1.5, 2), np.where(np.eye(4), 0, np.inf)
    law = stats.norm(np.arange(16).reshape(4, 4) % 3, 1.2)
    tables = ctables.sample(rows, cols, 40_000, real=True, upper=upper, rng=2)
    assert_same_moments(
        ctables.sample(rows, cols, 10_000, law=law, upper=upper, rng=1), tables, log_weights(law, tables)
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_two_by_two_gamma_far_in_a_tail(scale):
    draws = ctables.sample([scale] * 2, [scale] * 2, 10_000, law=stats.gamma([[2, 1.5], [3, 1.2]]), rng=1)
    assert stats.kstest(draws[:, 0, 0] / scale, stats.beta(2.2, 3.5).cdf).pvalue > 1e-3


def test_bounds_that_are_met_only_up_to_rounding():
    upper = [[9, 9, 0], [0, 0, 9]]
    table = ctables.sample([0.3, 0.4], [0.1, 0.2, 0.4], law=stats.gamma(2), upper=upper)
    assert np.allclose(table, [[0.1, 0.2, 0], [0, 0, 0.4]], rtol=0, atol=1e-14)


@pytest.mark.parametrize("family", [stats.poisson, lambda means: stats.nbinom(means, 0.5)])
def test_auto_uses_the_envelope_on_a_large_table(family):
    generator = np.random.default_rng(0)
    law = family(generator.uniform(1, 10, (20, 20)))
    table = law.rvs(random_state=generator)
    sampler = ctables.Sampler.from_table(table, law=law)
    assert (sampler.method, sampler.exact) == ("envelope", True)
    assert_valid(sampler.sample(20, rng=1), table.sum(axis=1), table.sum(axis=0))
    assert sampler.measure(100, rng=1).attempts < 10


@pytest.mark.parametrize("odds", [1, 9])
def test_margins_too_large_to_tabulate(odds):
    half = 10**10
    cells = ctables.sample([half] * 2, [half] * 2, 5000, law=stats.poisson([[odds, 1], [1, 1]]), rng=1)[
        :, 0, 0
    ]
    share = odds**0.5 / (1 + odds**0.5)
    assert (
        stats.kstest(cells, stats.norm(half * share, (half * share * (1 - share) / 2) ** 0.5).cdf).pvalue
        > 1e-3
    )


def test_a_continuous_law_takes_a_fractional_table():
    table = ctables.Sampler.from_table([[0.5, 1.25], [2, 0.25]], law=stats.gamma(2)).sample(rng=1)
    assert np.allclose(table.sum(axis=1), [1.75, 2.25])


def test_long_thin_table():
    sampler = ctables.Sampler([20_000, 400_000], [3500] * 120, method="cellwise")
    assert_valid(sampler.sample(5, rng=1), [20_000, 400_000], [3500] * 120)
    assert sampler.measure(20, rng=1).attempts < 100


def test_underflow_that_matters_is_an_error():
    class Steep(stats.rv_discrete):
        def _pmf(self, k):
            return -np.expm1(-10) * np.exp(-10.0 * k)

    assert_valid(
        ctables.sample([3, 900], [40] * 22 + [23], 2, law=Steep()(), rng=1), [3, 900], [40] * 22 + [23]
    )
    with pytest.raises(ValueError, match="underflows"):
        ctables.sample([100, 100], [100, 100], law=Steep()())


@pytest.mark.parametrize(
    ("law", "method"),
    [(NESTED, "auto"), (NESTED, "cellwise"), (stats.gamma(2), "auto"), ("uniform", "approximate")],
)
def test_pickles_and_threads_give_the_same_tables(law, method):
    sampler = ctables.Sampler(ROWS, COLS, law=law, method=method)
    size = 2 * sampler._drawer.method.block + 1
    assert (
        pickle.loads(pickle.dumps(sampler)).sample(size, rng=1, workers=2) == sampler.sample(size, rng=1)
    ).all()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
@pytest.mark.parametrize(
    ("sums", "options"),
    [
        ([20] * 30, {"method": "cellwise", "max_attempts": 10**18}),
        ([9, 10**5, 10**5], {"method": "approximate"}),
    ],
)
def test_interrupt(sums, options):
    sampler = ctables.Sampler(sums, sums, **options)
    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
        with pytest.raises(KeyboardInterrupt):
            sampler.sample(1000, rng=1)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"law": "poisson"}, ValueError, "law must be"),
        ({"law": 3}, TypeError, "frozen SciPy distribution"),
        ({"law": stats.poisson}, TypeError, "must be frozen"),
        ({"law": stats.poisson([1, 2])}, ValueError, r"shape \(2,\).*\(3, 3\)"),
        ({"law": [NESTED[0], NESTED[1][:2], NESTED[2]]}, ValueError, "rectangular"),
        ({"law": [[stats.poisson([1, 2])] * 3] * 3}, ValueError, r"law\[0, 0\]"),
        ({"law": stats.gamma(2, scale=-1)}, ValueError, "invalid parameters"),
        ({"law": stats.poisson(1), "real": True}, ValueError, "continuous law"),
        ({"law": stats.poisson(1), "method": "cycles"}, ValueError, "'cycles' does not apply"),
        ({"law": stats.poisson(1), "method": "bitwise"}, ValueError, "bitwise"),
        ({"law": stats.gamma(2), "method": "envelope"}, ValueError, "'envelope' does not apply"),
        ({"law": stats.gamma(0.5)}, ValueError, "unbounded density"),
        ({"law": stats.binom(2, 0.5)}, ctables.InfeasibleError, "row|column"),
        ({"law": stats.geom(0.5), "method": "cellwise"}, ctables.InfeasibleError, "column 0"),
        ({"law": stats.beta(2, 2)}, ctables.InfeasibleError, "row 0"),
        ({"law": stats.randint(-5, -1)}, ctables.InfeasibleError, "negative"),
        ({"law": NESTED, "max_memory": 100}, ctables.BudgetError, "max_memory"),
        ({"law": stats.gamma(2), "max_attempts": 1, "size": 100}, ctables.BudgetError, "max_attempts"),
    ],
)
def test_errors(options, error, message):
    with pytest.raises(error, match=message):
        ctables.sample(ROWS, COLS, rng=1, **options)


def test_a_hopeless_table_is_refused():
    with pytest.raises(ctables.BudgetError, match=r"roughly .*; use exact=False, or merge rows or columns$"):
        ctables.sample([20] * 25, [20] * 25, law=stats.gamma(2))


@pytest.mark.parametrize(
    "options",
    [{"law": law} for law in (stats.poisson(2), stats.gamma(2), stats.nbinom(np.arange(1, 10**5 + 1), 0.5))]
    + [{"method": method, "lower": 1e-9, "real": True} for method in ("cellwise", "approximate")],
)
def test_many_lines_are_refused_in_little_memory(options):
    sums = np.full(10**5, 2)
    tracemalloc.start()
    try:
        with pytest.raises(ctables.BudgetError, match=r"100000x100000 cells.*; merge rows or columns$"):
            ctables.Sampler(sums, sums, **options)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
