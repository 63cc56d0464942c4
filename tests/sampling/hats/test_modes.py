"""Laws with narrow modes, which the probes of a hat step over."""

import numpy as np
import pytest
from scipy import special, stats

import ctables
from ctables._sampling.hats import hats, modes

THREE_MODES = [0.55, 0.15, 0.30], [174, 200, 382], [1, 1, 1]


def mixture(weights, means, deviations, with_cdf=True):
    parts = list(zip(weights, means, deviations, strict=True))

    class Density(stats.rv_continuous):
        def _pdf(self, x):
            return sum(w * np.exp(-(((x - m) / s) ** 2) / 2) / s for w, m, s in parts) / np.sqrt(2 * np.pi)

    class Both(Density):
        def _cdf(self, x):
            return sum(w * special.ndtr((x - m) / s) for w, m, s in parts)

    return (Both if with_cdf else Density)()


def pvalue(parts, total, with_cdf=True):
    """Beside a uniform value, the first keeps its own law."""
    draws = ctables.sample_with_sum([mixture(*parts, with_cdf), stats.uniform(0, total)], total, 4000, rng=1)
    return stats.kstest(draws[:, 0], mixture(*parts).cdf).pvalue


@pytest.mark.parametrize(("scan", "with_cdf"), [(True, False), (False, True), (False, False)])
def test_the_cdf_or_the_scan_finds_a_mode(scan, with_cdf, monkeypatch):
    if not scan:
        monkeypatch.setattr(hats, "landmarks", lambda *arguments: {})
    if scan or with_cdf:
        assert pvalue(THREE_MODES, 520.0, with_cdf) > 1e-3
    else:
        monkeypatch.setattr(modes.MassCheck, "doubts", lambda self, owners, *rest: owners < 0)
        assert pvalue(THREE_MODES, 520.0) < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_random_mixtures(seed):
    generator = np.random.default_rng(seed)
    total, with_cdf = generator.uniform(500, 1000), seed % 4 > 0
    deviations = 10 ** generator.uniform(-6 if with_cdf else -1, 0, 5)
    means = generator.uniform(10, total - 10, 5)
    if seed % 2:  # spikes on a broad mode
        means[0], deviations[0] = total / 2, total / 15
    assert pvalue((generator.dirichlet(np.ones(5)), means, deviations), total, with_cdf) > 1e-3


def test_a_faint_mode_that_the_total_needs():
    law = mixture([1 - 1e-10, 1e-10], [10, 700], [1, 1e-4])
    draws = ctables.sample_with_sum([law, stats.norm(0, 5)], 700.0, 2000, rng=1)
    assert stats.kstest(draws[:, 0], stats.norm(700, 1e-4).cdf).pvalue > 1e-3


def test_modes_in_a_table():
    flat = stats.uniform(0, 520)
    law = [[mixture(*THREE_MODES), flat], [flat, flat]]
    draws = ctables.sample([520, 520], [520, 520], 3000, law=law, rng=1)
    assert stats.kstest(draws[:, 0, 0], mixture(*THREE_MODES).cdf).pvalue > 1e-3


def test_a_mode_of_scipys_own_below_the_first_quantile():
    law = stats.lognorm(8)
    draws = ctables.sample_with_sum([law, stats.uniform(0, 1)], 1.0, 50_000, rng=1)
    assert stats.kstest(2 * law.cdf(draws[:, 0]), "uniform").pvalue > 1e-3


def test_an_atom_is_an_error():
    class Atom(stats.rv_continuous):
        def _pdf(self, x):
            return np.full(np.shape(x), 0.8)

        def _cdf(self, x):
            return 0.8 * x + 0.2 * (x > 0.31)

    with pytest.raises(ValueError, match="mass that its density does not show"):
        ctables.sample_with_sum([Atom(a=0, b=1)] * 2, 1.0)


def test_a_rough_cdf_is_borne():
    class Rough(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x)

        def _cdf(self, x):
            return -np.expm1(-x) + 1e-8 * np.sin(1e7 * x)

    draws = ctables.sample_with_sum([Rough(a=0), stats.expon()], 50.0, 2000, rng=1)
    assert stats.kstest(draws[:, 0] / 50, "uniform").pvalue > 1e-3
