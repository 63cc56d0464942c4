"""The entries of a statistic that is an array: which rows they are of, their names, and which are tested."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from .._base.bounds import Labels
from .._base.inputs import Array, as_count
from .._base.wording import option


class Layout(NamedTuple):
    labels: Labels = (None, None)
    """Of all the table's lines."""
    lines: tuple[Array | None, Array | None] = (None, None)
    """Which of those each axis has, if not all."""
    mirrored: bool = False
    """Whether the entry of lines i and j repeats that of j and i."""
    diagonal: bool = True
    left_out: Array | None = None

    def numbers(self, shape: tuple[int, ...]) -> list[Array]:
        """For each axis, the places of its lines in the table."""
        chosen = self.lines if len(shape) == 2 else [None] * len(shape)
        return [np.arange(size) if own is None else own for own, size in zip(chosen, shape, strict=True)]

    def names(self, shape: tuple[int, ...], first: int = 0) -> list[list[Any]]:
        """Likewise their labels, or else their numbers counted from `first`."""
        labels = self.labels if len(shape) == 2 else [None] * len(shape)
        sides = zip(labels, self.numbers(shape), strict=True)
        return [[own[k] if own else k + first for k in numbers.tolist()] for own, numbers in sides]

    def tested(self, shape: tuple[int, ...]) -> Array:
        """The flat index of each entry that is a test of its own."""
        tested = np.ones(shape, bool) if self.left_out is None else ~self.left_out
        if self.mirrored:
            rows, cols = self.numbers(shape)
            own_row = np.full(max(rows.max(), cols.max()) + 1, len(rows))
            own_row[rows] = np.arange(len(rows))
            tested &= (np.less_equal if self.diagonal else np.less).outer(own_row[rows], own_row[cols])
        return np.flatnonzero(tested)


def chosen_rows(among: Any, labels: list[Any] | None, sums: Array) -> Array | None:
    """The places of the rows, in the order in which they are reported. Labels go before indices."""
    if among is None:
        return None
    if not np.iterable(among):
        return np.argsort(-sums, kind="stable")[: as_count(option("among"), among, 1)]
    items: list[Any] = (
        [among] if isinstance(among, str) else among.tolist() if hasattr(among, "tolist") else list(among)
    )
    places, counts = {label: k for k, label in enumerate(labels or ())}, Counter(labels or ())
    if len(items) == len(sums) and all(isinstance(item, bool | np.bool_) for item in items):
        rows = np.flatnonzero(items).tolist()
    elif all(counts[item] == 1 for item in items):
        rows = [places[item] for item in items]
    elif all(hasattr(item, "__index__") and -len(sums) <= item < len(sums) for item in items):
        rows = [item % len(sums) for item in items]
    else:
        indices = not any(counts[item] for item in items) and all(hasattr(x, "__index__") for x in items)
        item = max(items, key=abs) if indices else next(item for item in items if counts[item] != 1)
        cause = (
            "several rows have that label" if counts[item] else f"none of the {len(sums)} rows goes by that"
        )
        raise ValueError(f"{option('among')} has {item!r}, but {cause}")
    if not rows or len(set(rows)) < len(rows):
        raise ValueError(f"{option('among')} must name at least one row, and each only once, not {among!r}")
    return np.array(rows)
