"""The generalised Cochran-Mantel-Haenszel statistic."""

from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..._base.wording import option
from ..observed import Observed
from ..stacks import Stack, as_dense
from .base import EPSILON
from .divergences import Pearson, check_whole

_RESIDUAL = 1e-22
"""Conjugate gradients stop when the squared residual has fallen by this factor."""
_TIED = 1e-10
_MOST_STEPS = 1000


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("tij,tij->t", a, b)[:, np.newaxis, np.newaxis]


class MantelHaenszel(Pearson):
    """D^T V^+ D, where D is the sum of the strata less its mean, and V its covariance under independence.

    V has (m n)^2 entries and may be singular, so it is never formed. With a stratum's shares p of the rows
    and q of the columns, its part of V X is N^2 / (N - 1) p_i q_j times X centred by those shares.
    """

    name, title = "cmh", "Cochran-Mantel-Haenszel statistic"
    description = "the Cochran-Mantel-Haenszel statistic; large where the strata share an association"
    shared_axes = (0, 1)

    def __init__(self, observed: Observed) -> None:
        check_whole(self.name, observed)
        super().__init__(observed)
        if observed.problem.symmetric:
            raise ValueError(
                f"{self.named} is not for symmetric tables; {option('statistic', 'chi2')} sums over strata"
            )
        if self.strata == 1:
            return
        self.sparse = False
        totals = np.maximum(self.totals, 1)[:, np.newaxis]
        self.p, self.q = self.rows / totals, self.cols / totals
        self.mean = self.rows.T @ self.q
        self.scaled_p = self.p * totals**2 / np.maximum(totals - 1, 1)
        self.diagonal = self.scaled_p.T @ self.q
        self.inverse = np.divide(1, self.diagonal, out=np.zeros_like(self.mean), where=self.diagonal > 0)

    def _covariance_times(self, x: Array) -> Array:
        row_means, col_means = x @ self.q.T, self.p @ x  # (t, m, k) and (t, k, n)
        col_means -= (col_means * self.q).sum(axis=2, keepdims=True)
        return (
            self.diagonal * x
            - (row_means * self.scaled_p.T) @ self.q
            - self.scaled_p.T @ (col_means * self.q)
        )

    def __call__(self, tables: Stack) -> Array:
        if self.strata == 1:
            return super().__call__(tables) * (1 - 1 / max(self.total, 1))
        residual = self.summed(as_dense(tables)) - self.mean
        direction = residual * self.inverse
        size, value = _dot(residual, direction), np.zeros((len(residual), 1, 1))
        enough = _RESIDUAL * size + (100 * EPSILON) ** 2 * self.total
        for _ in range(_MOST_STEPS):
            if not (going := size > enough).any():
                break
            product = self._covariance_times(direction)
            curvature = _dot(direction, product)
            step = np.divide(size, curvature, out=np.zeros_like(size), where=going & (curvature > 0))
            value += step * size
            residual -= step * product
            before, size = size, _dot(residual, residual * self.inverse) * (step > 0)
            direction = residual * self.inverse + size / np.where(going, before, 1) * direction
        return value.ravel()

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return super().tolerance(observed, null) + _TIED * observed + 2 * (100 * EPSILON) ** 2 * self.total
