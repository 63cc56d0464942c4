"""The log probability of a table, behind `Sampler.logpmf`."""

import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.errors import BudgetError, Remedy
from .._base.inputs import NO_BOUND, Array
from .._base.problem import DEFAULT_MEMORY, Problem
from .._base.wording import option
from .._counting.constraints import tables_of
from .._counting.symmetric import is_of_graphs, log_total_weight
from .._counting.tables import Limits
from .membership import Entries, entries_of, is_member

_MAX_STATES = 2e7
_MAX_STEPS = 3e8  # a few seconds

_normalisers: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


def logpmf(problem: Problem, table: Any) -> Any:
    """A float for one table, or an array for several. For real tables it is a density in the free cells."""
    shape, runs = entries_of(problem, table)
    logs = [np.empty(0)]
    for entries in runs:
        if problem not in _normalisers:
            _normalisers[problem] = _log_normaliser(problem)
        valid = is_member(problem, entries)
        logs.append(np.where(valid, _log_weights(problem, entries, valid) - _normalisers[problem], -np.inf))
    return np.concatenate(logs).reshape(shape) if shape else float(logs[1][0])


def _log_poisson(x: Array, mean: Array) -> Array:
    """The Poisson mass, without the cancellation that x log(mean) - log(x!) suffers when x is large."""
    from scipy import special

    x = x.astype(np.float64)
    large = np.maximum(x, 100)
    stirling = (
        0.5 * np.log(2 * np.pi * large) + (1 / 12 - (1 / 360 - 1 / (1260 * large**2)) / large**2) / large
    )
    remainder = np.where(x < 100, special.gammaln(x + 1) - special.xlogy(x, x) + x, stirling)
    return (x - mean) - special.xlog1py(x, (x - mean) / np.maximum(mean, 1e-280)) - remainder


def _cell_logs(problem: Problem, values: Array, rows: Any, cols: Any) -> Array:
    """The log masses of independent cells that give a law other than the uniform one."""
    if problem.law == "hypergeometric":
        return _log_poisson(values, problem.rows[rows] / max(problem.rows.sum(), 1) * problem.cols[cols])
    return problem.law.log_density(problem.law.kinds[rows, cols], values)


