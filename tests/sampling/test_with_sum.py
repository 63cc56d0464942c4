"""Algorithm 7."""

import itertools
import math

import numpy as np
import pytest
from oracle import fit_pvalue
from scipy import integrate, stats

import ctables
from ctables import sample_with_sum
from ctables._sampling import closed_forms, with_sum
from ctables._sampling.hats import hats, plan


@pytest.fixture(params=["closed form", "rejection"])
def route(request, monkeypatch):
    if request.param == "rejection":
        monkeypatch.setattr(with_sum, "_closed_form", lambda laws, total: None)


def enumeration_pvalue(laws, total, values, size=20_000):
    heads = np.array(list(itertools.product(values, repeat=len(laws) - 1)))
    vectors = np.column_stack([heads, total - heads.sum(axis=1)])
    with np.errstate(divide="ignore"):
        logs = sum(law.logpmf(column) for law, column in zip(laws, vectors.T, strict=True))
    return fit_pvalue(sample_with_sum(laws, total, size, rng=1), vectors, np.exp(logs - logs.max()))


GAPS = stats.rv_discrete(values=([0, 2, 5], [0.5, 0.2, 0.3]))
MIXED = [stats.poisson(2), stats.nbinom(3, 0.4), stats.binom(6, 0.3), stats.geom(0.5), stats.randint(1, 4)]


@pytest.mark.parametrize("halves", [True, False])
@pytest.mark.parametrize(
    ("laws", "total", "values"),
    [
        (MIXED, 9, range(10)),
        (MIXED[:3], 150, range(151)),  # far in the upper tail
        ([stats.poisson(500), stats.binom(900, 0.9), stats.nbinom(40, 0.1)], 5, range(6)),  # and in the lower
        ([GAPS, GAPS, GAPS(loc=1), stats.poisson(1)], 9, range(7)),
        ([stats.zipf(2.5)] * 3, 120, range(121)),  # one large jump
        ([stats.dlaplace(0.8), stats.skellam(2, 3), stats.poisson(3, loc=-7)], -12, range(-45, 30)),
    ],
)
def test_discrete_laws_match_enumeration(laws, total, values, halves, monkeypatch):
    if not halves:
        monkeypatch.setattr(plan, "_MAX_PRODUCTS", 0.0)
    assert enumeration_pvalue(laws, total, values) > 1e-3


@pytest.mark.parametrize("corrected", [True, False])
def test_loose_hats_are_corrected(corrected, monkeypatch):
    monkeypatch.setattr(hats, "_TABULATED", 0)
    monkeypatch.setattr(hats.Hats, "_refine", lambda self, tolerance: None)
    if not corrected:
        monkeypatch.setattr(hats.Hats, "log_chances", lambda self, slots, values, logs: np.zeros(len(values)))
    pvalue = enumeration_pvalue([stats.poisson(150), stats.nbinom(90, 0.4)], 300, range(301))
    assert pvalue > 1e-3 if corrected else pvalue < 1e-6


