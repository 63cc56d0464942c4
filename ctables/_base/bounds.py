"""Bounds on cells, kept as small as they were given, and matched to a table by their labels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import Remedy
from .inputs import NO_BOUND, Array, as_flag, as_numbers, as_whole, broadcast
from .memory import allocate
from .wording import option

Labels = tuple[list[Any] | None, list[Any] | None]
"""Of the rows and of the columns."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """A bound is None if it restricts nothing, a 0-d array if it is the same for every cell, or else m by n.

    Arrays are private int64 copies, or float64 for real tables. In int64, NO_BOUND stands for infinity.
    """

    lower: Array | None = None
    upper: Array | None = None
    zero_diagonal: bool = False

    def __bool__(self) -> bool:
        return self.lower is not None or self.upper is not None or self.zero_diagonal

    def lower_cells(self, shape: tuple[int, int]) -> Array | None:
        return self.lower if self.lower is None or self.lower.ndim else _spread(self.lower, shape)

    def upper_cells(self, shape: tuple[int, int], real: bool) -> Array | None:
        """With the zeros of the diagonal."""
        if not self.zero_diagonal:
            return self.upper if self.upper is None or self.upper.ndim else _spread(self.upper, shape)
        upper = _spread(np.array(math.inf if real else NO_BOUND) if self.upper is None else self.upper, shape)
        np.fill_diagonal(upper, 0)
        return upper


def _spread(bound: Array, shape: tuple[int, int]) -> Array:
    what = "bounds on each of {}x{} cells".format(*shape)
    cells = allocate(shape, bound.dtype, what, Remedy("change", "merge rows or columns"))
    cells[...] = bound
    return cells


class _Numbered(list[Any]):
    """The numbers that pandas gives to lines without labels. They count only against the same numbers."""


def _own_labels(index: Any) -> list[Any]:
    unnamed = type(index).__name__ == "RangeIndex" and index.equals(type(index)(len(index)))
    return _Numbered(index) if unnamed else list(index)


def _is_named(labels: list[Any] | None) -> bool:
    return bool(labels) and not isinstance(labels, _Numbered)


def labels_of(item: Any) -> Labels:
    """Of a DataFrame, a `Table`, or the last two dimensions of a DataArray. A Series has only the first."""
    if hasattr(type(item), "dims"):
        own = [list(item.indexes[name]) if name in item.indexes else None for name in item.dims[-2:]]
        first, second, *_ = *own, None, None
        return first, second
    if hasattr(item, "row_labels"):
        return item.row_labels and list(item.row_labels), item.col_labels and list(item.col_labels)
    if not hasattr(item, "iloc"):
        return None, None
    return _own_labels(item.index), _own_labels(item.columns) if item.ndim == 2 else None


def _positions(own: list[Any], wanted: list[Any]) -> list[int] | None:
    """Where each wanted label is among `own`, or None unless they match one to one. Files give 1 as "1"."""
    for ours, theirs in ((own, wanted), (list(map(str, own)), list(map(str, wanted)))):
        if ours == theirs:
            return list(range(len(ours)))
        place = {label: k for k, label in enumerate(ours)}
        if len(place) == len(ours) == len(theirs) and place.keys() == set(theirs):
            return [place[label] for label in theirs]
    return None


def _mismatch(name: str, kind: str, own: list[Any], wanted: list[Any]) -> ValueError:
    ours, theirs = set(map(str, own)), set(map(str, wanted))
    if ours - theirs:
        cause = f"only {name} has {min(ours - theirs)!r}"
    elif theirs - ours:
        cause = f"{name} lacks {min(theirs - ours)!r}"
    else:
        cause = "some stand twice, and in another order"
    return ValueError(
        f"the labels of {name} differ from those of the table's {kind}: {cause}; "
        "give both the same labels, or give the bounds without labels to apply them by position"
    )


def _aligned_line(name: str, array: Array, own: list[Any], labels: Labels, shape: tuple[int, int]) -> Array:
    """A Series bounds the rows or the columns, whichever has its labels."""
    by_row, by_col = (wanted and _positions(own, wanted) for wanted in labels)
    if not _is_named(own) and not _is_named(labels[0]):
        by_row = None  # two sets of default numbers say nothing, and so NumPy's rule holds
    if by_row and by_col:
        raise ValueError(
            f"the labels of {name} are those of both the rows and the columns; pass a DataFrame of shape "
            f"{shape}, or one with a single row or column"
        )
    if by_row or by_col:
        return array[by_row, None] if by_row else array[by_col]
    if _is_named(own) and (_is_named(labels[1]) or (_is_named(labels[0]) and len(own) == shape[0])):
        raise _mismatch(name, "rows or columns", own, [*(labels[0] or ()), *(labels[1] or ())])
    return array


def aligned(name: str, bound: Any, labels: Labels, shape: tuple[int, int]) -> Array | None:
    """A bound as from `as_numbers`, with its lines in the table's order wherever both have labels."""
    if bound is None:
        return None
    array, own = as_numbers(name, bound, infinite=name == "upper"), labels_of(bound)
    if array.ndim == 1 and own[0]:
        return _aligned_line(name, array, own[0], labels, shape)
    for axis, (kind, ours, wanted) in enumerate(zip(("rows", "columns"), own, labels, strict=True)):
        if ours and wanted and not len(ours) == 1 < len(wanted):
            if positions := _positions(ours, wanted):
                array = array.take(positions, axis)
            elif _is_named(ours) and _is_named(wanted):
                raise _mismatch(name, kind, ours, wanted)
    return array


