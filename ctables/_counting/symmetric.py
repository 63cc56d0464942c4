"""Counts of symmetric tables, which the sampler of small ones finds on its way."""

import math

import numpy as np

from .._base.errors import BudgetError, InfeasibleError
from .._base.problem import Problem
from .._core import Kernel
from .tables import Limits


def is_of_graphs(problem: Problem) -> bool:
    """Whether its bounds are those of simple graphs, whose number can be estimated."""
    bounds = problem.bounds
    return (
        bounds.zero_diagonal
        and bounds.lower is None
        and bounds.upper is not None
        and bool((bounds.upper == 1).all())
    )


def _counted(problem: Problem, limits: Limits) -> Kernel:
    paired = problem.law == "hypergeometric"
    given = problem.rows, problem.cols, problem.bounds, paired, None, "counted"
    try:
        return Kernel(*given, 1, None, int(limits.memory), max_set_up=limits.time, symmetric=True)
    except BudgetError as error:
        remedies = [remedy for remedy in error.remedies if remedy.subject == "max_memory"]
        raise BudgetError(
            "these symmetric tables would take too much time or memory", remedies=remedies
        ) from None


def count_symmetric(problem: Problem, limits: Limits) -> int:
    """Under the hypergeometric law, it counts those with an even diagonal."""
    try:
        kernel = _counted(problem, limits)
    except InfeasibleError:
        return 0
    n = len(problem.rows)
    bits = np.minimum(problem.rows * math.log2(n), n * np.log2(problem.rows + 1.0)).sum()
    return kernel.count(int(bits) // 32 + 2)


def log_total_weight(problem: Problem, limits: Limits) -> float:
    """The log of the count; or of the pairings that keep the bounds, over the factorials of the sums."""
    return _counted(problem, limits).log_total_weight(problem.law == "hypergeometric")
