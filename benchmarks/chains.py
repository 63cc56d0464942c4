"""What the usual Markov chains on binary tables cost for one effectively independent table.

    pip install networkit pybirewirex    # optional, and for this benchmark only
    apt-get install r-cran-vegan         # likewise

Two independent tables differ, on average, by some number D of ones that have moved. A chain that has moved d
of them has the correlation 1 - d / D with its start, pooled over the cells. A table counts as effectively
independent once that is down to 0.05. Each chain starts from a table that is already burnt in. Its steps are
doubled until it gets there, and the CPU seconds of one thread are interpolated between the last two runs.

That is generous to the chains. Burn-in, loading and conversions are free, each is tried in two settings and
its better one counts, and their own defaults run several times longer. The time covers the steps, and handing
over each table in the chain's own form.

The start and D come from a plain curveball in this file, so they depend on no peer, nor on ctables.
"""

import math
import shutil
import subprocess
import time
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import cache, partial
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

CORRELATION = 0.05

_MIXING_ROUNDS = 24  # of the reference chain between independent tables; its burn-in is twice that
_MOVES_SEEN = 10_000  # a small table is run several times, so that about this many ones are compared
_DENSE_CELLS = 3 * 10**7  # vegan holds several copies of a dense table


class Cost(NamedTuple):
    seconds: float | None  # None if the peer is missing or does not apply
    note: str  # the setting and its steps, or why there is no time
    at_least: bool = False  # time ran out, and the table was still correlated after `seconds`


class Run(NamedTuple):
    steps: int
    moved: float
    seconds: float


Runs = Generator[Run, None, None]  # with twice the steps each time
Setting = tuple[str, Callable[[int], Runs]]  # what a step is, and the runs for a number of repeats


def table_of(row: Any, col: Any, shape: tuple[int, int]) -> sparse.coo_array:
    return sparse.coo_array((np.ones(len(row), np.int16), (row, col)), shape=shape)


def moved(before: Any, after: Any) -> int:
    places = (table.row.astype(np.int64) * table.shape[1] + table.col for table in (before, after))
    return before.nnz - len(np.intersect1d(*places, assume_unique=True))


def some_table(rows: Any, cols: Any, zero_diagonal: bool) -> sparse.coo_array:
    """Each row takes the columns that lack most. With Kleitman and Wang's rule for ties, that cannot fail."""
    unfilled, lacking, chosen = rows.copy(), cols.copy(), []
    for i, size in enumerate(rows):
        priority = lacking
        if zero_diagonal:
            unfilled[i] = 0
            priority = lacking * (len(cols) + 1) + unfilled
            priority[i] = -1
        chosen.append(np.argpartition(-priority, size - 1)[:size].copy())
        lacking[chosen[-1]] -= 1
    table = table_of(np.repeat(np.arange(len(rows)), rows), np.concatenate(chosen), (len(rows), len(cols)))
    if lacking.any() or (zero_diagonal and table.diagonal().any()):
        raise ValueError("no binary table has these margins")
    return table


def traded(table: Any, zero_diagonal: bool, rng: np.random.Generator, alike: bool) -> sparse.coo_array:
    """Pairs off the rows, and deals out again the ones that only one row of a pair has. Pairs that are
    `alike` in their sums let the fullest rows mix quickly."""
    (m, n), row, col = table.shape, table.row, table.col.astype(np.int64)
    noise = rng.normal(size=m)
    order = np.argsort(np.bincount(row, minlength=m) * np.exp(noise / 2) if alike else noise)
    pair = (np.argsort(order) + rng.integers(2)) // 2
    place = pair[row] * n + col
    by_place = np.argsort(place)
    row, col, twice = row[by_place], col[by_place], np.diff(place[by_place]) == 0
    free = ~(np.append(twice, False) | np.append(False, twice))
    if zero_diagonal:
        free &= pair[row] != pair[col]
    holders = row[free]
    row[free] = holders[np.argsort(pair[holders] + rng.random(len(holders)))]
    return table_of(row, col, (m, n))


def mixed(table: Any, zero_diagonal: bool, rng: np.random.Generator) -> sparse.coo_array:
    for number in range(_MIXING_ROUNDS):  # rows and columns in turn
        table = traded(table, zero_diagonal, rng, alike=number % 4 < 2).T
    return table


