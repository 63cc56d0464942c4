"""The envelope for binary tables: exact probabilities, whole tables, and counts at large sizes."""

from functools import cache
from math import comb, factorial, log

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, source
from oracle import all_tables, assert_valid, fit_pvalue, needs_shared, published_values
from published import FINCHES, MONTANE_MAMMALS
from scipy import stats

import ctables
from ctables._base.sparse import SparseStack
from ctables._inference.null_kernel import log_weight

PLAIN, BENT, SPARSE, ALL_SPARSE = 1, 2, 3, 4
FALLING, RISING = 1, 2
APART, POOLED, POOLED_SLOWLY, BY_UNITS = 1, 2, 3, 4
NO_CLOSING = -1

# Rows, columns, and whether the diagonal is zero. No cell is forced, and at most half are ones.
PROBLEMS = {
    "sparse": ([4, 2, 2, 1], [3, 2, 2, 1, 1], False),
    "dense": ([4, 3, 2, 2, 1], [4, 3, 2, 2, 1], False),
    "tall": ([2, 2, 2, 1, 1, 1, 1], [5, 3, 2], False),
    "digraph": ([3, 2, 2, 1, 1], [1, 2, 3, 1, 2], True),
    "regular digraph": ([2] * 5, [2] * 5, True),
    "sources and sinks": ([2, 2, 2, 1, 0, 2], [0, 3, 1, 2, 2, 1], True),
}
TUNINGS = {
    "chosen": {},
    "shares by class": {"bound": PLAIN, "closing": NO_CLOSING, "order": RISING},
    "shares by state": {"bound": BENT, "closing": NO_CLOSING, "order": FALLING},
    "aliased circle": {"bound": PLAIN, "period_sigmas": 0.1},
    "aliased contour": {"bound": BENT, "period_sigmas": 0.1},
    "short contour": {"bound": BENT, "period_sigmas": 5, "class_width": 9.0},
    "closing block": {"closing": 2, "class_width": 9.0},
    "sparse bound": {"bound": SPARSE, "closing": NO_CLOSING},
    "sparse steps": {"bound": ALL_SPARSE, "closing": 1, "order": RISING},
}


@cache
def tables_with(rows, cols, hollow):
    return all_tables(rows, cols, upper=1 - hollow * np.eye(len(rows), len(cols), dtype=int))


def tables_of(problem):
    rows, cols, hollow = PROBLEMS[problem]
    return tables_with(tuple(rows), tuple(cols), hollow)


def binary_kernel(rows, cols, hollow=False, **tuning):
    return kernel_for(rows, cols, upper=1, zero_diagonal=hollow, method="envelope", **tuning)


def log_probabilities(kernel, tables):
    """Each step goes on with some chance, and then conditions its cells on their sum."""
    chances, _, values, laws = (
        np.array(part) for part in zip(*(kernel.probe(x, 2) for x in tables), strict=True)
    )
    sums = np.zeros((*chances.shape, values.shape[2] + 1))
    sums[..., 0] = 1
    for law in np.moveaxis(laws, 2, 0):
        sums = sums * law[..., :1] + np.roll(sums, 1, axis=2) * law[..., 1:]
    matching = np.take_along_axis(sums, values.sum(2, keepdims=True), axis=2)[..., 0]
    cells = np.take_along_axis(laws, values[..., None], axis=3)
    return np.log(chances / matching).sum(1) + np.log(cells).sum((1, 2, 3))


