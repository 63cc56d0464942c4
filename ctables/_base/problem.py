"""A validated request: margins, bounds, law and limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _inputs
from ._inputs import Array
from ._laws import as_laws, is_continuous

NAMED_LAWS = ("uniform", "hypergeometric")

DEFAULT_MEMORY = 2**31
TABLE_NANOSECONDS = 60e9
"""The most predicted work for one table, unless `max_attempts` allows more."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays are int64, or float64 if `real`; they are private copies. Bounds are m by n, or None."""

    rows: Array
    cols: Array
    law: Any
    """One of NAMED_LAWS, or a `_laws.Laws`."""
    lower: Array | None
    upper: Array | None
    real: bool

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


def make_budget(draws: int | None, max_attempts: Any, max_memory: Any) -> Budget:
    return Budget(
        draws, _inputs.as_limit("max_attempts", max_attempts), _inputs.as_limit("max_memory", max_memory)
    )


def make_problem(rows: Any, cols: Any, law: Any, lower: Any, upper: Any, real: Any) -> Problem:
    if not isinstance(real, bool | np.bool_):
        raise TypeError(f"real must be True or False, not {real!r}")
    named = isinstance(law, str)
    if not named:
        real = real or is_continuous(law)
    elif law not in NAMED_LAWS:
        raise ValueError(f"law must be 'uniform', 'hypergeometric' or SciPy distributions, not {law!r}")
    if real:
        if named and law == "hypergeometric":
            raise ValueError("law='hypergeometric' is a law on integer tables, but real=True")
        rows, cols, _ = _inputs.real_margins(rows, cols)
    else:
        rows, cols, total = _inputs.whole_margins(rows, cols)
        if total > _inputs.MAX_TOTAL:
            raise ValueError(f"the total of rows must be at most 2**62 for sampling, but is {total}")
    if not named:
        law = as_laws("law", law, (len(rows), len(cols)))
        if real and law.discrete:
            raise ValueError(f"real=True needs a continuous law, but law has {law.describe(0)}")
    lower, upper = _inputs.as_bounds(lower, upper, (len(rows), len(cols)), real=bool(real))
    return Problem(rows, cols, law, lower, upper, bool(real))
