"""The built-in statistics that give an array."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..._base.sparse import SparseStack
from ..._base.wording import option
from .. import scores
from ..entries import Layout, chosen_rows
from ..observed import Observed
from ..stacks import Stack, as_dense, entry_rows, take_rows
from .base import EPSILON, BuiltIn

_SINGLE_BELOW, _EXACT_BELOW = 2**24, 2**53
_DENSE_PRODUCT, _DENSE_CELL, _SPARSE_PRODUCT, _SPARSE_ENTRY, _SPARSE_CALL = 0.03, 3, 3, 60, 2e5
_SLICE = 2e8
"""Nominal nanoseconds. Products are taken in slices, since a library's call cannot be interrupted."""


def _stack_of(matrix: Any, m: int, n: int) -> SparseStack:
    """The m by n blocks of a CSR matrix, which lie below one another or along its diagonal."""
    columns = (matrix.indices % n).astype(np.int32, copy=False)
    return SparseStack((matrix.shape[0] // m, m, n), matrix.indptr.astype(np.int64), columns, matrix.data)


class OfRows(BuiltIn):
    """It reports on the rows that `among` chooses."""

    needs_empty_lines = True

    def __init__(self, observed: Observed, among: Any = None) -> None:
        super().__init__(observed)
        self.chosen = chosen_rows(among, observed.labels[0], self.rows.sum(axis=0))
        self.real = observed.problem.real
        self.numbers = np.arange(self.rows.shape[1]) if self.chosen is None else self.chosen

    def _chosen(self, tables: Stack) -> Stack:
        return tables if self.chosen is None else take_rows(tables, self.chosen)


class Cells(OfRows):
    name, title, shared_axes = "cells", "cells", (0, 1)
    description = "the table itself: one result for each cell"

    def __init__(self, observed: Observed, among: Any = None) -> None:
        super().__init__(observed, among)
        self.shape = len(self.numbers), self.cols.shape[1]
        masks = [frame.mask[self.numbers] for frame in observed.frames if frame.mask is not None]
        left_out = np.logical_and.reduce(masks) if len(masks) == self.strata else None
        mirrored = observed.problem.symmetric
        diagonal = not (mirrored and observed.problem.bounds.zero_diagonal)
        self.layout = Layout(observed.labels, (self.chosen, None), mirrored, diagonal, left_out)

    def __call__(self, tables: Stack) -> Stack:
        tables = self._chosen(tables)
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
        return 64 * EPSILON * self.total if self.real else 0.0


class Pairs(OfRows):
    """The strata of a resample are laid side by side, which sums their products."""

    name, title, shared_axes = "pairs", "overlaps of pairs of rows", (0,)
    description = "x @ x.T, the columns that two binary rows share: one result for each pair of rows"

    def __init__(self, observed: Observed, among: Any = None) -> None:
        super().__init__(observed, among)
        m, width = len(self.numbers), self.cols.size
        if among is not None and m < 2:
            raise ValueError(f"{self.named} compares pairs of rows, but {option('among')} chooses only one")
        self.shape = m, m
        self.layout = Layout((observed.labels[0],) * 2, (self.chosen,) * 2, mirrored=True, diagonal=False)
        entries = np.minimum(self.rows[:, self.numbers], self.cols.shape[1]).sum()
        products = (np.minimum(self.cols * entries / max(self.total, 1), m) ** 2).sum()
        sparse_cost = _SPARSE_PRODUCT * products + _SPARSE_ENTRY * entries + _SPARSE_CALL
        dense_cost = m * (_DENSE_PRODUCT * m * width + _DENSE_CELL * (m + width))
        most = self.rows.sum(axis=0).max() * (1 if observed.is_binary else self.cols.max())
        self.dtype = np.float32 if most < _SINGLE_BELOW and not self.real else np.float64
        self.by_lists = self.sparse and sparse_cost < dense_cost
        self.cost = sparse_cost - _SPARSE_CALL if self.by_lists else dense_cost
        self.scratch = int(64 * entries) if self.by_lists else 16 * m * width

    def _slices(self, resamples: int, length: int) -> Iterator[slice]:
        step = math.ceil(length / max(1, resamples * self.cost / _SLICE))
        for first in range(0, length, step):
            scores.source().check()
            yield slice(first, first + step)

    def __call__(self, tables: Stack) -> Stack:
        tables = self._chosen(tables)
        count, m, n = tables.shape
        resamples = count // self.strata
        if not (self.by_lists and isinstance(tables, SparseStack)):
            if isinstance(tables, SparseStack):
                tables = replace(tables, values=tables.values.astype(self.dtype))
            by_row = as_dense(tables).reshape(resamples, self.strata, m, n).swapaxes(1, 2)
            wide: Array = np.ascontiguousarray(by_row, self.dtype).reshape(resamples, m, -1)
            parts = (wide[..., part] for part in self._slices(resamples, wide.shape[2]))
            return reduce(iadd, (part @ part.swapaxes(1, 2) for part in parts)).astype(np.float64, copy=False)
        from scipy.sparse import csr_array, vstack

        numbers, rows = np.divmod(entry_rows(tables), m)
        places = numbers // self.strata * m + rows, numbers * n + tables.columns
        blocks = csr_array((tables.values.astype(np.float64), places), shape=(resamples * m, count * n))
        across = blocks.T.tocsr()
        products = [blocks[part] @ across for part in self._slices(resamples, resamples * m)]
        return _stack_of(vstack(products, format="csr") if len(products) > 1 else products[0], m, m)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        if self.real:
            sums = self.rows.sum(axis=0)[self.numbers]
            return 64 * EPSILON * self.total * np.add.outer(sums, sums)
        return np.where(observed < _EXACT_BELOW, 0, EPSILON * self.cols.size * observed)
