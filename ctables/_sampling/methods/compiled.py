"""The integer methods of the C library, which also chooses among them."""

import math
from functools import partial
from threading import Lock

from ..._base.inputs import Array
from ..._base.problem import Budget, Problem
from ..._base.sparse import SparseStack
from ..._core import BitSource, Kernel
from .base import Method, block_size

COMPILED_METHODS = (
    "auto",
    "columnwise",
    "two_row",
    "two_row_linear",
    "envelope",
    "cycles",
    "hypergeometric",
    "peeling",
    "tilted",
    "counted",
    "pairing",
    "sequential",
    "near_exact",
    "chain",
)
INEXACT_METHODS = ("near_exact", "chain")

CellWeights = tuple[Array, Array, Array]
"""(log_weights, start, length): value x of cell (i, j) has the log weight `log_weights[start[i, j] + x]`
for x < length[i, j], and is impossible beyond. -inf marks an impossible value. Cells with one law should
share one start, so that their rows can share tables."""

MOST_LOG_ATTEMPTS = 200  # that the C library counts in the cost of a table
_BLOCK_NANOSECONDS = 1e6
_WEIGHTS_SET_UP = Lock()


def attempt_cost(method: "Compiled | Kernel") -> float:
    """Predicted, in nominal nanoseconds."""
    return method.table_cost / math.exp(min(method.log_attempts, MOST_LOG_ATTEMPTS))


class Compiled(Method):
    """Uniform or hypergeometric integer tables, or with `weights` any discrete law."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        method: str,
        weights: CellWeights | None = None,
        unit: float = 0,
        log_means: Array | None = None,
    ) -> None:
        self._set_up = partial(
            Kernel,
            problem.rows,
            problem.cols,
            problem.bounds,
            weights is None and log_means is None and problem.law == "hypergeometric",
            weights,
            draws=budget.draws,
            max_attempts=budget.max_attempts,
            max_memory=budget.max_memory,
            unit=unit,
            log_means=log_means,
            max_set_up=budget.max_set_up,
            symmetric=problem.symmetric,
        )
        self.plain = self._set_up(method, exact=budget.exact)
        self.is_refused, self.exact = self.plain.is_refused, self.plain.exact
        self._weighted = self.plain if self.exact and not self.is_refused else None
        self._weighted_method = "auto" if method in INEXACT_METHODS else method
        self.name = self.plain.method
        self.table_cost, self.log_attempts = self.plain.table_cost, self.plain.log_attempts
        """Predicted for one table: nominal nanoseconds, and the log of its attempts."""
        cells = len(problem.rows) * len(problem.cols)
        self.block = block_size(_BLOCK_NANOSECONDS, self.table_cost, cells)

    @property
    def kernel(self) -> Kernel:
        """For weighted tables. Unless the plain ones are exact, it has a set-up of its own, on first use."""
        if self._weighted is None:
            with _WEIGHTS_SET_UP:
                self._weighted = self._weighted or self._set_up(self._weighted_method, for_weights=True)
        return self._weighted

    @property
    def warning(self) -> str:
        return self.plain.warning

    @property
    def log_bound(self) -> float:
        """log U. The mean weight of a trial is count / U; for real tables, volume / U."""
        return self.kernel.log_bound

    def fill(self, out: Array, source: BitSource) -> int:
        return self.plain.fill(out, source)

    def fill_weighted(self, out: Array, log_weights: Array, source: BitSource) -> None:
        self.kernel.fill_weighted(out, log_weights, source)

    def sparse(
        self, shape: tuple[int, int, int], log_weights: Array | None, source: BitSource
    ) -> SparseStack:
        kernel = self.plain if log_weights is None else self.kernel
        return SparseStack(shape, *kernel.sparse(shape[0], log_weights, source))

    def fill_trials(self, log_weights: Array, source: BitSource) -> None:
        """The logs of independent weights in [0, 1], one attempt each. A failed attempt gives -inf."""
        self.kernel.fill_trials(log_weights, source)
