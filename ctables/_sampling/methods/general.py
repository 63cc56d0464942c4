"""Chooses the method for tables with a SciPy law in each cell."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._base.bounds import Bounds
from ..._base.errors import BudgetError, Remedy
from ..._base.inputs import NO_BOUND, Array
from ..._base.laws import UNDERFLOW, Laws, as_laws, flat_laws
from ..._base.problem import DEFAULT_MEMORY, Budget, Problem
from ..._base.wording import option
from ..hats.hats import MAX_WHOLE
from .base import Method
from .cells import afford_cells, bounds_under, feasible_cells
from .cellwise import Cellwise
from .compiled import INEXACT_METHODS, Compiled
from .free_cells import FreeCells
from .metropolis import Metropolis, chain_cost
from .real import RealUniform

_MAX_MASSES = 3e7  # a few seconds of SciPy's time
_LONG_TABLES = 2**14  # past this many values in a cell, the envelope's set-up is slow
_QUICK_NANOSECONDS = 1e6
_CHUNK = 2**20
_MAX_POISSON_CELLS = 2**22
_MAX_POISSON_TOTAL = 2**53
_EXACT_PREMIUM = 3  # how many times the chain's cost exact tables may take, where the caller allows either
_MANY_DRAWS = 1e5  # as the C library assumes
_FEW_ATTEMPTS = 3  # as a log

# Nominal nanoseconds of the tabulated envelope's set-up: for a state, more for each standard deviation of a
# cell, and the most that is spent on a chance of quicker tables.
_STATE_COST, _SIGMA_COST, _BRIEF_SET_UP = 100, 60, 2e8
_SLIGHT_SET_UP = 2e7


def laws_of(problem: Problem) -> Laws:
    """Independent cells that give the problem's law when conditioned on the margins."""
    if problem.law == "uniform":
        return flat_laws(problem.shape, not problem.real)
    if problem.law == "hypergeometric":
        from scipy import stats

        means = np.outer(problem.rows + 0.5, problem.cols + 0.5) / (problem.rows.sum() + 1)
        return as_laws("law", stats.poisson(means), problem.shape)
    return problem.law


def set_up_general(problem: Problem, budget: Budget, method: str) -> Method:
    afford_cells(problem, budget)
    laws = laws_of(problem)
    if method in INEXACT_METHODS and (named := _as_named_law(problem, budget, method)):
        return named
    if method == "chain":
        return _chain(problem, budget)
    if method == "near_exact" and laws.discrete:
        return _closed_form(problem, budget, method) or _envelope(problem, budget, method)
    if method in ("columnwise", "cellwise"):
        return Cellwise(problem, budget, method, laws)
    if method == "envelope" and laws.discrete:
        return _envelope(problem, budget, method)
    if method != "auto":
        others = (
            "'auto', 'envelope', 'columnwise', 'cellwise', 'near_exact' or 'chain'"
            if laws.discrete
            else "'auto', 'columnwise', 'cellwise' or 'chain'"
        )
        kind = "discrete" if laws.discrete else "continuous"
        raise ValueError(f"{option('method', method)} does not apply to a {kind} SciPy law; use {others}")
    if budget.exact:
        return _choose(problem, budget)
    # The chain raises again whatever is wrong with the problem itself.
    with suppress(BudgetError, ValueError):
        if _is_affordable(chosen := _choose(problem, budget), problem, budget.draws or _MANY_DRAWS):
            return chosen
    return set_up_general(problem, budget, "chain")


def _is_affordable(method: Method, problem: Problem, draws: float) -> bool:
    """Beside the chain. The C library has made that choice for its own methods."""
    most = _EXACT_PREMIUM * chain_cost(math.prod(problem.shape), draws) / draws
    return not method.is_refused and (not isinstance(method, Cellwise) or method.table_cost <= most)


def _chain(problem: Problem, budget: Budget) -> Method:
    """The C library's, wherever it can be given the law."""
    if (means := _poisson_means(problem)) is not None:
        with np.errstate(divide="ignore"):
            return Compiled(problem, budget, "chain", log_means=np.log(np.ascontiguousarray(means)))
    if problem.law.discrete:
        with suppress(BudgetError):
            return _envelope(problem, budget, "chain")
    uniform = replace(problem, law="uniform", bounds=Bounds(*bounds_under(problem, problem.law)))
    return Metropolis(problem, (RealUniform if problem.real else Compiled)(uniform, budget, "chain"))


def _columnwise(problem: Problem, budget: Budget, max_cost: float) -> Method | None:
    if problem.rows.sum() > MAX_WHOLE:
        return None
    method = Cellwise(problem, budget, "columnwise", problem.law)
    return method if not method.refusal and method.table_cost <= max_cost else None


def _choose(problem: Problem, budget: Budget) -> Method:
    """Poisson cells have an envelope in closed form, with more attempts but no set-up to speak of."""
    if not problem.law.discrete:
        return _as_named_law(problem, budget) or Cellwise(problem, budget, "columnwise", problem.law)
    total, (m, n) = float(problem.rows.sum()), problem.shape
    set_up = total * min(m, n) * (_STATE_COST + _SIGMA_COST * math.sqrt(total / (m * n)))
    draws = budget.draws or _MANY_DRAWS
    if set_up < _SLIGHT_SET_UP:
        return _tabulated(problem, budget)
    if problem.law.is_only("poisson"):
        with suppress(BudgetError):
            if named := _as_named_law(problem, budget):
                return named
    closed = _closed_form(problem, budget)
    if closed and (not closed.exact or set_up > draws * closed.table_cost / 3):
        return closed
    if (
        closed
        and set_up > _BRIEF_SET_UP
        and closed.log_attempts < math.log(set_up / _BRIEF_SET_UP) + _FEW_ATTEMPTS
    ):
        return closed
    try:
        other = _tabulated(problem, budget)
    except BudgetError:
        if closed:
            return closed
        raise
    return closed if closed and closed.table_cost < getattr(other, "table_cost", 0) else other