def _log_weights(problem: Problem, entries: Entries, valid: Array) -> Any:
    """Right for the tables that are `valid`."""
    if problem.law == "uniform":
        return 0.0
    count, (m, n) = entries.count, problem.shape
    tables, rows, cols, values = (array[valid[entries.tables]] for array in entries.arrays)
    if problem.law != "hypergeometric":
        cells = np.zeros((count, m, n), np.int64)
        cells[tables, rows, cols] = values
        return _cell_logs(problem, cells, *np.indices((m, n))).sum(axis=(1, 2))
    total = problem.rows.sum()
    unused = np.full(count * m, total)  # a row's zeros have means in proportion to their columns' sums
    np.subtract.at(unused, tables * m + rows, problem.cols[cols])
    zeros = unused.reshape(count, m) @ (problem.rows / max(total, 1))
    logs = _cell_logs(problem, values, rows, cols)
    if (
        problem.symmetric
    ):  # each pair of cells stands for one Poisson count, and a diagonal cell for twice one
        loops = rows == cols
        logs[loops] = 2 * _log_poisson(values[loops] // 2, problem.rows[rows[loops]] ** 2.0 / (2.0 * total))
    return (np.bincount(tables, logs, count) - zeros) / (1 + problem.symmetric)


def _is_capped(problem: Problem) -> bool:
    """Whether an upper bound is below what the margins allow."""
    rows, cols, upper = problem.rows, problem.cols, problem.bounds.upper
    if problem.bounds.zero_diagonal and np.minimum(rows, cols).any():
        return True
    if upper is None:
        return False
    return bool(np.any(upper < (np.minimum.outer(rows, cols) if upper.ndim else min(rows.max(), cols.max()))))


def _log_normaliser(problem: Problem) -> float:
    if problem.real and (problem.law != "uniform" or _is_capped(problem)):
        raise ValueError(f"logpmf of real tables needs {option('law', 'uniform')} and no upper bounds")
    if problem.law == "uniform":
        return _log_size(problem)
    if problem.law == "hypergeometric" and problem.bounds.lower is None and not _is_capped(problem):
        lines, total = np.concatenate([problem.rows, problem.cols]), problem.rows.sum(keepdims=True)
        if problem.symmetric:
            lines = np.concatenate([problem.rows, total // 2])
        return float(_log_poisson(lines, lines).sum() - _log_poisson(total, total)[0])
    if problem.symmetric:
        sums = problem.rows[problem.rows > 0]
        try:
            log_weight = log_total_weight(problem, Limits())
        except BudgetError as error:
            raise BudgetError(f"logpmf under this law and bounds needs a sum, and {error.cause}") from None
        return log_weight + float(sums @ (np.log(sums / math.sqrt(sums.sum())) - 0.5))
    return _log_total_weight(problem)


def _log_size(problem: Problem) -> float:
    """Of the count, or of the volume in the lines that are not empty."""
    from .._counting.choice import log_count
    from .._counting.volumes import log_volume

    try:
        if problem.symmetric:
            return log_total_weight(problem, Limits())
        if not problem.real:
            return log_count(tables_of(problem, DEFAULT_MEMORY), Limits())
        rows, cols = problem.rows, problem.cols
        if (lower := problem.lower) is not None:
            sides = [(rows, rows - lower.sum(axis=1)), (cols, cols - lower.sum(axis=0))]
            rows, cols = (np.where(left > 1e-14 * whole, left, 0) for whole, left in sides)
        rows, cols = rows[rows > 0], cols[cols > 0]
        return log_volume(rows, cols, Limits()) if min(len(rows), len(cols)) > 1 else 0.0
    except BudgetError as error:
        size = "volume" if problem.real else "count"
        estimate = Remedy(
            "change", f"use minus the log of estimate_{size}, which is the same for every table"
        )
        remedies = [estimate] * (not problem.symmetric or is_of_graphs(problem))
        raise BudgetError(f"logpmf needs an exact {size}, and {error.cause}", remedies=remedies) from None


def _log_total_weight(problem: Problem) -> float:
    """Sums the weights of all tables, one cell at a time, over what the lines of one side have used."""
    margins = problem.rows, problem.cols
    side = int(np.log1p(problem.cols).sum() < np.log1p(problem.rows).sum())
    log_states = float(np.log1p(margins[side]).sum())
    refusal = BudgetError(
        f"logpmf under this law and bounds sums over 10^{log_states / math.log(10):.1f} "
        "partial margins, which is too many; only the unbounded hypergeometric law has a formula"
    )
    if log_states > math.log(_MAX_STATES):
        raise refusal
    low = np.zeros(problem.shape, np.int64) if problem.lower is None else problem.lower
    high = np.minimum.outer(problem.rows, problem.cols)
    high = np.minimum(high, NO_BOUND if problem.upper is None else problem.upper)
    if math.exp(log_states) * (high - low + 1).sum(dtype=np.float64) > _MAX_STEPS:
        raise refusal
    kept = np.flatnonzero(margins[side])
    used = sum(np.ix_(*(np.arange(size + 1) for size in margins[side][kept])), np.zeros((), np.int64))
    weights = np.where(used == 0, 0.0, -np.inf)
    for step, placed in enumerate(np.cumsum(margins[1 - side])):
        for line in range(len(margins[side])):
            cell = (step, line) if side else (line, step)
            values = np.arange(low[cell], high[cell] + 1)
            logs = _cell_logs(problem, values, *cell)
            if not margins[side][line]:
                weights = weights + logs[0]
                continue
            axis = int(np.searchsorted(kept, line))
            before, weights = np.moveaxis(weights, axis, 0), np.full(weights.shape, -np.inf)
            after = np.moveaxis(weights, axis, 0)
            for value, log in zip(values, logs, strict=True):
                np.logaddexp(after[value:], before[: len(before) - value] + log, out=after[value:])
        weights = np.where(used == placed, weights, -np.inf)
    return float(weights.flat[-1])
