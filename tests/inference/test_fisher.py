"""Fisher's exact test, against sums over all tables in whole numbers."""

import _thread
import math
import pickle
import threading
import warnings
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product

import gmpy2
import numpy as np
import pytest
from oracle import all_tables
from scipy import sparse, stats

import ctables
from ctables import fisher_test
from ctables._inference import fisher, fisher_kernel


def factorials(cells):
    return math.prod(math.factorial(x) for x in np.ravel(cells).tolist())


def pvalues_by_product(counts):
    """From how many tables have each product of factorials, to the p-value of each product."""
    sums, total = {}, Fraction(0)
    for key in sorted(counts, reverse=True):
        sums[key] = total = total + Fraction(counts[key], key)
    return {key: float(value / total) for key, value in sums.items()}


def product_counts(rows, cols):
    """Counts the tables column by column, with no bounds and no rounding."""
    layer = {tuple(rows): Counter({1: 1})}
    for col in cols:
        following = defaultdict(Counter)
        for state, counts in layer.items():
            for head in product(*(range(min(row, col) + 1) for row in state[:-1])):
                column = (*head, col - sum(head))
                if 0 <= column[-1] <= state[-1]:
                    target = following[tuple(sorted(row - x for row, x in zip(state, column, strict=True)))]
                    factor = factorials(column)
                    for key, count in counts.items():
                        target[key * factor] += count
        layer = following
    return layer[(0,) * len(rows)]


def assert_exact(table, expected, rel=1e-11, **options):
    result = fisher_test(table, **options)
    assert result.exact is True
    assert result.pvalue == pytest.approx(expected, rel=rel, abs=0), table
    assert result.pvalue_interval == (result.pvalue, result.pvalue)


@pytest.mark.parametrize(
    ("table", "alternative", "expected"),
    [
        ([[7, 2], [3, 8]], "two-sided", 0.0697785187),
        ([[7, 2], [3, 8]], "greater", 0.0348892593),
        ([[12, 1, 0], [1, 11, 2], [0, 2, 13]], "two-sided", 2.72132587e-11),
        ([[140, 12, 3], [9, 150, 11]], "two-sided", 3.67275065e-62),
        ([[20] * 3] * 3, "two-sided", 1),
        # Job satisfaction by income: Agresti, Categorical Data Analysis (2002), by way of ?fisher.test.
        ([[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]], "two-sided", 0.782684939),
    ],
)
def test_values_that_r_gives(table, alternative, expected):
    assert_exact(table, expected, 1e-8, alternative=alternative)


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ([9, 14], [3, 8, 12]),
        ([20, 20], [10, 10, 10, 10]),
        ([3, 7, 11], [2, 9, 10]),
        ([14, 14, 14], [14, 14, 14]),
        ([2, 5, 9], [1, 2, 3, 4, 6]),
        ([1, 2, 4, 6], [1, 3, 4, 5]),
        ([3, 3, 3, 3], [3, 3, 3, 3]),
        ([1, 1, 2, 2, 3], [1, 1, 1, 3, 3]),
        ([2, 3, 60], [4, 20, 41]),
        ([19, 21, 25], [1, 2, 62]),
        ([4, 1, 6, 2, 2, 5], [13, 7]),
    ],
)
def test_every_pvalue_of_some_margins(rows, cols):
    tables = all_tables(rows, cols)
    keys = [factorials(table) for table in tables]
    expected = pvalues_by_product(Counter(keys))
    for key, table in dict(zip(keys, tables, strict=True)).items():
        assert_exact(table, expected[key])


@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        ([25, 35], [1, 2, 2, 3, 4, 5, 6, 6, 9, 10, 12]),
        ([7, 9, 16], [2, 3, 3, 4, 5, 7, 8]),
        ([4, 4, 4, 4, 5], [2, 3, 3, 4, 4, 5]),
        ([1, 1, 2, 2, 2, 3, 5], [1, 1, 1, 2, 2, 2, 3, 4]),
        ([30, 30], [2] * 30),
    ],
)
def test_wide_tables_wherever_the_search_takes_over(rows, cols):
    """Less room makes the network hand over at an earlier layer, or give up. It never changes the value."""
    expected = pvalues_by_product(product_counts(rows, cols))
    rng, answers = np.random.default_rng(1), Counter()
    for law in ("uniform", "hypergeometric"):
        for table in ctables.sample(rows, cols, 8, law=law, rng=rng):
            assert_exact(table, expected[factorials(table)])
            for items in (100, 300, 600, 1000, 3000):
                pvalue = math.exp(fisher_kernel.network(np.ascontiguousarray(table), 2e7, items, False))
                answers[math.isnan(pvalue)] += 1
                assert math.isnan(pvalue) or pvalue == pytest.approx(
                    expected[factorials(table)], rel=1e-11, abs=0
                )
    assert answers[True] and answers[False]


