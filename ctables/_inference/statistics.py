"""Test statistics, as picklable functions of a stack of tables that all have the observed margins."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.wording import option
from . import scores

_EPSILON = float(np.finfo(np.float64).eps)
_LOOKUP_CELL, _LOOKUP_TOTAL = 2**16, 2**20


class Statistic(ABC):
    title: str

    @abstractmethod
    def __call__(self, tables: Array) -> Array:
        """One value for each table of a contiguous stack."""

    def tolerance(self, observed: float, null: Array) -> float:
        """How far rounding can move apart two values that are equal on paper."""
        return 0.0


def _flat(tables: Array) -> Array:
    return tables.reshape(len(tables), math.prod(tables.shape[1:]))


class _Divergence(Statistic):
    """A distance from the counts that independent rows and columns would be expected to give."""

    def __init__(self, table: Array) -> None:
        self.rows, self.cols = table.sum(axis=1).astype(np.float64), table.sum(axis=0).astype(np.float64)
        self.total = float(table.sum())
        self.expected = np.outer(self.rows, self.cols).ravel() / (self.total or 1)

    def tolerance(self, observed: float, null: Array) -> float:
        summing = (1 + math.sqrt(len(self.expected))) * observed
        subtracting = math.sqrt(self.total * observed) + _EPSILON * self.total
        return 64 * _EPSILON * (summing + subtracting)


class Pearson(_Divergence):
    title = "Pearson's chi-square"

    def __init__(self, table: Array) -> None:
        super().__init__(table)
        self.inverse = np.divide(1, self.expected, out=np.zeros_like(self.expected), where=self.expected > 0)

    def __call__(self, tables: Array) -> Array:
        return scores.pearson(_flat(tables), self.expected, self.inverse)


class _Likelihood(_Divergence):
    """`factor` times the sum of `term` over the cells and the total, less its sum over the margins."""

    factor: float
    factorials: bool

    def __init__(self, table: Array) -> None:
        super().__init__(table)
        largest = min(self.rows.max(), self.cols.max())
        margins = np.concatenate([self.rows, self.cols])
        self.terms = None
        if table.dtype.kind == "i" and largest < _LOOKUP_CELL and self.total < _LOOKUP_TOTAL:
            self.terms = self._term(np.arange(largest + 1))
            self.offset = self._term(np.array([self.total]))[0] - math.fsum(self._term(margins))
        else:
            rest = scores.stirling_rest
            self.offset = rest(self.total) - math.fsum(map(rest, margins)) if self.factorials else 0.0

    def _term(self, x: Array) -> Array:
        if self.factorials:
            return np.array([math.lgamma(value + 1) for value in x.tolist()])
        return x * np.log(np.maximum(x, 1))

    def __call__(self, tables: Array) -> Array:
        if self.terms is None:
            sums = scores.half_deviance(_flat(tables), self.expected, self.factorials)
        else:
            sums = scores.lookup_sum(_flat(tables), self.terms)
        return self.factor * np.maximum(sums + self.offset, 0)

    def tolerance(self, observed: float, null: Array) -> float:
        if self.terms is None:
            return super().tolerance(observed + abs(self.offset), null)
        return 8 * _EPSILON * (4 + math.sqrt(len(self.expected))) * self.total * math.log1p(self.total)


class LikelihoodRatio(_Likelihood):
    title, factor, factorials = "G statistic", 2.0, False


class Fisher(_Likelihood):
    title, factor, factorials = "-log(hypergeometric probability)", 1.0, True


class Cooccurrence(Statistic):
    """The mean of S^2 over pairs of rows, where S counts the columns that both have. Sums are exact."""

    title = "mean squared co-occurrence"

    def __init__(self, table: Array, rows: int) -> None:
        self.pairs = rows * (rows - 1) // 2
        self.diagonal = int((table.sum(axis=1) ** 2).sum())

    def _sums(self, tables: Array) -> Array:
        # A A^T and A^T A have the same sum of squares, and the smaller one costs less.
        lines = tables if tables.shape[1] <= tables.shape[2] else tables.transpose(0, 2, 1)
        return (scores.squared_overlaps(lines) - self.diagonal) // 2

    def __call__(self, tables: Array) -> Array:
        return self._sums(tables) / self.pairs


class CScore(Cooccurrence):
    """The mean of (r_i - S)(r_j - S) over pairs of rows, multiplied out."""

    title = "C-score"

    def __init__(self, table: Array, rows: int) -> None:
        super().__init__(table, rows)
        self.products = (int(table.sum()) ** 2 - self.diagonal) // 2
        self.weights = np.outer(table.sum(axis=1), table.sum(axis=0) - 1).ravel()

    def _sums(self, tables: Array) -> Array:
        return self.products - _flat(tables) @ self.weights + super()._sums(tables)


class Custom(Statistic):
    """A user's function of one table, or if `vectorized` of a stack."""

    def __init__(self, function: Callable[..., Any], vectorized: bool | None) -> None:
        try:
            self.takes_axis = "axis" in inspect.signature(function).parameters
        except (TypeError, ValueError):
            self.takes_axis = False
        self.function = function
        self.vectorized = self.takes_axis if vectorized is None else vectorized
        name = getattr(function, "__name__", "<unnamed>")
        self.title = "custom statistic" if name.startswith("<") else name
        self.precision = 0.0

    def __call__(self, tables: Array) -> Array:
        if not len(tables):
            return np.empty(0)
        if not self.vectorized:
            values = np.array([self.function(table) for table in tables])
        else:
            values = np.asarray(
                self.function(tables, axis=(-2, -1)) if self.takes_axis else self.function(tables)
            )
        if values.shape != (len(tables),):
            raise ValueError(
                f"statistic must give one number for each table, but for {len(tables)} it gave shape "
                f"{values.shape} (vectorized={self.vectorized})"
            )
        if values.dtype.kind not in "biuf" and not all(
            hasattr(value, "as_integer_ratio") for value in values
        ):
            raise TypeError(f"statistic must give real numbers, not {values.tolist()[0]!r}")
        if values.dtype.kind == "f":
            self.precision = max(self.precision, _EPSILON, float(np.finfo(values.dtype).eps))
        values = values.astype(np.float64)
        if np.isnan(values).any():
            table = tables[np.argmax(np.isnan(values))]
            raise ValueError(f"statistic gave NaN for the table {np.array2string(table, threshold=50)}")
        return values

    def tolerance(self, observed: float, null: Array) -> float:
        if not math.isfinite(observed):
            return 0.0
        # SciPy's rule, relative to the observed value. That fails where terms cancel to 0, and a null value
        # of the opposite sign or an exact 0, both within rounding of a typical value, gives it away.
        first = null[:1000][np.isfinite(null[:1000])]
        noise = 100 * self.precision * float(np.median(np.abs(first))) if len(first) else 0.0
        near = first[np.abs(first) <= noise]
        if abs(observed) <= noise and (near * np.sign(observed) <= 0).any():
            return 2 * noise
        return 100 * self.precision * abs(observed)


