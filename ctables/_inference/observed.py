"""Checks the observed table, and poses the problem of each of its strata."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import Labels
from .._base.given import Frame, arranged_like
from .._base.inputs import Array
from .._base.laws import is_continuous
from .._base.problem import Budget, Problem, check_symmetric, make_problem
from .._base.sparse import SparseStack
from .._sampling.methods.cells import afford_cells
from .stacks import as_dense, as_sparse, diagonals, entry_rows, resized, take
from .strata import by_stratum, read_strata


class BoundError(ValueError):
    """An observed cell breaks its `side` bound, "lower" or "upper", which is `bound`."""

    side: str
    bound: float


def most_entries(rows: Array, cols: Array) -> int:
    """The most cells that are not zero in an integer table with these margins, or in a stack of them."""
    return int(min(np.minimum(rows, cols.shape[-1]).sum(), np.minimum(cols, rows.shape[-1]).sum()))


@dataclass(frozen=True, eq=False)
class Observed:
    """A table of k strata, or of one if it is not `stratified`. `rows` is k by m, and `cols` k by n.

    Smaller strata are filled up with empty lines, but their problems have their own shapes.
    """

    tables: SparseStack
    rows: Array
    cols: Array
    groups: list[tuple[Problem, Array]]
    """Each distinct problem, with the strata that pose it."""
    stratified: bool
    frames: list[Frame]
    """Of each stratum as it was given: with the empty lines, which `tables` may have lost."""

    @property
    def problem(self) -> Problem:
        """The first. All have the same law, type and symmetry."""
        return self.groups[0][0]

    @cached_property
    def shapes(self) -> list[tuple[int, int]]:
        """The distinct ones that were given, in order."""
        return sorted({frame.shape for frame in self.frames})

    @property
    def labels(self) -> Labels:
        """Those that all strata share."""
        rows, cols = (None if self.unlike(axis) else self.frames[0].labels[axis] for axis in (0, 1))
        return rows, cols

    def unlike(self, axis: int) -> int:
        """The first stratum whose rows or columns are not those of stratum 0, or else 0."""
        lines = [(frame.shape[axis], frame.labels[axis]) for frame in self.frames]
        return next((s for s, own in enumerate(lines) if own != lines[0]), 0)

    @property
    def is_pairing(self) -> bool:
        """Whether the law is that of a random pairing, whose table holds every pair twice."""
        return self.problem.symmetric and self.problem.law == "hypergeometric"

    @property
    def is_graph(self) -> bool:
        """Whether the null tables are simple graphs, directed or not."""
        return self.is_binary and all(
            own.bounds.zero_diagonal
            or ((upper := own.bounds.upper) is not None and upper.ndim and not upper.diagonal().any())
            for own, _ in self.groups
        )

    @cached_property
    def entries(self) -> int:
        """The most cells that are not zero in one resample."""
        return (
            self.rows.size * self.cols.shape[1] if self.problem.real else most_entries(self.rows, self.cols)
        )

    @cached_property
    def is_binary(self) -> bool:
        """Whether the margins and bounds allow no cell above 1."""
        for problem, _ in self.groups:
            upper = problem.bounds.upper
            rows, cols = problem.rows > 1, problem.cols > 1
            if upper is not None and upper.ndim:
                roomy = bool((upper[np.ix_(rows, cols)] > 1).any())
            else:
                roomy = bool(rows.any() and cols.any() and (upper is None or upper > 1))
            if roomy or problem.real:
                return False
        return True

    def cell_name(self, stratum: int, i: int, j: int) -> str:
        sides = zip(self.frames[stratum].labels, (i, j), strict=True)
        place = [repr(side[k]) if side else str(k) for side, k in sides]
        return f"table[{', '.join([str(stratum)] * self.stratified + place)}]"

    def _is_bounded(self, binary: bool) -> bool:
        """Beyond being `binary`, and beyond the cells that are left out."""
        for problem, strata in self.groups:
            upper, mask = problem.bounds.upper, self.frames[strata[0]].mask
            free = 1 if binary else np.inf if problem.real else inputs.NO_BOUND
            if upper is not None and np.any(
                upper < free, where=True if mask is None or not upper.ndim else ~mask
            ):
                return True
        return any(problem.bounds.lower is not None for problem, _ in self.groups)

    def law_in_words(self) -> str:
        problem = self.problem
        every = [own.bounds for own, _ in self.groups]
        binary = not problem.real and all(b.upper is not None and b.upper.max() <= 1 for b in every)
        left_out = sum(int(frame.mask.sum()) for frame in self.frames if frame.mask is not None)
        terms = ["the observed margins"] + ["the given bounds"] * self._is_bounded(binary)
        terms += ["a zero diagonal"] * problem.bounds.zero_diagonal
        terms += [f"{left_out:,} cell{'s' * (left_out > 1)} left out"] * (left_out > 0)
        kind = "symmetric " * problem.symmetric + (
            "real" if problem.real else "binary" if binary else "integer"
        )
        tables = f"{kind} tables with {' and '.join(terms)}"
        if self.stratified:
            ends = dict.fromkeys("{}x{}".format(*self.shapes[end]) for end in (0, -1))
            count = f"each of {len(self.rows):,} strata" if len(self.rows) > 1 else "1 stratum"
            tables += f", in {count} of shape {' to '.join(ends)}"
        if self.is_pairing:
            return f"hypergeometric (a random pairing of the units), on {tables}"
        if not isinstance(problem.law, str):
            return f"custom (independent cells with the given laws), on {tables}"
        if problem.law == "uniform":
            return f"uniform (every table equally likely), on {tables}"
        return f"hypergeometric (independent rows and columns, as in Fisher's test), on {tables}"


def margins_of(tables: SparseStack) -> tuple[Array, Array]:
    k, m, n = tables.shape
    rows, cols = np.zeros(k * m, tables.values.dtype), np.zeros(k * n, tables.values.dtype)
    lines = entry_rows(tables)
    np.add.at(rows, lines, tables.values)
    np.add.at(cols, lines // m * n + tables.columns, tables.values)
    return rows.reshape(k, m), cols.reshape(k, n)


def _check_symmetry(observed: Observed, law: Any) -> None:
    for s, (table, frame) in enumerate(zip(observed.tables.tolist(), observed.frames, strict=True)):
        name = f"table[{s}]" if observed.stratified else "table"
        check_symmetric(name, table[: frame.shape[0], : frame.shape[1]])
        if frame.mask is not None:
            check_symmetric(f"{name}.mask", frame.mask)
    if isinstance(law, str) and law == "hypergeometric":
        diagonal = diagonals(observed.tables)
        for s, i in np.argwhere(diagonal % 2)[:1]:
            raise ValueError(
                f"{observed.cell_name(s, i, i)} is {diagonal[s, i]}, but in a random pairing a pair within "
                "one line, such as a homozygote or a loop, adds 2 to its cell; double the diagonal"
            )


def _check_cells(observed: Observed, problem: Problem, strata: Array, budget: Budget) -> None:
    """The null law must allow the observed table."""
    tables = observed.tables if len(observed.groups) == 1 else take(observed.tables, strata)
    tables = as_sparse(resized(tables, problem.shape))
    bounds, (m, n) = problem.bounds, problem.shape

    def refuse(side: str, t: int, i: int, j: int, x: Any, bound: Any) -> None:
        rule = f"its {side} bound of {bound}"
        if side == "upper" and bounds.zero_diagonal and i == j:
            rule, bound = "the zero diagonal", 0
        error = BoundError(f"{observed.cell_name(strata[t], i, j)} is {x}, which breaks {rule}")
        error.side, error.bound = side, bound
        raise error

    if bounds.lower is not None:
        cells, lower = as_dense(tables), np.broadcast_to(bounds.lower, (m, n))
        for t, i, j in np.argwhere(cells < lower)[:1]:
            refuse("lower", t, i, j, cells[t, i, j], lower[i, j])
    if bounds.upper is not None or bounds.zero_diagonal:
        numbers, rows = np.divmod(entry_rows(tables), m)
        upper = np.broadcast_to(np.inf if bounds.upper is None else bounds.upper, (m, n))[
            rows, tables.columns
        ]
        over = (tables.values > upper) | (bounds.zero_diagonal & (rows == tables.columns))
        for at in np.flatnonzero(over)[:1]:
            refuse("upper", numbers[at], rows[at], tables.columns[at], tables.values[at], upper[at])
    if not isinstance(laws := problem.law, str):
        afford_cells(problem, budget)
        cells = as_dense(tables)
        for t, i, j in np.argwhere(laws.rules_out(laws.kinds, cells))[:1]:
            mask = observed.frames[strata[t]].mask
            value = "left out, and so 0" if mask is not None and mask[i, j] else cells[t, i, j]
            raise ValueError(
                f"{observed.cell_name(strata[t], i, j)} is {value}, which its law, "
                f"{laws.describe(laws.kinds[i, j])}, rules out"
            )


def observe(
    table: Any,
    law: Any,
    lower: Any,
    upper: Any,
    zero_diagonal: Any,
    real: Any,
    budget: Budget,
    symmetric: Any = False,
) -> Observed:
    real, symmetric = inputs.as_flag("real", real), inputs.as_flag("symmetric", symmetric)
    tables, frames, stratified = read_strata(table, real or (not isinstance(law, str) and is_continuous(law)))
    rows, cols = margins_of(tables)
    lowers, uppers = (
        by_stratum(name, bound, len(frames)) if stratified else [bound]
        for name, bound in (("lower", arranged_like(table, lower)), ("upper", arranged_like(table, upper)))
    )
    observed = Observed(tables, rows, cols, [], stratified, frames)
    if symmetric:
        _check_symmetry(observed, law)
    alike, posed = dict[Any, list[int]](), dict[Any, Problem]()
    for s, given in enumerate(zip(frames, lowers, uppers, strict=True)):
        alike.setdefault((tuple(map(id, given)), rows[s].tobytes(), cols[s].tobytes()), []).append(s)
    for (kind, *_), strata in alike.items():
        s, frame = strata[0], frames[strata[0]]
        sums = rows[s, : frame.shape[0]], cols[s, : frame.shape[1]]
        if kind not in posed:
            bounds = frame.bounds(lowers[s], uppers[s])
            posed[kind] = make_problem(*sums, law, *bounds, real, zero_diagonal, frame.labels, symmetric)
        observed.groups.append((replace(posed[kind], rows=sums[0], cols=sums[1]), np.array(strata)))
    for problem, own in observed.groups:
        _check_cells(observed, problem, own, budget)
    return observed


def without_empty_lines(observed: Observed) -> Observed:
    """So that an empty line does not even change which tables a seed gives."""
    problem, tables = observed.problem, observed.tables
    rows, cols = observed.rows.any(axis=0), observed.cols.any(axis=0)
    if problem.bounds.zero_diagonal:
        rows = cols = rows | cols
    if (
        not isinstance(problem.law, str)
        or len(observed.shapes) > 1
        or not rows.any()
        or (rows.all() and cols.all())
    ):
        return observed

    def cut(bound: Array | None) -> Array | None:
        return bound if bound is None or not bound.ndim else bound[np.ix_(rows, cols)]

    groups = []
    for own, strata in observed.groups:
        bounds = replace(own.bounds, lower=cut(own.bounds.lower), upper=cut(own.bounds.upper))
        groups.append((replace(own, rows=own.rows[rows], cols=own.cols[cols], bounds=bounds), strata))
    starts = tables.starts[np.append(np.tile(rows, len(tables)), True)]
    columns = (np.cumsum(cols, dtype=np.int32) - 1)[tables.columns]
    tables = SparseStack((len(tables), *groups[0][0].shape), starts, columns, tables.values)
    rows, cols = observed.rows.compress(rows, axis=1), observed.cols.compress(cols, axis=1)
    return replace(observed, tables=tables, rows=rows, cols=cols, groups=groups)
