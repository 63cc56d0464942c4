"""The built-in statistics that give an array."""

from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..._base.sparse import SparseStack
from ..observed import Observed
from ..stacks import Stack, entry_rows
from .base import EPSILON, BuiltIn

_EXACT_BELOW = 2**53


def _stack_of(matrix: Any, m: int, n: int) -> SparseStack:
    """The m by n blocks of a CSR matrix, which lie below one another or along its diagonal."""
    columns = (matrix.indices % n).astype(np.int32, copy=False)
    return SparseStack((matrix.shape[0] // m, m, n), matrix.indptr.astype(np.int64), columns, matrix.data)


class Cells(BuiltIn):
    name, title = "cells", "cells"
    description = "the table itself: one result for each cell"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.shape, self.labels = observed.given_shape, observed.labels
        self.rounding = 64 * EPSILON * self.total if observed.problem.real else 0.0

    def __call__(self, tables: Stack) -> Stack:
        if not isinstance(tables, SparseStack):
            return self.summed(tables)
        if self.strata == 1:
            return tables
        from scipy.sparse import csr_array

        count, m, n = tables.shape
        numbers, rows = np.divmod(entry_rows(tables), m)
        places = numbers // self.strata * m + rows, tables.columns
        return _stack_of(csr_array((tables.values, places), shape=(count // self.strata * m, n)), m, n)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return self.rounding


class Pairs(BuiltIn):
    name, title, of_pairs = "pairs", "overlaps of pairs of rows", True
    description = "x @ x.T, the columns that two binary rows share: one result for each pair of rows"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.shape, self.labels = (observed.given_shape[0],) * 2, (observed.labels[0],) * 2
        self.real = observed.problem.real

    def __call__(self, tables: Stack) -> Stack:
        """The strata of a resample are laid side by side, which sums their products."""
        count, m, n = tables.shape
        if not isinstance(tables, SparseStack):
            by_row = tables.reshape(-1, self.strata, m, n).swapaxes(1, 2)
            wide = by_row.astype(np.float64, order="C").reshape(len(by_row), m, -1)
            return wide @ wide.swapaxes(1, 2)
        from scipy.sparse import csr_array

        numbers, rows = np.divmod(entry_rows(tables), m)
        places = numbers // self.strata * m + rows, numbers * n + tables.columns
        blocks = csr_array(
            (tables.values.astype(np.float64), places), shape=(count // self.strata * m, count * n)
        )
        return _stack_of((blocks @ blocks.T).tocsr(), m, m)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        if self.real:
            sums = self.rows.sum(axis=0)
            return 64 * EPSILON * self.total * np.add.outer(sums, sums)
        return np.where(observed < _EXACT_BELOW, 0, EPSILON * self.cols.size * observed)
