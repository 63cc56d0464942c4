"""Checks the observed table, and poses the problem of each of its strata."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import inputs
from .._base.bounds import Labels, labels_of
from .._base.inputs import Array
from .._base.laws import is_continuous
from .._base.problem import Budget, Problem, make_problem
from .._base.sparse import SparseStack
from .._base.totals import warn_of_totals
from .._sampling.methods.cells import afford_cells
from .stacks import as_dense, as_sparse, entry_rows, take


class BoundError(ValueError):
    """An observed cell breaks its `side` bound, "lower" or "upper", which is `bound`."""

    side: str
    bound: float


def most_entries(rows: Array, cols: Array) -> int:
    """The most cells that are not zero in an integer table with these margins, or in a stack of them."""
    return int(min(np.minimum(rows, cols.shape[-1]).sum(), np.minimum(cols, rows.shape[-1]).sum()))


@dataclass(frozen=True, eq=False)
class Observed:
    """A table of k strata, or of one if it is not `stratified`. `rows` is k by m, and `cols` k by n."""

    tables: SparseStack
    rows: Array
    cols: Array
    groups: list[tuple[Problem, Array]]
    """Each distinct problem, with the strata that pose it."""
    stratified: bool
    labels: Labels
    given_shape: tuple[int, int]
    """With the empty lines, which `tables` may have lost."""

    @property
    def problem(self) -> Problem:
        """The first. All have the same shape, law and type."""
        return self.groups[0][0]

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
        place = [repr(side[k]) if side else str(k) for side, k in zip(self.labels, (i, j), strict=True)]
        return f"table[{', '.join([str(stratum)] * self.stratified + place)}]"

    def law_in_words(self) -> str:
        problem = self.problem
        every = [own.bounds for own, _ in self.groups]
        binary = not problem.real and all(b.upper is not None and b.upper.max() <= 1 for b in every)
        bounded = any(
            b.lower is not None or (b.upper is not None and not (binary and b.upper.all())) for b in every
        )
        terms = ["the observed margins"] + ["the given bounds"] * bounded
        terms += ["a zero diagonal"] * problem.bounds.zero_diagonal
        kind = "real" if problem.real else "binary" if binary else "integer"
        tables = f"{kind} tables with {' and '.join(terms)}"
        if len(self.rows) > 1:
            tables += f", in each of {len(self.rows):,} strata"
        if not isinstance(problem.law, str):
            return f"custom (independent cells with the given laws), on {tables}"
        if problem.law == "uniform":
            return f"uniform (every table equally likely), on {tables}"
        return f"hypergeometric (independent rows and columns, as in Fisher's test), on {tables}"


def _is_table(item: Any) -> bool:
    """Whether it is an object that has labels or is sparse, and not a row of a nested list."""
    return any(hasattr(item, name) for name in ("tocsr", "iloc", "row_labels")) and len(item.shape) == 2


def _one_table(name: str, table: Any, real: bool) -> SparseStack:
    if inputs.is_sparse(table):
        return SparseStack.of_csr(inputs.as_sparse_table(name, table, real=real))
    cells = inputs.as_table(name, table, real=real)
    warn_of_totals(table, cells)
    return as_sparse(cells[np.newaxis])


def _listed_strata(strata: Any, real: bool) -> tuple[SparseStack, Labels]:
    stacks = [_one_table(f"table[{s}]", own, real) for s, own in enumerate(strata)]
    labels = [labels_of(own) for own in strata]
    for s, stack in enumerate(stacks):
        if stack.shape != stacks[0].shape or labels[s] != labels[0]:
            cause = "labels, in the same order" if stack.shape == stacks[0].shape else "shape"
            raise ValueError(f"all strata must have the same {cause}, but table[{s}] differs from table[0]")
    return SparseStack.join(stacks), labels[0]


def _read(table: Any, real: bool) -> tuple[SparseStack, bool, Labels]:
    """The cells, whether they came as strata, and their labels."""
    if inputs.is_sparse(table) and len(table.shape) == 3:
        rows, (k, m, _) = table.reshape(-1, table.shape[2]).tocsr(), table.shape
        table = [rows[s * m : (s + 1) * m] for s in range(k)]
    if _is_table(table):
        return _one_table("table", table, real), False, labels_of(table)
    if isinstance(table, list | tuple) and any(map(_is_table, table)):
        tables, labels = _listed_strata(table, real)
        return tables, True, labels
    cells = inputs.as_numbers("table", table)
    if cells.ndim not in (2, 3) or not cells.size:
        raise ValueError(
            f"table must be two-dimensional, or three-dimensional for strata, and not empty, but has shape "
            f"{cells.shape}"
        )
    whole = cells if real else inputs.as_whole("table", cells)  # so that an error gives the cell's own index
    lines = inputs.as_table("table", whole.reshape(-1, cells.shape[-1]), real=real)
    return as_sparse(lines.reshape(-1, *cells.shape[-2:])), cells.ndim == 3, labels_of(table)


def margins_of(tables: SparseStack) -> tuple[Array, Array]:
    k, m, n = tables.shape
    rows, cols = np.zeros(k * m, tables.values.dtype), np.zeros(k * n, tables.values.dtype)
    lines = entry_rows(tables)
    np.add.at(rows, lines, tables.values)
    np.add.at(cols, lines // m * n + tables.columns, tables.values)
    return rows.reshape(k, m), cols.reshape(k, n)


def _by_stratum(name: str, bound: Any, shape: tuple[int, int, int]) -> list[Any] | None:
    """A bound for each stratum, or None if they share it."""
    if isinstance(bound, list | tuple) and any(map(_is_table, bound)):
        own = list(bound)
    elif (
        bound is None
        or _is_table(bound)
        or (array := inputs.as_numbers(name, bound, infinite=True)).ndim != 3
    ):
        return None
    else:
        own = list(array)
    if len(own) not in (1, shape[0]):
        raise ValueError(f"{name} has bounds for {len(own)} strata, but table has {shape[0]}")
    return own * (shape[0] // len(own))


def _check_cells(observed: Observed, problem: Problem, strata: Array, budget: Budget) -> None:
    """The null law must allow the observed table."""
    tables = observed.tables if len(observed.groups) == 1 else as_sparse(take(observed.tables, strata))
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
            raise ValueError(
                f"{observed.cell_name(strata[t], i, j)} is {cells[t, i, j]}, which its law, "
                f"{laws.describe(laws.kinds[i, j])}, rules out"
            )


def observe(
    table: Any, law: Any, lower: Any, upper: Any, zero_diagonal: Any, real: Any, budget: Budget
) -> Observed:
    real = inputs.as_flag("real", real)
    tables, stratified, labels = _read(table, real or (not isinstance(law, str) and is_continuous(law)))
    rows, cols = margins_of(tables)
    k, m, n = tables.shape

    def pose(s: int, lower: Any, upper: Any) -> Problem:
        return make_problem(rows[s], cols[s], law, lower, upper, real, zero_diagonal, labels)

    lowers = _by_stratum("lower", lower, tables.shape) if stratified else None
    uppers = _by_stratum("upper", upper, tables.shape) if stratified else None
    if lowers or uppers:
        pairs = zip(lowers or [lower] * k, uppers or [upper] * k, strict=True)
        groups = [(pose(s, *pair), np.array([s])) for s, pair in enumerate(pairs)]
    else:
        first, alike = pose(0, lower, upper), dict[bytes, list[int]]()
        for s in range(k):
            alike.setdefault(rows[s].tobytes() + cols[s].tobytes(), []).append(s)
        groups = [
            (replace(first, rows=rows[own[0]], cols=cols[own[0]]), np.array(own)) for own in alike.values()
        ]
    observed = Observed(tables, rows, cols, groups, stratified, labels, (m, n))
    for problem, strata in groups:
        _check_cells(observed, problem, strata, budget)
    return observed


def without_empty_lines(observed: Observed) -> Observed:
    """So that an empty line does not even change which tables a seed gives."""
    problem, tables = observed.problem, observed.tables
    rows, cols = observed.rows.any(axis=0), observed.cols.any(axis=0)
    if problem.bounds.zero_diagonal:
        rows = cols = rows | cols
    if not isinstance(problem.law, str) or not rows.any() or (rows.all() and cols.all()):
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
    return replace(observed, tables=tables, rows=rows, cols=cols, groups=groups, labels=(None, None))
