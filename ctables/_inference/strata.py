"""Reads the observed table of a test as one or more strata, and deals the bounds out to them."""

from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import labels_of
from .._base.given import Frame, given_table
from .._base.sparse import SparseStack
from .stacks import as_sparse, resized


def _is_table(item: Any) -> bool:
    """Whether it is one table that has labels or is sparse."""
    marks = "tocsr", "iloc", "row_labels", "dims"
    return any(hasattr(item, name) for name in marks) and len(item.shape) == 2


def _is_listed(items: Any) -> bool:
    """Whether it is a list of tables that one array would not do justice to."""
    if not isinstance(items, list | tuple):
        return False
    try:
        return any(map(_is_table, items)) or len({(len(own), len(own[0])) for own in items}) > 1
    except (TypeError, LookupError):  # the rows of one table
        return False


def _listed_strata(strata: Any, real: bool) -> tuple[SparseStack, list[Frame]]:
    stacks, frames = [], list[Frame]()
    for s, table in enumerate(strata):
        cells, frame = given_table(f"table[{s}]", table, real)
        first = frames[0] if frames else frame
        for ours, theirs in zip(frame.labels, first.labels, strict=True):
            if ours and theirs and ours != theirs and set(ours) == set(theirs):
                raise ValueError(f"table[{s}] has the same labels as table[0], but in another order")
        alike = frame.mask is first.mask and (frame.shape, frame.labels) == (first.shape, first.labels)
        stacks.append(_stack_of(cells))
        frames.append(first if alike else frame)
    m, n = np.max([frame.shape for frame in frames], axis=0).tolist()
    return SparseStack.join([as_sparse(resized(stack, (m, n))) for stack in stacks]), frames


def _stack_of(cells: Any) -> SparseStack:
    return as_sparse(cells[np.newaxis]) if isinstance(cells, np.ndarray) else SparseStack.of_csr(cells)


def read_strata(table: Any, real: bool) -> tuple[SparseStack, list[Frame], bool]:
    """The cells, with empty lines added to the smaller strata; their frames; and whether they are strata."""
    if inputs.is_sparse(table) and len(table.shape) == 3:
        rows, (k, m, _) = table.reshape(-1, table.shape[2]).tocsr(), table.shape
        table = [rows[s * m : (s + 1) * m] for s in range(k)]
    if _is_table(table):
        cells, frame = given_table("table", table, real)
        return _stack_of(cells), [frame], False
    if _is_listed(table):
        return *_listed_strata(table, real), True
    cells, mask = inputs.split_mask("table", table)
    cells = inputs.as_numbers("table", cells)
    if cells.ndim not in (2, 3) or not cells.size:
        raise ValueError(
            f"table must be two-dimensional, or three-dimensional for strata, and not empty, but has shape "
            f"{cells.shape}"
        )
    whole = cells if real else inputs.as_whole("table", cells)  # so that an error gives the cell's own index
    m, n = cells.shape[-2:]
    tables = as_sparse(inputs.as_table("table", whole.reshape(-1, n), real=real).reshape(-1, m, n))
    frames = [Frame((m, n), labels_of(table), None)] * len(tables)
    if mask is not None:
        frames = [frames[0]._replace(mask=own) if own.any() else frames[0] for own in mask.reshape(-1, m, n)]
    return tables, frames, cells.ndim == 3


def by_stratum(name: str, bound: Any, count: int) -> list[Any]:
    """A bound for each of `count` strata. Those that share one get the same object."""
    if _is_listed(bound) or (hasattr(type(bound), "dims") and bound.ndim == 3):
        own = list(bound)
    elif bound is None or _is_table(bound):
        own = [bound]
    else:
        array = inputs.as_numbers(name, bound, infinite=True)
        own = list(array) if array.ndim == 3 else [bound]
    if len(own) not in (1, count):
        raise ValueError(f"{name} has bounds for {len(own)} strata, but table has {count}")
    return own * (count // len(own))
