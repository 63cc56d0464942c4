"""Finds the method for a problem."""

from .._problem import Budget, Problem
from .base import Method
from .compiled import COMPILED_METHODS, Compiled
from .real import RealUniform

METHODS = (*COMPILED_METHODS, "bitwise", "approximate", "cellwise")


def set_up(problem: Problem, method: str, budget: Budget) -> Method:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if problem.real:
        return RealUniform(problem, budget, method)
    return Compiled(problem, budget, method)
