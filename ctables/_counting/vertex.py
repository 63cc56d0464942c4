"""Plans for the vertex formula, whose cost hardly depends on the size of the sums.

The kernel needs every vertex to be simple. So each bound is loosened, and each margin is moved, by less than
a unit: that leaves the integer points as they are. In units of 1 / scale, with L the number of lines, a cell
ranges from -L to scale * cap + L, and each line but the first sends one more unit to the first. A cell of a
spanning tree then differs from a multiple of L by the size of a subtree, and so is never at a bound.
"""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

import gmpy2
import numpy as np

from .. import _count
from .dynamic import GAMBLE_NANOSECONDS
from .tables import Limits, Plan, Tables

_AT_ZERO, _IN_TREE, _AT_CAP = range(3)
_MAX_DIMENSION = 200
_MAX_EVEN_IN_TREE = 18
_FEW_TREES = 5000

Step = tuple[int, int]
"""A cell, and 1 or -1 for crossing it from its row or from its column."""


class _Polytope:
    """The graph of the cells, with the rows as its first nodes, and its sizes before and after perturbing."""

    def __init__(self, tables: Tables) -> None:
        self.rows, n = tables.shape
        self.nodes = nodes = self.rows + n
        caps, even = tables.all_caps().tolist(), tables.all_even().tolist()
        cells = [(i, j) for i in range(self.rows) for j in range(n)]
        if tables.caps is not None:
            cells = self._connected(cells, caps)
        self.ends = [(i, self.rows + j) for i, j in cells]
        self.even = [even[i][j] for i, j in cells]
        self.capped = [caps[i][j] < min(tables.rows[i], tables.cols[j]) for i, j in cells]
        self.dimension = len(cells) - nodes + 1

        scale = 4 * nodes * len(cells)
        self.sizes = [*tables.rows, *tables.cols]
        self.margins = [scale * size + (1 if x < self.rows else -1) for x, size in enumerate(self.sizes)]
        self.margins[0] -= nodes
        for i, j in self.ends:
            self.margins[i] += nodes
            self.margins[j] += nodes
        self.sizes += [caps[i][j] if capped else 0 for (i, j), capped in zip(cells, self.capped, strict=True)]
        self.caps = [
            scale * cap + 2 * nodes if capped else scale * (tables.total + 1)
            for cap, capped in zip(self.sizes[nodes:], self.capped, strict=True)
        ]

    def _connected(self, cells: list[tuple[int, int]], caps: list[list[int]]) -> list[tuple[int, int]]:
        """The cells that can be positive, and as few others as join all the lines."""
        part = list(range(self.nodes))
        kept = []
        for i, j in sorted(cells, key=lambda cell: caps[cell[0]][cell[1]] == 0):
            a, b = part[i], part[self.rows + j]
            if a != b:
                part = [a if label == b else label for label in part]
            if a != b or caps[i][j]:
                kept.append((i, j))
        return kept

    def network(self, start: list[int]) -> _count.Network:
        flags = np.array([self.capped, self.even, start], np.uint8)
        return _count.Network(self.rows, np.array(self.ends, np.int64), self.margins + self.caps, flags)

    def trees(self) -> float:
        """The number of spanning trees, by Kirchhoff's theorem."""
        m, n = self.rows, self.nodes - self.rows
        if len(self.ends) == m * n:
            return math.exp(min((n - 1) * math.log(m) + (m - 1) * math.log(n), 700))
        joins = np.zeros((self.nodes, self.nodes))
        joins[tuple(zip(*self.ends, strict=True))] = 1
        joins += joins.T
        return math.exp(min(np.linalg.slogdet((np.diag(joins.sum(axis=0)) - joins)[1:, 1:])[1], 700))

    def first_vertex(self) -> list[int] | None:
        """The state of each cell at one vertex, or None if the polytope is empty."""
        left, flow = list(self.margins), []
        for (i, j), cap in zip(self.ends, self.caps, strict=True):
            flow.append(min(left[i], left[j], cap))
            left[i] -= flow[-1]
            left[j] -= flow[-1]
        if any(self.capped) or any(left):
            if not self._complete(flow, left):
                return None
            self._cancel_cycles(flow)
        return [
            _AT_ZERO if x == 0 else _AT_CAP if x == cap else _IN_TREE
            for x, cap in zip(flow, self.caps, strict=True)
        ]

    def _room(self, flow: list[int], step: Step) -> int:
        cell, sign = step
        return self.caps[cell] - flow[cell] if sign > 0 else flow[cell]

    def _path(
        self, flow: list[int], cells: list[int], first: int, goals: set[int]
    ) -> tuple[int, list[Step]] | None:
        """The nearest goal, and a way to it over those of the cells that have room."""
        exits: list[list[tuple[int, Step]]] = [[] for _ in range(self.nodes)]
        for cell in cells:
            i, j = self.ends[cell]
            exits[i].append((j, (cell, 1)))
            exits[j].append((i, (cell, -1)))
        ways: dict[int, list[Step]] = {first: []}
        queue = deque([first])
        while queue:
            if (x := queue.popleft()) in goals:
                return x, ways[x]
            for y, step in exits[x]:
                if y not in ways and self._room(flow, step):
                    ways[y] = [*ways[x], step]
                    queue.append(y)
        return None

    def _push(self, flow: list[int], steps: list[Step], most: int) -> int:
        amount = min(most, *(self._room(flow, step) for step in steps))
        for cell, sign in steps:
            flow[cell] += sign * amount
        return amount

    def _complete(self, flow: list[int], left: list[int]) -> bool:
        """Places what is left of the margins along shortest augmenting paths, if that can be done."""
        for i in range(self.rows):
            while left[i]:
                goals = {j for j in range(self.rows, self.nodes) if left[j]}
                if (found := self._path(flow, list(range(len(flow))), i, goals)) is None:
                    return False
                j, steps = found
                amount = self._push(flow, steps, min(left[i], left[j]))
                left[i] -= amount
                left[j] -= amount
        return True

    def _cancel_cycles(self, flow: list[int]) -> None:
        """Moves round cycles until the cells strictly within their bounds form a tree."""
        forest: list[int] = []
        for cell, (i, j) in enumerate(self.ends):
            if 0 < flow[cell] < self.caps[cell]:
                if found := self._path(flow, forest, j, {i}):
                    self._push(flow, [*found[1], (cell, 1)], self.caps[cell])
                forest = [other for other in (*forest, cell) if 0 < flow[other] < self.caps[other]]


