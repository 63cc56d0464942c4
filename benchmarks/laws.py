"""Times the hypergeometric kernel beside SciPy's, and the approximate, real and general-law methods.

    python benchmarks/laws.py [table.csv ...]

Times are CPU time of one thread. The files' margins are added to the hypergeometric cases.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import ctables
from ctables import sample_with_sum

HAIR_EYE = np.array([220, 215, 93, 64]), np.array([108, 286, 71, 127])  # Diaconis and Efron (1985)


def seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def each(draw: Callable[[int], Any], most: int) -> float:
    """Microseconds for one draw, from batches that take a tenth of a second or hold `most` draws."""
    size = 1
    while (elapsed := seconds(partial(draw, size))) < 0.1 and size < most:
        size = min(4 * size, most)
    return 1e6 * (elapsed if elapsed > 1 else seconds(partial(draw, size), 3)) / size


def hypergeometric(paths: list[Path]) -> None:
    tables = {path.stem: np.asarray(ctables.read_table(path)) for path in paths}
    cases = {name: (table.sum(axis=1), table.sum(axis=0)) for name, table in tables.items()}
    cases |= {f"4x4, total 592 x 10^{k}": (HAIR_EYE[0] * 10**k, HAIR_EYE[1] * 10**k) for k in (0, 3, 6, 12)}
    print("| margins | µs a table | SciPy | ratio (aim: at most 1) |\n" + "| --- " * 4 + "|")
    for name, (rows, cols) in cases.items():
        most = 2**21 // (len(rows) * len(cols))
        ours = each(ctables.Sampler(rows, cols, law="hypergeometric").sample, most)
        if rows.sum() > 10**9:  # SciPy's time grows with the root of the total
            print(f"| {name} | {ours:.3g} | not run | |")
            continue
        theirs = each(stats.random_table(rows, cols).rvs, most)
        print(f"| {name} | {ours:.3g} | {theirs:.3g} | {ours / theirs:.2f} |", flush=True)
    calls = partial(ctables.sample, law="hypergeometric"), stats.random_table.rvs
    generator = np.random.default_rng(0)
    ours, theirs = (
        each(
            lambda size, call=call, seed={key: generator}: [call(*HAIR_EYE, **seed) for _ in range(size)],
            2000,
        )
        for call, key in zip(calls, ("rng", "random_state"), strict=True)
    )
    print(f"| 4x4, one table a call | {ours:.3g} | {theirs:.3g} | {ours / theirs:.2f} |")


def other_tables() -> None:
    generator = np.random.default_rng(0)
    means = generator.uniform(1, 10, (20, 20))
    table = generator.poisson(means)
    margins = table.sum(axis=1), table.sum(axis=0)
    cases: list[tuple[str, Any, dict[str, Any]]] = [
        ("20x20, different Poisson cells", margins, {"law": stats.poisson(means)}),
        ("20x20, different negative binomial cells", margins, {"law": stats.nbinom(means, 0.5)}),
        (
            "4x4, total 6e8, different Poisson cells",
            [s * 10**6 for s in HAIR_EYE],
            {"law": stats.poisson(means[:4, :4])},
        ),
        ("4x4, gamma cells", HAIR_EYE, {"law": stats.gamma(2)}),
        ("8x8, gamma cells", ([16] * 8,) * 2, {"law": stats.gamma(2)}),
        ("20x20 doubly stochastic", ([1] * 20,) * 2, {"real": True}),
        ("30x30 doubly stochastic", ([1] * 30,) * 2, {"real": True}),
        ("30x30, sums 150", ([150] * 30,) * 2, {"method": "approximate"}),
        ("30x30 doubly stochastic", ([1] * 30,) * 2, {"real": True, "method": "approximate"}),
    ]
    print("\n| tables | method | set-up, ms | µs a table |\n" + "| --- " * 4 + "|")
    for name, (rows, cols), options in cases:
        start = time.process_time()
        sampler = ctables.Sampler(rows, cols, **options)
        set_up = time.process_time() - start
        print(
            f"| {name} | {sampler.method} | {1e3 * set_up:.3g} | {each(sampler.sample, 10**4):.3g} |",
            flush=True,
        )


def vectors() -> None:
    cases = [
        ("1000 different negative binomials", stats.nbinom(np.linspace(1, 5, 1000), 0.3), 20_000, 10_000),
        ("10 lognormals, total 600 times its mean", [stats.lognorm(1)] * 10, 1e4, 100_000),
        ("5 of Student's t(3), total -1000", [stats.t(3)] * 5, -1000, 100_000),
        ("1000 uniforms, total 100", [stats.uniform()] * 1000, 100, 200),
    ]
    print("\n| vectors | set-up, ms | µs a vector |\n" + "| --- " * 3 + "|")
    for name, laws, total, size in cases:
        set_up = seconds(partial(sample_with_sum, laws, total, 0), 2)
        drawing = seconds(partial(sample_with_sum, laws, total, size)) - set_up
        print(f"| {name} | {1e3 * set_up:.3g} | {1e6 * drawing / size:.3g} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path)
    hypergeometric(parser.parse_args().tables)
    other_tables()
    vectors()
