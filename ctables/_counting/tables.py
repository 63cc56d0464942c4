"""A set of tables to count, the ways to shrink it, and what a counting method offers for it."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from .._base.errors import InfeasibleError
from .._base.inputs import MAX_TOTAL, Array
from .._base.problem import DEFAULT_MEMORY
from .._core import find_table

DEFAULT_NANOSECONDS = 6e10


@dataclass(frozen=True)
class Limits:
    """The most nominal nanoseconds and bytes to spend. `check` raises to cancel the work."""

    time: float = DEFAULT_NANOSECONDS
    memory: float = DEFAULT_MEMORY
    check: Callable[[], object] | None = None


@dataclass(frozen=True)
class Plan:
    """One way to count, with its predicted nominal nanoseconds and bytes.

    `run` gives a gmpy2 integer, or None if it met a limit after all. A `gamble` cannot predict its cost:
    `time` is then the most that it will spend before it gives up.
    """

    time: float
    memory: float
    run: Callable[[], Any]
    gamble: bool = False

    def fits(self, limits: Limits) -> bool:
        return self.time <= limits.time and self.memory <= limits.memory


def describe_time(nanoseconds: float) -> str:
    seconds = nanoseconds / 1e9
    if seconds >= 1e15:
        return "more than a million years"
    unit, length = ("s", 1) if seconds < 7200 else ("hours", 3600) if seconds < 4e7 else ("years", 3.156e7)
    return f"about {float(f'{seconds / length:.2g}'):,.0f} {unit}"


def integer_array(values: Any, largest: int) -> Array:
    """`values` as int64 where that holds `largest` with room to add, or else as Python integers."""
    return np.array(values, dtype=np.int64 if largest < MAX_TOTAL else object)


def as_float(value: int) -> float:
    """For costs: huge values saturate."""
    return float(min(value, 10**100))


def log_binomial(a: int, b: int) -> float:
    """At least log C(a, b), and close to it, for a of any size."""
    b = min(b, a - b)
    if a < 10**9:
        return math.lgamma(a + 1) - math.lgamma(b + 1) - math.lgamma(a - b + 1) + 1e-12 * a
    return b * math.log(a) - math.lgamma(b + 1)


@dataclass(frozen=True, eq=False)
class Tables:
    """The non-negative integer tables with these margins. `caps` has shape (m, n), or (1, 1) for one cap.

    The counting methods take the results of `split`, which have at least two lines a side, no empty line, and
    even caps on even cells.
    """

    rows: tuple[int, ...]
    cols: tuple[int, ...]
    caps: Array | None = None
    even: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @cached_property
    def total(self) -> int:
        return sum(self.rows)

    @property
    def alike(self) -> bool:
        """Whether all cells have the same range."""
        return self.even is None and (self.caps is None or self.caps.size == 1)

    @property
    def common_cap(self) -> int:
        """The cap of every cell, if they are alike."""
        return self.total if self.caps is None else int(self.caps.flat[0])

    def all_caps(self) -> Array:
        caps = integer_array(self.total, self.total) if self.caps is None else self.caps
        return np.broadcast_to(caps, self.shape)

    def all_even(self) -> Array:
        return np.zeros(self.shape, bool) if self.even is None else self.even

    def room(self) -> Array:
        """The most that the margins alone let each cell hold."""
        return np.minimum.outer(integer_array(self.rows, self.total), integer_array(self.cols, self.total))

    def both_ways(self) -> tuple["Tables", "Tables"]:
        """Itself and its transpose."""
        caps, even = (None if array is None else array.T for array in (self.caps, self.even))
        return self, Tables(self.cols, self.rows, caps, even)

    def select(self, rows: Sequence[int], cols: Sequence[int]) -> "Tables":
        """These lines, in this order."""
        caps, even = self.caps, self.even
        if caps is not None and caps.size > 1:
            caps = caps[rows, :][:, cols]
        if even is not None:
            even = even[rows, :][:, cols]
        return Tables(tuple(self.rows[i] for i in rows), tuple(self.cols[j] for j in cols), caps, even)

    @cached_property
    def bits(self) -> float:
        """A proven bound on log2 of the count, and of the volume.

        A table is fixed by all its columns but one, and each is a composition of its sum, or a subset if the
        cells are binary. It is also fixed by the row of each unit of each column.
        """
        binary = self.caps is not None and self.caps.max() <= 1
        bounds = []
        for lines, across in (self.rows, self.cols), (self.cols, self.rows):
            m = len(across)
            logs = {
                c: log_binomial(m, min(c, m)) if binary else log_binomial(c + m - 1, m - 1)
                for c in set(lines)
            }
            bounds.append(math.fsum(logs[c] for c in lines) - max(logs.values()))
            if self.total < 10**9:
                bounds.append(math.lgamma(self.total + 1) - math.fsum(math.lgamma(r + 1) for r in lines))
        return min(bounds) / math.log(2) * (1 + 1e-9) + 1


def subtract_lower(
    rows: Sequence[int], cols: Sequence[int], lower: Array | None, upper: Array | None, even: Array | None
) -> Tables:
    """What is left above the lower bounds, with a negative margin or cap if they cannot be met.

    The bounds have shape (m, n) or (1, 1), and are at most the total plus 1.
    """
    if lower is None:
        return Tables(tuple(rows), tuple(cols), upper, even)
    m, n = len(rows), len(cols)
    if even is not None:
        lower = lower + lower % 2 * even
    if lower.size == 1:
        in_rows, in_cols = [n * int(lower.flat[0])] * m, [m * int(lower.flat[0])] * n
    else:
        wide = integer_array(lower, (m + n) * int(abs(lower).max()))
        in_rows, in_cols = wide.sum(axis=1).tolist(), wide.sum(axis=0).tolist()
    return Tables(
        tuple(r - taken for r, taken in zip(rows, in_rows, strict=True)),
        tuple(c - taken for c, taken in zip(cols, in_cols, strict=True)),
        None if upper is None else upper - lower,
        even,
    )


def split(tables: Tables) -> list[Tables] | None:
    """Smaller problems whose counts multiply to the count of `tables`, or None if it is plainly 0."""
    tidy = _tidy(tables)
    if not isinstance(tidy, Tables):
        return [] if tidy else None
    if tidy.caps is None:
        return [_trim(tidy)]
    if tidy.total >= MAX_TOTAL and not tidy.alike:
        return [_complement(tidy)]
    if (blocks := (_blocks_under_one_cap if tidy.alike else _blocks_by_flow)(tidy)) is None:
        return None
    parts = []
    for block in map(_tidy, blocks):
        if isinstance(block, Tables):
            parts.append(_trim(block) if block.caps is None else _complement(block))
        elif not block:
            return None
    return parts


def _blocks_by_flow(tables: Tables) -> list[Tables] | None:
    """The independent blocks of the cells that are not forced, or None if there is no table."""
    caps = np.ascontiguousarray(tables.all_caps())
    try:
        table, labels = find_table(np.array(tables.rows), np.array(tables.cols), None, caps)
    except InfeasibleError:
        return None
    if tables.even is not None and (table[(labels < 0) & tables.even] % 2).any():
        return None
    blocks, of_rows, of_cols = [], labels.max(axis=1), labels.max(axis=0)
    for label in np.unique(of_rows[of_rows >= 0]):
        cells = np.ix_(of_rows == label, of_cols == label)
        inside = labels[cells] == label
        rows, cols = (tuple((table[cells] * inside).sum(axis=axis).tolist()) for axis in (1, 0))
        even = None if tables.even is None else tables.even[cells]
        blocks.append(Tables(rows, cols, caps[cells] * inside, even))
    return blocks


def _blocks_under_one_cap(tables: Tables) -> list[Tables] | None:
    """Likewise, by the Gale-Ryser test: the k largest rows can hold at most min(c, k cap) of a column c.

    Where they need just that, every column gives them all it can, and the later rows are a problem apart.
    """
    rows, cols, cap = sorted(tables.rows, reverse=True), sorted(tables.cols), tables.common_cap
    sums, blocks, first = [0, *accumulate(cols)], [], 0
    for k, need in enumerate(accumulate(rows), 1):
        short = bisect_left(cols, k * cap)
        full = len(cols) - short
        if need > (room := sums[short] + full * k * cap):
            return None
        if need == room:
            left = tuple(c - first * cap for c in cols[bisect_right(cols, first * cap) : short])
            blocks.append(Tables(tuple(r - full * cap for r in rows[first:k]), left, tables.caps))
            first = k
    return [block for block in blocks if min(block.shape) > 1]


def _tidy(tables: Tables) -> Tables | bool:
    """Drops empty lines and idle constraints. Where at most one table exists, says whether one does."""
    if min(tables.rows) < 0 or min(tables.cols) < 0 or (tables.caps is not None and tables.caps.min() < 0):
        return False
    if tables.total == 0:
        return True
    if 0 in tables.rows or 0 in tables.cols:
        rows, cols = ([k for k, size in enumerate(side) if size] for side in (tables.rows, tables.cols))
        tables = tables.select(rows, cols)
    caps, even = tables.caps, tables.even
    if caps is not None:
        caps = integer_array(np.minimum(caps, min(tables.total, int(caps.max()))), tables.total)
    if even is not None:
        never_odd = even
        if caps is not None:
            caps = caps - caps % 2 * even
            even, never_odd = even & (caps > 0), even | (caps == 0)
        for axis, side in (1, tables.rows), (0, tables.cols):
            if any(side[k] % 2 for k in np.flatnonzero(never_odd.all(axis))):
                return False
        if never_odd.all():
            halves = (tuple(size // 2 for size in side) for side in (tables.rows, tables.cols))
            return _tidy(Tables(next(halves), next(halves), None if caps is None else caps // 2))
        even = even if even.any() else None
    if caps is not None:
        caps = _binding(caps, tables, even is None)
    if min(tables.shape) == 1:
        return caps is None
    return Tables(tables.rows, tables.cols, caps, even)


def _binding(caps: Array, tables: Tables, merge: bool) -> Array | None:
    """None if no cap binds; with `merge`, one cap if it can stand for all."""
    if caps.size == 1:
        return caps if caps.flat[0] < min(max(tables.rows), max(tables.cols)) else None
    room = tables.room()
    reach = np.minimum(caps, room)
    if (reach == room).all():
        return None
    if merge and (reach == np.minimum(reach.max(), room)).all():
        return integer_array([[reach.max()]], tables.total)
    return caps


def _trim(tables: Tables) -> Tables:
    """Takes off what a dominant line must hold: the part of each sum across it that the rest cannot."""
    if tables.even is not None:
        return tables
    rows, cols = tables.rows, tables.cols
    for _ in range(2):
        top = rows.index(max(rows))
        others = sum(rows) - rows[top]
        cols = tuple(min(c, others) for c in cols)
        rows, cols = cols, (*rows[:top], sum(cols) - others, *rows[top + 1 :])
    return Tables(rows, cols)


def _complement(tables: Tables) -> Tables:
    """The tables of the caps less the cells, if their total is smaller."""
    if tables.caps is None or tables.caps.max() >= tables.total:
        return tables
    rest = subtract_lower([-r for r in tables.rows], [-c for c in tables.cols], -tables.caps, None, None)
    other = rest.total < tables.total and _tidy(Tables(rest.rows, rest.cols, tables.caps, tables.even))
    return other if isinstance(other, Tables) else tables


def tallies(sums: Sequence[int]) -> Array:
    """How many of the sums are at least 1, at least 2, and so on."""
    return np.bincount(sums)[:0:-1].cumsum()[::-1].astype(np.int64)


def groups(sums: Sequence[int]) -> list[tuple[int, int]]:
    """Each distinct sum and how often it occurs, largest first."""
    return sorted(Counter(sums).items(), reverse=True)
