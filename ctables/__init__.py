"""Exact random tables with given row and column sums, and their counts."""

from ._counting import count, volume
from ._embedding import get_include, get_sources
from ._errors import BudgetError, InfeasibleError
from ._estimate import Estimate, estimate_count, estimate_volume
from ._files import read_table
from ._inference import monte_carlo_test, volume_test
from ._result import MonteCarloResult
from ._sampler import Sampler, sample
from ._table import Table
from ._with_sum import sample_with_sum

__version__ = "0.1.0"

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
    "get_include",
    "get_sources",
    "monte_carlo_test",
    "read_table",
    "sample",
    "sample_with_sum",
    "volume",
    "volume_test",
]
