"""Handles stacks of tables alike, whether dense or sparse.

With k strata, a stack has the k tables of one resample together, and then those of the next.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import Remedy
from .._base.inputs import Array
from .._base.memory import allocate
from .._base.sparse import SparseStack

Stack = Array | SparseStack


class Run(NamedTuple):
    """The statistic of some resamples."""

    values: Stack
    log_weights: Array | None = None
    near: bool = False
    """Whether they are from a chain that has not yet left the observed table behind."""
    seconds: float = 0.0
    """That their tables took to draw, if that was measured."""


TASK_ENTRIES = 2**20
"""About how many cells, or entries of an array statistic, one task may hold."""


def entry_rows(tables: SparseStack) -> Array:
    """The row of each entry, numbered through the whole stack."""
    return np.repeat(np.arange(len(tables.starts) - 1), np.diff(tables.starts))


def diagonals(tables: Stack) -> Array:
    """Of square tables."""
    if not isinstance(tables, SparseStack):
        return tables.diagonal(axis1=1, axis2=2)
    lines, out = entry_rows(tables), np.zeros(tables.shape[:2], tables.values.dtype)
    on = lines % tables.shape[1] == tables.columns
    out.put(lines[on], tables.values[on])
    return out


def as_sparse(tables: Stack) -> SparseStack:
    return tables if isinstance(tables, SparseStack) else SparseStack.of(tables)


def as_dense(tables: Stack, *remedies: Remedy) -> Array:
    if not isinstance(tables, SparseStack):
        return tables
    what = "dense tables of {1}x{2} cells".format(*tables.shape)
    out = allocate(tables.shape, tables.values.dtype, what, *remedies)
    out.fill(0)
    out.reshape(-1, tables.shape[2])[entry_rows(tables), tables.columns] = tables.values
    return out


def take(tables: Stack, numbers: Array) -> Stack:
    """A copy of the tables with these numbers."""
    if not isinstance(tables, SparseStack):
        return tables[numbers]
    _, m, n = tables.shape
    rows = (numbers[:, np.newaxis] * m + np.arange(m)).ravel()
    lengths = tables.starts[rows + 1] - tables.starts[rows]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    entries = np.repeat(tables.starts[rows] - starts[:-1], lengths) + np.arange(starts[-1])
    return SparseStack((len(numbers), m, n), starts, tables.columns[entries], tables.values[entries])


def take_rows(tables: Stack, rows: Array) -> Stack:
    """A copy of these rows of each table."""
    if not isinstance(tables, SparseStack):
        return tables.take(rows, axis=1)
    count, m, n = tables.shape
    places = (m * np.arange(count)[:, np.newaxis] + rows).ravel()
    lines = take(replace(tables, shape=(count * m, 1, n)), places)
    return replace(as_sparse(lines), shape=(count, len(rows), n))


def resized(tables: Stack, shape: tuple[int, int]) -> Stack:
    """With empty lines added after the last, or taken from there."""
    (count, m, _), rows = tables.shape, shape[0]
    if tables.shape[1:] == shape:
        return tables
    sparse = as_sparse(tables)
    places = m * np.arange(count)[:, np.newaxis] + np.minimum(np.arange(rows), m)
    sparse = replace(sparse, shape=(count, *shape), starts=sparse.starts[np.append(places, -1)])
    return sparse if isinstance(tables, SparseStack) else sparse.toarray()


def interleave(parts: Sequence[Stack], strata: Sequence[Array]) -> Stack:
    """One stack of all the strata, where each part is a stack of the same resamples for some of them."""
    if len(parts) == 1:
        return parts[0]
    count, k = len(parts[0]) // len(strata[0]), sum(map(len, strata))
    places = np.concatenate([(k * np.arange(count)[:, np.newaxis] + own).ravel() for own in strata])
    order = np.empty_like(places)
    order[places] = np.arange(len(places))
    shape = max(part.shape[1] for part in parts), max(part.shape[2] for part in parts)
    parts = [resized(part, shape) for part in parts]
    if isinstance(parts[0], SparseStack):
        return take(SparseStack.join([as_sparse(part) for part in parts]), order)
    return np.concatenate([as_dense(part) for part in parts])[order]