_OF_COUNTS: dict[str, type[_Divergence]] = {"chi2": Pearson, "g": LikelihoodRatio, "fisher": Fisher}
_OF_BINARY = {"c_score": CScore, "cooccurrence": Cooccurrence}
NAMES = (*_OF_COUNTS, *_OF_BINARY)


def built_in(name: str, table: Array, upper: Array | None, rows: int) -> Statistic:
    """The statistic for tables like `table`, which had `rows` rows before its empty ones were removed."""
    if name in _OF_COUNTS:
        if name == "fisher" and table.dtype.kind == "f":
            raise ValueError(f"{option('statistic', 'fisher')} is for integer tables, and this one is real")
        return _OF_COUNTS[name](table)
    if table.dtype.kind == "f" or table.max() > 1:
        raise ValueError(
            f"{option('statistic', name)} is for binary integer tables, but table has a cell of {table.max()}"
        )
    largest = np.minimum.outer(table.sum(axis=1), table.sum(axis=0))
    if (largest if upper is None else np.minimum(largest, upper)).max() > 1:
        raise ValueError(
            f"{option('statistic', name)} is for binary tables; pass {option('upper', 1)}, so that the "
            f"null tables are binary"
        )
    if rows < 2:
        raise ValueError(f"{option('statistic', name)} compares pairs of rows, but table has one row")
    return _OF_BINARY[name](table, rows)
