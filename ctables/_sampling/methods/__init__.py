"""Finds the method for a problem. Modules that the compiled methods do not need are imported on first use."""

from contextlib import suppress
from dataclasses import replace

from ..._base.errors import BudgetError
from ..._base.inputs import check_choice
from ..._base.problem import Budget, Problem
from ..._base.wording import option
from .base import Method
from .compiled import COMPILED_METHODS, Compiled
from .real import RealUniform

METHODS = (*COMPILED_METHODS, "bitwise", "approximate", "cellwise")


def set_up(problem: Problem, method: str, budget: Budget) -> Method:
    """With `exact` off, a named method that costs too much makes way for "auto"."""
    check_choice("method", method, METHODS)
    if not budget.exact and method not in ("auto", "chain"):
        with suppress(BudgetError):
            if not (named := _set_up(problem, method, replace(budget, max_attempts=None))).is_refused:
                return named
        method = "auto"
    return _set_up(problem, method, budget)


def _set_up(problem: Problem, method: str, budget: Budget) -> Method:
    law = problem.law
    if problem.symmetric and method not in COMPILED_METHODS:
        raise ValueError(f"{option('method', method)} does not draw symmetric tables")
    needs_poisson_cells = method == "columnwise" and not problem.symmetric
    if method in COMPILED_METHODS and (
        law == "uniform" or (law == "hypergeometric" and not needs_poisson_cells)
    ):
        return (RealUniform if problem.real else Compiled)(problem, budget, method)
    if method == "bitwise":
        from .bitwise import Bitwise

        return Bitwise(problem, budget)
    if method == "approximate":
        from .approximate import Approximate, ApproximateReal

        return (ApproximateReal if problem.real else Approximate)(problem, budget)
    from .general import set_up_general

    return set_up_general(problem, budget, method)