def vegan_runs(table: Any, repeats: int) -> Runs:
    m, n = table.shape
    command = ["Rscript", str(Path(__file__).with_name("chains.R"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as r:
        print(m, n, file=r.stdin)
        print(*(table.col.astype(np.int64) * m + table.row).tolist(), file=r.stdin)
        for doublings in count():
            steps = math.ceil(m / 2) << doublings
            print(steps, repeats, file=r.stdin, flush=True)
            yield Run(steps, *map(float, r.stdout.readline().split()))


def python_runs(
    state: Any, advance: Callable[[Any, int], Any], read: Callable[[Any], Any], steps: int, repeats: int
) -> Runs:
    """`advance` takes a table in the peer's own form some steps on, and `read` makes it a sparse array."""
    table = read(state)
    while True:
        total = elapsed = 0.0
        for _ in range(repeats):
            start = time.process_time()
            state = advance(state, steps)
            elapsed += time.process_time() - start
            before, table = table, read(state)
            total += moved(before, table)
        yield Run(steps, total / repeats, elapsed / repeats)
        steps *= 2


def networkit_runs(table: Any, zero_diagonal: bool, repeats: int) -> Runs:
    """Row i and column i are one node, which halves the graph. Its shuffle of nodes with equal degrees is
    off: that would hide the correlation, but leave the graph as it was up to labels."""
    import networkit

    def advance(graph: Any, rounds: int) -> Any:
        chain = networkit.randomization.GlobalCurveball(graph, rounds, not zero_diagonal, False)
        chain.run()
        return chain.getGraph()

    def read(graph: Any) -> Any:
        return table_of(*np.array(list(graph.iterEdges())).T, table.shape)

    networkit.setNumberOfThreads(1)
    networkit.setSeed(0, False)
    graph = networkit.Graph(max(table.shape), directed=True)
    graph.addEdges((table.row.astype(np.uint64), table.col.astype(np.uint64)))
    return python_runs(graph, advance, read, 1, repeats)


def birewire_runs(table: Any, dense: bool, repeats: int) -> Runs:
    from pybirewirex import rewire_bipartite

    seeds = count(1)

    def advance(state: Any, steps: int) -> Any:
        return rewire_bipartite(state, steps, seed=next(seeds))

    return python_runs(table.toarray() if dense else table, advance, sparse.coo_array, table.nnz, repeats)


@cache
def has_vegan() -> bool:
    command = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "vegan")))']
    return bool(shutil.which("Rscript")) and subprocess.run(command).returncode == 0


def peers(table: Any, zero_diagonal: bool) -> Iterator[tuple[str, list[Setting] | str]]:
    """Each peer with its settings, or with the reason why it has none."""
    sides = {"rows": table, "columns": table.T}
    fits = math.prod(table.shape) <= _DENSE_CELLS
    no_diagonal = zero_diagonal and "cannot keep a zero diagonal"
    forms = {"dense": True, "sparse": False} if fits else {"sparse": False}
    yield (
        "vegan",
        (not has_vegan() and "not installed")
        or no_diagonal
        or (not fits and "too large to hold dense")
        or [(f"trades of {side}", partial(vegan_runs, lines)) for side, lines in sides.items()],
    )
    yield (
        "NetworKit",
        (not find_spec("networkit") and "not installed")
        or [
            (f"rounds of {side}", partial(networkit_runs, lines, zero_diagonal))
            for side, lines in sides.items()
        ],
    )
    yield (
        "pybirewirex",
        (not find_spec("pybirewirex") and "not installed")
        or no_diagonal
        or [(f"{form} switches", partial(birewire_runs, table, dense)) for form, dense in forms.items()],
    )


def cost_of(runs: Runs, unit: str, distance: float, repeats: int, limit: float, to_beat: float) -> Cost:
    """Stops early if the next run would pass `limit` seconds in all, or a table has cost `to_beat`."""
    spent, last, last_correlation = 0.0, None, 1.0
    with closing(runs):
        while True:
            run = next(runs)
            correlation = 1 - run.moved / distance
            if correlation <= CORRELATION:
                break
            spent += repeats * run.seconds
            if spent + 2 * repeats * run.seconds > limit or run.seconds > to_beat:
                return Cost(run.seconds, f"correlation {correlation:.2f} after {run.steps:,} {unit}", True)
            last, last_correlation = run, correlation
    if last is None:
        return Cost(run.seconds, f"{run.steps:,} {unit}")
    # The decay is about exponential and never faster, so a correlation below the last one's square is noise.
    floored = max(correlation, min(last_correlation**2, CORRELATION))
    share = math.log(last_correlation / CORRELATION) / math.log(last_correlation / floored)
    seconds = last.seconds + share * (run.seconds - last.seconds)
    return Cost(seconds, f"{round(last.steps * (1 + share)):,} {unit}")


def chain_costs(name: str, rows: Any, cols: Any, zero_diagonal: bool, limit: float = 20) -> dict[str, Cost]:
    """The cost of an effectively independent table for "vegan", "NetworKit" and "pybirewirex".

    `name` seeds the start. The chains' steps take about `limit` CPU seconds in all, at most.
    """
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    table = some_table(np.array(rows), np.array(cols), zero_diagonal)
    repeats = min(200, math.ceil(_MOVES_SEEN / max(1, min(table.nnz, math.prod(table.shape) - table.nnz))))
    table, distance = mixed(mixed(table, zero_diagonal, rng), zero_diagonal, rng), 0.0
    for _ in range(repeats):
        before, table = table, mixed(table, zero_diagonal, rng)
        distance += moved(before, table) / repeats
    found, costs = dict(peers(table, zero_diagonal)), {}
    runnable = sum(len(settings) for settings in found.values() if not isinstance(settings, str))
    for peer, settings in found.items():
        if isinstance(settings, str) or not distance:
            costs[peer] = Cost(None, settings if isinstance(settings, str) else "no trade changes the table")
            continue
        best = Cost(math.inf, "")
        for unit, runs in settings:
            cost = cost_of(runs(repeats), unit, distance, repeats, limit / runnable, best.seconds)
            best = min(best, cost, key=lambda cost: cost.seconds)
        costs[peer] = best
    return costs
