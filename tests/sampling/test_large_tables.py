"""Sizes too large to enumerate: published counts, known cell laws, and seeded random problems."""

import math

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count, source
from oracle import all_tables, assert_valid, needs_shared, observed_table, published_values
from scipy import stats

import ctables
from ctables._core import find_table

FINCH_ROWS = [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17]
FINCH_COLS = [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3]
PUBLISHED = {  # rows, cols, upper, count
    "finches (Miller and Harrison 2013)": (FINCH_ROWS, FINCH_COLS, 1, 67149106137567626),
    "OEIS A110058": ([8] * 8, [8] * 8, None, 1046591482728407939338275),
    "OEIS A001500": ([3] * 15, [3] * 15, None, 3937477620391471128913917360384000),
    "OEIS A058527": ([6] * 12, [6] * 12, 1, 64051375889927380035549804336),
    "OEIS A007105": ([3] * 14, [3] * 14, 1 - np.eye(14), 1075595203804151695555622446),
    "Canfield and McKay 2010": ([99] * 3, [33] * 9, None, 2792071358042944601350),
}


def check_count(kernel, log_truth, trials, slack=0.0):
    estimate, error = log_count(kernel, trials)
    assert error < 0.2
    assert estimate == pytest.approx(log_truth, abs=4.5 * error + slack + 1e-6)


@pytest.mark.parametrize("general", [0, 1])
@pytest.mark.parametrize("name", PUBLISHED)
def test_the_bound_times_the_acceptance_rate_is_the_published_count(name, general):
    rows, cols, upper, count = PUBLISHED[name]
    kernel = kernel_for(rows, cols, upper=upper, method="envelope", general=general)
    _, attempts, _ = draw(kernel, (len(rows), len(cols)), 5000)
    assert kernel.log_bound - math.log(attempts) == pytest.approx(math.log(count), abs=4 / 5000**0.5)
    check_count(kernel, math.log(count), 5000)


@needs_shared
def test_every_published_count():
    checked = 0
    for entry in published_values().values():
        rows, cols, kind = entry["rows"], entry["cols"], entry.get("entries", entry["kind"])
        if entry["kind"] in ("pvalue", "volume") or len(rows) > 500 or sum(rows) * len(rows) > 10**7:
            continue
        upper = np.where(
            np.eye(len(rows), len(cols)) * kind.startswith("zero"), 0, 1 if "binary" in kind else np.inf
        )
        if entry["kind"] != "estimate":
            truth, slack = math.log(int(entry["value"])), 0
        elif entry["scale"] == "ln":
            truth, slack = float(entry["value"]), 3 * float(entry["stderr"])
        else:
            mantissa, exponent = entry["value"].split("e")
            truth, slack = math.log(float(mantissa)) + int(exponent) * math.log(10), 1e-3
        kernel = kernel_for(rows, cols, upper=upper, draws=2000)
        check_count(kernel, truth, 2000 if len(rows) < 200 else 300, slack)
        checked += 1
    assert checked > 70


@pytest.mark.parametrize(
    ("rows", "cols", "count"),
    [  # De Loera, Hemmecke, Tauzer and Yoshida 2004 (LattE)
        ([9558, 11110, 3635, 778, 182], [6116, 10928, 5173, 3046], 23196436596128897574829611531938753),
        ([220, 215, 93, 64], [108, 286, 71, 127], 1225914276768514),
    ],
)
@pytest.mark.parametrize("tuning", [{}, {"grid": 7}, {"grid": 20, "peeled": 1}, {"grid": 20}])
def test_coarse_grids_give_the_published_count(rows, cols, count, tuning):
    check_count(kernel_for(rows, cols, method="envelope", **tuning), math.log(count), 20_000)


