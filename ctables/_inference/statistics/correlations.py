"""Correlations between a score of each unit's row and one of its column."""

import math
from typing import Any

import numpy as np

from ..._base.inputs import Array
from .. import scores
from ..observed import Observed
from ..stacks import Stack
from .base import EPSILON, BuiltIn


class Correlation(BuiltIn):
    """`factors` are centred scores for the lines of each stratum, scaled so that the value is bilinear."""

    factors: tuple[Array, Array]
    largest: float
    """That the value can be."""

    def _centred(self, values: Array, sums: Array) -> tuple[Array, Array]:
        """With their sum of squares over the units of each stratum."""
        values = values - np.take_along_axis(values, sums.argmax(axis=1, keepdims=True), 1)  # an exact 0
        values -= (values * sums).sum(axis=1, keepdims=True) * inverse(self.totals)[:, np.newaxis]
        return values, (values**2 * sums).sum(axis=1)

    def __call__(self, tables: Stack) -> Array:
        return self.summed(scores.bilinear(tables, *self.factors))

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return 16 * EPSILON * math.sqrt(self.rows.size + self.cols.size) * self.largest


def inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


class Trend(Correlation):
    """With strata, it is Mantel's: the summed cross products, over the root of their summed variances."""

    name, title, needs_empty_lines = "trend", "linear trend", True
    description = (
        "for ordered rows and columns, their correlation times sqrt(N - 1); large if they rise together"
    )

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        if observed.problem.real and 0 < self.totals.max() <= 1:
            raise ValueError(f"{self.named} needs a total above 1, but it is {self.totals.max():.6g}")
        (rows, row_squares), (cols, col_squares) = (
            self._centred(np.indices(sums.shape, np.float64)[1], sums) for sums in (self.rows, self.cols)
        )
        scale = inverse(np.sqrt([row_squares @ (col_squares * inverse(self.totals - 1))]))
        self.factors, self.largest = (rows * scale, cols), math.sqrt(self.total)
