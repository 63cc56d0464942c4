"""Measures how far method="approximate" is from the uniform law.

    python benchmarks/bias.py

Small integer margins get their exact total variation distance. The observed margins, and a few others,
are compared with the exact sampler, as integer and as real tables.
"""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from common import moderate_cases, regular
from scipy import stats

import ctables
from ctables._base.inputs import Array
from ctables._sampling.methods.approximate_kernel import log_probability

ENUMERABLE = [
    ((2, 2), (2, 2)),
    ((9, 11), (2, 3, 4, 5, 6)),
    ((7, 3, 2, 1), (2, 9, 2)),
    ((1, 1, 1, 1, 1), (1, 1, 1, 1, 1)),
    ((1, 2, 3, 4), (1, 2, 3, 4)),
    ((10, 12, 8), (9, 10, 11)),
    ((5, 5, 5, 5), (5, 5, 5, 5)),
]
_FEWEST_DRAWS = 200
_MOST_REAL_CELLS = 900
_MOST_SECONDS = 2  # nominal, for one table


def all_tables(rows: Sequence[int], cols: Sequence[int]) -> Iterator[list[Sequence[int]]]:
    if len(rows) == 1:
        yield [cols]
        return
    for first in itertools.product(*(range(min(rows[0], c) + 1) for c in cols)):
        if sum(first) == rows[0]:
            for rest in all_tables(rows[1:], [c - x for c, x in zip(cols, first, strict=True)]):
                yield [first, *rest]


def exact_distances() -> None:
    print("| rows | cols | tables | total variation | least and most probability, over the uniform one |")
    print("| --- " * 5 + "|")
    for rows, cols in ENUMERABLE:
        tables = np.array(list(all_tables(rows, cols)))
        ratios = len(tables) * np.exp([log_probability(t, np.array(rows), np.array(cols)) for t in tables])
        distance = abs(ratios - 1).mean() / 2
        print(
            f"| {rows} | {cols} | {len(tables)} | {distance:.3f} | {ratios.min():.2f}, {ratios.max():.2f} |"
        )


def summaries(sampler: ctables.Sampler, expected: Array, size: int, seed: int) -> tuple[Array, Array, Array]:
    """Each cell's mean and variance, and each table's chi-square."""
    sums, squares, statistics = np.zeros(expected.shape), np.zeros(expected.shape), []
    for tables in sampler.batches(size, rng=seed):
        sums += tables.sum(axis=0)
        squares += (tables**2.0).sum(axis=0)
        statistics.append(((tables - expected) ** 2 / expected).sum(axis=(1, 2)))
    return sums / size, squares / size - (sums / size) ** 2, np.concatenate(statistics)


def compare(rows: Array, cols: Array, real: bool, seconds: float) -> str:
    approximate = ctables.Sampler(rows, cols, real=real, method="approximate")
    expected = np.outer(rows, cols) / rows.sum()
    try:
        sampler = ctables.Sampler(rows, cols, real=real)
        methods: list[Any] = [approximate._drawer.method, sampler._drawer.method]
        dearest = 1e-9 * max(methods[0].table_cost, methods[1].kernel.table_cost)
        if dearest > _MOST_SECONDS:
            return "too slow | | |"
        size = int(np.clip(seconds / dearest, _FEWEST_DRAWS, 50_000))
        exact = summaries(sampler, expected, size, 2)
    except ctables.BudgetError:
        return "no exact sampler | | |"
    means, variances, statistics = summaries(approximate, expected, size, 1)
    # The squared difference of two sample means exceeds that of the true means by their sampling variance.
    squares = ((means - exact[0]) ** 2 - (variances + exact[1]) / (size - 1)).sum()
    cell_bias = np.sqrt(max(squares, 0) / exact[1].sum())
    shift = (statistics.mean() - exact[2].mean()) / exact[2].std()
    distance = stats.ks_2samp(statistics, exact[2], method="asymp").statistic
    return f"{size} | {cell_bias:.2f} | {shift:+.2f} | {distance:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3, help="nominal time for each sample")
    options = parser.parse_args()
    exact_distances()
    cases = [*(regular(n, 5 * n) for n in (3, 10, 30)), *moderate_cases()]
    for kind, real in (("integer tables", False), ("real tables", True)):
        print(f"\n| {kind} | draws | cell means | chi-square shift | chi-square KS |")
        print("| --- " * 5 + "|")
        for case in cases:
            if not real or case.cells <= _MOST_REAL_CELLS:
                rows, cols = case.rows[case.rows > 0], case.cols[case.cols > 0]
                print(f"| {case.name} | {compare(rows, cols, real, options.seconds)} |", flush=True)


if __name__ == "__main__":
    main()