def _poisson_means(problem: Problem) -> Array | None:
    """The means of the cells, if they are Poisson."""
    laws = problem.law
    if laws.is_only("poisson") and not laws.parameter("loc", laws.kinds).any():
        return laws.parameter("mu", laws.kinds)
    return None


def _closed_form(problem: Problem, budget: Budget, method: str = "auto") -> Compiled | None:
    """The envelope for Poisson cells whose only bounds are structural zeros."""
    rows, cols = problem.rows, problem.cols
    if math.prod(problem.shape) > _MAX_POISSON_CELLS or rows.sum() > _MAX_POISSON_TOTAL:
        return None
    with suppress(BudgetError):
        means = _poisson_means(problem)
        if means is None or (problem.lower is not None and problem.lower.any()):
            return None
        upper = np.where(means > 0, NO_BOUND if problem.upper is None else problem.upper, 0)
        if ((upper > 0) & (upper < np.minimum.outer(rows, cols))).any():
            return None
        cells = feasible_cells(problem, None, upper)
        with np.errstate(divide="ignore"):
            log_means = np.log(np.where(cells.free | (cells.table > 0), means, 0.0))
        return Compiled(replace(problem, bounds=Bounds(None, None)), budget, method, log_means=log_means)
    return None


def _tabulated(problem: Problem, budget: Budget) -> Method:
    """The envelope, unless the cells take so many values that another method is quicker or must serve."""

    def instead(max_cost: float) -> Method | None:
        choices: list[Callable[[], Method | None]] = [
            lambda: _as_named_law(problem, budget),
            lambda: _columnwise(problem, budget, max_cost),
        ]
        for choice in choices:
            with suppress(BudgetError):
                if method := choice():
                    return method
        return None

    if _lengths(problem).max() > _LONG_TABLES and (method := instead(_QUICK_NANOSECONDS)):
        return method
    try:
        return _envelope(problem, budget, "auto")
    except BudgetError:
        if method := instead(np.inf):
            return method
        raise


def _as_named_law(problem: Problem, budget: Budget, method: str = "auto") -> Method | None:
    """A factor exp((a_i + b_j) x) is the same in every table. Up to one, Poisson cells may be the
    hypergeometric law, and geometric or exponential cells the uniform law."""
    laws, named = problem.law, "uniform"
    with np.errstate(all="ignore"):
        if laws.is_only("poisson") and not laws.parameter("loc", laws.kinds).any():
            slopes, named = np.log(laws.parameter("mu", laws.kinds)), "hypergeometric"
        elif laws.is_only("geom") or (
            laws.is_only("nbinom") and (laws.parameter("n", laws.kinds) == 1).all()
        ):
            slopes = np.log1p(-laws.parameter("p", laws.kinds))
        elif laws.is_only("expon"):
            slopes = 1 / laws.parameter("scale", laws.kinds)
        elif laws.is_only("uniform") or laws.is_only("randint"):
            slopes = np.zeros(problem.shape)
        else:
            return None
        interaction = (slopes - slopes[:1]) - (slopes[:, :1] - slopes[0, 0])
        if not (np.isfinite(slopes).all() and abs(interaction).max() <= 4e-15 * abs(slopes).max()):
            return None
    lower, upper = bounds_under(problem, laws)
    restricts = (upper < np.minimum.outer(problem.rows, problem.cols)).any() or (upper < lower).any()
    problem = replace(
        problem, law=named, bounds=Bounds(lower if lower.any() else None, upper if restricts else None)
    )
    return (RealUniform if problem.real else Compiled)(problem, budget, method)


def _lengths(problem: Problem) -> Array:
    """For each cell, one more than the largest value that it could take."""
    return np.minimum(np.minimum.outer(problem.rows, problem.cols), bounds_under(problem, problem.law)[1]) + 1


def _envelope(problem: Problem, budget: Budget, method: str) -> Method:
    laws = problem.law
    feasible_cells(problem, *bounds_under(problem, laws))
    lengths, longest = _lengths(problem), np.zeros(laws.starts[-1], np.int64)
    np.maximum.at(longest, laws.kinds, lengths)
    masses = longest.sum(dtype=np.float64)
    if masses > min(_MAX_MASSES, (budget.max_memory or DEFAULT_MEMORY) / 8):
        raise BudgetError(
            f"the envelope needs {masses:.3g} masses of these laws ({8e-6 * masses:.3g} MB), which is "
            "more than time or max_memory allows",
            remedies=[
                Remedy("change", "bound the cells with upper"),
                Remedy("change", "use fewer distinct laws"),
            ],
        )
    starts = np.cumsum(longest) - longest
    log_weights, underflows = np.empty(int(masses)), False
    for first in range(0, len(log_weights), _CHUNK):
        places = np.arange(first, min(first + _CHUNK, len(log_weights)))
        kinds = np.searchsorted(starts, places, side="right") - 1
        logs = log_weights[first : first + _CHUNK] = laws.log_density(kinds, places - starts[kinds])
        faint, lost = (logs < UNDERFLOW) & (logs > -np.inf), logs == -np.inf
        underflows |= bool(
            ((faint[1:] & lost[:-1] | faint[:-1] & lost[1:]) & (kinds[1:] == kinds[:-1])).any()
        )
    if underflows:
        FreeCells(problem, laws, budget)  # raises if the lost masses matter
    return Compiled(problem, budget, method, weights=(log_weights, starts[laws.kinds], lengths))
