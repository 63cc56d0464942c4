"""No feasible table up to 6x6 is refused, whatever its scales, bounds and law."""

import numpy as np
import pytest
from oracle import assert_valid

import ctables

NO_BOUND = np.iinfo(np.int64).max
MOST_ATTEMPTS = 200_000  # the cheapest attempts take ten nanoseconds
MOST_MEMORY = 2**20


def random_table(rng, bits):
    """Its total is at most 2**bits. The sizes of its cells are even, random, or set by lines or by blocks."""
    m, n = (6, 6) if rng.random() < 0.5 else rng.integers(2, 7, 2)
    by_row, by_col = rng.random((m, 1)), rng.random((1, n))
    patterns = [
        1 - rng.random((m, n)) / 20,
        rng.random((m, n)),
        rng.choice([0, 0.5, 1], (m, n)),
        (by_row + by_col) / 2,
        np.minimum(by_row, by_col),
        np.where((by_row < 0.5) == (by_col < 0.5), 1, rng.random()),
    ]
    sizes = 2.0 ** (rng.uniform(3, bits - 6) * patterns[rng.integers(len(patterns))])
    table = (sizes * rng.random((m, n))).astype(np.int64)
    return table * (2**bits // max(int(table.sum()), 1)) if rng.random() < 0.15 else table


def random_slack(rng, table):
    """How far bounds lie from a table: a share of each cell, a few deviations, a few units, or anything."""
    scales = [0.01 * table, table, 3 * np.sqrt(table), 4, 2.0 ** (50 * rng.random(table.shape))]
    return (scales[rng.integers(len(scales))] * rng.random(table.shape) / 2).astype(np.int64)


def random_request(rng, bits):
    table = random_table(rng, bits)

    def some(*shares):
        return rng.random(table.shape) < rng.choice(shares)

    closed = np.eye(*table.shape, dtype=bool) if rng.random() < 0.2 else some(0, 0.05, 0.2, 0.4)
    table[closed] = 0
    upper = np.where(some(0, 0.2, 0.5, 1), table + random_slack(rng, table), NO_BOUND)
    lower = np.where(some(0, 0, 0.2, 1), np.maximum(table - random_slack(rng, table), 0), 0)
    return table, lower, np.where(closed, 0, upper)


@pytest.mark.parametrize(("law", "bits"), [("uniform", 62), ("hypergeometric", 53)])
def test_integer_tables(law, bits):
    for seed in range(300):
        table, lower, upper = random_request(np.random.default_rng(seed), bits)
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        limits = {"max_attempts": MOST_ATTEMPTS, "max_memory": MOST_MEMORY if seed % 2 else None}
        tables = ctables.sample(rows, cols, 3, law=law, lower=lower, upper=upper, rng=seed, **limits)
        assert_valid(tables, rows, cols, lower, upper)


@pytest.mark.parametrize(("law", "bits"), [("uniform", 62), ("hypergeometric", 53)])
def test_one_cap_and_a_zero_diagonal(law, bits):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        table = random_table(rng, bits)
        cap = int(np.quantile(table, rng.uniform(0.2, 1)))
        closed = np.eye(*table.shape, dtype=bool) & (table.shape[0] == table.shape[1])
        table = np.where(closed, 0, np.minimum(table, cap))
        rows, cols = table.sum(axis=1), table.sum(axis=0)
        options = {"upper": cap, "zero_diagonal": closed.any(), "max_attempts": MOST_ATTEMPTS}
        tables = ctables.sample(rows, cols, 3, law=law, rng=seed, **options)
        assert_valid(tables, rows, cols, upper=np.where(closed, 0, cap))


def test_real_tables():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        table, lower, upper = random_request(rng, 40)
        unit = 10.0 ** rng.integers(-12, 12)
        rows, cols = unit * table.sum(axis=1), unit * table.sum(axis=0)
        lower, upper = unit * lower, np.where(upper == NO_BOUND, np.inf, unit * upper)
        tables = ctables.sample(
            rows, cols, 3, real=True, lower=lower, upper=upper, max_attempts=MOST_ATTEMPTS, rng=seed
        )
        rounding = 1e-11 * rows.sum()
        assert abs(tables.sum(axis=2) - rows).max() <= rounding
        assert abs(tables.sum(axis=1) - cols).max() <= rounding
        assert ((lower - rounding <= tables) & (tables <= upper + rounding)).all()


CORNER = np.array([[0, np.inf, np.inf], [np.inf] * 3, [np.inf] * 3])


@pytest.mark.parametrize(
    ("rows", "cols", "options"),
    [
        ([0.9, 1, 1], [0.9, 1, 1], {"real": True, "upper": CORNER}),
        ([0.9, 1, 1], [0.9, 1, 1], {"real": True, "upper": CORNER[::-1, ::-1]}),
        ([1, 1, 1], [1, 1, 1], {"real": True, "upper": CORNER}),
        ([100, 10**9, 10**9, 10**9], [100, 10**9, 10**9, 10**9], {"zero_diagonal": True}),
        (
            [56257, 43466],
            [395, 81764, 17564],
            {"law": "hypergeometric", "upper": [[55, 54248, 24206], [534, 70488, 9795]]},
        ),
    ],
)
def test_awkward_tables_take_few_attempts_and_no_memory(rows, cols, options):
    sampler = ctables.Sampler(rows, cols, max_memory=MOST_MEMORY, **options)
    assert sampler.measure(200, rng=0).attempts < 15
