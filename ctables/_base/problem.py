"""A validated request: margins, bounds, law and limits."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import inputs
from .bounds import Bounds, Labels, check_order, make_bounds, margin_labels
from .inputs import Array
from .laws import as_laws, is_continuous
from .wording import option

NAMED_LAWS = ("uniform", "hypergeometric")

DEFAULT_MEMORY = 2**31
TABLE_NANOSECONDS = 60e9
"""The most predicted work for one table, unless `max_attempts` allows more."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Margins are private int64 copies, or float64 if `real`."""

    rows: Array
    cols: Array
    law: Any
    """One of NAMED_LAWS, or a `laws.Laws`."""
    bounds: Bounds
    real: bool
    symmetric: bool = False
    """If so, the margins are equal, the bounds symmetric, the cells integers and the law a named one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, tuple(getattr(self, field.name) for field in fields(self))  # without what is cached

    @cached_property
    def lower(self) -> Array | None:
        """m by n, made on first use. Code for large tables reads `bounds`."""
        return self.bounds.lower_cells(self.shape)

    @cached_property
    def upper(self) -> Array | None:
        """Likewise, with the zeros of the diagonal."""
        return self.bounds.upper_cells(self.shape, self.real)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @property
    def dtype(self) -> type:
        return np.float64 if self.real else np.int64


@dataclass(frozen=True)
class Budget:
    """How many tables the set-up is for (None: many), and the user's limits (None: the defaults)."""

    draws: int | None = None
    max_attempts: int | None = None
    max_memory: int | None = None
    max_set_up: float = 0
    """Nominal nanoseconds after which a compiled set-up is refused; 0 for no limit."""
    exact: bool = True
    offers_inexact: bool = False
    """Whether the caller has the option `exact`, for a refusal to offer."""


def make_budget(draws: int | None, max_attempts: Any, max_memory: Any) -> Budget:
    return Budget(
        draws, inputs.as_limit("max_attempts", max_attempts), inputs.as_limit("max_memory", max_memory)
    )


def sampling_budget(draws: int | None, max_attempts: Any, max_memory: Any, exact: Any) -> Budget:
    budget = make_budget(draws, max_attempts, max_memory)
    return replace(budget, exact=inputs.as_flag("exact", exact), offers_inexact=True)


def check_symmetric(name: str, cells: Any) -> None:
    """Raise unless a table or a bound, dense or sparse, equals its transpose."""
    if cells.shape[0] != cells.shape[1]:
        raise ValueError(
            "{} needs a square table, but this one is {}x{}".format(option("symmetric", True), *cells.shape)
        )
    rows, cols = (cells != cells.T).nonzero()
    if len(rows):
        i, j = rows[0], cols[0]
        raise ValueError(
            f"{option('symmetric', True)} needs {name} to equal its transpose, but "
            f"{name}[{i}, {j}] is {cells[i, j]} and {name}[{j}, {i}] is {cells[j, i]}"
        )


def other_margin(rows: Any, cols: Any, symmetric: Any) -> Any:
    """`cols`, which a symmetric table may leave out."""
    if not inputs.as_flag("symmetric", symmetric):
        if cols is None:
            raise TypeError(f"cols is missing; it may be left out only with {option('symmetric', True)}")
        return cols
    if cols is None:
        return rows
    if np.isscalar(cols):
        raise TypeError(
            f"cols must be the column sums, not {cols!r}; where they are left out, pass size by name"
        )
    first, second = inputs.as_margin("rows", rows), inputs.as_margin("cols", cols)
    if len(first) != len(second):
        cause = f"rows has {len(first)} and cols {len(second)}"
    elif len(differ := np.flatnonzero(first != second)):
        cause = f"rows[{differ[0]}] is {first[differ[0]]} and cols[{differ[0]}] is {second[differ[0]]}"
    else:
        return cols
    raise ValueError(f"{option('symmetric', True)} needs the same sums in rows and cols, but {cause}")


def make_problem(
    rows: Any,
    cols: Any,
    law: Any,
    lower: Any,
    upper: Any,
    real: Any,
    zero_diagonal: Any = False,
    labels: Labels | None = None,
    symmetric: Any = False,
) -> Problem:
    """`labels` are those of the observed table, if there is one; otherwise the margins may have some."""
    cols = other_margin(rows, cols, symmetric)
    real, labels = inputs.as_flag("real", real), labels or margin_labels(rows, cols)
    named = isinstance(law, str)
    if symmetric and (real or not named):
        other = option("real", True) if real else "SciPy distributions"
        raise ValueError(
            f"{option('symmetric', True)} is for integer tables under the uniform or the hypergeometric law, "
            f"and cannot be combined with {other}"
        )
    if not named:
        real = real or is_continuous(law)
    elif law not in NAMED_LAWS:
        raise ValueError(f"law must be 'uniform', 'hypergeometric' or SciPy distributions, not {law!r}")
    if real:
        if named and law == "hypergeometric":
            raise ValueError(
                f"{option('law', 'hypergeometric')} is a law on integer tables, but {option('real', True)}"
            )
        rows, cols, _ = inputs.real_margins(rows, cols)
    else:
        rows, cols, total = inputs.whole_margins(rows, cols)
        if total > inputs.MAX_TOTAL:
            raise ValueError(f"the total of rows must be at most 2**62 for sampling, but is {total}")
    if not named:
        law = as_laws("law", law, (len(rows), len(cols)), labels)
        if real and law.discrete:
            raise ValueError(f"{option('real', True)} needs a continuous law, but law has {law.describe(0)}")
    bounds = make_bounds(lower, upper, zero_diagonal, (len(rows), len(cols)), bool(real), labels)
    if symmetric:
        check_order(option("symmetric", True), labels)
        for name, bound in ("lower", bounds.lower), ("upper", bounds.upper):
            if bound is not None and bound.ndim:
                check_symmetric(name, bound)
    return Problem(rows, cols, law, bounds, bool(real), bool(symmetric))