def test_ties_between_unlike_cells():
    """4! = 2! 2! 3! and 6! = 3! 5!, so tables tie that are not rearrangements of each other."""
    tables = all_tables([6, 8, 9], [4, 7, 12])
    kinds = defaultdict(set)
    for table in tables:
        kinds[factorials(table)].add(tuple(sorted(table.ravel())))
    expected = pvalues_by_product(Counter(map(factorials, tables)))
    tied = [table for table in tables if len(kinds[factorials(table)]) > 1]
    assert tied
    for table in tied:
        assert_exact(table, expected[factorials(table)])


def test_tiny_pvalues():
    for side, count in [(2, 500), (3, 200), (4, 40)]:
        diagonal = Fraction(
            math.factorial(side) * math.factorial(count) ** side, math.factorial(side * count)
        )
        assert_exact(count * np.eye(side, dtype=int), float(diagonal), 1e-10)
    for table in ([[5000, 1], [2, 5000]], [[900, 1, 0], [2, 900, 900]]):
        assert_exact(table, 0)


def two_row_pvalue(table):
    """For a small second row, beside a first of any size."""
    cols, size = [a + b for a, b in zip(*table, strict=True)], sum(table[1])

    def ways(row):
        return math.prod(map(math.comb, cols, row))

    rows = ((*head, size - sum(head)) for head in product(range(size + 1), repeat=len(cols) - 1))
    weights = [ways(row) for row in rows if row[-1] >= 0]
    return sum(weight for weight in weights if weight <= ways(table[1])) / sum(weights)


@pytest.mark.parametrize("scale", [10**3, 10**6, 10**9, 10**17])
def test_rare_events_beside_huge_counts(scale):
    for table in (
        [[3 * scale, 7 * scale + 1], [9, 2]],
        [[2 * scale, 5 * scale, 11 * scale + 3], [6, 2, 7]],
        [[scale - 9, scale - 1, scale - 2, scale], [9, 1, 2, 0]],
    ):
        assert_exact(table, two_row_pvalue(table), 1e-10)
    if scale > 10**3:  # one huge column: the two rows share the rest as a fair coin would
        table = [[scale - 10, 7, 3], [scale - 9, 1, 8]]
        weights = [
            math.comb(8, a) * math.comb(11, b) * math.perm(scale, a + b) * math.perm(scale, 19 - a - b)
            for a, b in product(range(9), range(12))
        ]
        assert_exact(table, sum(w for w in weights if w <= weights[7 * 12 + 3]) / sum(weights), 1e-10)


def test_every_small_two_by_two():
    for a, b, c, d in product([0, 1, 2, 3, 5, 8, 17], repeat=4):
        ways = [math.comb(a + b, x) * math.comb(c + d, a + c - x) for x in range(a + c + 1)]
        tails = {"two-sided": [w for w in ways if w <= ways[a]], "less": ways[: a + 1], "greater": ways[a:]}
        for alternative, tail in tails.items():
            assert_exact([[a, b], [c, d]], sum(tail) / sum(ways), 1e-12, alternative=alternative)


def precise_tails(a, b, c, d, reach):
    """The three p-values, from the tables within `reach` of this one, in 100 bits."""
    with gmpy2.context(precision=100):
        up, down = [gmpy2.mpfr(1)], [gmpy2.mpfr(1)]
        for t in range(reach):
            up.append(up[-1] * ((b - t) * (c - t)) / ((a + t + 1) * (d + t + 1)))
            down.append(down[-1] * ((a - t) * (d - t)) / ((b + t + 1) * (c + t + 1)))
        both = up + down[1:]
        tails = {"two-sided": [w for w in both if w - 1 < 1e-20], "less": down, "greater": up}
        return {name: float(gmpy2.fsum(tail) / gmpy2.fsum(both)) for name, tail in tails.items()}


@pytest.mark.parametrize(
    ("cells", "reach"),
    [
        ((30_000, 51_000, 70_000, 110_000), 5000),
        ((10**6 + 900, 10**6 - 900, 10**6 - 900, 10**6 + 900), 8000),
        ((2 * 10**8 + 40_000, 6 * 10**8, 9 * 10**8, 27 * 10**8), 140_000),  # its tails are integrals
    ],
)
def test_large_two_by_two(cells, reach):
    for alternative, expected in precise_tails(*cells, reach).items():
        assert_exact(np.reshape(cells, (2, 2)), expected, alternative=alternative)