def as_bound(
    name: str, bound: Any, shape: tuple[int, int], real: bool, labels: Labels = (None, None)
) -> Array | None:
    """`lower` or `upper`, as `Bounds` keeps it. A bound that int64 cannot hold is NO_BOUND."""
    if (array := aligned(name, bound, labels, shape)) is None:
        return None
    if real:
        array, neutral = array.astype(np.float64), math.inf
    else:
        huge = np.asarray(array >= (2.0**63 if array.dtype.kind == "f" else NO_BOUND))
        whole = as_whole(name, np.where(huge, np.zeros_like(array), array))
        array, neutral = np.where(huge, NO_BOUND, whole), NO_BOUND
    broadcast(name, array, shape)
    if (array != array.flat[0]).any():
        return _spread(array, shape)
    return None if array.flat[0] == (neutral if name == "upper" else 0) else np.array(array.flat[0])


def check_diagonal(zero_diagonal: Any, shape: tuple[int, int], labels: Labels = (None, None)) -> bool:
    if not as_flag("zero_diagonal", zero_diagonal):
        return False
    if shape[0] != shape[1]:
        raise ValueError(
            "{} needs a square table, but this one is {}x{}".format(option("zero_diagonal"), *shape)
        )
    check_order(option("zero_diagonal"), labels)
    return True


def check_order(subject: str, labels: Labels) -> None:
    """For a `subject` that pairs each row with the column in its place."""
    rows, cols = labels
    if rows and cols and _positions(rows, cols) not in (None, list(range(len(rows)))):
        raise ValueError(
            f"{subject} needs the rows and the columns in the same order, but they have the same labels in "
            "different orders"
        )


def make_bounds(
    lower: Any,
    upper: Any,
    zero_diagonal: Any,
    shape: tuple[int, int],
    real: bool = False,
    labels: Labels = (None, None),
) -> Bounds:
    """`labels` are the table's. Bounds that cross are left to the feasibility check."""
    return Bounds(
        as_bound("lower", lower, shape, real, labels),
        as_bound("upper", upper, shape, real, labels),
        check_diagonal(zero_diagonal, shape, labels),
    )


class Margin(np.ndarray[Any, Any]):
    """A table's sums, with the labels of their lines."""

    labels: list[Any] | None = None


def margins_of(cells: Any, labels: Labels) -> tuple[Margin, Margin]:
    rows, cols = (np.ravel(cells.sum(axis=axis)).view(Margin) for axis in (1, 0))
    rows.labels, cols.labels = labels
    return rows, cols


def margin_labels(rows: Any, cols: Any) -> Labels:
    """The table's labels, where its margins are Series or come from `margins_of`."""
    first, second = (sums.labels if isinstance(sums, Margin) else labels_of(sums)[0] for sums in (rows, cols))
    return first, second
