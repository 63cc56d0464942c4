"""Turns what users pass into checked arrays and numbers. Every error names the argument and the value."""

import math
import numbers
import operator
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .wording import option

Array = NDArray[Any]

MAX_TOTAL = 2**62
"""The largest total of an integer table that can be sampled."""

NO_BOUND = 2**63 - 1
"""Stands for an infinite upper bound in an int64 array."""

_SHORT = 1000
"""Items, below which `argmin` is several times quicker than `min`."""


def _broken(name: str, rule: str, place: str, value: Any) -> ValueError:
    message = f"{name} must be {rule}, but {place} is {value}"
    if rule == "free of NaN" and name.startswith("table"):
        message += (
            "; to leave such cells out, pass numpy.ma.masked_invalid(table), or to count them as 0, "
            "numpy.nan_to_num(table), with the table as a dense array of floats"
        )
    return ValueError(message)


def _refuse(name: str, array: Array, bad: Array, rule: str) -> None:
    """Raise for the first entry of `array` that `bad` marks."""
    if bad.any():
        index = tuple(int(k) for k in np.argwhere(bad)[0]) if array.ndim else ()
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        raise _broken(name, rule, place, array[index])


def _from_pandas(name: str, frame: Any) -> Array:
    """NumPy would make objects of nullable types, and floats of integers that stand beside another type."""
    if frame.ndim == 2 and frame.dtypes.nunique() == 1 and isinstance(frame.dtypes.iloc[0], np.dtype):
        return frame.to_numpy()
    if (missing := np.asarray(frame.isna())).any():
        _refuse(name, np.asarray(frame, dtype=object), missing, "free of NaN")
    series = [column for _, column in frame.items()] if frame.ndim == 2 else [frame]
    columns = [column.to_numpy(getattr(column.dtype, "numpy_dtype", None)) for column in series]
    if frame.ndim == 1 or not columns:
        return columns[0] if columns else frame.to_numpy()
    if any(column.dtype.kind in "iu" and column.size and column.max() >= 2**53 for column in columns):
        columns = [column.astype(object) for column in columns]
    return np.stack(columns, axis=1)


def is_masked(values: Any) -> bool:
    """Whether it leaves cells out: a masked array, a `Table` with a mask, or lists that hold such."""
    if isinstance(values, list | tuple):
        return not set(map(type, values)) <= {int, float} and any(map(is_masked, values))
    if hasattr(values, "row_labels"):
        return values.mask is not None and bool(values.mask.any())
    return isinstance(values, np.ma.MaskedArray) and bool(values.mask.any())


def _filled(values: Any) -> tuple[Any, ...]:
    if isinstance(values, list | tuple):
        return tuple(zip(*map(_filled, values), strict=True)) if values else ((), ())
    if hasattr(values, "row_labels") and values.mask is not None:
        return values.values, values.mask
    return 0 if values is np.ma.masked else np.ma.filled(values, 0), np.ma.getmaskarray(values)


def split_mask(name: str, table: Any) -> tuple[Any, Array | None]:
    """The table with 0 in the cells that it leaves out, whatever they hide, and which those are, or None."""
    if not is_masked(table):
        return table, None
    cells, mask = _filled(table)
    return as_numbers(name, cells), np.array(mask)


def as_numbers(name: str, values: Any, *, infinite: bool = False) -> Array:
    """Non-negative numbers as an array. Its dtype is object where a machine type would lose digits."""
    if is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    if hasattr(values, "toarray"):
        values = values.toarray()
    if hasattr(values, "iloc"):
        values = _from_pandas(name, values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    kind = array.dtype.kind
    if kind == "f" and isinstance(values, list | tuple) and (np.isfinite(array) & (array >= 2.0**53)).any():
        array, kind = np.asarray(values, dtype=object), "O"  # large integers beside floats
    if kind == "b":
        return array.astype(np.int64)
    if kind not in "iufO":
        shown = repr(array.flat[0].item()) if array.size else str(array.dtype)
        raise TypeError(f"{name} must hold real numbers, not {shown}")
    if kind == "O":
        for item in array.flat:
            if not isinstance(item, numbers.Real | np.bool_) and not hasattr(item, "as_integer_ratio"):
                raise TypeError(f"{name} must hold real numbers, not {item!r}")
    if kind in "fO":
        _refuse(name, array, np.asarray(array != array), "free of NaN")
        if not infinite:
            _refuse(name, array, np.asarray(array == math.inf), "finite")
    if array.size and (array.item(array.argmin()) if array.size < _SHORT else array.min()) < 0:
        _refuse(name, array, np.asarray(array < 0), "non-negative")
    return array


def as_whole(name: str, array: Array) -> Array:
    """The result of `as_numbers` as int64, or as Python integers where int64 is too small."""
    kind = array.dtype.kind
    if kind == "i":
        return array.astype(np.int64, order="C")
    if kind != "u":
        _refuse(name, array, np.asarray(array % 1 != 0), "whole numbers for an integer table")
    if array.size and int(array.max()) > NO_BOUND:
        return np.array([int(item) for item in array.flat], dtype=object).reshape(array.shape)
    return array.astype(np.int64, order="C")


def as_margin(name: str, values: Any) -> Array:
    """One margin, as from `as_numbers`."""
    array = as_numbers(name, values)
    if array.ndim == 2 and 1 in array.shape and (isinstance(values, np.matrix) or hasattr(values, "toarray")):
        array = array.ravel()  # the sums of a sparse matrix keep both dimensions
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} must have at least one entry, but is empty")
    return array


