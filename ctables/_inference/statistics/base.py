"""The one shape that every statistic has."""

from abc import ABC, abstractmethod
from threading import Event
from typing import Any

import numpy as np

from ..._base.errors import Remedy
from ..._base.inputs import Array
from ..._base.wording import option
from .. import scores
from ..entries import Layout
from ..observed import Observed
from ..stacks import Stack, as_dense, take

EPSILON = float(np.finfo(np.float64).eps)

_SPARSE_FROM = 4
"""From this many cells for each possible entry, sparse tables cost less."""
_FEW_CELLS = 1024


class Statistic(ABC):
    title: str
    sparse: bool
    """Which kind of stack it takes."""
    shape: tuple[int, ...] = ()
    """Of one value."""
    layout = Layout()
    scratch = 0
    """The bytes that it works in, beyond its tables and its values."""
    remedies: tuple[Remedy, ...] = ()
    """For a table that is too large to be made dense."""

    @abstractmethod
    def __call__(self, tables: Stack) -> Any:
        """A value for each resample, as an array. Values that are arrays come as a stack of matrices."""

    def in_task(self, tables: Stack, stop: Event | None) -> Any:
        """The same, but long loops end once `stop` is set."""
        token = scores.STOP.set(stop)
        try:
            return self(tables)
        finally:
            scores.STOP.reset(token)

    def of(self, observed: Observed) -> Array:
        """The observed value."""
        tables = observed.tables
        values = self(
            take(tables, np.arange(len(tables))) if self.sparse else as_dense(tables, *self.remedies)
        )
        return as_dense(values).astype(np.float64).reshape(self.shape)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        """How far rounding can move apart two values that are equal on paper. `null` has the first values."""
        return 0.0


class BuiltIn(Statistic):
    """Margins are kept as floats, k by m and k by n."""

    name: str
    description: str
    shared_axes: tuple[int, ...] = ()
    """On which all strata must have the same lines."""
    needs_empty_lines = False
    """Whether the places of the lines matter."""

    def __init__(self, observed: Observed) -> None:
        self.named = option("statistic", self.name)
        for axis in self.shared_axes:
            if s := observed.unlike(axis):
                raise ValueError(
                    f"{self.named} needs the same {('rows', 'columns')[axis]} in all strata, with the same "
                    f"labels in the same order, but table[{s}] differs from table[0]; add empty ones to match"
                )
        self.strata, m, n = observed.tables.shape
        self.rows, self.cols = observed.rows.astype(np.float64), observed.cols.astype(np.float64)
        self.totals = self.rows.sum(axis=1)
        self.total = float(self.totals.sum())
        self.sparse = m * n > _FEW_CELLS and self.strata * m * n >= _SPARSE_FROM * observed.entries

    def summed(self, values: Array) -> Array:
        """Over the strata."""
        return values if self.strata == 1 else values.reshape(-1, self.strata, *values.shape[1:]).sum(axis=1)
