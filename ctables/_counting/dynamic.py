"""Plans for the three dynamic programmes, which run in src/extensions/counting."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import _count
from .._base.inputs import Array
from .tables import Limits, Plan, Tables, as_float, tallies

_MAX_SORTED_TOTAL = 2**22
_MAX_STATES = 1e12

GAMBLE_NANOSECONDS = 4e9
"""The most to spend on a method of unknown cost, so that a refusal still comes within seconds."""


def _cells(tables: Tables) -> Array:
    """The step and the cap of each cell, of shape (n, m, 2)."""
    steps = 1 + tables.all_even().T
    caps = np.minimum(tables.all_caps().T, np.array(tables.cols)[:, None]).astype(np.int64)
    return np.ascontiguousarray(np.stack([steps, caps - caps % steps], axis=-1), dtype=np.int64)


def _by_size(sums: tuple[int, ...]) -> list[int]:
    return sorted(range(len(sums)), key=sums.__getitem__)


def _three_free_rows(tables: Tables) -> bool:
    return len(tables.rows) == 3 and tables.caps is None and tables.even is None


def dense_plans(tables: Tables, limits: Limits, rival: float) -> Iterator[Plan]:
    """Few rows and modest sums, with any caps and parities."""
    for side in tables.both_ways():
        m, n = side.shape
        if m > 40 or side.total >= 2**40:
            continue
        box = as_float(math.prod(r + 1 for r in sorted(side.rows)[:-1]))
        layers = 3 * (n - 2) if _three_free_rows(side) else (sum(sorted(side.cols)[:-2]) + n - 2) * (m - 1)
        time = _count.prime_count(tables.bits) * (layers * (30 + 1.2 * box) + 4 * box)
        if time < rival:
            order = _by_size(side.cols)
            side = side.select(_by_size(side.rows), order[-1:] + order[:-1])
            depth = _depth(side)
            yield Plan(time + 3e4, 8 * box * (2 + (m - 1) * depth), partial(_dense, side, depth, limits))


def _depth(tables: Tables) -> int:
    """How many layers of each row the dense programme must remember."""
    if len(tables.cols) == 2 or _three_free_rows(tables):
        return 0
    if tables.caps is None:
        return 3
    caps = tables.all_caps()[1:-1, 1:-1]
    return 3 + int(caps[caps < tables.room()[1:-1, 1:-1]].max(initial=0))


def _dense(tables: Tables, depth: int, limits: Limits) -> Any:
    primes = _count.primes_for(tables.bits)
    rows, cols = np.array(tables.rows, np.int64), np.array(tables.cols, np.int64)
    return _count.combine(
        _count.dense_residues(rows, cols, _cells(tables), depth, primes, limits.check), primes
    )


def _sorted_states(sums: list[int]) -> float:
    """How many multisets lie within these sums, or infinity if it is beyond use."""
    if sum(map(math.log1p, sums)) - math.lgamma(len(sums) + 1) > math.log(_MAX_STATES):
        return math.inf
    limits = sorted(sums) if len(sums) <= max(sums) else tallies(sums)[::-1].tolist()
    ways = np.ones(limits[0] + 1)
    for limit in limits[1:]:
        below = ways.cumsum()
        if below[-1] > _MAX_STATES:
            return math.inf
        ways = np.concatenate([below, np.full(limit + 1 - len(below), below[-1])])
    return float(ways.sum())


def _row_classes(tables: Tables) -> tuple[list[list[int]], Array]:
    """The row sums, grouped by the ranges of their cells, and those ranges, of shape (n, classes, 2)."""
    if tables.alike:
        caps = np.minimum(tables.cols, tables.common_cap)
        return [list(tables.rows)], np.stack([np.ones_like(caps), caps], axis=-1)[:, None, :]
    cells = _cells(tables)
    members: dict[bytes, list[int]] = {}
    for i in range(len(tables.rows)):
        members.setdefault(cells[:, i].tobytes(), []).append(i)
    classes = list(members.values())
    return [[tables.rows[i] for i in rows] for rows in classes], cells[:, [rows[0] for rows in classes]]


def sorted_plans(tables: Tables, limits: Limits, rival: float) -> Iterator[Plan]:
    """Many lines and small sums, where rows with the same ranges are interchangeable."""
    total = tables.total
    if total > _MAX_SORTED_TOTAL or 20 * total > rival:
        return
    width = 61 - total.bit_length()
    primes = _count.prime_count(tables.bits, width)
    for side in tables.both_ways():
        classes, cells = _row_classes(side)
        states = math.prod(map(_sorted_states, classes))
        if states > _MAX_STATES:
            continue
        depth = sum(c * c for c in side.cols) / (2 * total) + 0.5
        terms = 4.0
        for sums in classes:
            distinct = 1 / (1 / len(sums) + 1 / max(sums))
            terms += 0.5 * max(sums) + distinct / (1 / depth + 2 / max(sums))
        tables_bytes = 8 * total * (len(classes) + 8) + 8 * max(side.cols) * _count.SORTED_LANES
        lanes = int(max(1, min(primes, _count.SORTED_LANES, (limits.memory - tables_bytes) / (8 * states))))
        passes = -(-primes // lanes)
        lanes = -(-primes // passes)
        time = (
            4e4 + passes * (states * terms * (2.2 + 0.45 * lanes) + 20 * total * len(classes)) + 3e4 * primes
        )
        run = partial(_sorted, classes, side.cols, cells, tables.bits, width, lanes, limits)
        yield Plan(time, tables_bytes + 8 * states * lanes, run)


def _sorted(
    classes: list[list[int]],
    cols: tuple[int, ...],
    cells: Array,
    bits: float,
    width: int,
    lanes: int,
    limits: Limits,
) -> Any:
    order = _by_size(cols)
    order = order[::2][::-1] + order[1::2]  # most states have a middling total: give them the small columns
    parts = [tallies(sums) for sums in classes]
    arguments = (
        np.cumsum([len(part) for part in parts], dtype=np.int64),
        np.concatenate(parts),
        np.array(cols, np.int64)[order],
        np.ascontiguousarray(cells[order], dtype=np.int64),
    )
    primes = _count.primes_for(bits, width)
    residues = []
    for first in range(0, len(primes), lanes):
        residues += _count.sorted_residues(*arguments, primes[first : first + lanes], limits.check)
    return _count.combine(residues, primes)


def binary_plans(tables: Tables, limits: Limits, rival: float) -> Iterator[Plan]:
    """Binary tables with uneven margins, where few of the sorted states can be completed."""
    if tables.alike and tables.common_cap == 1 and tables.total < _MAX_SORTED_TOTAL and tables.bits < 2e4:
        side = min(tables.both_ways(), key=lambda side: _sorted_states(list(side.rows)))
        time = min(rival / 4, limits.time, GAMBLE_NANOSECONDS if rival > limits.time else math.inf)
        yield Plan(time, 0, partial(_binary, side, time, limits), gamble=True)


def _binary(tables: Tables, time: float, limits: Limits) -> Any:
    m, n = tables.shape
    if max(tables.rows) > n or max(tables.cols) > m:
        return 0
    primes = _count.primes_for(tables.bits)
    cols = np.array(sorted(tables.cols, reverse=True), np.int64)
    residues = _count.binary_residues(tallies(tables.rows), cols, time, limits.memory, primes, limits.check)
    return None if residues is None else _count.combine(residues, primes)
