"""Random simple graphs with observed degrees, beside the rewiring of igraph and NetworKit.

They come from `pip install igraph networkit`, and either may be missing.
A shuffle is the time that NumPy takes to permute one integer for each unit of the degrees' total.

A chain is charged for an effectively independent graph, as in chains.py: for the moves after which the edges
that it shares with its start, beyond those that independent graphs share, are down to 0.05. Its set-up, its
burn-in and the copying of its graphs are free.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any

import numpy as np
from common import KINDS, Case, Record, our_seconds, seconds, shuffle_seconds

import ctables

SIMPLE = KINDS["graph"]
_FORGOTTEN = 0.05
_EDGES = 20_000  # that a measure of overlap rests on, at least

Chain = tuple[Callable[[int], Any], Callable[[], Any]]
"""One function makes so many moves, and the other lists the edges."""


def igraph_chain(n: int, edges: list[tuple[int, int]]) -> Chain:
    import igraph

    graph = igraph.Graph(n, edges)
    return graph.rewire, graph.get_edgelist


def networkit_graph(n: int, edges: list[tuple[int, int]]) -> Any:
    import networkit

    networkit.setNumberOfThreads(1)
    graph = networkit.Graph(n)
    for edge in edges:
        graph.addEdge(*edge)
    return graph, networkit.randomization


def switching_chain(n: int, edges: list[tuple[int, int]]) -> Chain:
    graph, module = networkit_graph(n, edges)
    chain = module.EdgeSwitchingInPlace(graph)

    def move(count: int) -> None:
        chain.setNumberOfSwitchesPerEdge(count / len(edges))
        chain.run()

    return move, lambda: list(graph.iterEdges())


def curveball_chain(n: int, edges: list[tuple[int, int]]) -> Chain:
    """A move is a round of trades among all the nodes."""
    graph, module = networkit_graph(n, edges)
    latest = [module.GlobalCurveball(graph, 0).run()]

    def move(count: int) -> None:
        latest[0] = module.GlobalCurveball(graph, count, False, False).run()

    return move, lambda: list(latest[0].getGraph().iterEdges())


PEERS = {
    "igraph": ("igraph", igraph_chain),
    "NetworKit switching": ("networkit", switching_chain),
    "NetworKit Curveball": ("networkit", curveball_chain),
}


def codes(n: int, edges: Any) -> Any:
    return np.sort(np.array(edges, np.int64), axis=1) @ [n, 1]


def chain_seconds(make: Callable[..., Chain], n: int, starts: list[Any]) -> float:
    """`starts` are the edges of independent graphs. Moves are doubled, and the last two runs interpolated."""
    known = [codes(n, edges) for edges in starts]
    chance = np.mean([np.isin(own, known[k - 1]).mean() for k, own in enumerate(known)])
    moves, lefts, tried = 1 if make is curveball_chain else len(starts[0]), [1.0], [0]
    while lefts[-1] > _FORGOTTEN:
        kept = []
        for edges, own in zip(starts[1:], known[1:], strict=True):
            move, listed = make(n, edges)
            move(moves)
            kept.append(np.isin(codes(n, listed()), own).mean())
        lefts.append(max((np.mean(kept) - chance) / (1 - chance), _FORGOTTEN / 10))
        tried.append(moves)
        moves *= 2
    needed = np.interp(-math.log(_FORGOTTEN), -np.log(lefts), tried)
    timed = tried[-1] * (1 + _EDGES // len(starts[0]))  # in one call, which spreads its own set-up
    return seconds(partial(move, timed)) * needed / timed


def one(name: str, degrees: Any) -> Record:
    total, n, rng = int(degrees.sum()), len(degrees), np.random.default_rng(0)
    build = partial(ctables.Sampler, degrees, exact=False, **SIMPLE)
    set_up, sampler = seconds(build), build()
    ours = our_seconds(sampler, total, sparse=True)
    weighted = ctables.Sampler(degrees, **SIMPLE).weighted(
        max(30, min(1000, 10**6 // total)), sparse=True, rng=rng
    )
    weights = np.exp(weighted[1] - weighted[1].max())
    record = {"graph": name, "nodes": n, "edges": total // 2, "method": sampler.method, "set-up, s": set_up}
    record |= {
        "effective share": weights.mean() ** 2 / np.mean(weights**2),
        "ms": 1e3 * ours,
        "shuffles": ours / shuffle_seconds(total),
    }
    graphs = (graph.tocoo() for graph in sampler.sample(2 + 2 * _EDGES // total, sparse=True, rng=rng))
    starts = [[(i, j) for i, j in zip(g.row.tolist(), g.col.tolist(), strict=True) if i < j] for g in graphs]
    for peer, (package, make) in PEERS.items():
        if find_spec(package):
            record[f"{peer} / ours"] = chain_seconds(make, n, starts) / ours
    if ratios := [value for key, value in record.items() if key.endswith("ours")]:
        record["best / ours"] = min(ratios)
    return record


def measure(cases: list[Case]) -> Iterator[Record]:
    records = []
    for case in cases:
        if case.kind == "undirected graph":
            records.append(one(case.name, case.rows))
            yield records[-1]
    if not records:
        return
    ratios = [key for key in records[0] if key == "shuffles" or key.endswith("ours")]
    yield {"graph": "geometric mean"} | {key: geometric_mean(own[key] for own in records) for key in ratios}