def exact_sum(array: Array) -> int:
    """The sum of a result of `as_whole`, without overflow."""
    if array.size > 64 and array.dtype != object and int(array.max()) * array.size <= NO_BOUND:
        return int(array.sum())
    return sum(array.ravel().tolist())


def check_totals(total: Any, other: Any, slack: float = 0) -> None:
    if abs(total - other) > slack:
        raise ValueError(
            f"rows and cols must have the same total, but rows sum to {total} and cols to {other}"
        )


def whole_margins(rows: Any, cols: Any) -> tuple[Array, Array, int]:
    """The margins of an integer table, as from `as_whole`, and their common total."""
    rows, cols = as_whole("rows", as_margin("rows", rows)), as_whole("cols", as_margin("cols", cols))
    total = exact_sum(rows)
    check_totals(total, exact_sum(cols))
    return rows, cols, total


def real_margins(rows: Any, cols: Any) -> tuple[Array, Array, float]:
    """The margins of a real table as float64, and their total. Totals that differ by rounding are equal."""
    rows, cols = as_margin("rows", rows), as_margin("cols", cols)
    precision = max(float(np.finfo(a.dtype).eps) if a.dtype.kind == "f" else 0.0 for a in (rows, cols))
    try:
        rows, cols = rows.astype(np.float64), cols.astype(np.float64)
        total, other = math.fsum(rows), math.fsum(cols)
    except OverflowError:
        raise ValueError("the total of rows or cols is too large for a float") from None
    check_totals(total, other, max(1e-12, 4 * precision) * max(total, other))
    return rows, cols, total


def as_table(name: str, table: Any, *, real: bool = False) -> Array:
    """An observed table: float64 if `real`, or else int64 with a total that int64 can hold."""
    array = as_numbers(name, table)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be two-dimensional and not empty, but has shape {array.shape}")
    if real:
        return array.astype(np.float64)
    array = as_whole(name, array)
    if (total := exact_sum(array)) > MAX_TOTAL:
        raise ValueError(f"the total of {name} must be at most 2**62, but is {total}")
    return array


def is_sparse(table: Any) -> bool:
    """Whether it is a SciPy sparse table, or a `Table` that is held sparse."""
    return hasattr(table, "tocsr") and getattr(table, "_is_sparse", True)


def as_sparse_table(name: str, table: Any, *, real: bool = False) -> Any:
    """Like `as_table`, for one that `is_sparse`: a new canonical `csr_array`, with no stored zeros."""
    from scipy.sparse import csr_array

    if len(table.shape) != 2 or 0 in table.shape:
        raise ValueError(f"{name} must be two-dimensional and not empty, but has shape {table.shape}")
    entries = (table if hasattr(table, "tocoo") else table.tocsr()).tocoo()
    data = entries.data
    if data.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {data.dtype}")
    if data.dtype.kind in "iu" and (total := exact_sum(data)) > MAX_TOTAL and not real:
        raise ValueError(f"the total of {name} must be at most 2**62, but is {total}")
    wide = np.float64 if real or data.dtype.kind == "f" else np.int64  # so that repeated entries cannot wrap
    cells = csr_array((data.astype(wide), (entries.row, entries.col)), shape=table.shape)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    if data.dtype.kind == "b":  # SciPy takes the OR of repeated entries
        cells.data.fill(1)
    data = cells.data
    rules = {"free of NaN": data != data, "finite": data == math.inf, "non-negative": data < 0}
    if not real and wide is np.float64:
        rules["whole numbers for an integer table"] = data != np.floor(data)
    for rule, bad in rules.items():
        if bad.any():
            at = int(np.argmax(bad))
            row = int(np.searchsorted(cells.indptr, at, side="right")) - 1
            raise _broken(name, rule, f"{name}[{row}, {cells.indices[at]}]", data[at])
    if data.size:
        cells.data = as_table(name, data[np.newaxis], real=real)[0]
    return cells.astype(np.float64 if real else np.int64, copy=False)


def broadcast(name: str, array: Array, shape: tuple[int, int]) -> Array:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not broadcast to {shape}") from None


def as_flag(name: str, value: Any) -> bool:
    if type(value) not in (bool, np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[str], other: str = "") -> None:
    """`other` words what else the argument may be, as in "a function or "."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {other}one of {', '.join(map(repr, choices))}, not {value!r}")


def as_count(name: str, value: Any, minimum: int = 0) -> int:
    """An integer argument of at least `minimum`."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if value < minimum:
        raise ValueError(f"{name} must be at least {minimum}, not {value}")
    return operator.index(value)


def as_size(name: str, value: Any, minimum: int = 0) -> int:
    """How many tables to draw."""
    if (count := as_count(name, value, minimum)) > MAX_TOTAL:
        raise ValueError(f"{option(name)} must be at most 2**62, but is about 10**{math.log10(count):.0f}")
    return count


def as_limit(name: str, value: Any) -> int | None:
    """`max_attempts` or `max_memory`: None for the default, or a positive number such as 1e9 or inf."""
    if value is None:
        return None
    if isinstance(value, float) and value >= 1:
        value = int(min(value, NO_BOUND))
    return min(as_count(name, value, 1), NO_BOUND)


def as_shape(size: Any) -> tuple[int, ...]:
    """The leading dimensions that `size` asks for."""
    if size is None:
        return ()
    if isinstance(size, tuple | list) or (isinstance(size, np.ndarray) and size.ndim == 1):
        return tuple(as_size("size", length) for length in size)
    return (as_size("size", size),)
