"""The hypergeometric kernel beside SciPy's, and the approximate and general-law methods."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Case, Record, moderate_cases, our_seconds, published, regular, scipy_seconds, seconds
from scipy import stats

import ctables


def _scaled_hair_eye(power: int, **options: object) -> Case:
    case = published("hair_eye")
    return Case(f"hair_eye times 10^{power}", case.rows * 10**power, case.cols * 10**power, options)


def _hypergeometric() -> Iterator[Record]:
    for case in (*moderate_cases(), *map(_scaled_hair_eye, (3, 6, 12))):
        ours = our_seconds(ctables.Sampler(case.rows, case.cols, law="hypergeometric"), case.cells)
        theirs = (
            scipy_seconds(case) if case.rows.sum() < 10**9 else None
        )  # it grows with the root of the total
        yield {
            "margins": case.name,
            "µs a table": 1e6 * ours,
            "SciPy µs": theirs and 1e6 * theirs,
            "ratio": theirs and ours / theirs,
        }


def _tables() -> Iterator[Record]:
    rng = np.random.default_rng(0)
    means = rng.uniform(1, 10, (20, 20))
    table = rng.poisson(means)
    margins = table.sum(axis=1), table.sum(axis=0)
    cases = {
        "20x20, different Poisson cells": Case("", *margins, {"law": stats.poisson(means)}),
        "20x20, different negative binomial cells": Case("", *margins, {"law": stats.nbinom(means, 0.5)}),
        "4x4, total 6e8, different Poisson cells": _scaled_hair_eye(6, law=stats.poisson(means[:4, :4])),
        "4x4, gamma cells": _scaled_hair_eye(0, law=stats.gamma(2)),
        "8x8, gamma cells": regular(8, 16, law=stats.gamma(2)),
        "30x30, sums 150": regular(30, 150, method="approximate"),
        "30x30 doubly stochastic": regular(30, 1, real=True, method="approximate"),
    }
    for name, case in cases.items():
        start = time.process_time()
        sampler = case.sampler()
        yield {
            "tables": name,
            "method": sampler.method,
            "set-up, ms": 1e3 * (time.process_time() - start),
            "µs a table": 1e6 * our_seconds(sampler, case.cells),
        }


def _vectors() -> Iterator[Record]:
    for name, laws, total, size in (
        ("1000 different negative binomials", stats.nbinom(np.linspace(1, 5, 1000), 0.3), 20_000, 10_000),
        ("10 lognormals, total 600 times its mean", [stats.lognorm(1)] * 10, 1e4, 100_000),
        ("5 of Student's t(3), total -1000", [stats.t(3)] * 5, -1000, 100_000),
        ("1000 uniforms, total 100", [stats.uniform()] * 1000, 100, 200),
    ):
        draw = partial(ctables.sample_with_sum, laws, total, rng=0)
        set_up = min(seconds(partial(draw, 0)) for _ in range(2))
        each = (seconds(partial(draw, size)) - set_up) / size
        yield {"vectors": name, "set-up, ms": 1e3 * set_up, "µs a vector": 1e6 * each}


def measure() -> list[Record]:
    return [*_hypergeometric(), *_tables(), *_vectors()]
