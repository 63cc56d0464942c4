"""The one shape that every sampling method has."""

from abc import ABC, abstractmethod

from ..._base.inputs import Array
from ..._base.wording import option
from ..._core import BitSource

_BLOCK_CELLS = 2**21
_SHARING_TABLES, _MOST_STRETCH = 32, 30
_UNSETTLED = "the chain did not settle in its trial run, so its tables may be biased and alike"


def block_size(nanoseconds: float, table_cost: float, cells: int) -> int:
    """How many tables take about this long, and fit in 16 MB.

    Slow ones get longer, since those of a block share the cost of fetching the method's own tables.
    """
    count = max(nanoseconds / table_cost, min(_SHARING_TABLES, _MOST_STRETCH * nanoseconds / table_cost))
    return max(1, min(int(count), _BLOCK_CELLS // cells))


class Method(ABC):
    """A method that has been set up for one problem.

    The constructor takes `(problem, budget)`. It raises ValueError if the method does not apply,
    InfeasibleError if no table exists, and BudgetError if the set-up costs too much. Set-up is a pure
    function of its arguments. Afterwards threads share the object, so drawing must not change what it draws.
    Seeding, threads, batches and progress are the caller's job.
    """

    name: str
    exact: bool = True
    is_settled: bool = True
    """False for a chain that was not seen to forget its start."""
    is_refused: bool = False
    """Whether `fill` is sure to raise a BudgetError."""

    block: int = 1
    """How many tables share one random stream: some milliseconds of work, and never read off a clock."""

    @property
    def warning(self) -> str:
        """Why its tables are in doubt, after those drawn so far; or empty."""
        return "" if self.is_settled else _UNSETTLED

    @abstractmethod
    def fill(self, out: Array, source: BitSource) -> int:
        """Overwrite the contiguous `out`, of shape (k <= block, m, n), and return the attempts made.

        Long work calls `source.check()` several times a second.
        """

    def fill_weighted(self, out: Array, log_weights: Array, source: BitSource) -> None:
        """Like `fill`, with importance weights up to a constant. Exact tables all weigh the same."""
        if not self.exact:
            raise ValueError(
                f"{option('method', self.name)} has no importance weights; use {option('method', 'auto')}"
            )
        self.fill(out, source)
        log_weights[:] = 0.0
