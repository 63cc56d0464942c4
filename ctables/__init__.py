"""Exact random tables with given row and column sums, and their counts."""

from ._base.embedding import get_include, get_sources
from ._base.errors import BudgetError, InfeasibleError
from ._base.table import Table
from ._counting.exact import count, volume
from ._estimates.estimate import Estimate, estimate_count, estimate_volume
from ._graphs.fronts import graph_test, randomize_graph
from ._inference.fisher import fisher_test
from ._inference.monte_carlo import monte_carlo_test, volume_test
from ._inference.result import MonteCarloResult
from ._reading.read import read_table
from ._sampling.sampler import Sampler, sample
from ._sampling.with_sum import sample_with_sum

__version__ = "0.3.0"

__all__ = [
    "BudgetError",
    "Estimate",
    "InfeasibleError",
    "MonteCarloResult",
    "Sampler",
    "Table",
    "count",
    "estimate_count",
    "estimate_volume",
    "fisher_test",
    "get_include",
    "get_sources",
    "graph_test",
    "monte_carlo_test",
    "randomize_graph",
    "read_table",
    "sample",
    "sample_with_sum",
    "volume",
    "volume_test",
]
