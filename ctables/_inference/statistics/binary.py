"""Statistics of binary tables, which count the ones that pairs of lines share."""

import math
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..._base.wording import option
from .. import scores
from ..observed import Observed
from ..stacks import Stack
from .base import EPSILON, BuiltIn

_LIST_COST = 3
"""Of one shared 1 found in lists, as a multiple of one word compared in sets of bits."""


class _OfBinary(BuiltIn):
    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        named, largest = self.named, observed.tables.values.max(initial=0)
        if observed.problem.real or largest > 1:
            raise ValueError(f"{named} is for binary integer tables, but table has a cell of {largest}")
        if not observed.is_binary:
            raise ValueError(
                f"{named} is for binary tables; pass {option('upper', 1)}, so that the null tables are binary"
            )


class Cooccurrence(_OfBinary):
    """The mean of S^2 over pairs of rows, where S counts the columns that both have. Sums are exact."""

    name, title = "cooccurrence", "mean squared co-occurrence"
    description = "for binary tables, the mean squared overlap of two rows; large if rows overlap unevenly"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.pairs = np.array([max(1, math.comb(frame.shape[0], 2)) for frame in observed.frames], np.float64)
        if observed.shapes[-1][0] == 1:
            raise ValueError(f"{self.named} compares pairs of rows, but table has one row")
        self.diagonal = (self.rows**2).sum(axis=1)
        k, m, n = observed.tables.shape
        costs = {  # by (transposed, by_bits)
            (False, True): k * m * m * (1 + n // 64),
            (True, True): k * n * n * (1 + m // 64),
            (False, False): _LIST_COST * ((self.cols**2).sum() + 8 * self.total),
            (True, False): _LIST_COST * (self.diagonal.sum() + 8 * self.total),
        }
        self.way = min(costs, key=costs.__getitem__)

    def _sums(self, tables: Stack) -> Array:
        """For each resample and stratum."""
        return (scores.squared_overlaps(tables, *self.way).reshape(-1, self.strata) - self.diagonal) / 2

    def __call__(self, tables: Stack) -> Array:
        return (self._sums(tables) / self.pairs).sum(axis=1)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return 2 * (self.strata - 1) * EPSILON * observed


class CScore(Cooccurrence):
    """The mean of (r_i - S)(r_j - S) over pairs of rows, multiplied out."""

    name, title = "c_score", "C-score"
    description = (
        "for binary tables, the mean number of checkerboards in two rows; large if rows avoid one another"
    )

    def _sums(self, tables: Stack) -> Array:
        crossed = scores.bilinear(tables, self.rows, self.cols - 1).reshape(-1, self.strata)
        return (self.totals**2 - self.diagonal) / 2 - crossed + super()._sums(tables)


class Nodf(_OfBinary):
    name, title = "nodf", "NODF"
    description = "for binary tables, nestedness from 0 to 100; large if small lines lie within larger ones"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.pairs = np.array(
            [max(1, sum(math.comb(side, 2) for side in frame.shape)) for frame in observed.frames], np.float64
        )
        self.orders = np.hstack([np.argsort(-sums, kind="stable") for sums in (self.rows, self.cols)])

    def __call__(self, tables: Stack) -> Array:
        return (100 * scores.nested_overlaps(tables, self.orders).reshape(-1, self.strata) / self.pairs).sum(
            axis=1
        )

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return 8 * EPSILON * math.sqrt(self.orders.size) * observed
