"""Takes in a graph as an adjacency matrix, with the way back to graphs of its own kind.

A library is never imported here: whoever holds one of its graphs has done that.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base import inputs
from .._base.bounds import check_diagonal
from .._base.given import given_table
from .._base.inputs import Array
from .._base.warn import warn


class Graph(NamedTuple):
    cells: Any
    """A `csr_array` of ones."""
    directed: bool
    rebuild: Callable[[Any], Any] | None = None
    """Makes a graph of the given one's library and nodes from such cells."""


def _edges(cells: Any, directed: bool) -> tuple[list[int], list[int]]:
    heads = np.repeat(np.arange(cells.shape[0]), np.diff(cells.indptr))
    once = slice(None) if directed else heads < cells.indices
    return heads[once].tolist(), cells.indices[once].tolist()


def _to_networkx(empty: Any, cells: Any) -> Any:
    graph, node = empty.copy(), list(empty).__getitem__
    heads, tails = _edges(cells, empty.is_directed())
    graph.add_edges_from(zip(map(node, heads), map(node, tails), strict=True))
    return graph


def _to_igraph(empty: Any, cells: Any) -> Any:
    graph = empty.copy()
    graph.add_edges(zip(*_edges(cells, empty.is_directed()), strict=True))
    return graph


def _check_simple(cells: Any, without_loops: str, without_repeats: str) -> None:
    if cells.diagonal().any():
        raise ValueError(f"graph has loops, which a simple graph has not; remove them with {without_loops}")
    if (cells.data > 1).any():
        raise ValueError(f"graph has repeated edges; keep one of each with {without_repeats}")


def _warn_of_dropped(what: str) -> None:
    warn(
        f"the {what} are dropped, and only the degrees are kept; to keep the strengths of whole weights, "
        "give the weighted adjacency matrix to Sampler.from_table or monte_carlo_test"
    )


def _of_library(graph: Any, directed: bool | None, is_networkx: bool) -> Graph:
    from scipy.sparse import csr_array

    if directed not in (None, own := bool(graph.is_directed())):
        convert = ("to_" if is_networkx else "as_") + ("directed" if directed else "undirected")
        raise ValueError(f"directed={directed} does not suit this graph; pass graph.{convert}()")
    if is_networkx:
        number = {node: k for k, node in enumerate(graph)}
        edges = [(number[head], number[tail]) for head, tail in graph.edges()]
        attributes = {name for *_, values in graph.edges(data=True) for name in values}
        empty, size = sys.modules["networkx"].create_empty_copy(graph), len(graph)
        advice = (
            "graph.remove_edges_from(list(networkx.selfloop_edges(graph)))",
            f"networkx.{'Di' * own}Graph(graph)",
        )
    else:
        edges, attributes = graph.get_edgelist(), graph.edge_attributes()
        empty, size = graph.copy(), graph.vcount()
        empty.delete_edges(range(len(edges)))
        for name in attributes:
            del empty.es[name]
        advice = "graph.simplify()", "graph.simplify()"
    if not size:
        raise ValueError("graph has no nodes")
    ends: Array = np.array(edges, np.int64).reshape(-1, 2).T
    cells = csr_array((np.ones(len(edges), np.int64), tuple(ends)), shape=(size, size))
    cells = cells if own else cells + cells.T
    _check_simple(cells, *advice)
    if attributes:
        _warn_of_dropped(f"edge weights and attributes ({', '.join(sorted(map(repr, attributes)))})")
    return Graph(cells, own, partial(_to_networkx if is_networkx else _to_igraph, empty))


def _of_matrix(matrix: Any, directed: bool | None) -> Graph:
    from scipy.sparse import csr_array

    cells, frame = given_table("graph", matrix, real=True)
    if frame.shape[0] != frame.shape[1]:
        raise ValueError(
            "an adjacency matrix is square, but graph is {}x{}; for a bipartite graph, give it to "
            "Sampler.from_table or monte_carlo_test with upper=1".format(*frame.shape)
        )
    if frame.mask is not None and frame.mask.sum() > frame.mask.trace():
        raise ValueError(
            "graph has missing cells; Sampler.from_table and monte_carlo_test can leave them out"
        )
    check_diagonal(True, frame.shape, frame.labels)
    cells = csr_array(cells)
    is_symmetric, is_weighted = not (cells != cells.T).nnz, bool((cells.data % 1).any())
    if is_weighted:
        cells.data[:] = 1
    if directed is False and not is_symmetric:  # a list of edges, each in one direction
        cells = cells + cells.T
    _check_simple(
        cells,
        "numpy.fill_diagonal(matrix, 0), or setdiag(0) for a sparse one",
        f"matrix{' + matrix.T' * (directed is False)} > 0, which also drops whole weights",
    )
    if is_weighted:
        _warn_of_dropped("edge weights")
    return Graph(cells.astype(np.int64), not is_symmetric if directed is None else directed)


def given_graph(graph: Any, directed: Any) -> Graph:
    directed = None if directed is None else inputs.as_flag("directed", directed)
    for name in "networkx", "igraph":
        if isinstance(graph, getattr(sys.modules.get(name), "Graph", ())):
            return _of_library(graph, directed, name == "networkx")
    return _of_matrix(graph, directed)