@pytest.mark.parametrize("orientation", [1, 2])
@pytest.mark.parametrize("tuning", TUNINGS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_attempt_gives_every_table_with_probability_one_over_the_bound(problem, tuning, orientation):
    kernel = binary_kernel(*PROBLEMS[problem], orientation=orientation, **TUNINGS[tuning])
    assert len(tables_of(problem)) >= 10
    np.testing.assert_allclose(
        log_probabilities(kernel, tables_of(problem)), -kernel.log_bound, rtol=0, atol=1e-9
    )


# Runs of sparse steps need more columns than a row can take.
WIDE = (2, 2, 1, 1, 1, 1), (2, 2, 1, 1, 1, 1)
SPARING = {
    "runs": {"bound": ALL_SPARSE, "closing": NO_CLOSING, "order": RISING, "pooled": 3, "peeled": -1},
    "unguarded holes": {"closing": NO_CLOSING, "peeled": 1},
    "both": {"bound": ALL_SPARSE, "closing": NO_CLOSING, "order": RISING, "pooled": 3, "peeled": 2},
}


@pytest.mark.parametrize("way", SPARING)
def test_the_ways_to_spare_odds_are_exact(way):
    tables = tables_with(*WIDE, True)
    kernel = binary_kernel(*WIDE, True, **SPARING[way])
    plain = binary_kernel(*WIDE, True, **{**SPARING[way], "pooled": 1, "peeled": -1})
    assert kernel.log_bound > plain.log_bound + 0.005
    np.testing.assert_allclose(log_probabilities(kernel, tables[::19]), -kernel.log_bound, rtol=0, atol=1e-9)
    draws, attempts, _ = draw(kernel, (6, 6), 30_000)
    assert fit_pvalue(draws, tables) > 1e-4
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(tables), rel=0.03)


def test_runs_are_exact_for_a_row_that_spans_many_knots():
    table = np.random.default_rng(0).random((30, 500)) < np.r_[0.25, [0.05] * 29][:, None]
    margins, tuning = (
        (table.sum(1), table.sum(0)),
        {"bound": ALL_SPARSE, "orientation": 1, "closing": NO_CLOSING},
    )
    kernel = binary_kernel(*margins, pooled=2, **tuning)
    assert kernel.log_bound > binary_kernel(*margins, pooled=1, **tuning).log_bound + 0.1
    tables, logs = np.empty((2, 30, 500), np.int64), np.empty(2)
    kernel.fill_weighted(tables, logs, source())
    np.testing.assert_allclose(log_probabilities(kernel, tables), -kernel.log_bound, rtol=0, atol=1e-8)
    again = [log_weight(kernel, SparseStack.of(table[None]), source()) for table in tables]
    np.testing.assert_allclose(again, logs, rtol=0, atol=1e-9)


def test_the_tunings_reach_different_bounds():
    bounds = {binary_kernel(*PROBLEMS["dense"], **tuning).log_bound for tuning in TUNINGS.values()}
    assert len(bounds) == len(TUNINGS)


@pytest.mark.parametrize("hollow", [False, True])
def test_the_quick_estimate_of_a_step_never_decides_wrongly(hollow):
    """At this size nearly every decision rests on the estimate, and the probe bisects on those decisions."""
    table = np.random.default_rng(3).random((70, 70)) < np.outer(*[np.linspace(0.15, 0.95, 70)] * 2)
    table &= ~(hollow * np.eye(70, dtype=bool))
    kernel = binary_kernel(table.sum(1), table.sum(0), hollow)
    tables = draw(kernel, table.shape, 4)[0]
    np.testing.assert_allclose(log_probabilities(kernel, tables), -kernel.log_bound, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    "pooling, closing",
    [(APART, 2), (APART, NO_CLOSING), (POOLED, 2), (POOLED_SLOWLY, NO_CLOSING), (BY_UNITS, NO_CLOSING)],
)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_whole_tables_are_uniform(problem, pooling, closing):
    tables = tables_of(problem)
    kernel = binary_kernel(*PROBLEMS[problem], pooling=pooling, closing=closing, class_width=1.0)
    draws, attempts, _ = draw(kernel, tables.shape[1:], 10_000)
    assert fit_pvalue(draws, tables) > 1e-4
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(tables), rel=0.05)


