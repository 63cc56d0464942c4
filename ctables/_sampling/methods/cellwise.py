"""Algorithms 8 and 9, for any law in each cell. docs/guide/laws.md has the method.

Most columns are drawn given their sums. The margins then force the *closing* column, and the table is kept in
proportion to the densities there. Where bounds or poles rule out some of its cells, several columns close the
table, and the forced cells are a spanning tree of theirs.
"""

import math

import numpy as np

from ..._base.advice import more_attempts
from ..._base.errors import AUTO, MERGE, BudgetError, InfeasibleError, Remedy
from ..._base.inputs import Array
from ..._base.laws import FLAT, Laws
from ..._base.problem import TABLE_NANOSECONDS, Budget, Problem
from ..._core import BitSource
from ..._counting.tables import describe_time
from ..hats.hats import Hats
from ..hats.plan import PATIENCE, Plan, unbounded_error
from ..hats.program import FORCED, FREE
from .base import Method, block_size
from .free_cells import FreeCells

_BLOCK_NANOSECONDS = 1e7  # long enough to hide a few SciPy calls


def _best_lean(hats: Hats, slots: Array, anchors: Array) -> tuple[float, Array]:
    """A column's sum is fixed, so all its cells may take one more tilt. Gives that which lowers the product
    of their maxima most, and the logs of those maxima."""
    pieces = [hats.of(slot) for slot in slots]
    joined, lengths = np.concatenate(pieces), [len(own) for own in pieces]
    fall = joined["slope"] * (joined["high"] - joined["low"])
    logs = np.column_stack([joined["top"] - np.maximum(fall, 0), joined["top"] + np.minimum(fall, 0)]).ravel()
    offsets = (
        np.column_stack([joined["low"], joined["high"]]) - np.repeat(anchors, lengths)[:, None]
    ).ravel()
    starts: Array = 2 * (np.cumsum(lengths) - np.array(lengths))

    def maxima(lean: float) -> Array:
        return np.maximum.reduceat(logs + lean * offsets, starts)

    high = 4 / (hats.unit * math.sqrt(hats.variances[slots].mean()))
    low = -high
    for _ in range(50):
        left, right = 0.6 * low + 0.4 * high, 0.4 * low + 0.6 * high
        low, high = (low, right) if maxima(left).sum() <= maxima(right).sum() else (left, high)
    lean = min(0.0, low, key=lambda lean: maxima(lean).sum())
    return lean, maxima(lean)


def _peel(forced: Array, totals: Array) -> Array:
    """Orders the cells of a forest so that each is the last open cell of a line, and notes that line."""
    open_cells: dict[int, set[int]] = {}
    for k, ends in enumerate(zip(forced["row"].tolist(), forced["col"].tolist(), strict=True)):
        for line in ends:
            open_cells.setdefault(line, set()).add(k)
    leaves = sorted(
        (line for line, own in open_cells.items() if len(own) == 1), key=lambda line: totals[line]
    )
    order = []
    for line in leaves:  # the list grows
        if open_cells[line]:
            order.append(k := open_cells[line].pop())
            forced["line"][k] = line
            other = int(forced["row"][k] + forced["col"][k]) - line
            open_cells[other].remove(k)
            if len(open_cells[other]) == 1:
                leaves.append(other)
    return forced[order]


def _make_plan(cells: FreeCells, transposed: int, halves: bool) -> tuple[Plan, float]:
    """A plan over the columns, or the rows if `transposed`, and the log of its predicted attempts."""
    hats, plan = cells.hats, Plan(cells.hats, halves)
    columns = sorted(cells.columns(transposed), key=lambda column: _unfitness(plan, column["density"]))
    joined = np.arange(len(cells.totals))  # labels the rows that forced cells connect
    log_attempts, forced, free, drawn = -cells.log_margin_density(), [], [], []
    for column in columns:
        column = column[np.argsort(plan.ceilings[column["density"]], kind="stable")]
        bounded = column[plan.ceilings[column["density"]] < np.inf]
        labels, first = np.unique(joined[bounded["row"]], return_index=True)
        if len(labels) < 2:
            drawn.append(column)
            continue
        joined[np.isin(joined, labels)] = labels[0]
        tree = column[first]
        tree["ceiling"] = plan.ceilings[tree["density"]]
        if len(tree) == len(column):
            tree["anchor"] = cells.table[tree["density"]]
            tree["lean"], tree["ceiling"] = _best_lean(hats, tree["density"], tree["anchor"])
        forced.append(tree)
        free.append(np.delete(column, first))
        log_attempts += tree["ceiling"].sum()
    rows = np.unique(cells.lines[transposed])
    if len(np.unique(joined[rows])) > len(np.unique(cells.blocks[rows])):
        raise unbounded_error(hats, int(plan.ceilings.argmax()))
    for column in drawn:
        plan.add_column(column, cells.totals[column["col"][0]])
        log_attempts += plan.log_sum_density(column["density"])
    plan.add(FREE, np.concatenate(free))
    plan.add(FORCED, _peel(np.concatenate(forced), cells.totals))
    return plan, max(log_attempts, 0.0)


def _unfitness(plan: Plan, slots: Array) -> tuple[int, float]:
    """Least for the best closing column: the one with the most bounded densities, and the widest."""
    bounded = slots[plan.ceilings[slots] < np.inf]
    return -len(bounded), -float(np.log(plan.hats.variances[bounded]).sum())


class Cellwise(Method):
    """`name` is "columnwise", which splits discrete columns in halves, or "cellwise", which never does."""

    def __init__(self, problem: Problem, budget: Budget, name: str, laws: Laws) -> None:
        self.name = name
        self._cells = cells = FreeCells(problem, laws, budget)
        self.table_cost = float(cells.fixed.size)
        """Predicted nanoseconds."""
        self.refusal: tuple[str, list[Remedy]] | None = None
        if len(cells.row):
            self._compile(budget)
        self.block = block_size(_BLOCK_NANOSECONDS, self.table_cost, cells.fixed.size)

    def _compile(self, budget: Budget) -> None:
        cells, plans, errors = self._cells, [], []
        for transposed in (0, 1):
            try:
                plans.append(_make_plan(cells, transposed, self.name == "columnwise"))
            except InfeasibleError:
                raise
            except ValueError as error:  # a pole, which the other orientation may get round
                errors.append(error)
        if not plans:
            raise errors[0]
        plan, log_attempts = min(plans, key=lambda pair: math.log(pair[0].nanoseconds) + pair[1])
        attempts = math.exp(min(log_attempts, 600))
        self.table_cost += attempts * plan.nanoseconds
        limit = budget.max_attempts
        if attempts > PATIENCE * limit if limit else self.table_cost > TABLE_NANOSECONDS:
            laws = cells.hats.slots.laws
            other = AUTO if laws.discrete or laws.is_only(FLAT) else MERGE
            self.is_refused = True
            self.refusal = (
                f"one table by the {self.name} method would take roughly {attempts:.1g} attempts "
                f"({describe_time(self.table_cost)})",
                [other, *more_attempts(PATIENCE * attempts, self.table_cost)],
            )
        self._draws = plan.compile(cells.totals, limit or plan.patient_attempts(attempts))

    def fill(self, out: Array, source: BitSource) -> int:
        cells = self._cells
        if self.refusal and len(out):
            raise BudgetError(self.refusal[0], remedies=self.refusal[1])
        out[:] = cells.fixed
        if not len(cells.row):
            return len(out)
        values, attempts = self._draws(len(out), source)
        slots = self._draws.steps["density"]
        out[:, cells.row[slots], cells.col[slots]] = values
        return attempts
