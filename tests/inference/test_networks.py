"""Statistics of networks, and tests of symmetric tables."""

import math
import warnings
from collections import Counter

import numpy as np
import pytest
from scipy import sparse

import ctables
from ctables import monte_carlo_test, volume_test
from ctables._base.problem import Budget
from ctables._inference.observed import observe
from ctables._inference.stacks import as_sparse
from ctables._inference.statistics import BUILT_IN

SIMPLE = {"upper": 1, "zero_diagonal": True}
KITE = np.array([list(map(int, row)) for row in ("01110", "10100", "11010", "10101", "00010")])


def triangles(x):
    linked = ((x + x.T) > 0) * (1.0 - np.eye(len(x)))
    return (linked @ linked * linked).sum() / 6


def assortativity(x):
    rows, cols = x.nonzero()
    covariance = np.cov(x.sum(1)[rows], x.sum(0)[cols], aweights=x[rows, cols])
    return covariance[0, 1] / math.sqrt(covariance[0, 0] * covariance[1, 1])


def reciprocity(x):
    x = x - np.diag(x.diagonal())
    return np.minimum(x, x.T).sum() / x.sum()


def built_in(name, table, law="hypergeometric", symmetric=False):
    return BUILT_IN[name](observe(table, law, None, None, False, False, Budget(), symmetric))


@pytest.mark.parametrize("definition", [triangles, assortativity, reciprocity])
@pytest.mark.parametrize(("nodes", "density"), [(7, 0.6), (150, 0.9), (300, 0.04)])
def test_statistics_agree_with_their_definitions(definition, nodes, density):
    """The larger networks have nodes beyond those whose neighbours are kept as bits."""
    rng = np.random.default_rng(nodes)
    sizes = rng.lognormal(0, 0.7, (2, nodes, 1))
    directed = rng.poisson(density * sizes * sizes.swapaxes(1, 2))
    for symmetric, strata in ((False, directed), (True, directed + directed.swapaxes(1, 2))):
        if not (symmetric and definition is reciprocity):
            statistic = built_in(definition.__name__, strata, symmetric=symmetric)
            twice = np.concatenate([strata, strata])
            for stack in (twice, as_sparse(twice)):
                assert statistic(stack) == pytest.approx([sum(map(definition, strata))] * 2, rel=1e-10)


def test_statistics_agree_with_igraph():
    igraph = pytest.importorskip("igraph")
    x = (np.random.default_rng(1).random((40, 40)) < 0.2) * (1 - np.eye(40, dtype=int))
    graph = igraph.Graph.Adjacency(x.tolist())
    known = len(graph.list_triangles()), graph.assortativity_degree(), graph.reciprocity()
    for name, value in zip(("triangles", "assortativity", "reciprocity"), known, strict=True):
        result = monte_carlo_test(sparse.csr_array(x), name, n_resamples=1, rng=1, **SIMPLE)
        assert result.statistic == pytest.approx(value)


def pairings(units):
    if not units:
        yield []
    for k in range(1, len(units)):
        for rest in pairings(units[1:k] + units[k + 1 :]):
            yield [(units[0], units[k]), *rest]


def test_statistics_of_a_pairing_are_those_of_its_genotypes():
    alleles, counts = np.array([4, 3, 2, 1]), Counter()
    for pairs in pairings(np.repeat(range(4), alleles).tolist()):
        counts[tuple(sorted(pairs))] += 1
    expected = np.outer(alleles, alleles) / 10 * (1 - np.eye(4) / 2)
    for pairs, count in counts.items():
        genotypes = np.zeros((4, 4), int)
        np.add.at(genotypes, tuple(np.transpose(pairs)), 1)
        table, x, e = genotypes + genotypes.T, *(own[np.triu_indices(4)] for own in (genotypes, expected))
        chi2, g = ((x - e) ** 2 / e).sum(), 2 * x @ np.log(np.maximum(x, 1) / e)
        for name, value in {"fisher": math.log(945 / count), "chi2": chi2, "quasi": chi2, "g": g}.items():
            statistic = built_in(name, table, symmetric=True)
            for stack in (table[np.newaxis], as_sparse(table[np.newaxis])):
                assert statistic(stack) == pytest.approx([value], rel=1e-11)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (np.triu(KITE), {}, r"table\[0, 1\] is 1 and table\[1, 0\] is 0"),
        ([KITE, np.tril(KITE)], {}, r"table\[1\]\[0, 1\] is 0 and table\[1\]\[1, 0\] is 1"),
        (KITE[:4], {}, "square table, but this one is 4x5"),
        (np.ma.array(KITE, mask=np.eye(5, k=4)), {}, r"table.mask\[0, 4\] is True"),
        ([[3, 1], [1, 2]], {"law": "hypergeometric"}, r"table\[0, 0\] is 3.*double the diagonal"),
        (KITE, {"statistic": "cmh"}, "not for symmetric"),
        (KITE, {"statistic": "reciprocity"} | SIMPLE, "for directed networks"),
        (KITE, {"real": True}, "integer tables"),
        (KITE, {"method": "near_exact"}, "method='weighted' does"),
        (1 - np.eye(4), {"statistic": "assortativity"} | SIMPLE, "one degree"),
        (KITE[:4], {"statistic": "triangles", "symmetric": False}, "square"),
        (
            ctables.Table(np.triu(KITE), tuple("abcde"), tuple("bacde")),
            {"statistic": "triangles", "symmetric": False},
            "same order",
        ),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo_test(table, **{"symmetric": True} | options)


def test_a_null_that_is_not_the_networks_warns():
    for table in (KITE, sparse.csr_array(KITE), [KITE, KITE]):
        with pytest.warns(UserWarning, match="pass symmetric=True$"):
            volume_test(table, n_resamples=1, rng=2, **SIMPLE)
    with pytest.warns(UserWarning, match="pass upper=1 and zero_diagonal=True"):
        monte_carlo_test(np.triu(KITE), "triangles", upper=1, n_resamples=30, rng=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        volume_test(KITE + np.eye(5, dtype=int), n_resamples=30, rng=2)
        volume_test(np.triu(KITE), n_resamples=30, rng=2)


def test_triangles_of_the_karate_club_take_weights_in_silence():
    graph = pytest.importorskip("networkx").karate_club_graph()
    table = np.array([[graph.has_edge(a, b) for b in graph] for a in graph])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for given, bounds in ((table, SIMPLE), (np.ma.array(table, mask=np.eye(34)), {"upper": 1})):
            result = monte_carlo_test(given, "triangles", symmetric=True, n_resamples=2000, rng=3, **bounds)
            assert (result.statistic, result.method) == (45, "weighted")
            assert (result.null_mean, result.null_std) == pytest.approx((39.4, 4.6), abs=0.35)
    with pytest.warns(UserWarning, match="Markov chain"):
        counts = volume_test(9 * table, zero_diagonal=True, symmetric=True, n_resamples=20, rng=3)
    assert "symmetric integer tables" in str(counts)


def test_hardy_weinberg_equilibrium():
    """The genotypes of Louis and Dempster (Biometrics, 1987), whose exact p-value is 0.0174."""
    genotypes = np.array([[0, 0, 0, 0], [3, 1, 0, 0], [5, 18, 1, 0], [3, 7, 5, 2]])
    options = {"law": "hypergeometric", "symmetric": True, "n_resamples": 100_000, "rng": 4}
    assert monte_carlo_test(genotypes + genotypes.T, "fisher", **options).pvalue == pytest.approx(
        0.0174, abs=0.0013
    )
