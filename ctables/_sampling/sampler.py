"""`Sampler` and `sample`: set up a method once, then draw its tables block by block."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice
from threading import Event
from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import margins_of
from .._base.errors import Remedy
from .._base.given import arranged_like, given_table
from .._base.inputs import Array
from .._base.laws import is_continuous
from .._base.memory import allocate
from .._base.problem import check_symmetric, make_problem, sampling_budget
from .._base.progress import progress_bar
from .._base.sparse import SparseStack
from .._base.streams import Key, draw_key
from .._base.workers.parallel import ordered_map, thread_count
from .drawer import TASK_CELLS, Drawer
from .logpmf import logpmf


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
    law : "uniform", "hypergeometric", or SciPy distributions (frozen ones, or the newer objects)
        One distribution whose parameters broadcast to (m, n), or an m by n nested sequence of them, gives
        independent cells conditioned on the margins and on being non-negative.
    lower, upper : scalars or arrays that broadcast to (m, n)
        Bounds on the cells. `upper=1` gives binary tables, 0 is a structural zero, `numpy.inf` is no bound.
        Bounds with labels are matched to those of the table or of the margins.
    zero_diagonal : bool
        Structural zeros on the diagonal of a square table, on top of any bounds.
    symmetric : bool
        Tables that equal their transposes; `cols` may then be left out. A diagonal cell counts once in its
        row's sum. With `upper=1` and `zero_diagonal`, they are simple undirected graphs. The hypergeometric
        law is then that of a random pairing of the units, in which a pair within a line adds 2 to its cell.
    real : bool
        Draw real tables in place of integer ones. A continuous law implies it.
    method : str
        "auto" picks the cheapest exact method. "near_exact", "chain" and "approximate" are not exact.
    exact : bool
        With False, "near_exact" or "chain" is taken where exact tables cost several times as much, or are
        refused. The sampler's `exact` and `method` say what was taken.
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

    __slots__ = ("_drawer",)
    _drawer: Drawer

    def __init__(
        self,
        rows: Any,
        cols: Any = None,
        *,
        law: Any = "uniform",
        lower: Any = None,
        upper: Any = None,
        zero_diagonal: bool = False,
        symmetric: bool = False,
        real: bool = False,
        method: str = "auto",
        exact: bool = True,
        max_attempts: int | None = None,
        max_memory: int | None = None,
    ) -> None:
        problem = make_problem(rows, cols, law, lower, upper, real, zero_diagonal, symmetric=symmetric)
        object.__setattr__(
            self, "_drawer", Drawer(problem, method, sampling_budget(None, max_attempts, max_memory, exact))
        )

    @classmethod
    def from_table(cls, table: Any, **options: Any) -> "Sampler":
        """A sampler for the margins of an observed table. It takes the constructor's keywords.

        The masked cells of a masked array count as 0, and are 0 in every table.
        """
        real = bool(options.get("real")) or is_continuous(options.get("law", "uniform"))
        cells, frame = given_table("table", table, real)
        given = (arranged_like(table, options.get(name)) for name in ("lower", "upper"))
        options["lower"], options["upper"] = frame.bounds(*given)
        if options.get("symmetric"):
            check_symmetric("table", cells)
        return cls(*margins_of(cells, frame.labels), **options)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Sampler is immutable: cannot set {name!r}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Sampler is immutable: cannot delete {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        return sampler_of, (self._drawer, type(self))

    def __repr__(self) -> str:
        m, n = self._drawer.problem.shape
        kind = "real" if self._drawer.problem.real else "integer"
        return f"<ctables.Sampler of {m}x{n} {kind} tables, method={self.method!r}, exact={self.exact}>"

    @property
    def method(self) -> str:
        """The name of the method in use."""
        return self._drawer.method.name

    @property
    def exact(self) -> bool:
        """Whether the tables follow the law exactly."""
        return self._drawer.method.exact

    def sample(
        self,
        size: Any = None,
        *,
        sparse: bool = False,
        rng: Any = None,
        workers: Any = 1,
        progress: bool = False,
    ) -> Any:
        """Independent tables, as an array of shape `size + (m, n)`.

        With `sparse`, a table is a `scipy.sparse.csr_array`, and several are a flat list of them. The tables
        are the same as without it.

        `rng` is whatever `numpy.random.default_rng` takes. `workers` is a thread count (-1 for all cores), a
        `concurrent.futures.Executor` or a Dask client; it does not change the tables that a seed gives.
        """
        shape = inputs.as_shape(size)
        threads = thread_count(workers)
        count = math.prod(shape)
        if inputs.as_flag("sparse", sparse):
            tables = self._sparse_tables(count, draw_key(rng), workers, progress)
            return tables[0] if shape == () else tables
        out = self._drawer.empty(count)
        key = draw_key(rng)
        if threads is not None and count <= self._drawer.method.block:
            self._drawer.fill(out, key, range(count), None)
        else:
            self._fill_on(workers, key, out, progress)
        return out.reshape(shape + self._drawer.problem.shape)

    def batches(
        self,
        size: int,
        batch_size: int | None = None,
        *,
        sparse: bool = False,
        rng: Any = None,
        workers: Any = 1,
    ) -> Iterator[Any]:
        """The tables of `sample(size)` in arrays or lists of `batch_size` (by default a few megabytes)."""
        count = inputs.as_size("size", size)
        if batch_size is None:
            batch_size = max(1, TASK_CELLS // math.prod(self._drawer.problem.shape))
        batch_size = inputs.as_count("batch_size", batch_size, 1)
        thread_count(workers)
        if inputs.as_flag("sparse", sparse):
            return _in_lists(
                self._drawer.map(SparseStack.tolist, count, draw_key(rng), workers, True), batch_size
            )
        return self._rebatch(self._drawer.map(np.asarray, count, draw_key(rng), workers), count, batch_size)

    def weighted(self, size: Any, *, sparse: bool = False, rng: Any = None) -> tuple[Any, Array]:
        """Tables and their log importance weights, which are right up to one constant.

        Estimate a mean as `sum(w * f(table)) / sum(w)`. This also works where exact tables cost too much.
        """
        shape = inputs.as_shape(size)
        span, sparse = range(math.prod(shape)), inputs.as_flag("sparse", sparse)
        out, log_weights = self._drawer.weighted(draw_key(rng), span, None, sparse)
        if sparse:
            return (out.tolist()[0], log_weights.reshape(())) if shape == () else (out.tolist(), log_weights)
        return out.reshape(shape + self._drawer.problem.shape), log_weights.reshape(shape)

    def measure(self, size: int, *, rng: Any = None) -> Measurement:
        """Draw `size` tables, and report the mean attempts and random bits that one took."""
        count = inputs.as_size("size", size, 1)
        attempts = bits = 0
        for part, source in self._drawer.blocks(draw_key(rng), range(count), None):
            attempts += self._drawer.attempts(part.stop - part.start, source)
            bits += source.bits
        return Measurement(attempts / count, bits / count)

    def logpmf(self, table: Any) -> Any:
        """The log probability of a table, a stack or a list, dense or sparse: -inf where it is impossible.

        It is known for the hypergeometric law, and for the uniform law where `count` can answer.
        """
        return logpmf(self._drawer.problem, table)

    def _sparse_tables(self, count: int, key: Key, workers: Any, progress: bool) -> list[Any]:
        m, n = self._drawer.problem.shape
        entries = int(min(m * n, self._drawer.problem.rows.sum()))
        allocate(
            (count, 512 + 4 * m + 6 * entries),
            np.uint8,
            f"{count} sparse tables",
            Remedy("use", "Sampler.batches"),
        )
        tables: list[Any] = []
        runs = self._drawer.map(SparseStack.tolist, count, key, workers, True)
        with closing(runs), progress_bar(count, progress) as advance:
            for run in runs:
                tables += run
                advance(len(run))
        return tables

    def _fill_on(self, workers: Any, key: Key, out: Array, progress: bool) -> None:
        def in_place(span: range, stop: Event | None) -> None:
            self._drawer.fill(out[span.start : span.stop], key, span, stop)

        if thread_count(workers) is None:
            results: Generator[Any, None, None] = self._drawer.map(np.asarray, len(out), key, workers)
        else:
            results = ordered_map(in_place, self._drawer.spans(len(out)), workers)
        with closing(results), progress_bar(len(out), progress) as advance:
            for span, tables in zip(self._drawer.spans(len(out)), results, strict=True):
                if tables is not None:
                    out[span.start : span.stop] = tables
                advance(len(span))

    def _rebatch(self, runs: Generator[Array, None, None], count: int, batch_size: int) -> Iterator[Array]:
        with closing(runs):
            run = self._drawer.empty(0)
            for first in range(0, count, batch_size):
                batch = self._drawer.empty(min(batch_size, count - first))
                filled = 0
                while filled < len(batch):
                    if not len(run):
                        run = next(runs)
                    taken = min(len(run), len(batch) - filled)
                    batch[filled : filled + taken], run = run[:taken], run[taken:]
                    filled += taken
                yield batch


def _in_lists(runs: Generator[list[Any], None, None], batch_size: int) -> Iterator[list[Any]]:
    with closing(runs):
        tables = chain.from_iterable(runs)
        while batch := list(islice(tables, batch_size)):
            yield batch


def sampler_of(drawer: Drawer, kind: type[Sampler] = Sampler) -> Sampler:
    sampler = kind.__new__(kind)
    object.__setattr__(sampler, "_drawer", drawer)
    return sampler


def sample(
    rows: Any,
    cols: Any = None,
    size: Any = None,
    *,
    law: Any = "uniform",
    lower: Any = None,
    upper: Any = None,
    zero_diagonal: bool = False,
    symmetric: bool = False,
    real: bool = False,
    method: str = "auto",
    exact: bool = True,
    sparse: bool = False,
    rng: Any = None,
    workers: Any = 1,
    progress: bool = False,
    max_attempts: int | None = None,
    max_memory: int | None = None,
) -> Any:
    """Independent tables with row sums `rows` and column sums `cols`, of shape `size + (m, n)`.

    The arguments are those of `Sampler` and `Sampler.sample`. The set-up is weighed against `size`, so this
    may choose another method than a `Sampler` does.

    >>> sample([3, 2], [1, 4], size=5, rng=0).shape
    (5, 2, 2)
    """
    problem = make_problem(rows, cols, law, lower, upper, real, zero_diagonal, symmetric=symmetric)
    budget = sampling_budget(math.prod(inputs.as_shape(size)), max_attempts, max_memory, exact)
    return sampler_of(Drawer(problem, method, budget)).sample(
        size, sparse=sparse, rng=rng, workers=workers, progress=progress
    )