@pytest.mark.parametrize("scale", [1, 30, 10**4, 10**13])
def test_equal_columns_are_exchangeable(scale):
    """The envelope treats its first, last and forced columns very differently."""
    rows = [40 * scale * k for k in (1, 2, 3, 5, 8, 13, 18)]
    tables = ctables.sample(rows, [200 * scale] * 10, 3000, method="envelope", rng=scale)
    assert_valid(tables, rows, [200 * scale] * 10)
    for i in (0, 6):
        assert stats.kruskal(*(tables[j::10, i, j] for j in range(10))).pvalue > 1e-4
        assert stats.ks_2samp(tables[:1500, i, 0], tables[1500:, i, 9]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("line_sum", "upper", "tuning"),
    [
        (200, None, {}),
        (30, None, {}),
        (14, 1, {}),
        (14, 1, {"general": 1}),
        (800, 45, {}),
        (4 * 10**13, None, {"grid": 3 * 10**11}),
    ],
)
def test_every_line_of_a_regular_table_has_the_same_cells(line_sum, upper, tuning):
    """At 40x40 a column has nested blocks, and each row and each step has its own part in the draw."""
    kernel = kernel_for([line_sum] * 40, [line_sum] * 40, upper=upper, method="envelope", **tuning)
    tables, _, _ = draw(kernel, (40, 40), 1200)
    edges = np.unique(np.quantile(tables[0], [0.2, 0.4, 0.6, 0.8, 0.95, 0.99], method="lower"))
    classes = np.searchsorted(edges[edges < tables.max()], tables)
    for axis in (1, 2):
        seen = [np.bincount(line.ravel()) for line in np.moveaxis(classes, axis, 0)]
        assert stats.chi2_contingency(seen).pvalue > 1e-4
    corners = [
        np.bincount(classes[:, i, j], minlength=classes.max() + 1) for i in (0, -1) for j in (0, -2, -1)
    ]
    assert stats.chi2_contingency(corners).pvalue > 1e-4


@pytest.mark.parametrize("upper", [np.inf, 4 * 10**8])
def test_the_envelope_and_algorithm_8_agree_on_huge_margins(upper):
    rows, cols = np.array([2, 5, 6, 7, 8, 9]) * 10**8, np.array([7, 3, 6, 9, 4, 8]) * 10**8
    first, second = (
        ctables.sample(rows, cols, 2000, upper=upper, method=m, rng=1) for m in ("envelope", "columnwise")
    )
    assert_valid(first, rows, cols, upper=upper)
    for i, j in ((0, 1), (5, 3), (2, 2), (0, 3)):
        assert stats.ks_2samp(first[:, i, j], second[:, i, j]).pvalue > 1e-4


def test_columns_that_sum_to_one_may_be_drawn_out_of_order():
    """With 120 rows that sum to 1, the count is a multinomial coefficient."""
    cols = [1, 1, 1, 2, 2, 3, 5, 15, 20, 30, 40]
    kernel = kernel_for([1] * 120, cols, method="envelope")
    assert_valid(draw(kernel, (120, 11), 20)[0], [1] * 120, cols)
    check_count(kernel, math.lgamma(121) - sum(math.lgamma(c + 1) for c in cols), 5000)


def test_huge_margins_with_a_zero_diagonal():
    """One cell is free, and it ranges from 0 to 5 * 10**8."""
    rows, cols = np.array([5, 8, 9]) * 10**8, np.array([9, 6, 7]) * 10**8
    upper = np.where(np.eye(3), 0, np.inf)
    tables = ctables.sample(rows, cols, 2000, upper=upper, rng=1)
    assert_valid(tables, rows, cols, upper=upper)
    assert stats.kstest(tables[:, 0, 1] / 10**8, stats.uniform(0, 5).cdf).pvalue > 1e-4


