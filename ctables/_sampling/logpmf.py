"""The log probability of a table, behind `Sampler.logpmf`."""

import math
from fractions import Fraction
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.errors import BudgetError
from .._base.inputs import MAX_TOTAL, NO_BOUND, Array
from .._base.problem import Problem
from .._base.wording import option
from .._counting import exact

_MAX_STATES = 2e7
_MAX_STEPS = 3e8  # a few seconds

_normalisers: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()


def logpmf(problem: Problem, table: Any) -> Any:
    """A float for one table, or an array for a stack. For real tables it is a density in the free cells."""
    tables, valid = _checked(problem, table)
    if problem not in _normalisers:
        _normalisers[problem] = _log_normaliser(problem)
    logs = np.full(valid.shape, -np.inf)
    logs[valid] = _log_weights(problem, tables[valid]) - _normalisers[problem]
    return logs if logs.ndim else float(logs)


def _checked(problem: Problem, table: Any) -> tuple[Array, Array]:
    """The tables in the problem's dtype, and which of them meet its margins and bounds."""
    given = np.asarray(table.toarray() if hasattr(table, "toarray") else table)
    if given.dtype.kind not in "biuf":
        try:
            given = given.astype(np.float64 if given.dtype == object else "no number")
        except (TypeError, ValueError):
            raise TypeError(f"table must hold real numbers, not {given.dtype}") from None
    if given.shape[-2:] != problem.shape:
        raise ValueError(f"table must have shape {problem.shape}, or be a stack of such, not {given.shape}")
    if (given != given).any():
        raise ValueError("table must be free of NaN")
    slack: float = 0
    if problem.real:
        slack = max(1e-9, 4 * float(np.finfo(np.result_type(given, np.float32)).eps)) * problem.rows.sum()
    possible = (given >= 0) & (given <= np.minimum.outer(problem.rows, problem.cols) + slack)
    tables: Array = np.where(possible, given, 0).astype(problem.dtype)
    possible &= tables == given
    if problem.lower is not None:
        possible &= tables >= problem.lower - slack
    if problem.upper is not None:
        possible &= tables <= problem.upper + slack
    valid = possible.all(axis=(-2, -1))
    if not problem.real:
        valid &= tables.sum(axis=(-2, -1), dtype=np.float64) < 1.5 * MAX_TOTAL  # so no sum below overflows
    for axis, sums in ((-1, problem.rows), (-2, problem.cols)):
        valid &= (abs(tables.sum(axis=axis) - sums) <= slack).all(axis=-1)
    return tables, np.asarray(valid)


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


def _cell_logs(problem: Problem, values: Array, cells: Any = ...) -> Array:
    """The log masses of independent cells that give a law other than the uniform one."""
    if problem.law == "hypergeometric":
        return _log_poisson(values, np.outer(problem.rows / max(problem.rows.sum(), 1), problem.cols)[cells])
    return problem.law.log_density(problem.law.kinds[cells], values)


def _log_weights(problem: Problem, tables: Array) -> Any:
    return 0.0 if problem.law == "uniform" else _cell_logs(problem, tables).sum(axis=(-2, -1))


def _log_normaliser(problem: Problem) -> float:
    rows, cols, lower, upper = problem.rows, problem.cols, problem.lower, problem.upper
    if upper is not None and (upper >= np.minimum.outer(rows, cols)).all():
        upper = None
    if problem.real:
        if problem.law != "uniform" or upper is not None:
            raise ValueError(f"logpmf of real tables needs {option('law', 'uniform')} and no upper bounds")
        return _log_volume(rows, cols, lower)
    if problem.law == "uniform":
        return math.log(exact.count(rows, cols, lower=lower, upper=upper))
    if problem.law == "hypergeometric" and lower is None and upper is None:
        lines, total = np.concatenate([rows, cols]), rows.sum(keepdims=True)
        return float(_log_poisson(lines, lines).sum() - _log_poisson(total, total)[0])
    return _log_total_weight(problem)


def _log_volume(rows: Array, cols: Array, lower: Array | None) -> float:
    """Empty lines have no free cells."""
    if lower is not None:
        sides = [(rows, rows - lower.sum(axis=1)), (cols, cols - lower.sum(axis=0))]
        rows, cols = (np.where(left > 1e-14 * whole, left, 0) for whole, left in sides)
    rows, cols = rows[rows > 0], cols[cols > 0]
    if min(len(rows), len(cols)) < 2:
        return 0.0
    exact_rows, exact_cols = [Fraction(x) for x in rows], sorted(Fraction(x) for x in cols)
    exact_cols[-1] += sum(exact_rows) - sum(exact_cols)
    volume = Fraction(exact.volume(exact_rows, exact_cols))
    return math.log(volume.numerator) - math.log(volume.denominator)


def _log_total_weight(problem: Problem) -> float:
    """Sums the weights of all tables, one cell at a time, over what the lines of one side have used."""
    low = np.zeros(problem.shape, np.int64) if problem.lower is None else problem.lower
    high = np.minimum.outer(problem.rows, problem.cols)
    high = np.minimum(high, NO_BOUND if problem.upper is None else problem.upper)
    margins = problem.rows, problem.cols
    side = int(np.log1p(problem.cols).sum() < np.log1p(problem.rows).sum())
    log_states = float(np.log1p(margins[side]).sum())
    steps = math.exp(min(log_states, 100)) * (high - low + 1).sum(dtype=np.float64)
    if log_states > math.log(_MAX_STATES) or steps > _MAX_STEPS:
        raise BudgetError(
            f"logpmf under this law and bounds sums over 10^{log_states / math.log(10):.1f} "
            "partial margins, which is too many; only the unbounded hypergeometric law has a formula"
        )
    kept = np.flatnonzero(margins[side])
    used = sum(np.ix_(*(np.arange(size + 1) for size in margins[side][kept])), np.zeros((), np.int64))
    weights = np.where(used == 0, 0.0, -np.inf)
    for step, placed in enumerate(np.cumsum(margins[1 - side])):
        for line in range(len(margins[side])):
            cell = (step, line) if side else (line, step)
            values = np.arange(low[cell], high[cell] + 1)
            logs = _cell_logs(problem, values, cell)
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