@pytest.mark.parametrize("total", [7, 10**4, 10**10])
def test_poisson_is_multinomial(route, total):
    means = np.array([0.5, 3, 1.5, 5])
    draws = sample_with_sum(stats.poisson(means, loc=[0, 2, 0, 0]), total + 2, 10_000, rng=1)
    assert draws.dtype == np.int64
    assert (draws.sum(axis=1) == total + 2).all()
    draws[:, 1] -= 2
    for cells, share in ((draws[:, 1], 0.3), (draws[:, 0] + draws[:, 3], 0.55)):
        law, jitter = stats.binom(total, share), np.random.default_rng(0).random(len(cells))
        assert stats.kstest(law.cdf(cells - 1) + jitter * law.pmf(cells), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("total", [2**56, 2**62])
def test_poisson_at_the_largest_totals(total):
    draws = sample_with_sum(stats.poisson([1, 1, 2, 12 / total, 0]), total, 4000, rng=1)
    assert (draws.sum(axis=1) == total).all()
    assert not draws[:, 4].any()
    assert stats.chisquare(np.bincount(draws[:, 0] % 64, minlength=64)).pvalue > 1e-3
    assert stats.kstest((draws[:, 0] - total // 4) / math.sqrt(total * 3 / 16), "norm").pvalue > 1e-3
    assert fit_pvalue(draws[:, 3:4], np.arange(30)[:, None], stats.poisson(3).pmf(np.arange(30))) > 1e-3


def test_halving_the_trials_keeps_the_binomial_law(monkeypatch):
    monkeypatch.setattr(closed_forms, "_FEW_TRIALS", 0)
    assert enumeration_pvalue([stats.poisson(mean) for mean in (1, 3, 2.5)], 11, range(12)) > 1e-3


def test_closed_forms_at_extreme_parameters():
    draws = sample_with_sum(stats.norm(0, [1, 1e20]), 5.0, 2000, rng=1)
    assert abs(draws.sum(axis=1) - 5).max() < 1e-14
    assert stats.kstest(draws[:, 0], "norm").pvalue > 1e-3
    draws = sample_with_sum(stats.norm(0, [1e279, 1e279]), 1e280, 2000, rng=1)
    assert stats.kstest(draws[:, 0] / 1e279, stats.norm(5, 0.5**0.5).cdf).pvalue > 1e-3
    draws = sample_with_sum(stats.gamma([2, 3]), 1e280, 2000, rng=1)
    assert stats.kstest(draws[:, 0] / 1e280, stats.beta(2, 3).cdf).pvalue > 1e-3
    assert sample_with_sum(stats.poisson([1e308] * 2), 100, 500, rng=1)[:, 0].mean() == pytest.approx(
        50, abs=1
    )
    shifted = stats.poisson(1, loc=[2**53 - 1, 2**53 - 2])
    assert sample_with_sum(shifted, 2**54 - 3).tolist() == [2**53 - 1, 2**53 - 2]
    assert sum(sample_with_sum(shifted, 2**54 - 1, rng=1).tolist()) == 2**54 - 1


@pytest.mark.parametrize("total", [1e-9, 6.0, 1e6])
@pytest.mark.parametrize("shapes", [(2, 3.5, 1, 9), (0.5, 0.2, 0.7, 0.5)])
def test_gamma_is_dirichlet(route, shapes, total):
    draws = sample_with_sum(stats.gamma(shapes, scale=2), total, 10_000, rng=1) / total
    assert abs(draws.sum(axis=1) - 1).max() < 1e-14
    for cells in ([0], [1], [3], [0, 2]):
        shape = sum(shapes[k] for k in cells)
        assert (
            stats.kstest(draws[:, cells].sum(axis=1), stats.beta(shape, sum(shapes) - shape).cdf).pvalue
            > 1e-3
        )


def test_gamma_laws_under_other_names_and_with_tiny_shapes():
    draws = sample_with_sum([stats.chi2(3), stats.expon(1, 2), stats.erlang(2, scale=2)], 5, 5000, rng=1)
    assert stats.kstest(draws[:, 0] / 4, stats.beta(1.5, 3).cdf).pvalue > 1e-3
    draws = sample_with_sum(stats.gamma([1e-4, 3e-4]), 1, 5000, rng=1)
    assert np.allclose(draws.sum(axis=1), 1)
    assert draws[:, 0].mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("total", [0.0, -3000.0, 1e5])
def test_normal_is_normal(route, total):
    means, deviations = np.array([1, -2, 0, 5]), np.array([1, 0.1, 3, 2])
    draws = sample_with_sum(stats.norm(means, deviations), total, 10_000, rng=1)
    assert np.allclose(draws.sum(axis=1), total, rtol=1e-14, atol=1e-13)
    for cells in ([0], [1], [2], [0, 3]):
        variance = (deviations[cells] ** 2).sum()
        share = variance / (deviations**2).sum()
        law = stats.norm(means[cells].sum() + share * (total - 4), math.sqrt(variance * (1 - share)))
        assert stats.kstest(draws[:, cells].sum(axis=1), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("laws", "total", "low", "high"),
    [
        ([stats.lognorm(0.5), stats.weibull_min(2, scale=3), stats.uniform(1, 2)], 7, 0, 7),
        ([stats.lognorm(1)] * 3, 80, 0, 80),
        ([stats.pareto(1.5), stats.pareto(2), stats.expon()], 40, 0, 40),
        ([stats.beta(2, 5)] * 3, 2.9, 0.9, 1),
        ([stats.t(3), stats.t(4), stats.logistic()], -30, -110, 80),
        ([stats.t(3), stats.cauchy(), stats.t(2.5)], 1, -90, 90),
        ([stats.laplace(), stats.laplace(), stats.norm()], 40, -20, 60),
        ([stats.rv_histogram(([1, 0, 5, 2], [0, 1, 2, 2.5, 4]), density=False)] * 3, 6, 0, 4),
    ],
)
def test_continuous_laws_match_quadrature(laws, total, low, high):
    draws = sample_with_sum(laws, total, 20_000, rng=1)
    step = (high - low) / 6000
    x = low + step * (np.arange(6000) + 0.5)
    for k in (0, 1):
        others = np.convolve(laws[1 - k].pdf(x), laws[2].pdf(x))
        density = laws[k].pdf(x) * np.interp(
            total - x, 2 * x[0] + step * np.arange(len(others)), others, 0, 0
        )
        cdf = integrate.cumulative_trapezoid(density, initial=0)
        assert stats.kstest(np.interp(draws[:, k], x, cdf / cdf[-1]), "uniform").pvalue > 1e-3


def test_a_vast_range_beside_a_small_one():
    draws = sample_with_sum([stats.randint(0, 10**18), stats.randint(0, 5)], 3, 2000, rng=1)
    assert stats.chisquare(np.bincount(draws[:, 0], minlength=4)).pvalue > 1e-3
    draws = sample_with_sum([stats.uniform(0, 1e18), stats.uniform(0, 5)], 3, 2000, rng=1)
    assert stats.kstest(draws[:, 0] / 3, "uniform").pvalue > 1e-3
    with pytest.raises(ValueError, match="cannot resolve"):
        sample_with_sum([stats.expon(), stats.uniform()], 1e18)


def test_halves_by_fft():
    draws = sample_with_sum([stats.geom(0.5, loc=-1)] * 8, 4000, 20_000, rng=1)
    for cells in (draws[:, :4].sum(axis=1), draws[:, 3:7].sum(axis=1)):
        vectors = np.arange(81)[:, None]
        masses = np.bincount(np.arange(4001) // 50, stats.betabinom(4000, 4, 4).pmf(np.arange(4001)))
        assert fit_pvalue(cells[:, None] // 50, vectors, masses) > 1e-3


def test_long_vectors():
    draws = sample_with_sum([stats.geom(0.3, loc=-1)] * 3000, 300, 20, rng=1)
    assert (draws.sum(axis=1) == 300).all()
    assert (draws == 0).mean() == pytest.approx(2999 / 3299, abs=0.002)


def test_masses_that_scipy_loses_to_underflow():
    draws = sample_with_sum([stats.planck(1)] * 2, 5000, 4000, rng=1)
    assert stats.kstest(draws[:, 0] / 5000, "uniform").pvalue > 1e-3
    with pytest.raises(ValueError, match="underflows"):
        sample_with_sum([stats.hypsecant()] * 3, 1500)


def test_a_bound_that_fails_is_an_error(monkeypatch):
    monkeypatch.setattr(hats, "landmarks", lambda *arguments: {})

    class Spiked(stats.rv_continuous):
        def _pdf(self, x):
            return np.where(abs(x - 0.3333) < 0.003, 2.0, 1.0)

        def _ppf(self, q):
            return q

    with pytest.raises(ValueError, match="exceeds its numerical upper bound"):
        sample_with_sum([Spiked(a=0, b=1)] * 3, 1.2, 5000, rng=1)


def test_shapes_seeds_and_forced_vectors():
    assert sample_with_sum(MIXED, 9).shape == (5,)
    assert sample_with_sum(MIXED, 9, 0).shape == (0, 5)
    assert (
        sample_with_sum(MIXED, 9.0, (2, 3), rng=4).reshape(6, 5) == sample_with_sum(MIXED, 9, 6, rng=4)
    ).all()
    assert sample_with_sum(MIXED, 2).tolist() == [0, 0, 0, 1, 1]
    assert sample_with_sum([stats.binom(3, 0.5)] * 2, 6).tolist() == [3, 3]
    assert sample_with_sum([stats.norm()], -2.5).tolist() == [-2.5]


@pytest.mark.parametrize(
    ("laws", "total", "error", "message"),
    [
        (MIXED, 1, ctables.InfeasibleError, "between 2 and inf"),
        ([GAPS] * 2, 3, ctables.InfeasibleError, "sum to 3"),
        ([stats.poisson(0)] * 2, 3, ctables.InfeasibleError, "mean 0"),
        (MIXED, 4.5, ValueError, "whole number"),
        (MIXED, math.nan, ValueError, "finite"),
        (MIXED, "4", TypeError, "total"),
        (MIXED, 2**50, ValueError, r"2\*\*40"),
        (stats.poisson(1, loc=[2**53 + 1, 0]), 2**54, ValueError, r"below 2\*\*53"),
        ([], 0, ValueError, "empty"),
        (stats.poisson(2), 3, ValueError, "one-dimensional"),
        ([stats.poisson(2), stats.norm()], 3, ValueError, "all discrete or all continuous"),
        ([stats.poisson(2), stats.poisson], 3, TypeError, r"laws\[1\] must be frozen"),
        ([stats.poisson(2), stats.poisson(-1)], 3, ValueError, r"invalid parameters: poisson\(mu=-1"),
        ([stats.poisson(2, loc=0.5)] * 2, 3, ValueError, "whole numbers"),
        ([stats.beta(0.5, 0.5)] * 3, 1.4, ValueError, "unbounded density"),
        ([stats.vonmises(2)] * 3, 1.4, ValueError, "vonmises_line"),
        ([stats.dgamma(0.5)] * 3, 1.4, ValueError, "unbounded density"),
    ],
)
def test_errors(laws, total, error, message):
    with pytest.raises(error, match=message):
        sample_with_sum(laws, total)


def test_limits():
    with pytest.raises(ValueError, match="size must be at most"):
        sample_with_sum(MIXED, 9, 10**400)
    with pytest.raises(ctables.BudgetError, match="lower size"):
        sample_with_sum(MIXED, 9, (2**60, 2**60))
    with pytest.raises(ctables.BudgetError, match="one vector would take"):
        sample_with_sum([stats.dweibull(1e11)] * 3, 1.0)
    with pytest.raises(ctables.BudgetError, match="max_attempts"):
        sample_with_sum([stats.uniform()] * 50, 10, 100, max_attempts=1, rng=1)
    with pytest.raises(ctables.BudgetError, match="max_memory"):
        sample_with_sum(MIXED, 1000, max_memory=1000)
