"""A validated request: margins, bounds, law and limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import inputs
from .bounds import Bounds, Labels, make_bounds, margin_labels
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.rows, self.cols, self.law, self.bounds, self.real)  # without what is cached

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


def make_budget(draws: int | None, max_attempts: Any, max_memory: Any) -> Budget:
    return Budget(
        draws, inputs.as_limit("max_attempts", max_attempts), inputs.as_limit("max_memory", max_memory)
    )


def make_problem(
    rows: Any,
    cols: Any,
    law: Any,
    lower: Any,
    upper: Any,
    real: Any,
    zero_diagonal: Any = False,
    labels: Labels | None = None,
) -> Problem:
    """`labels` are those of the observed table, if there is one; otherwise the margins may have some."""
    real, labels = inputs.as_flag("real", real), labels or margin_labels(rows, cols)
    named = isinstance(law, str)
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
    return Problem(rows, cols, law, bounds, bool(real))
