"""`Sampler` and `sample`: set up a method once, then draw its tables block by block."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, TypeVar

import numpy as np

from . import _inputs, _methods
from ._core import BitSource
from ._errors import BudgetError
from ._inputs import Array
from ._laws import is_continuous
from ._logpmf import logpmf
from ._parallel import ordered_map, thread_count
from ._problem import Budget, Problem, make_budget, make_problem
from ._progress import progress_bar
from ._streams import Key, draw_key

Result = TypeVar("Result")

_BLOCKS_PER_TASK = 8
_TASK_CELLS = 2**19


@dataclass(frozen=True)
class Measurement:
    """Means per table. `random_bits` counts the bits that the random source handed out."""

    attempts: float
    random_bits: float


class Sampler:
    """Draws independent tables with the given margins. Set-up happens once, here, and is for many draws.

    A sampler is immutable, can be shared by threads, and can be pickled to pass it to another process.

    Parameters
    ----------
    rows, cols : one-dimensional array-likes
        The row sums and the column sums, with equal totals.
    law : "uniform", "hypergeometric", or frozen SciPy distributions
        One distribution whose parameters broadcast to (m, n), or an m by n nested sequence of them, gives
        independent cells conditioned on the margins and on being non-negative.
    lower, upper : scalars or arrays that broadcast to (m, n)
        Bounds on the cells. `upper=1` gives binary tables, 0 is a structural zero, `numpy.inf` is no bound.
    real : bool
        Draw real tables in place of integer ones. A continuous law implies it.
    method : str
        "auto" picks the cheapest exact method. Only "approximate" is not exact.
    max_attempts : int, optional
        The most attempts to spend on one table. By default, about a minute of expected work is allowed.
    max_memory : int, optional
        The most bytes that the set-up may use; 2 GiB by default.

    Raises
    ------
    InfeasibleError
        If no table has these margins and bounds.
    BudgetError
        If the set-up costs too much. If only the draws do, it is `sample` that raises, and `weighted` works.
    """

    __slots__ = ("_budget", "_method", "_problem", "_requested")
    _budget: Budget
    _method: _methods.Method
    _problem: Problem
    _requested: str

    def __init__(
        self,
        rows: Any,
        cols: Any,
        *,
        law: Any = "uniform",
        lower: Any = None,
        upper: Any = None,
        real: bool = False,
        method: str = "auto",
        max_attempts: int | None = None,
        max_memory: int | None = None,
    ) -> None:
        problem = make_problem(rows, cols, law, lower, upper, real)
        self._set_up(problem, method, make_budget(None, max_attempts, max_memory))

    @classmethod
    def from_table(cls, table: Any, **options: Any) -> "Sampler":
        """A sampler for the margins of an observed table. It takes the constructor's keywords."""
        real = bool(options.get("real")) or is_continuous(options.get("law", "uniform"))
        cells = _inputs.as_table("table", table, real=real)
        return cls(cells.sum(axis=1), cells.sum(axis=0), **options)

    @classmethod
    def _of(cls, problem: Problem, method: str, budget: Budget) -> "Sampler":
        sampler = cls.__new__(cls)
        sampler._set_up(problem, method, budget)
        return sampler

    def _set_up(self, problem: Problem, method: str, budget: Budget) -> None:
        object.__setattr__(self, "_method", _methods.set_up(problem, method, budget))
        object.__setattr__(self, "_problem", problem)
        object.__setattr__(self, "_requested", method)
        object.__setattr__(self, "_budget", budget)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Sampler is immutable: cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Sampler is immutable: cannot delete {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._of, (self._problem, self._requested, self._budget)

    def __repr__(self) -> str:
        m, n = self._problem.shape
        kind = "real" if self._problem.real else "integer"
        return f"<ctables.Sampler of {m}x{n} {kind} tables, method={self.method!r}, exact={self.exact}>"

    @property
    def method(self) -> str:
        """The name of the method in use."""
        return self._method.name

    @property
    def exact(self) -> bool:
        """Whether the tables follow the law exactly."""
        return self._method.exact

    def sample(self, size: Any = None, *, rng: Any = None, workers: Any = 1, progress: bool = False) -> Array:
        """Independent tables, as an array of shape `size + (m, n)`.

        `rng` is whatever `numpy.random.default_rng` takes. `workers` is a thread count (-1 for all cores), a
        `concurrent.futures.Executor` or a Dask client; it does not change the tables that a seed gives.
        """
        shape = _inputs.as_shape(size)
        threads = thread_count(workers)
        count = math.prod(shape)
        out = self._empty(count)
        key = draw_key(rng)
        if threads is not None and count <= self._method.block:
            self._fill(key, out, range(count), None)
        else:
            self._fill_on(workers, key, out, progress)
        return out.reshape(shape + self._problem.shape)

    def batches(
        self, size: int, batch_size: int | None = None, *, rng: Any = None, workers: Any = 1
    ) -> Iterator[Array]:
        """The tables of `sample(size)` in arrays of `batch_size` (a few megabytes by default)."""
        count = _inputs.as_count("size", size)
        if batch_size is None:
            batch_size = max(1, _TASK_CELLS // math.prod(self._problem.shape))
        batch_size = _inputs.as_count("batch_size", batch_size, 1)
        thread_count(workers)
        return self._rebatch(self._map(np.asarray, count, draw_key(rng), workers), count, batch_size)

    def weighted(self, size: Any, *, rng: Any = None) -> tuple[Array, Array]:
        """Tables and their log importance weights, which are right up to one constant.

        Estimate a mean as `sum(w * f(table)) / sum(w)`. This also works where exact tables cost too much.
        """
        shape = _inputs.as_shape(size)
        out, log_weights = self._weighted(draw_key(rng), range(math.prod(shape)), None)
        return out.reshape(shape + self._problem.shape), log_weights.reshape(shape)

    def measure(self, size: int, *, rng: Any = None) -> Measurement:
        """Draw `size` tables, and report the mean attempts and random bits that one took."""
        count = _inputs.as_count("size", size, 1)
        scratch = self._empty(min(count, self._method.block))
        attempts = bits = 0
        for part, source in self._blocks(draw_key(rng), range(count), None):
            attempts += self._method.fill(scratch[: part.stop - part.start], source)
            bits += source.bits
        return Measurement(attempts / count, bits / count)

    def logpmf(self, table: Any) -> Any:
        """The log probability of a table or a stack of tables: -inf outside the margins and bounds.

        It is known for the hypergeometric law, and for the uniform law where `count` can answer.
        """
        return logpmf(self._problem, table)

    def _empty(self, count: int) -> Array:
        m, n = self._problem.shape
        try:
            return np.empty((count, m, n), self._problem.dtype)
        except (MemoryError, ValueError):
            raise BudgetError(
                f"{count} tables of {m}x{n} cells need {8 * count * m * n / 2**30:.3g} GiB; "
                "draw them a few at a time with Sampler.batches"
            ) from None

    def _blocks(self, key: Key, span: range, stop: Event | None) -> Iterator[tuple[slice, BitSource]]:
        """Each block of the tables numbered `span`, as a slice counted from its start, with its stream."""
        block = self._method.block
        for first in range(0, len(span), block):
            source = BitSource(key, (span.start + first) // block, stop)
            yield slice(first, min(first + block, len(span))), source

    def _spans(self, count: int) -> Iterator[range]:
        """Splits the tables into tasks of whole blocks."""
        block = self._method.block
        fitting = _TASK_CELLS // (block * math.prod(self._problem.shape))
        step = block * max(1, min(_BLOCKS_PER_TASK, fitting, count // (16 * block)))
        return (range(first, min(first + step, count)) for first in range(0, count, step))

    def _fill(self, key: Key, out: Array, span: range, stop: Event | None) -> None:
        for part, source in self._blocks(key, span, stop):
            source.check()
            self._method.fill(out[part], source)

    def _weighted(self, key: Key, span: range, stop: Event | None) -> tuple[Array, Array]:
        out = self._empty(span.stop - span.start)  # len() would overflow before _empty could refuse
        log_weights = np.empty(len(out))
        for part, source in self._blocks(key, span, stop):
            source.check()
            self._method.fill_weighted(out[part], log_weights[part], source)
        return out, log_weights

    def _fill_on(self, workers: Any, key: Key, out: Array, progress: bool) -> None:
        def in_place(span: range, stop: Event | None) -> None:
            self._fill(key, out[span.start : span.stop], span, stop)

        if thread_count(workers) is None:
            results: Generator[Any, None, None] = self._map(np.asarray, len(out), key, workers)
        else:
            results = ordered_map(in_place, self._spans(len(out)), workers)
        with closing(results), progress_bar(len(out), progress) as advance:
            for span, tables in zip(self._spans(len(out)), results, strict=True):
                if tables is not None:
                    out[span.start : span.stop] = tables
                advance(len(span))

    def _apply(
        self, function: Callable[[Array], Result], key: Key, span: range, stop: Event | None
    ) -> Result:
        out = self._empty(len(span))
        self._fill(key, out, span, stop)
        return function(out)

    def _map(
        self, function: Callable[[Array], Result], count: int, key: Key, workers: Any
    ) -> Generator[Result, None, None]:
        """`function` of each run of the first `count` tables, computed where those tables are drawn."""
        return ordered_map(partial(self._apply, function, key), self._spans(count), workers)

    def _rebatch(self, runs: Generator[Array, None, None], count: int, batch_size: int) -> Iterator[Array]:
        with closing(runs):
            run = self._empty(0)
            for first in range(0, count, batch_size):
                batch = self._empty(min(batch_size, count - first))
                filled = 0
                while filled < len(batch):
                    if not len(run):
                        run = next(runs)
                    taken = min(len(run), len(batch) - filled)
                    batch[filled : filled + taken], run = run[:taken], run[taken:]
                    filled += taken
                yield batch


def sample(
    rows: Any,
    cols: Any,
    size: Any = None,
    *,
    law: Any = "uniform",
    lower: Any = None,
    upper: Any = None,
    real: bool = False,
    method: str = "auto",
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> Array:
    """Independent tables with row sums `rows` and column sums `cols`, of shape `size + (m, n)`.

    The arguments are those of `Sampler` and `Sampler.sample`. The set-up is weighed against `size`, so this
    may choose another method than a `Sampler` does.

    >>> sample([3, 2], [1, 4], size=5, rng=0).shape
    (5, 2, 2)
    """
    problem = make_problem(rows, cols, law, lower, upper, real)
    budget = make_budget(math.prod(_inputs.as_shape(size)), max_attempts, max_memory)
    return Sampler._of(problem, method, budget).sample(size, rng=rng, workers=workers, progress=progress)
