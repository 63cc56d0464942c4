"""`randomize_graph` and `graph_test`, and their agreement with long runs of igraph's rewiring."""

import random

import numpy as np
import pytest
from scipy import sparse, stats

import ctables
from ctables import graph_test, randomize_graph

PATH = np.eye(6, k=1, dtype=int) + np.eye(6, k=-1, dtype=int)


def planted(n, spread, level, seed=0):
    """Independent edges, whose log odds are sums of the nodes' own."""
    rng = np.random.default_rng(seed)
    own = level + spread * rng.exponential(size=n)
    edges = np.triu(rng.logistic(size=(n, n)) < own[:, None] + own, 1)
    return (edges + edges.T).astype(int)


@pytest.mark.parametrize(
    "kind", [np.array, np.ndarray.tolist, sparse.coo_matrix, ctables.Table, lambda x: x.sum(0)]
)
def test_matrices_and_degrees_give_undirected_csr_arrays(kind):
    one, several = randomize_graph(kind(PATH), rng=0), randomize_graph(kind(PATH), 20, rng=0)
    assert len(several) == 20 and len({graph.indices.tobytes() for graph in several}) > 5
    for graph in one, *several:
        assert isinstance(graph, sparse.csr_array) and not (graph != graph.T).nnz
        assert (graph.sum(axis=0) == PATH.sum(axis=0)).all() and not graph.diagonal().any()


def test_directed_is_inferred_or_told():
    for matrix, directed in (np.triu(PATH), None), (PATH, True):
        graphs = np.array([x.toarray() for x in randomize_graph(matrix, 20, directed=directed, rng=0)])
        assert (graphs.sum(axis=1) == matrix.sum(axis=0)).all() and (
            graphs.sum(axis=2) == matrix.sum(axis=1)
        ).all()
        assert (graphs != graphs.swapaxes(1, 2)).any()
    assert (randomize_graph(np.triu(PATH), directed=False).sum(axis=0) == PATH.sum(axis=0)).all()


def test_networkx_graphs_keep_their_nodes():
    nx = pytest.importorskip("networkx")
    club = nx.relabel_nodes(nx.karate_club_graph(), lambda k: ("member", k))
    club.add_node("alone")
    with pytest.warns(UserWarning, match="edge weights"):
        graph = randomize_graph(club, rng=0)
    assert type(graph) is nx.Graph and list(graph.nodes(data=True)) == list(club.nodes(data=True))
    assert dict(graph.degree) == dict(club.degree) and set(graph.edges) != set(club.edges)
    arrows = nx.gnp_random_graph(20, 0.2, seed=0, directed=True)
    other = randomize_graph(arrows, rng=0)
    assert (dict(other.in_degree), dict(other.out_degree)) == (
        dict(arrows.in_degree),
        dict(arrows.out_degree),
    )
    for bad, advice in (
        (nx.Graph([(0, 0), (0, 1)]), "selfloop_edges"),
        (nx.MultiGraph([(0, 1), (1, 0)]), "Graph"),
    ):
        with pytest.raises(ValueError, match=advice):
            randomize_graph(bad)


def test_igraph_graphs_keep_their_nodes():
    igraph = pytest.importorskip("igraph")
    club = igraph.Graph.Famous("Zachary")
    club.vs["name"], club.es["weight"] = [f"m{k}" for k in range(34)], 2
    with pytest.warns(UserWarning, match="edge weights"):
        [graph] = randomize_graph(club, 1, rng=0)
    assert graph.is_simple() and graph.degree() == club.degree() and graph.vs["name"] == club.vs["name"]
    assert not graph.is_weighted() and club.is_weighted() and club.ecount() == 78
    with pytest.raises(ValueError, match="simplify"):
        randomize_graph(igraph.Graph([(0, 1), (0, 1)]))


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (np.eye(3), "loops.*fill_diagonal"),
        (2 * PATH, "repeated edges.*> 0"),
        (PATH[1:], "square"),
        ([3, 1], "Gallai"),
    ],
)
def test_what_is_no_simple_graph_is_refused(graph, cause):
    with pytest.raises(ValueError, match=cause):
        randomize_graph(graph)


def test_fractional_weights_are_dropped_with_a_warning():
    with pytest.warns(UserWarning, match="edge weights"):
        assert randomize_graph(PATH / 3, rng=0).sum() == PATH.sum()


def test_triangles_of_the_karate_club():
    nx = pytest.importorskip("networkx")
    club = nx.Graph(list(nx.karate_club_graph().edges))
    result = graph_test(club, "triangles", rng=0)
    assert result.statistic == 45 and 0.11 < result.pvalue < 0.15 and 1.1 < result.effect_size < 1.3
    own = graph_test(club, lambda graph: sum(nx.triangles(graph).values()) / 3, n_resamples=199, rng=0)
    assert own.statistic == 45 and 0.05 < own.pvalue < 0.25


def test_weighted_tests_hold_their_level():
    graphs = ctables.sample(
        [8, 7, 7, 6, 5, 4, 4, 3, 2, 2, 1, 1], size=200, upper=1, zero_diagonal=True, symmetric=True, rng=0
    )
    options = {"method": "weighted", "n_resamples": 39}
    pvalues = np.array(
        [graph_test(x, "assortativity", rng=k, **options).pvalue for k, x in enumerate(graphs)]
    )
    for level in 0.05, 0.2, 0.5:
        assert stats.binomtest(int((pvalues <= level).sum()), len(pvalues), level).pvalue > 0.003


@pytest.mark.parametrize(
    "matrix",
    [planted(90, 0.3, -1.9), planted(26, 0.6, -0.2), planted(70, 1.3, -3)],
    ids=["sparse", "dense", "hubs"],
)
def test_statistics_agree_with_long_rewiring(matrix):
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph(len(matrix), np.argwhere(np.triu(matrix)).tolist())

    def statistics(own):
        return len(own.list_triangles()), own.assortativity_degree()

    def rewired():
        graph.rewire(10 * graph.ecount())
        return statistics(graph)

    ours = np.array([statistics(own) for own in randomize_graph(graph, 300, rng=0)])
    random.seed(0)
    theirs = np.array([rewired() for _ in range(160)])[10:]
    assert stats.ttest_ind(ours, theirs).pvalue.min() > 1e-3
    assert ours.std(axis=0) == pytest.approx(theirs.std(axis=0), rel=0.25)
    for k, name in enumerate(("triangles", "assortativity")):
        result = graph_test(matrix, name, n_resamples=999, rng=0)
        assert abs(result.null_mean - theirs[:, k].mean()) < 0.3 * theirs[:, k].std()