def vertex_plans(tables: Tables, limits: Limits, rival: float, volume: bool = False) -> Iterator[Plan]:
    """Up to about 6x6, with any caps and parities. With `volume`, the result is d! times the volume."""
    m, n = tables.shape
    open_cells = m * n if tables.caps is None or tables.alike else np.count_nonzero(tables.caps)
    if m + n > _count.MAX_NODES or open_cells - (m + n - 1) > _MAX_DIMENSION:
        return
    polytope = _Polytope(tables)
    d, edges, evens = polytope.dimension, len(polytope.ends), sum(polytope.even)
    if min(evens, m + n - 1) > _MAX_EVEN_IN_TREE:
        return
    bits = tables.bits + (math.lgamma(d + 1) / math.log(2) + 1 if volume else 0)
    primes = _count.prime_count(bits)
    signs = min((1 + (m + n - 1) / edges) ** evens, 2 ** (m + n - 1))
    each = 35 * edges + primes * (80 + 12 * d + (0 if volume else d * d) + (signs - 1) * (30 + 8 * d))
    each_bytes = 24 * (2 + edges // 32)
    fixed = 6e4 + 3e4 * primes + 10 * primes**2 * edges

    def plan(vertices: float, most_time: float, gamble: bool = False) -> Plan:
        most = int(min(most_time / each, limits.memory / each_bytes, 2**29))
        run = partial(_sum_cones, polytope, bits, volume, most, limits)
        return Plan(fixed + vertices * each, 0 if gamble else vertices * each_bytes, run, gamble)

    trees = polytope.trees()
    if trees <= _FEW_TREES and sum(polytope.capped) <= 2:
        yield plan(max(trees / (m + n), 2) * 2 ** sum(polytope.capped), math.inf)
        return
    fewest = d + 1.0 if open_cells < m * n else float(max(m, n)) ** (min(m, n) - 1)
    if fewest * each > min(rival, limits.time):
        yield plan(fewest, math.inf) if rival > limits.time else plan(math.inf, math.inf)
        return
    trials = int(min(rival / 20, 1e8) / (200 * (m + n))) + 1
    if share := polytope.network([_AT_ZERO] * edges).vertex_share(trials):
        yield plan(share * trees, 2 * limits.time)
    elif rival > GAMBLE_NANOSECONDS:
        time = min(GAMBLE_NANOSECONDS / 4, limits.time / 2)
        yield plan(time / each, time, gamble=True)


def _sum_cones(polytope: _Polytope, bits: float, volume: bool, max_vertices: int, limits: Limits) -> Any:
    if (start := polytope.first_vertex()) is None:
        return gmpy2.mpz(0)
    primes = _count.primes_for(bits)
    residues = polytope.network(start).residues(polytope.sizes, volume, max_vertices, primes, limits.check)
    return None if residues is None else _count.combine(residues, primes)