def random_problem(seed, most_lines, largest_mean):
    """Margins and bounds that a random table meets."""
    rng = np.random.default_rng(seed)
    shape = np.exp(rng.uniform(np.log(2), np.log(most_lines + 1), 2)).astype(int)
    skew, mean = rng.choice([0, 0.7, 1.5]), np.exp(rng.uniform(np.log(0.2), np.log(largest_mean)))
    means = np.outer(*(np.exp(skew * rng.normal(size=k)) for k in shape))
    table = rng.poisson(mean * means / means.mean())
    lower, upper = 0, np.full(shape, np.inf)
    match seed % 5:
        case 1:
            upper = 1
        case 2:
            upper[rng.random(shape) < 0.25] = 0
        case 3:
            upper = math.ceil(2 * mean)
        case 4:
            lower = rng.binomial(table, 0.3)
            upper = np.where(rng.random(shape) < 0.5, table + rng.poisson(mean, shape), np.inf)
    table = np.minimum(table, upper).astype(np.int64)
    return table.sum(axis=1), table.sum(axis=0), lower, upper


@pytest.mark.parametrize("seed", range(150))
def test_random_problems_give_valid_tables(seed):
    """The kernels raise if an acceptance probability exceeds 1."""
    rows, cols, lower, upper = random_problem(seed, 25, 40 if seed % 2 else 10**7 if seed % 5 == 0 else 4)
    for method in ("auto", "envelope"):
        kernel = kernel_for(rows, cols, lower=lower, upper=upper, method=method, draws=100)
        assert_valid(draw(kernel, (len(rows), len(cols)), 10, seed)[0], rows, cols, lower, upper)
        log_weights = np.empty(50)
        kernel.fill_trials(log_weights, source(seed))
        assert log_weights.max() <= 0


@pytest.mark.parametrize("seed", range(200))
def test_forced_cells_and_feasibility_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 5, 2)
    table = rng.poisson(0.8, (m, n))
    rows, cols = table.sum(axis=1), table.sum(axis=0)
    lower = rng.binomial(1, 0.1, (m, n)) * (seed % 2) * (table > 0)
    upper = np.maximum(table + rng.choice([-1, 0, 1, 3], (m, n), p=[0.1, 0.5, 0.2, 0.2]), lower)
    every = all_tables(rows, cols, lower, upper)
    if not len(every):
        with pytest.raises(ctables.InfeasibleError):
            find_table(rows, cols, lower, upper)
        return
    found, blocks = find_table(rows, cols, lower, upper)
    assert_valid(found, rows, cols, lower, upper)
    assert np.array_equal(blocks < 0, np.ptp(every, axis=0) == 0)
    drawn = ctables.sample(rows, cols, 40 * len(every), lower=lower, upper=upper, rng=seed)
    assert np.array_equal(np.unique(drawn, axis=0), np.unique(every, axis=0))


@needs_shared
@pytest.mark.parametrize(
    ("name", "upper"),
    [("author_letters", None), ("bci", None), ("kato1990", None), ("mite", None), ("montane_mammals", 1)],
)
def test_observed_tables(name, upper):
    table = observed_table(name)
    tables = ctables.Sampler.from_table(table, upper=upper).sample(3, rng=0)
    assert_valid(tables, table.sum(axis=1), table.sum(axis=0), upper=upper or np.inf)


@pytest.mark.parametrize("options", [{}, {"real": True}, {"law": "hypergeometric"}])
def test_a_cap_on_large_counts_takes_few_attempts(options):
    rng = np.random.default_rng(0)
    table = np.minimum(rng.poisson(1000 * np.outer(*rng.lognormal(0, 0.4, (2, 15)))), 1800)
    sampler = ctables.Sampler.from_table(table, upper=1800, **options)
    tables = sampler.sample(20, rng=0)
    assert tables.max() <= 1800
    np.testing.assert_allclose(tables.sum(axis=1), np.tile(table.sum(axis=0), (20, 1)))
    assert sampler.measure(20, rng=0).attempts < 100


def test_a_small_real_table_with_a_zero_diagonal_takes_few_attempts():
    rows, cols = [15, 10, 10, 8, 30, 17, 19, 10, 8, 11], [11, 9, 10, 11, 50, 12, 17, 5, 5, 8]
    assert ctables.Sampler(rows, cols, real=True, zero_diagonal=True).measure(20, rng=0).attempts < 100