@pytest.mark.parametrize("hollow", [False, True])
def test_single_and_pooled_rows_mix_without_bias(hollow):
    """The many rows of sum 1 are pooled, and the others are not. A cell's chance is a ratio of counts."""
    rows, cols = [4, 3, 3] + [1] * 9, [2, 5, 4, 3, 2, 1, 1, 1] + [0] * 4
    means = draw(binary_kernel(rows, cols, hollow, orientation=1), (12, 12), 20_000)[0].mean(0)
    upper = 1 - hollow * np.eye(12, dtype=int)
    count = ctables.count(rows, cols, upper=upper)
    for i, j in (0, 1), (1, 0), (2, 1), (3, 1), (4, 3), (11, 2), (11, 7):
        without = upper.copy()
        without[i, j] = 0
        chance = 1 - ctables.count(rows, cols, upper=without) / count
        assert abs(means[i, j] - chance) < 4 * np.sqrt(chance * (1 - chance) / 20_000)


def test_small_columns_drawn_unit_by_unit_have_the_exact_chances():
    """Repeats are likely here, within a group of rows and for a single row."""
    rows, cols = [5, 4] + [2] * 6 + [1] * 12, [4, 4, 3, 3, 3] + [2] * 8
    means = draw(binary_kernel(rows, cols, orientation=1, closing=NO_CLOSING), (20, 13), 40_000)[0].mean(0)
    for i, j in (0, 0), (1, 2), (0, 12), (2, 0), (7, 6), (19, 1):
        less_rows, less_cols = np.array(rows) - (np.arange(20) == i), np.array(cols) - (np.arange(13) == j)
        share = _with_a_one(less_rows, less_cols, i, j) / ctables.count(rows, cols, upper=1)
        assert abs(means[i, j] - share) < 4 * np.sqrt(share * (1 - share) / 40_000)


def _with_a_one(rows, cols, i, j):
    """The tables of these margins whose cell is 0, by inclusion and exclusion."""
    count, sign = 0, 1
    while min(rows[i], cols[j]) >= 0:
        count += sign * ctables.count(rows, cols, upper=1)
        rows[i], cols[j], sign = rows[i] - 1, cols[j] - 1, -sign
    return count


def test_a_bias_in_the_picking_of_rows_is_caught():
    """Rows 1 and 2 are alike, so favouring one of them leaves every count of an attempt as it was."""
    tables = tables_of("sparse")
    draws = draw(binary_kernel(*PROBLEMS["sparse"], pooling=POOLED), tables.shape[1:], 10_000)[0]
    slanted = (draws[:, 1, 0] < draws[:, 2, 0]) & (np.arange(len(draws)) % 3 == 0)
    draws[slanted, 1:3] = draws[slanted, 2:0:-1]
    assert fit_pvalue(draws, tables) < 1e-4


@pytest.mark.parametrize("ones, twos", [(12, 9), (45, 30), (900, 500)])
def test_large_groups_follow_the_exact_law(ones, twos):
    """With three columns, the first one's count among the rows of sum 2 has a law in closed form."""
    first, second = (ones + 2 * twos) // 2, (ones + 2 * twos) // 3
    cols = [first, second, ones + 2 * twos - first - second]
    kernel = binary_kernel([1] * ones + [2] * twos, cols, pooling=POOLED, orientation=1, order=FALLING)
    draws = np.concatenate(
        [draw(kernel, (ones + twos, 3), 500, seed)[0][:, ones:, 0].sum(1) for seed in range(8)]
    )
    values = [k for k in range(twos + 1) if 0 <= first - k <= ones and twos - k <= second]
    ways = [
        comb(twos, k) * comb(ones, first - k) * comb(ones - first + 2 * k, second - twos + k) for k in values
    ]
    law = np.array([way / sum(ways) for way in ways])
    assert fit_pvalue(draws[:, None], np.array(values)[:, None], law) > 1e-4


