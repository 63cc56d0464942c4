"""Stacks of sparse tables, in one set of compressed rows."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .inputs import Array


@lru_cache(maxsize=4)
def _empty_csr(m: int, n: int) -> Any:
    from scipy.sparse import csr_array

    empty = csr_array((m, n))
    empty.has_canonical_format = True
    return empty


@dataclass(frozen=True, eq=False)
class SparseStack:
    """Row i of table k has its non-zero cells from `starts[k * m + i]` to before the next start.

    `starts` is int64 and begins with 0. `columns` is int32, and increases within a row. All are contiguous.
    """

    shape: tuple[int, int, int]
    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, tables: Array) -> "SparseStack":
        """From a dense stack."""
        count, m, n = tables.shape
        places = np.flatnonzero(tables)
        starts = np.searchsorted(places, np.arange(count * m + 1) * n).astype(np.int64)
        return cls((count, m, n), starts, (places % n).astype(np.int32), tables.ravel()[places])

    @classmethod
    def of_csr(cls, table: Any) -> "SparseStack":
        """From one table, as `as_sparse_table` gives it."""
        m, n = table.shape
        return cls((1, m, n), table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data)

    @classmethod
    def join(cls, stacks: Sequence["SparseStack"]) -> "SparseStack":
        if len(stacks) == 1:
            return stacks[0]
        offsets = np.cumsum([0, *(len(stack.values) for stack in stacks)])
        ends = (stack.starts[1:] + offset for stack, offset in zip(stacks, offsets, strict=False))
        return cls(
            (sum(map(len, stacks)), *stacks[0].shape[1:]),
            np.concatenate([offsets[:1], *ends]),
            np.concatenate([stack.columns for stack in stacks]),
            np.concatenate([stack.values for stack in stacks]),
        )

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.columns.nbytes + self.values.nbytes

    def toarray(self) -> Array:
        count, m, n = self.shape
        tables = np.zeros((count * m, n), self.values.dtype)
        tables[np.repeat(np.arange(count * m), np.diff(self.starts)), self.columns] = self.values
        return tables.reshape(self.shape)

    def tolist(self) -> list[Any]:
        """Each table as a `scipy.sparse.csr_array`."""
        count, m, n = self.shape
        tables, empty = [], _empty_csr(m, n)
        for k in range(count):
            starts = self.starts[k * m : (k + 1) * m + 1]
            first, last = int(starts[0]), int(starts[-1])
            offsets = np.empty(m + 1, np.int32 if last - first < 2**31 else np.int64)
            np.subtract(starts, first, out=offsets, casting="unsafe")
            table = copy.copy(empty)  # the constructor would check the arrays, which takes longer
            table.data, table.indptr = self.values[first:last], offsets
            table.indices = self.columns[first:last].astype(offsets.dtype, copy=False)
            tables.append(table)
        return tables
