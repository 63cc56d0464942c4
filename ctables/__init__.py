"""Exact random tables with given row and column sums, and their counts."""

from ._errors import BudgetError, InfeasibleError
from ._sampler import Sampler, sample

__version__ = "0.1.0"

__all__ = [
    "BudgetError",
    "InfeasibleError",
    "Sampler",
    "sample",
]
