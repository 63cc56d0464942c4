"""The wait for the first table of seeded everyday problems: small tables under each law and kind of bound."""

import math
import time
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from common import Case, Record, within

import ctables

LAWS = ("uniform", "real", "hypergeometric", "binary")
BOUNDS = ("none", "zero diagonal", "triangle", "holes", "cap")
COUNTS = {"small": (0.5, 10), "large": (100, 10**4)}
"""The range of the mean cell."""
_KINDS = [kind for kind in product(LAWS, BOUNDS, COUNTS) if kind[:2] != ("binary", "cap")]
_PROBLEMS = 24 * len(_KINDS)
_PATIENCE = 5
"""Seconds."""


def problem(seed: int, lines: tuple[int, int] = (7, 40)) -> Case:
    """The margins of a random table with uneven lines, so that a table exists."""
    law, bounds, counts = _KINDS[seed % len(_KINDS)]
    rng = np.random.default_rng(seed)
    m, n = rng.integers(lines[0], lines[1] + 1, 2)
    n = m if bounds in ("zero diagonal", "triangle") else n
    spread, level = rng.uniform(0.2, 1), math.exp(rng.uniform(*np.log(COUNTS[counts])))
    shape = np.outer(rng.lognormal(0, spread, m), rng.lognormal(0, spread, n))
    options: dict[str, Any] = {"law": law} if law == "hypergeometric" else {"real": law == "real"}
    if law == "binary":
        odds = shape * (0.2 if counts == "small" else 1)
        table, upper = (rng.random((m, n)) < odds / (1 + odds)).astype(int), 1
    else:
        table, upper = rng.poisson(level * shape), np.inf
    if bounds == "cap":
        upper = max(2, int(np.quantile(table, 0.9)))
    elif bounds == "triangle":
        upper = np.where(np.tri(m, dtype=bool), upper, 0)
    elif bounds == "holes":
        upper = np.where(rng.random((m, n)) < rng.uniform(0.05, 0.3), 0, upper)
    elif bounds == "zero diagonal":
        np.fill_diagonal(table, 0)
        options["zero_diagonal"] = True
    table = np.minimum(table, upper).astype(int)
    if np.isfinite(upper).any():
        options["upper"] = upper
    return Case(f"{law}, {bounds}", table.sum(axis=1), table.sum(axis=0), options)


def _wait(case: Case, exact: bool) -> float:
    start = time.process_time()
    try:
        ctables.sample(case.rows, case.cols, **case.options, exact=exact, rng=0)
    except ctables.BudgetError:
        return math.inf
    return time.process_time() - start


def _summary(name: str, waits: list[list[float]]) -> Record:
    exact, any_table = np.array(waits).T
    return {
        "problems": name,
        "number": len(waits),
        "median ms": 1e3 * float(np.median(exact)),
        "exact within 1 s": f"{np.mean(exact <= 1):.1%}",
        "exact=False within 2 s": f"{np.mean(any_table <= 2):.1%}",
    }


def measure() -> Iterator[Record]:
    """A record for each law and kind of bound, and one for all."""
    waits: dict[str, list[list[float]]] = {}
    for case in map(problem, range(_PROBLEMS)):
        both = [within(_PATIENCE, _wait, case, exact) or math.inf for exact in (True, False)]
        waits.setdefault(case.name, []).append(both)
    yield from (_summary(*kind) for kind in waits.items())
    yield _summary("all", [both for kind in waits.values() for both in kind])
