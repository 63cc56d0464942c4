"""A table with labels, and its readable form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from unicodedata import combining, east_asian_width

import numpy as np

from .inputs import Array

Labels = tuple[str, ...] | None

_MOST_CELLS_SHOWN = 2500


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `read_table` gives. `numpy.asarray` and every `table` argument accept it.

    Attributes
    ----------
    values : two-dimensional array
        int64 if every cell is whole (Python integers beyond its range), or else float64.
    row_labels, col_labels : tuple of str, or None
        None where the file has none.
    """

    __module__ = "ctables"

    values: Array
    row_labels: Labels = None
    col_labels: Labels = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        if self.values.size > _MOST_CELLS_SHOWN:
            return f"<ctables.Table of {self.shape[0]}x{self.shape[1]} cells>"
        widths = [max(len(str(cell)) for cell in column) for column in self.values.T.tolist()]
        template = text_template(self.row_labels, self.col_labels, self.shape[0], widths, "s")
        return (template % tuple(self.values.ravel().tolist())).rstrip("\n")


def _width(text: str) -> int:
    """How many places `text` takes on a terminal."""
    return sum(0 if combining(char) else 1 + (east_asian_width(char) in "WF") for char in text)


def text_template(row_labels: Labels, col_labels: Labels, m: int, widths: Sequence[int], form: str) -> str:
    """A %-template of an aligned table. Column j's cells take `widths[j]` places in the format `form`."""

    def padding(label: str, width: int) -> str:
        return " " * (width - _width(label))

    indent = max(map(_width, row_labels)) + 2 if row_labels else 0
    lines = []
    if col_labels:
        widths = [max(width, _width(label)) for width, label in zip(widths, col_labels, strict=True)]
        names = (padding(label, width) + label for width, label in zip(widths, col_labels, strict=True))
        lines.append(" " * indent + "  ".join(names).replace("%", "%%"))
    cells = "  ".join(f"%{width}{form}" for width in widths)
    for label in row_labels or [""] * m:
        lines.append(label.replace("%", "%%") + padding(label, indent) + cells)
    return "\n".join(lines) + "\n"