@pytest.mark.parametrize("score", [0.5, 3, 30])
def test_the_largest_two_by_two_is_normal(score):
    mean, gap = 2**60, int(score * 2**29)
    table, tail = [[mean + gap, mean - gap], [mean - gap, mean + gap]], stats.norm.sf((gap - 0.5) / 2**29)
    assert_exact(table, tail, alternative="greater")
    assert_exact(table, 2 * tail)


def test_a_costly_table_is_resampled_and_says_so(monkeypatch):
    monkeypatch.setattr(fisher, "_MAX_WORK", 1e8)
    table = np.random.default_rng(0).poisson(40, (7, 8))
    result = fisher_test(table, n_resamples=999, rng=1, workers=2)
    same = ctables.monte_carlo_test(table, "fisher", law="hypergeometric", n_resamples=999, rng=1)
    assert result.exact is False
    assert (result.pvalue, result.pvalue_interval) == (same.pvalue, same.pvalue_interval)
    assert "resampled from 999 random tables" in str(result)


def test_resampling_estimates_the_exact_pvalue(monkeypatch):
    table = [[3, 1, 4, 1], [0, 5, 2, 2], [2, 2, 0, 4]]
    exact = fisher_test(table)
    assert "method: exact" in str(exact)
    for limit in ("_MAX_WORK", "_MAX_ITEMS"):
        with monkeypatch.context() as patch:
            patch.setattr(fisher, limit, 10)
            estimate = fisher_test(table, rng=2)
        assert not estimate.exact
        assert estimate.pvalue_interval[0] < exact.pvalue < estimate.pvalue_interval[1]


def test_huge_totals_are_resampled():
    assert fisher_test(np.array([[5, 1, 2], [1, 4, 4]]) * 10**14, n_resamples=99, rng=0).pvalue == 0.01


def test_ctrl_c_stops_the_sum():
    timer = threading.Timer(0.05, _thread.interrupt_main)  # it can fire only if the GIL is free
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        fisher_kernel.network(
            30_000 + 1500 * np.eye(3, dtype=np.int64), 1e15, 2**23, False
        )  # it would take hours
    timer.join()


def test_kinds_of_table():
    table = np.array([[3, 1, 4], [0, 5, 2], [6, 2, 0], [1, 1, 1]])
    padded = np.insert(np.insert(table, 1, 0, axis=0), 3, 0, axis=1)
    expected = fisher_test(table).pvalue
    for same in (
        table.tolist(),
        table.T,
        table * 1.0,
        padded,
        sparse.coo_matrix(padded),
        ctables.Table(table),
    ):
        assert_exact(same, expected)
    assert_exact([[7, 0, 2], [3, 0, 8]], 0.0348892593, 1e-8, alternative="greater")
    assert_exact(np.asfortranarray([[2, 7], [8, 3]]), 0.0348892593, 1e-8, alternative="less")
    for trivial in ([[1, 2, 3], [0, 0, 0]], [[0, 0], [0, 0]], sparse.csr_array((3, 3)), np.eye(40)):
        assert_exact(trivial, 1)
    assert pickle.loads(pickle.dumps(fisher_test(table))).pvalue == expected


@pytest.mark.parametrize(("table", "line"), [([[1, 2, 3]], "row"), ([[4], [5]], "column")])
def test_one_line_warns(table, line):
    with pytest.warns(UserWarning, match=f"one {line}"):
        assert_exact(table, 1)


def test_a_sparse_table_is_not_made_dense():
    places = ([5, 5, 90_000, 90_000], [7, 80_000, 7, 80_000])
    assert_exact(sparse.coo_array(([7, 2, 3, 8], places), shape=(10**5, 10**5)), 0.0697785187, 1e-8)
    result = fisher_test(2 * sparse.identity(50_000, dtype=int), n_resamples=19, rng=0)
    assert (result.pvalue, result.exact) == (0.05, False)


