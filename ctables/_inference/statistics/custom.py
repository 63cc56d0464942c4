"""A user's function as a statistic."""

import inspect
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np

from ..._base.errors import Remedy
from ..._base.inputs import Array
from ..._base.sparse import SparseStack
from ..._base.wording import option
from ..entries import Layout
from ..observed import Observed
from ..stacks import Stack, as_dense
from .base import EPSILON, Statistic

_TYPICAL_OF = 1000
_NUMBERS = (np.generic, float, int)


def _plain(value: Any) -> Any:
    """A number, or an array of one's own."""
    if isinstance(value, _NUMBERS):
        return value
    if np.ma.is_masked(value) or (isinstance(value, list | tuple) and any(map(np.ma.is_masked, value))):
        raise ValueError("statistic gave a masked value; fill it with a number")
    return value.toarray() if hasattr(value, "toarray") else np.array(value)


class Custom(Statistic):
    """A function of one table, or if `vectorized` of a stack. The observed value sets its shape."""

    remedies = (Remedy("pass", "sparse", True),)

    def __init__(
        self, function: Callable[..., Any], vectorized: bool | None, sparse: bool, observed: Observed
    ) -> None:
        self.ragged = [frame.shape for frame in observed.frames] if len(observed.shapes) > 1 else []
        if vectorized and (sparse or self.ragged):
            cause = option("sparse", True) if sparse else "a list of strata of different shapes"
            raise ValueError(
                f"{cause} passes one table at a time, so it does not go with {option('vectorized', True)}"
            )
        try:
            self.takes_axis = "axis" in inspect.signature(function).parameters
        except (TypeError, ValueError):
            self.takes_axis = False
        self.function, self.sparse = function, sparse
        self.vectorized = (
            self.takes_axis and not (sparse or self.ragged) if vectorized is None else vectorized
        )
        self.table_shape = observed.tables.shape[not observed.stratified :]
        name = getattr(function, "__name__", "<unnamed>")
        self.title = "custom statistic" if name.startswith("<") else name
        self.precision, self.has_shape = 0.0, False

    def of(self, observed: Observed) -> Array:
        value = super().of(observed)
        rows, cols = observed.labels
        if [self.shape] == observed.shapes and (self.shape[0] != self.shape[1] or rows == cols):
            self.layout = Layout((rows, cols))  # a square array could as well be of pairs of rows
        return value

    def _arguments(self, tables: Stack) -> Any:
        if not (self.ragged or isinstance(tables, SparseStack)):
            return as_dense(tables).reshape(-1, *self.table_shape)
        listed = tables.tolist() if isinstance(tables, SparseStack) else list(tables)
        if len(self.table_shape) == 2:
            return listed
        if self.ragged:
            listed = [table[:m, :n] for table, (m, n) in zip(listed, cycle(self.ragged))]
        k = self.table_shape[0]
        return [listed[first : first + k] for first in range(0, len(listed), k)]

    def _evaluate(self, arguments: Any) -> Array:
        if self.vectorized:
            axis = {"axis": tuple(range(-len(self.table_shape), 0))} if self.takes_axis else {}
            values = np.asarray(_plain(self.function(arguments, **axis)))
        else:
            listed = [_plain(self.function(table)) for table in arguments]
            try:
                values = np.array(listed)
            except ValueError:
                shapes = sorted(set(map(np.shape, listed)))
                raise ValueError(
                    f"statistic must always give the same shape, but gave {shapes[0]} and {shapes[-1]}"
                ) from None
        if not self.has_shape:
            self.shape, self.has_shape = values.shape[1:], True
        if values.shape != (len(arguments), *self.shape) or not values.size:
            raise ValueError(
                f"statistic must give one number for each table, or one array that is not empty and always "
                f"of the same shape, but for {len(arguments)} it gave shape {values.shape} "
                f"(vectorized={self.vectorized})"
            )
        return values

    def __call__(self, tables: Stack) -> Array:
        arguments = self._arguments(tables)
        values = self._evaluate(arguments)
        if values.dtype.kind not in "biuf":
            for value in values.ravel().tolist():
                if not hasattr(value, "as_integer_ratio"):
                    raise TypeError(f"statistic must give real numbers, not {value!r}")
        if values.dtype.kind == "f":
            self.precision = max(self.precision, EPSILON, float(np.finfo(values.dtype).eps))
        values = np.ascontiguousarray(values, np.float64)
        if np.isnan(values).any():
            number, *entry = np.argwhere(np.isnan(values))[0].tolist()
            shown = (
                repr(arguments[number])
                if self.sparse or self.ragged
                else np.array2string(arguments[number], threshold=50)
            )
            raise ValueError(f"statistic gave NaN{f' at {entry}' if entry else ''} for the table {shown}")
        return values.reshape(len(values), 1, -1) if self.shape else values

    def tolerance(self, observed: Array, null: Stack) -> Any:
        """SciPy's rule, relative to the observed value. That fails where terms cancel to 0, and a null value
        of the opposite sign or an exact 0, both within rounding of a typical value, gives it away."""
        first = as_dense(null)[:_TYPICAL_OF].reshape(-1, *self.shape)
        size, sizes = (np.where(np.isfinite(x), np.abs(x), 0) for x in (observed, first))
        noise = 100 * self.precision * np.median(sizes, axis=0)
        crosses = ((np.abs(first) <= noise) & (np.sign(first) * np.sign(observed) <= 0)).any(axis=0)
        return np.where((size <= noise) & crosses, 2 * noise, 100 * self.precision * size)
