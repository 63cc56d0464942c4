"""SciPy's distributions are read with their own settings, in both of its interfaces."""

import pickle

import numpy as np
import pytest
from scipy import stats

import ctables
from ctables._base.laws import as_laws, is_continuous

needs_newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer distributions")


def stable(parameterization, *arguments):
    law = stats.levy_stable(*arguments)
    law.dist.parameterization = parameterization
    return law


def test_each_frozen_law_keeps_its_settings():
    cells = [stable("S0", 1.3, 0.9), stable("S1", 1.3, 0.9), stable("S1", 1, 0.9, 0, 5)]
    expected = [np.log(cell.pdf(0.5)) for cell in cells]
    laws = as_laws("law", cells)
    cells[0].dist.parameterization = "S1"
    for kept in laws, pickle.loads(pickle.dumps(laws)):
        assert kept.log_density(kept.kinds, np.array(0.5)) == pytest.approx(expected)
    assert abs(expected[0] - expected[1]) > 1


def test_a_stock_class_with_another_support_has_no_closed_form():
    half = type(stats.norm)(a=0, name="norm")
    assert ctables.sample_with_sum([half(), half()], 1.0, 200, rng=1).min() >= 0


def test_parameters_with_labels_are_aligned():
    pd = pytest.importorskip("pandas")
    means = pd.DataFrame([[1.0, -2, 3], [4, 5, 6]], list("ab"), list("xyz"))
    scales, labels = pd.Series([7.0, 8], list("ba")), (list("ab"), list("xyz"))
    laws = as_laws("law", stats.norm(means.iloc[::-1, [2, 0, 1]], scales), (2, 3), labels)
    assert (laws.parameter("loc", laws.kinds) == means.to_numpy()).all()
    assert (laws.parameter("scale", laws.kinds) == [[8], [7]]).all()
    with pytest.raises(ValueError, match="labels of the loc of law"):
        as_laws("law", stats.norm(means.rename(index={"a": "q"})), (2, 3), labels)


@needs_newer
@pytest.mark.parametrize(
    ("make", "classic", "total"),
    [
        (lambda: stats.Normal(mu=[1, 2, 0], sigma=2), stats.norm([1, 2, 0], 2), 7.5),
        (lambda: [stats.Normal(), stats.Uniform(a=1, b=4)], [stats.norm(), stats.uniform(1, 3)], 3),
        (lambda: stats.Binomial(n=[4, 9], p=0.3), stats.binom([4, 9], 0.3), 6),
        (lambda: stats.make_distribution(stats.poisson)(mu=[1, 3]), stats.poisson([1, 3]), 2**56),
        (lambda: stats.make_distribution(stats.gamma)(a=[0.1, 3]), stats.gamma([0.1, 3]), 2),
    ],
)
def test_newer_objects_with_a_classic_form(make, classic, total):
    assert is_continuous(make()) == is_continuous(classic)
    first, second = (ctables.sample_with_sum(law, total, 50, rng=1) for law in (make(), classic))
    assert first.dtype == second.dtype
    assert (first == second).all()


@needs_newer
def test_transformed_variables_with_array_parameters():
    means = np.array([[0.0, 1, 0.5], [-1, 0, 2]])
    newer, classic = stats.exp(stats.Normal(mu=means, sigma=0.7)), stats.lognorm(0.7, scale=np.exp(means))
    laws, kinds = as_laws("law", newer), np.array([5, 0, 0, 3, 0, 5])
    x = np.arange(1.0, 7)
    assert laws.log_density(kinds, x) == pytest.approx(
        stats.lognorm.logpdf(x, 0.7, 0, np.exp(means.flat[kinds]))
    )
    first, second = (
        ctables.sample([4, 6], [2, 3, 5], 3000, law=law, rng=seed)[:, 0, 1]
        for seed, law in enumerate([newer, classic])
    )
    assert stats.ks_2samp(first, second).pvalue > 1e-3


@needs_newer
def test_a_mixture_beside_a_classic_law():
    law = stats.Mixture([stats.Normal(mu=174.0), stats.Normal(mu=200.0, sigma=1e-4)], weights=[0.85, 0.15])
    draws = ctables.sample_with_sum([law, stats.uniform(0, 520)], 520, 3000, rng=1)
    assert stats.kstest(draws[:, 0], law.cdf).pvalue > 1e-3


@needs_newer
def test_errors_of_newer_objects():
    with pytest.raises(TypeError, match="call it with its parameters"):
        as_laws("law", stats.Normal)
    for law in stats.Normal(sigma=-1), stats.exp(stats.Normal(sigma=[1, -1])):
        with pytest.raises(ValueError, match="invalid parameters"):
            as_laws("law", law)
    with pytest.raises(ValueError, match="all discrete or all continuous"):
        as_laws("law", [stats.Normal(), stats.Binomial(n=3, p=0.5)])


@pytest.mark.parametrize(
    ("law", "allowed", "impossible"),
    [
        (stats.binom(4, 0.5), [0, 4], [5, 6]),
        (stats.poisson(0), [0], [1, 900]),
        (stats.rv_discrete(values=([0, 2, 9], [0.5, 0.2, 0.3])), [0, 2, 9], [1, 5, 10]),
        (stats.skellam(2, 3), [0, 5000], []),  # the mass underflows
        (stats.gamma(2), [0, 1e6], [-1e-9]),
        (stats.hypsecant(), [2000], []),
        (stats.rv_histogram(([1, 0, 5], [0, 1, 2, 3]), density=False), [0, 1, 2, 3], [1.5, 3.1]),
    ],
)
def test_impossible_values(law, allowed, impossible):
    laws = as_laws("law", law)
    expected = [False] * len(allowed) + [True] * len(impossible)
    assert laws.rules_out(laws.kinds, np.array(allowed + impossible)).tolist() == expected