def test_a_data_frame_with_totals_warns_once(monkeypatch):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame([[7, 2], [3, 8], [10, 10]], index=["a", "b", "All"])
    assert_exact(frame[:2], 0.0697785187, 1e-8)
    monkeypatch.setattr(fisher, "_MAX_WORK", 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fisher_test(frame, rng=0)
    assert [("totals" in str(warning.message), warning.filename) for warning in caught] == [(True, __file__)]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], {"alternative": "less"}, "for 2x2 tables, but table is 2x3"),
        ([[1, 2], [3, 4]], {"alternative": "two.sided"}, "alternative must be one of"),
        ([[1, 2], [3, 4]], {"n_resamples": 0}, "n_resamples"),
        ([[1, 2], [3, 4]], {"rng": "seed"}, "rng"),
        ([[1, 2], [3, 4]], {"workers": 0}, "workers"),
        ([[1, 2], [3, -4]], {}, "non-negative"),
        ([[1, 2], [3, 4.5]], {}, "whole numbers"),
        ([1, 2, 3], {}, "two-dimensional"),
        ([[2**62, 1], [1, 1]], {}, "at most 2"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fisher_test(table, **options)


@pytest.mark.parametrize(
    "table",
    [[[1500, 1], [2, 1500]], [[600, 10, 3], [9, 700, 5]], [[7, 2, 1], [3, 8, 0]]],
)
def test_the_log_pvalue_does_not_underflow(table):
    if np.finfo(np.longdouble).minexp > -2000 and table[0][0] == 600:
        pytest.skip("long double is no wider than double here")
    cols, row = np.sum(table, axis=0).tolist(), sum(table[0])
    ways = [[gmpy2.comb(col, x) for x in range(col + 1)] for col in cols]
    heads = (
        head for head in product(*(range(col + 1) for col in cols[1:])) if 0 <= row - sum(head) <= cols[0]
    )
    own, *weights = (
        math.prod(map(list.__getitem__, ways, (row - sum(x), *x))) for x in (table[0][1:], *heads)
    )
    expected = math.log(int(sum(w for w in weights if w <= own))) - math.log(math.comb(sum(cols), row))
    assert fisher_test(table).log_pvalue == pytest.approx(expected, rel=1e-11)


def test_tiny_pvalues_print_their_digits(monkeypatch):
    assert "p-value: 3.70e-398," in str(fisher_test([[1164, 14396], [55337, 3442322]], alternative="greater"))
    huge = fisher_test([[10**17, 0], [0, 10**17]])
    assert huge.log_pvalue == pytest.approx(-2 * 10**17 * math.log(2))
    table, expected = 300 * np.eye(3, dtype=int), math.log(6) + 3 * math.lgamma(301) - math.lgamma(901)
    monkeypatch.setattr(fisher, "_MAX_WIDE_WORK", 0)
    assert expected < fisher_test(table).log_pvalue < expected + 25
    assert "at most" in str(fisher_test(table))


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_a_stack_has_the_odds_ratios_that_scipy_gives(alternative):
    rng = np.random.default_rng(8)
    tables = np.concatenate(
        [rng.poisson(rng.lognormal(1, 1.5, (12, 2, 2))), [[[0, 0], [1, 2]], [[4, 0], [0, 9]]]]
    )
    result = fisher_test(tables, alternative=alternative)
    for k, table in enumerate(tables):
        one, odds = fisher_test(table, alternative=alternative), stats.contingency.odds_ratio(table)
        numbers = [one.pvalue, one.odds_ratio, *one.odds_ratio_interval]
        expected = [
            stats.fisher_exact(table, alternative).pvalue,
            odds.statistic,
            *odds.confidence_interval(0.95, alternative),
        ]
        assert numbers == pytest.approx(expected, rel=1e-8, nan_ok=True), table
        stacked = [own[k] for own in (result.pvalue, result.odds_ratio, *result.odds_ratio_interval)]
        assert stacked == pytest.approx(numbers, nan_ok=True)
    assert "each of 14 tables" in str(result)


def test_odds_ratios_at_the_edges():
    assert "odds ratio: 0.03306 (95%: 0.00968 to 0.0896)" in str(fisher_test([[5, 40], [192, 50]]))  # as in R
    assert fisher_test([[1, 2, 3], [4, 5, 6]]).odds_ratio is None
    for scale in (10**8, 10**17):  # by sums, and past their reach
        result = fisher_test(scale * np.array([[2, 1], [1, 2]]))
        expected = 4 * np.exp(np.array([-1, 1]) * stats.norm.isf(0.025) * math.sqrt(3 / scale))
        assert result.odds_ratio_interval == pytest.approx(expected, rel=3 / scale + 1e-14)
    low, high = fisher_test([[3, 10**15], [10**15, 10**15]]).odds_ratio_interval  # the first cell is Poisson
    assert (low, high) == pytest.approx(stats.gamma([3, 4]).ppf([0.025, 0.975]) / 1e15, rel=1e-9, abs=0)
    with pytest.raises(ValueError, match="moveaxis"):
        fisher_test(np.ones((2, 2, 3), int))
