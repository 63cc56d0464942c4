"""The importance weight of a given table, which Harrison's p-value needs for the observed one."""

import math

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.problem import Problem
from .._base.sparse import SparseStack
from .._core import BitSource
from .._sampling.methods.compiled import Compiled
from .._sampling.methods.real import RealUniform
from . import null_kernel


def _with_margins(steps: Array, problem: Problem) -> Array | None:
    """A rounded real table, moved by a few steps to have the rounded margins. None if the bounds forbid it.

    The cells of a spanning forest, those furthest from their bounds, take up the differences.
    """
    from scipy.sparse import coo_array, csgraph

    m, n = problem.shape
    lower = 0 if problem.lower is None else problem.lower
    upper = NO_BOUND if problem.upper is None else problem.upper
    steps = np.clip(steps, lower, upper)
    slack = np.minimum(steps - lower, upper - steps)
    rows, cols = np.nonzero(slack)
    places = rows.astype(np.int32), (m + cols).astype(np.int32)
    forest = csgraph.minimum_spanning_tree(coo_array((1 / slack[rows, cols], places), shape=(m + n, m + n)))
    lacking = np.concatenate([problem.rows - steps.sum(axis=1), problem.cols - steps.sum(axis=0)])
    for root in np.unique(csgraph.connected_components(forest, directed=False)[1], return_index=True)[1]:
        order, parents = csgraph.breadth_first_order(forest, root, directed=False)
        for line in order[:0:-1]:
            row, col = sorted((line, parents[line]))
            steps[row, col - m] += lacking[line]
            lacking[[row, col]] -= lacking[line]
    return None if lacking.any() or (steps < lower).any() or (steps > upper).any() else steps


def log_weight(method: Compiled, table: SparseStack, source: BitSource) -> float:
    """NaN if it is not known. The table is not all zeros."""
    if isinstance(method, RealUniform):
        if (steps := _with_margins(method.grid.steps(table.toarray()[0]), method.on_grid)) is None:
            return math.nan
        table = SparseStack.of(steps[np.newaxis])
    return null_kernel.log_weight(method.kernel, table, source)
