"""Checks method="auto" against every method that applies, on seeded random margins."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Case, Record, our_seconds, seconds

import ctables

METHODS = ("columnwise", "two_row", "two_row_linear", "cycles", "envelope")
CASES = 300


def random_case(seed: int) -> Case:
    """2 to 200 lines a side, log-normal line weights, a mean cell from 0.02 to 10^4; a third are binary."""
    rng = np.random.default_rng(seed)
    m, n = np.exp(rng.uniform(np.log(2), np.log(201), 2)).astype(int)
    binary, skew = rng.random() < 0.35, rng.choice([0, 0.5, 1, 2])
    shape = np.outer(np.exp(skew * rng.normal(size=m)), np.exp(skew * rng.normal(size=n)))
    mean = np.exp(rng.uniform(np.log(0.02), np.log(2 if binary else 1e4)))
    means = mean * shape / shape.mean()
    table = 1 * (rng.random((m, n)) < means / (1 + means)) if binary else rng.poisson(means)
    name = f"seed {seed}: {m}x{n}{' binary' * binary}, mean {table.mean():.3g}, skew {skew:g}"
    return Case(name, table.sum(axis=1), table.sum(axis=0), {"upper": 1} if binary else {})


def _timings(case: Case, method: str, limit: float) -> tuple[float, float]:
    """Seconds a table from a Sampler, and for one `sample` call. Infinite if refused or far past `limit`."""
    try:
        sampler = case.sampler(method=method)
        if sampler._drawer.method.kernel.table_cost > 1e9 * limit:
            return np.inf, np.inf
        each = our_seconds(sampler, case.cells, 0.03)
        call = partial(ctables.sample, case.rows, case.cols, method=method, **case.options)
        times = [seconds(partial(call, rng=0))]
        times += [seconds(partial(call, rng=seed)) for seed in range(1, 1 + min(8, int(0.2 / times[0])))]
    except (ValueError, ctables.BudgetError):
        return np.inf, np.inf
    return each, float(np.median(times))


def measure(cases: int = CASES) -> Iterator[Record]:
    """The cases where "auto" is refused or more than 3 times slower than the best, and then a summary."""
    ratios, refused, needlessly = [], 0, 0
    for case in map(random_case, range(cases)):
        auto = np.array(_timings(case, "auto", np.inf))
        times = np.array([_timings(case, method, min(3 * auto[1], 60)) for method in METHODS])
        best = times.min(axis=0)
        if np.isinf(auto[0]):
            refused += 1
            needlessly += bool(np.isfinite(best[0]))
        else:
            ratios.append(auto / np.minimum(best, auto))
        if np.isinf(auto[0]) or ratios[-1].max() > 3:
            yield {
                "case": case.name,
                "auto, µs a table": 1e6 * auto[0],
                "best": 1e6 * best[0],
                "auto, µs for one": 1e6 * auto[1],
                "best for one": 1e6 * best[1],
                "best methods": ", ".join(METHODS[k] for k in times.argmin(axis=0))
                if np.isfinite(best[0])
                else None,
            }
    worst = np.max(ratios, axis=0)
    yield {
        "cases": cases,
        "refused": refused,
        "refused though a method works": needlessly,
        "worst ratio to the best, many tables": float(worst[0]),
        "worst ratio, one table": float(worst[1]),
    }
