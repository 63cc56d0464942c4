"""`randomize_graph` and `graph_test`, which pose a graph as a binary table with a zero diagonal."""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

from .._base import inputs
from .._base.bounds import margins_of
from .._base.errors import BudgetError
from .._base.problem import make_budget, make_problem, sampling_budget
from .._base.warn import warn
from .._inference.monte_carlo import run_test
from .._inference.observed import observe
from .._inference.result import MonteCarloResult
from .._sampling.drawer import Drawer
from .._sampling.sampler import sampler_of
from .given import given_graph

STATISTICS = ("triangles", "assortativity", "reciprocity")


def _as_degrees(graph: Any) -> Any:
    """The sequence of degrees that `graph` is, or None."""
    if type(graph).__name__.endswith("DegreeView") or isinstance(graph, Mapping):
        raise TypeError("graph pairs nodes with values; pass the graph itself, or list(dict(graph).values())")
    if isinstance(graph, list | tuple | range):
        return graph if not graph or isinstance(graph[0], numbers.Number) else None
    return graph if getattr(graph, "ndim", None) == 1 else None


def randomize_graph(
    graph: Any,
    size: int | None = None,
    *,
    directed: bool | None = None,
    exact: bool = False,
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
) -> Any:
    """A uniformly random simple graph with the same degrees, or a list of `size` independent ones.

    Parameters
    ----------
    graph : NetworkX or igraph graph, adjacency matrix (dense or sparse), `Table`, or sequence of degrees
        It has no loops and no repeated edges. A library's graph gives graphs of that library, with the same
        nodes and node attributes. The others give `scipy.sparse.csr_array`s.
    directed : bool, optional
        By default a matrix is undirected if it is symmetric. A directed graph keeps both kinds of degree.
    exact : bool
        If False, graphs are exact where that costs little more, and otherwise come from "near_exact". It
        warns if it must take the Markov chain. If True, it raises `BudgetError` where exact graphs are dear.

    `rng`, `workers` and `progress` are as in `sample`.

    >>> randomize_graph([2, 2, 1, 1], rng=0).toarray().sum(axis=0).tolist()
    [2, 2, 1, 1]
    """
    rows, cols, rebuild = _as_degrees(graph), None, None
    if rows is None:
        cells, directed, rebuild = given_graph(graph, directed)
        rows, cols = margins_of(cells, (None, None))
    elif directed is not None and inputs.as_flag("directed", directed):
        raise ValueError(
            "one sequence of degrees is for an undirected graph; for a directed one, use "
            "sample(out_degrees, in_degrees, upper=1, zero_diagonal=True)"
        )
    else:
        rows = inputs.as_whole("graph", inputs.as_margin("graph", rows))
    size = None if size is None else inputs.as_size("size", size)
    problem = make_problem(rows, cols, "uniform", None, 1, False, True, symmetric=not directed)
    try:
        sampler = sampler_of(
            Drawer(problem, "auto", sampling_budget(1 if size is None else size, None, None, exact))
        )
        graphs = sampler.sample(size, sparse=True, rng=rng, workers=workers, progress=progress)
    except BudgetError as error:
        remedies = [remedy for remedy in error.remedies if remedy.subject == "exact"]
        raise BudgetError(error.cause, remedies=remedies) from None
    if sampler.method == "chain":
        warn("these graphs come from a Markov chain, as independent ones would cost too much")
    if rebuild is None:
        return graphs
    return rebuild(graphs) if size is None else list(map(rebuild, graphs))


class _OfCells:
    """A function of a library's graph, as one of its adjacency matrix."""

    def __init__(self, function: Callable[[Any], Any], rebuild: Callable[[Any], Any]) -> None:
        self.function, self.rebuild = function, rebuild
        self.__name__ = getattr(function, "__name__", "<unnamed>")

    def __call__(self, cells: Any) -> Any:
        return self.function(self.rebuild(cells))


def graph_test(
    graph: Any,
    statistic: str | Callable[[Any], Any],
    *,
    directed: bool | None = None,
    alternative: str = "greater",
    n_resamples: int = 9999,
    method: str = "auto",
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
) -> MonteCarloResult:
    """Test a statistic of a simple graph against uniformly random ones with the same degrees.

    `statistic` is "triangles", "assortativity" (of degrees), "reciprocity", or a function that takes a graph
    as `randomize_graph` gives it, and returns a number or an array. `graph` and `directed` are as there, and
    the other arguments as in `monte_carlo_test`. The p-value is valid whichever method draws the graphs.

    >>> graph_test(randomize_graph([2] * 5, rng=0), lambda x: x[0, 1], rng=0).pvalue > 0.4
    True
    """
    if _as_degrees(graph) is not None:
        raise ValueError("a test needs the observed graph, and not only its degrees")
    cells, directed, rebuild = given_graph(graph, directed)
    if not callable(statistic):
        inputs.check_choice("statistic", statistic, STATISTICS, "a function or ")
    elif rebuild:
        statistic = _OfCells(statistic, rebuild)
    budget = make_budget(inputs.as_size("n_resamples", n_resamples, 1), None, None)
    observed = observe(cells, "uniform", None, 1, True, False, budget, symmetric=not directed)
    return run_test(
        observed, statistic, alternative, method, budget, rng, workers, progress, sparse=True, as_graph=True
    )
