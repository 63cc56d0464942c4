"""The distance from quasi-independence: independence in the cells that are not structural zeros."""

from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..observed import Observed
from ..stacks import Stack, as_dense
from .divergences import Pearson

_SCALINGS, _MOST_STEPS = 200, 400
_FITTED = 1e-13


def _usable(is_open: Array, cells: Array) -> Array:
    """The open cells that some table with these margins fills: those on a cycle that raises open cells and
    lowers filled ones. Without the others, the fit has finite factors."""
    from scipy.sparse import bmat, csgraph, csr_array

    moves = bmat([[None, csr_array(is_open)], [csr_array(cells.T > 0), None]])
    parts = csgraph.connected_components(moves, connection="strong")[1]
    return is_open & np.equal.outer(parts[: len(cells)], parts[len(cells) :])


def _fit(usable: Array, rows: Array, cols: Array) -> Array:
    """Products of a factor for each row and each column, with these margins. Rows and columns are scaled in
    turn. Where that is slow, the rows take damped Newton steps."""
    fitted, divisor = usable.astype(np.float64), np.where(cols > 0, cols, 1)
    for step in range(_MOST_STEPS):
        fitted *= cols / np.where(cols > 0, fitted.sum(axis=0), 1)
        sums = fitted.sum(axis=1)
        if (abs(rows - sums) <= _FITTED * rows).all():
            break
        if step < _SCALINGS:
            factors = rows / np.where(rows > 0, sums, 1)
        else:
            links = (fitted / divisor) @ fitted.T
            np.fill_diagonal(links, 0)
            logs = np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, rows - sums, rcond=None)[0]
            factors = np.exp(logs / (1 + np.ptp(logs)))
        fitted *= factors[:, np.newaxis]
    return fitted


class Quasi(Pearson):
    name, title = "quasi", "Pearson's chi-square for quasi-independence"
    description = "Pearson's chi-square against the counts that are fitted around the structural zeros"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.sparse, self.fitted = False, as_dense(observed.tables).astype(np.float64)
        for problem, strata in observed.groups:
            (m, n), s = problem.shape, strata[0]
            is_open = np.ones((m, n), bool) if problem.upper is None else problem.upper > 0
            usable, rows, cols = _usable(is_open, self.fitted[s, :m, :n]), self.rows[s, :m], self.cols[s, :n]
            self.fitted[strata, :m, :n] = _fit(usable, rows, cols) if m <= n else _fit(usable.T, cols, rows).T
        self.scale = np.divide(1, np.sqrt(self.fitted), out=np.zeros_like(self.fitted), where=self.fitted > 0)

    def _sums(self, tables: Stack) -> Array:
        residuals = as_dense(tables).reshape(-1, *self.fitted.shape) - self.fitted
        residuals *= self.scale
        return np.einsum("tkij,tkij->t", residuals, residuals)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        """The fit is off by a share of its counts, so that mirror images part a little."""
        slope = np.sqrt(self.total) * np.sqrt(observed) + observed
        return super().tolerance(observed, null) + 8 * _FITTED * slope
