"""Takes in one observed table: its cells, its labels, and the bounds that go with the cells it leaves out."""

import math
from typing import Any, NamedTuple

import numpy as np

from . import inputs
from .bounds import Labels, aligned, labels_of
from .inputs import Array
from .totals import warn_of_totals


class Frame(NamedTuple):
    """All of a table but its cells."""

    shape: tuple[int, int]
    labels: Labels
    mask: Array | None
    """True where a cell is left out, and so counts as 0."""

    def bounds(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """The user's bounds, with the cells that are left out held at 0."""
        if self.mask is None:
            return lower, upper
        return lower if lower is None else self._held("lower", lower), self._held("upper", upper)

    def _held(self, name: str, bound: Any) -> Array:
        array = aligned(name, bound, self.labels, self.shape)
        cells = inputs.broadcast(name, np.array(math.inf) if array is None else array, self.shape).copy()
        cells[self.mask] = 0
        return cells


def given_table(name: str, table: Any, real: bool = False) -> tuple[Any, Frame]:
    """The cells are as from `as_table` or `as_sparse_table`."""
    cells, mask = inputs.split_mask(name, table)
    cells = (inputs.as_sparse_table if inputs.is_sparse(cells) else inputs.as_table)(name, cells, real=real)
    warn_of_totals(table, cells)
    return cells, Frame(cells.shape, labels_of(table), mask)


def arranged_like(table: Any, bound: Any) -> Any:
    """A DataArray of bounds gets the dimensions of a DataArray `table`, and its strata, in their order."""
    if not (hasattr(type(table), "dims") and hasattr(type(bound), "dims") and {*bound.dims} <= {*table.dims}):
        return bound
    strata = {
        name: table[name] for name in table.dims[:-2] if name in table.indexes and name in bound.indexes
    }
    bound = bound.reindex(strata).expand_dims([name for name in table.dims if name not in bound.dims])
    return bound.transpose(*table.dims)