def two_regular_count(n):
    """OEIS A001499."""
    terms = ((-2) ** k * factorial(2 * n - 2 * k) * comb(n, k) ** 2 * factorial(k) for k in range(n + 1))
    return sum(terms) // 4**n


COUNTS = {
    # Miller and Harrison (2013), Annals of Statistics 41.
    "finches": (FINCHES.sum(1), FINCHES.sum(0), False, 67149106137567626),
    "mammals": (
        MONTANE_MAMMALS.sum(1),
        MONTANE_MAMMALS.sum(0),
        False,
        2663296694330271332856672902543209853700,
    ),
    "A058527": ([7] * 14, [7] * 14, False, 108738182111446498614705217754614976371200),
    "A007105": ([3] * 14, [3] * 14, True, 1075595203804151695555622446),
    "A007107": ([2] * 18, [2] * 18, True, 413153055417968797025496881656),
    "A001499": ([2] * 200, [2] * 200, False, two_regular_count(200)),
}


@pytest.mark.parametrize("name", COUNTS)
def test_the_bound_times_the_acceptance_rate_is_the_published_count(name):
    rows, cols, hollow, count = COUNTS[name]
    kernel, size = binary_kernel(rows, cols, hollow), 1_000_000 // (1000 + len(rows) * len(cols))
    attempts = sum(draw(kernel, (len(rows), len(cols)), size, seed)[1] for seed in range(4)) / 4
    error = np.sqrt((1 - 1 / attempts) / (4 * size))
    assert abs(kernel.log_bound - log(attempts) - log(count)) < 4 * error + 1e-3
    estimate, error = log_count(kernel, 200)
    assert abs(estimate - log(count)) < 4 * error + 1e-9


@needs_shared
@pytest.mark.parametrize("name", ["miller_harrison_100x100_binary", "bezakova_240x301"])
def test_weights_give_large_published_counts(name):
    entry = published_values()[name]
    estimate, error = log_count(binary_kernel(entry["rows"], entry["cols"]), 300)
    assert abs(estimate - log(int(entry["value"]))) < 4 * error + 1e-7


def skewed_margins(m, n, density, seed, hollow=False):
    rng = np.random.default_rng(seed)
    odds = density * np.outer(rng.lognormal(-0.7, 1.2, m), rng.lognormal(-0.5, 1, n))
    table = (rng.random((m, n)) < odds / (1 + odds)) & ~(hollow * np.eye(m, n, dtype=bool))
    return table.sum(1), table.sum(0)


@pytest.mark.parametrize("shape, hollow", [((90, 40), False), ((45, 45), True)])
def test_the_bounds_agree_with_each_other(shape, hollow):
    margins = skewed_margins(*shape, 0.2, 1, hollow)
    general, general_error = log_count(binary_kernel(*margins, hollow, general=1, draws=1), 600)
    for tuning in {"bound": PLAIN, "order": RISING}, {"bound": BENT, "order": FALLING}:
        estimate, error = log_count(binary_kernel(*margins, hollow, draws=100, **tuning), 300)
        assert abs(estimate - general) < 4 * np.hypot(error, general_error) < 0.6


@pytest.mark.parametrize("hollow", [False, True])
def test_even_an_unlikely_table_is_weighed_as_it_was_drawn(hollow):
    """Wide classes make a poor bound, so some steps are far from their sums and must be tilted again."""
    kernel = binary_kernel(*skewed_margins(20, 20, 1.0, 2, hollow), hollow, class_width=9.0, pooling=POOLED)
    tables, logs = np.empty((300, 20, 20), np.int64), np.empty(300)
    kernel.fill_weighted(tables, logs, source())
    assert np.ptp(logs) > 2
    again = [log_weight(kernel, SparseStack.of(table[None]), source()) for table in tables]
    np.testing.assert_allclose(again, logs, rtol=0, atol=1e-9)


