"""A table with labels, and its readable form."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from unicodedata import combining, east_asian_width

import numpy as np

from .errors import Remedy
from .inputs import Array
from .memory import allocate

Labels = tuple[str, ...] | None

_MOST_CELLS_SHOWN = 2500
_MOST_EMPTY_LINES = 10**7


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """What `read_table` gives. `numpy.asarray` and every `table` argument accept it.

    Attributes
    ----------
    values : two-dimensional array
        int64 if every cell is whole (Python integers beyond its range), or else float64. A table from a
        sparse file is held sparse, and makes this array when it is first asked for.
    row_labels, col_labels : tuple of str, or None
        None where the file has none.
    mask : two-dimensional array of bool, or None
        True where a cell is missing, and so 0 in `values`. None if no cell is.
    """

    __module__ = "ctables"

    values: Array
    row_labels: Labels = None
    col_labels: Labels = None
    mask: Array | None = None

    def __post_init__(self) -> None:
        if hasattr(self.values, "tocsr"):
            vars(self)["_sparse"] = vars(self).pop("values")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            if name != "values" or not self._is_sparse:
                raise AttributeError(f"'Table' object has no attribute {name!r}")
            what = "the {}x{} cells of a dense table".format(*self.shape)
            values = allocate(self.shape, self._cells.dtype, what, Remedy("use", "Table.tocsr"))
            return vars(self).setdefault("values", self._cells.toarray(out=values))

    @property
    def _is_sparse(self) -> bool:
        return "_sparse" in vars(self)

    @property
    def _is_hollow(self) -> bool:
        """Whether its lines are nearly all empty, and so many that nothing may be held for each."""
        return self._is_sparse and max(self.shape) > vars(self)["_sparse"].nnz + _MOST_EMPTY_LINES

    @property
    def _cells(self) -> Any:
        """A dense array, a `csr_array`, or if it is hollow a `coo_array`. Entries are put in order on first
        use, which costs as much as reading them."""
        if not self._is_sparse:
            return self.values
        if self._is_hollow:
            vars(self)["_sparse"].sum_duplicates()
            vars(self)["_sparse"].eliminate_zeros()
        elif vars(self)["_sparse"].format != "csr":
            vars(self)["_sparse"] = compressed(vars(self)["_sparse"])
        return vars(self)["_sparse"]

    @property
    def shape(self) -> tuple[int, ...]:
        return (vars(self)["_sparse"] if self._is_sparse else self.values).shape

    def tocsr(self) -> Any:
        """The cells as a `scipy.sparse.csr_array`."""
        from scipy.sparse import csr_array

        if self._cells.dtype == object:
            raise ValueError("the table has a cell of 2**63 or more, which a sparse array cannot hold")
        return csr_array(self._cells)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        if self.shape[0] * self.shape[1] > _MOST_CELLS_SHOWN:
            return f"<ctables.Table of {self.shape[0]}x{self.shape[1]} cells>"
        cells = self.values if self.mask is None else np.where(self.mask, "NA", self.values.astype(object))
        widths = [max(len(str(cell)) for cell in column) for column in cells.T.tolist()]
        template = text_template(self.row_labels, self.col_labels, self.shape[0], widths, "s")
        return (template % tuple(cells.ravel().tolist())).rstrip("\n")


def compressed(entries: Any) -> Any:
    """A `csr_array` without stored zeros, in which the entries of one cell are added up."""
    from scipy.sparse import csr_array

    cells = csr_array(entries.tocsr())
    cells.eliminate_zeros()
    return cells


def cell_name(labels: tuple[Labels, Labels], i: int, j: int) -> str:
    """By its labels, or else by its place, counted from 1."""
    row, col = (repr(side[k]) if side else k + 1 for side, k in zip(labels, (i, j), strict=True))
    return f"row {row}, column {col}"


def first_marked(cells: Any, marks: Array) -> tuple[int, int]:
    """The place of the first marked cell. For a sparse table, `marks` goes with its stored entries."""
    at = int(np.argmax(marks))
    if isinstance(cells, np.ndarray):
        return divmod(at, cells.shape[1])
    entries = cells.tocoo(copy=False)
    return int(entries.row[at]), int(entries.col[at])


def stored(cells: Any) -> Array:
    """All the cells of a dense table, or the entries of a sparse one."""
    return cells if isinstance(cells, np.ndarray) else cells.data


def width_of(text: str) -> int:
    """How many places `text` takes on a terminal."""
    return sum(0 if combining(char) else 1 + (east_asian_width(char) in "WF") for char in text)


def padding(label: str, width: int) -> str:
    return " " * (width - width_of(label))


def text_template(row_labels: Labels, col_labels: Labels, m: int, widths: Sequence[int], form: str) -> str:
    """A %-template of an aligned table. Column j's cells take `widths[j]` places in the format `form`."""

    indent = max(map(width_of, row_labels)) + 2 if row_labels else 0
    lines = []
    if col_labels:
        widths = [max(width, width_of(label)) for width, label in zip(widths, col_labels, strict=True)]
        names = (padding(label, width) + label for width, label in zip(widths, col_labels, strict=True))
        lines.append(" " * indent + "  ".join(names).replace("%", "%%"))
    cells = "  ".join(f"%{width}{form}" for width in widths)
    for label in row_labels or [""] * m:
        lines.append(label.replace("%", "%%") + padding(label, indent) + cells)
    return "\n".join(lines) + "\n"