def acceptance(kernel, trials):
    return np.exp(log_count(kernel, trials)[0] - kernel.log_bound)


@pytest.mark.parametrize("hollow", [False, True])
def test_a_thousand_lines_of_sum_ten_take_few_attempts(hollow):
    assert acceptance(binary_kernel([10] * 1000, [10] * 1000, hollow), 10) > 0.8


@pytest.mark.parametrize("degree", [3, 5])
def test_many_small_columns_lose_next_to_nothing(degree):
    assert acceptance(binary_kernel([degree] * 20_000, [degree] * 20_000, True), 3) > 0.9


def test_hubs_on_both_sides_take_few_attempts():
    rng = np.random.default_rng(0)
    table = rng.random((500, 500)) < 0.006
    table[:3], table[:, :3] = rng.random((3, 500)) < 0.9, rng.random((500, 3)) < 0.9
    assert acceptance(binary_kernel(table.sum(1), table.sum(0)), 60) > 0.01


def test_a_few_long_rows_are_not_rewarded_for_hoarding():
    """Over hundreds of steps, a fit to the likely states alone loses dozens of orders of magnitude."""
    rng = np.random.default_rng(0)
    table = rng.logistic(size=(7, 450)) < np.linspace(-1, 1.2, 7)[:, None] + rng.normal(size=450)
    assert acceptance(binary_kernel(table.sum(1), table.sum(0), orientation=1, order=FALLING), 30) > 0.2


def test_the_side_whose_lines_are_alike_is_not_stepped_over():
    table = np.random.default_rng(0).random((40, 150)) < np.linspace(0.01, 0.97, 150) ** 2
    margins = table.sum(1), table.sum(0)
    assert (
        acceptance(binary_kernel(*margins), 30)
        > 0.5
        > 4 * acceptance(binary_kernel(*margins, orientation=2), 30)
    )


@pytest.mark.parametrize("line_sum, method", [(2, "cycles"), (6, "envelope")])
def test_pairing_is_chosen_where_it_is_quicker(line_sum, method):
    assert ctables.Sampler([line_sum] * 500, [line_sum] * 500, upper=1).method == method


def test_a_large_network_needs_nothing_m_by_n():
    n = 10_000
    sampler = ctables.Sampler([10] * n, [10] * n, upper=1, zero_diagonal=True, max_memory=20_000_000)
    table = sampler.sample(sparse=True, rng=1)
    assert (table.sum(0) == 10).all() and (table.sum(1) == 10).all()
    assert table.max() == 1 and not table.diagonal().any()


def test_too_little_memory_is_refused():
    with pytest.raises(ctables.BudgetError, match="max_memory"):
        ctables.Sampler([40] * 3000, [40] * 3000, upper=1, max_memory=1_000_000)


@pytest.mark.parametrize("seed", range(12))
def test_awkward_margins_give_valid_tables(seed):
    rng = np.random.default_rng(seed)
    hollow = seed % 3 == 0
    m, n = (90, 90) if hollow else rng.choice([3, 8, 40, 400], 2, replace=False)
    rows, cols = skewed_margins(m, n, 10 ** rng.uniform(-1.5, 1), seed, hollow)
    tables = ctables.sample(rows, cols, 20, upper=1, zero_diagonal=hollow, method="envelope", rng=seed)
    assert_valid(tables, rows, cols, upper=1 - hollow * np.eye(m, n, dtype=int))


def test_rows_with_equal_sums_are_treated_alike():
    rows, cols = [3] * 300 + [9] * 40, [180, 160, 140, 120, 110, 100, 90, 90, 80, 70, 60, 60]
    means = draw(binary_kernel(rows, cols), (340, 12), 1500)[0][:, :300].mean(0)
    share = means.mean(0)
    scores = (means - share) / np.sqrt(share * (1 - share) / 1500)
    assert min(stats.kstest(column, "norm").pvalue for column in scores.T) > 1e-4
