"""Monte Carlo tests: their statistics, their p-values against exact and published ones, and their results."""

import math
import pickle
import tracemalloc
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from oracle import all_tables
from published import FINCHES, GALTON_A, GALTON_B, HAIR_EYE, MONTANE_MAMMALS
from scipy import sparse, stats

import ctables
from ctables import monte_carlo_test, volume_test
from ctables._base.problem import Budget
from ctables._inference import statistics
from ctables._inference.observed import observe

FIVE_BY_THREE = [[50, 5, 7], [2, 30, 7], [3, 4, 6], [5, 3, 3], [5, 3, 2]]
UNEVEN = np.array([[1, 5, 1], [0, 3, 0], [1, 1, 0], [0, 0, 1]])


def assert_near(result, truth, error=0.0):
    size = result.effective_sample_size
    assert abs(result.pvalue - truth) <= 4 * math.sqrt(truth * (1 - truth) / size + error**2) + 1 / size


def built_in(name, table, upper=None):
    return statistics.BUILT_IN[name](observe(table, "uniform", None, upper, False, False, Budget()))


def exact_order(name, table):
    """A rational number that rises with the statistic, so that ties are exact."""
    rows, cols, cells = table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), table.tolist()
    if name == "chi2":
        return sum(
            Fraction(cells[i][j] ** 2, rows[i] * cols[j]) for i, j in zip(*table.nonzero(), strict=True)
        )
    return math.prod(x**x if name == "g" else math.factorial(x) for line in cells for x in line)


def nestedness(tables, axis):
    """Absences from a site that is richer than the poorest one where the species is present."""
    richness = tables.sum(axis=-2, keepdims=True)
    poorest = np.where(tables == 1, richness, np.inf).min(axis=-1, keepdims=True)
    return ((tables == 0) & (richness > poorest)).sum(axis)


@pytest.mark.parametrize("scale", [1, 10**3, 10**12])
def test_statistics_agree_with_scipy(scale):
    table = HAIR_EYE * scale
    for name, power in (("chi2", 1), ("g", 0)):
        expected = stats.chi2_contingency(table.astype(float), lambda_=power).statistic
        assert monte_carlo_test(table, name, n_resamples=1).statistic == pytest.approx(expected, rel=1e-11)
    terms = [table.sum(), *table.ravel()], [*table.sum(axis=0), *table.sum(axis=1)]
    expected = sum(math.lgamma(x + 1) for x in terms[0]) - sum(math.lgamma(x + 1) for x in terms[1])
    result = monte_carlo_test(table, "fisher", law="hypergeometric", n_resamples=1)
    assert result.statistic == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("shape", [(2, 1), (5, 7), (3, 130), (70, 66), (140, 4)])
def test_binary_statistics_agree_with_their_definitions(shape):
    table = np.random.default_rng(0).integers(0, 2, shape)
    shared, sums = table @ table.T, table.sum(axis=1)
    pairs = list(combinations(range(len(table)), 2))
    expected = {
        "cooccurrence": np.mean([shared[pair] ** 2 for pair in pairs]),
        "c_score": np.mean([(sums[i] - shared[i, j]) * (sums[j] - shared[i, j]) for i, j in pairs]),
    }
    for name, value in expected.items():
        statistic = built_in(name, table, upper=1)
        assert statistic(np.stack([table, table])).tolist() == pytest.approx([value, value])


@pytest.mark.parametrize(
    ("table", "observed", "truth", "error"),
    [
        (GALTON_A, 2.907188, 1708 / 1268792, 0),  # by enumeration; Miller and Harrison give 0.0011 and 0.13
        (GALTON_B, 28.127138, 158381 / 1268792, 0),
        (FIVE_BY_THREE, 72.182058, 182137382 / 239382173, 0),
        (HAIR_EYE, 138.2898, 0.1546, 0.0008),
    ],
)
def test_known_volume_tests(table, observed, truth, error):
    result = volume_test(table, n_resamples=200_000, rng=1)
    assert result.statistic == pytest.approx(observed, rel=1e-6)
    assert_near(result, truth, error)


def test_published_cooccurrence_of_finches():
    result = monte_carlo_test(FINCHES, "cooccurrence", upper=1, n_resamples=100_000, rng=2)
    assert result.statistic == 4143 / 78
    assert_near(result, 4.672e-4)


def test_published_nestedness_of_montane_mammals():
    result = monte_carlo_test(MONTANE_MAMMALS, nestedness, upper=1, alternative="less", rng=3)
    assert result.statistic == 63
    assert_near(result, 0.0322, 0.00018)


@pytest.mark.parametrize(
    "table", [[[3, 1], [1, 3]], [[8, 2], [1, 5]], [[5, 5], [5, 5]], [[70100, 69900], [69800, 70200]]]
)
def test_fishers_test(table):
    result = monte_carlo_test(table, "fisher", law="hypergeometric", n_resamples=50_000, rng=4)
    assert_near(result, min(1, stats.fisher_exact(table).pvalue))
    result = monte_carlo_test(table, lambda t: t[0, 0], law="hypergeometric", alternative="less", rng=4)
    assert_near(result, stats.fisher_exact(table, alternative="less").pvalue)


@pytest.mark.parametrize("name", ["chi2", "g", "fisher"])
@pytest.mark.parametrize("lookups", [True, False])
@pytest.mark.parametrize("margins", [((3, 3, 3), (3, 3, 3)), ((7, 3, 2, 1), (2, 9, 2))])
def test_the_tolerance_finds_every_tie_and_no_other(name, lookups, margins, monkeypatch):
    if not lookups:
        monkeypatch.setattr(statistics.divergences, "_LOOKUP_TOTAL", 0)
    tables = all_tables(*margins)
    statistic = built_in(name, tables[0])
    values, exact = statistic(tables), [exact_order(name, table) for table in tables]
    for value, own in zip(values, exact, strict=True):
        found = values >= value - statistic.tolerance(value, values)
        assert found.tolist() == [other >= own for other in exact]


@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
@pytest.mark.parametrize("method", ["auto", "weighted"])
@pytest.mark.parametrize("upper", [np.inf, [[2, 6, 2], [0, 3, 2], [1, 2, 2], [1, 1, 1]]])
def test_pvalues_against_enumeration(law, method, upper):
    tables = all_tables(UNEVEN.sum(axis=1), UNEVEN.sum(axis=0), upper=upper)
    weights = np.array([1 / exact_order("fisher", table) if law != "uniform" else 1 for table in tables])
    gaps = np.array([exact_order("chi2", table) - exact_order("chi2", UNEVEN) for table in tables])
    greater, less = (weights[side].sum() / weights.sum() for side in (gaps >= 0, gaps <= 0))
    results = {
        side: monte_carlo_test(UNEVEN, law=law, upper=upper, alternative=side, method=method, rng=5)
        for side in ("greater", "less", "two-sided")
    }
    assert_near(results["greater"], greater)
    assert_near(results["less"], less)
    assert results["two-sided"].pvalue == min(1, 2 * results["greater"].pvalue, 2 * results["less"].pvalue)


def test_the_pvalue_has_scipys_plus_one_and_a_binomial_interval():
    result = volume_test(HAIR_EYE, n_resamples=999, rng=6)
    hits = int((result.null_distribution <= result.statistic).sum())
    assert result.pvalue == (hits + 1) / 1000
    assert result.pvalue_interval == pytest.approx(tuple(stats.binomtest(hits, 999).proportion_ci()))
    assert monte_carlo_test(HAIR_EYE, law="hypergeometric", n_resamples=999, rng=6).pvalue == 1 / 1000


@pytest.mark.parametrize("shift", [0.0, 1.7])
def test_ties_of_a_callable_survive_rounding(shift):
    weights = np.array([[0.1, 0.2, 0.3], [0.7, 0.1, 0.4], [0.2, 0.5, 0.9]])
    table = np.array([[2, 1, 0], [0, 1, 2], [1, 1, 1]])
    rounded = monte_carlo_test(table, lambda t: (t * weights).sum() - 2.9 + shift, rng=7, n_resamples=999)
    exact = monte_carlo_test(table, lambda t: (t * np.rint(10 * weights)).sum(), rng=7, n_resamples=999)
    assert rounded.pvalue == exact.pvalue


@pytest.mark.parametrize(
    ("table", "name", "upper"), [(GALTON_B, "chi2", None), (GALTON_B, "g", None), (FINCHES, "c_score", 1)]
)
def test_an_empty_line_changes_nothing(table, name, upper):
    padded = np.insert(np.insert(table, 1, 0, axis=0), 0, 0, axis=1)
    first, second = (
        monte_carlo_test(t, name, upper=upper, alternative="less", rng=8) for t in (table, padded)
    )
    assert first.pvalue == second.pvalue


@pytest.mark.parametrize("table", [[[0, 0], [0, 0]], [[25, 65]], [[0, 0, 0], [0, 0, 30]], [[7]]])
@pytest.mark.parametrize("name", ["chi2", "g", "fisher"])
@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_the_only_table_has_pvalue_one(table, name, alternative):
    with pytest.warns(UserWarning, match="nothing to test|the same on all|not Fisher's"):
        assert monte_carlo_test(table, name, alternative=alternative, n_resamples=20).pvalue == 1


def test_plain_and_vectorised_callables_see_the_tables_of_sample():
    expected = ctables.sample(HAIR_EYE.sum(axis=1), HAIR_EYE.sum(axis=0), 500, rng=9).max(axis=(1, 2))
    for statistic, options in (
        (lambda table: table.max(), {}),
        (np.max, {}),
        (np.max, {"vectorized": False, "workers": 2}),
        (lambda tables: tables.max(axis=(1, 2)), {"vectorized": True}),
    ):
        result = monte_carlo_test(HAIR_EYE, statistic, n_resamples=500, rng=9, **options)
        assert result.statistic == 119
        assert np.array_equal(result.null_distribution, expected)


def test_real_tables():
    # The first cell is uniform on [0, 1], and chi-square grows with its distance from 1/2.
    assert_near(volume_test([[0.6, 0.4], [0.4, 0.6]], real=True, rng=10), 0.2)


def test_every_kind_of_table_gives_the_same_result():
    pd = pytest.importorskip("pandas")
    people = pd.DataFrame([cell for cell in np.ndindex(4, 4) for _ in range(HAIR_EYE[cell])])
    crosstab = pd.crosstab(people[0], people[1])
    kinds = [HAIR_EYE.tolist(), HAIR_EYE.astype(np.uint8), np.asfortranarray(HAIR_EYE, float), crosstab]
    kinds += [crosstab.astype("Int64"), sparse.csr_matrix(HAIR_EYE), sparse.coo_array(HAIR_EYE)]
    expected = volume_test(HAIR_EYE, n_resamples=99, rng=11).null_distribution
    table = ctables.Sampler.from_table(HAIR_EYE).sample(rng=11)
    for kind in [*kinds, ctables.Table(HAIR_EYE)]:
        assert np.array_equal(volume_test(kind, n_resamples=99, rng=11).null_distribution, expected)
        assert np.array_equal(ctables.Sampler.from_table(kind).sample(rng=11), table)
    assert np.array_equal(ctables.Sampler(crosstab.sum(axis=1), crosstab.sum(axis=0)).sample(rng=11), table)
    with pytest.warns(UserWarning, match="'All' seems to hold totals"):
        volume_test(pd.crosstab(people[0], people[1], margins=True), n_resamples=1)


def test_memory_is_for_the_statistics_alone():
    volume_test(GALTON_A, n_resamples=1)  # imports
    tracemalloc.start()
    volume_test(GALTON_A, n_resamples=10**6, rng=12)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 8e6 < peak < 8e6 + 12e6  # the tables would take 72e6


def test_a_hopeless_method_gets_advice_in_the_terms_of_a_test():
    with pytest.raises(ctables.BudgetError, match=r"use method='auto', or use method='chain'$"):
        monte_carlo_test(np.full((30, 30), 5), method="columnwise", rng=0)


def test_weighted_is_offered_but_never_chosen():
    table = np.random.default_rng(13).poisson(np.outer(np.arange(1, 21), np.arange(1, 21)) / 20)
    with pytest.raises(ctables.BudgetError, match="method='weighted'"):
        monte_carlo_test(table, max_attempts=1, rng=13)
    null = ctables.Sampler.from_table(table).sample(2000, rng=13)
    exact = monte_carlo_test(null[0], n_resamples=4000, rng=14)
    result = monte_carlo_test(null[0], method="weighted", n_resamples=4000, rng=15)
    assert result.weights.sum() == pytest.approx(1)
    assert result.effective_sample_size == pytest.approx(1 / (result.weights**2).sum())
    assert 100 < result.effective_sample_size < 4000
    assert "effective sample size" in str(result)
    assert_near(result, exact.pvalue, 0.008)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ([1, 2], {}, "two-dimensional"),
        ([[1.5, 2], [3, 4]], {}, r"table\[0, 0\] is 1.5"),
        (GALTON_A, {"statistic": "chi"}, "statistic must be .* not 'chi'"),
        (GALTON_A, {"alternative": "larger"}, "alternative"),
        (GALTON_A, {"method": "fast"}, "'weighted'"),
        (GALTON_A, {"n_resamples": 0}, "n_resamples"),
        (GALTON_A, {"upper": 50}, r"table\[1, 1\] is 51"),
        (GALTON_A, {"statistic": "c_score"}, "binary"),
        (FINCHES, {"statistic": "c_score"}, "upper=1"),
        (GALTON_A, {"statistic": lambda t: t.sum(), "vectorized": True}, "one number"),
        (GALTON_A, {"statistic": lambda t: 1.0 if t[0, 0] == 12 else math.nan}, "NaN"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo_test(table, **options)


def test_a_result_says_what_it_is():
    text = str(pickle.loads(pickle.dumps(volume_test(HAIR_EYE, rng=16))))
    assert all(
        words in text for words in ("chi-square: 138.29", "small or smaller", "uniform", "9,999", "exact")
    )
    assert "hypergeometric" in str(monte_carlo_test(HAIR_EYE, law="hypergeometric", n_resamples=9))
    assert "binary" in str(monte_carlo_test(FINCHES, upper=1, n_resamples=9))
    assert "approximate (biased)" in str(monte_carlo_test(GALTON_A, method="approximate", n_resamples=9))


@pytest.mark.filterwarnings("ignore:the table has one row")
@pytest.mark.parametrize(
    ("table", "options"),
    [(HAIR_EYE, {"law": "hypergeometric"}), (FINCHES, {"upper": 1, "method": "weighted"}), ([[25, 65]], {})],
)
def test_the_plot_shows_the_whole_law_and_the_observed_value(table, options):
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    result = monte_carlo_test(table, n_resamples=500, rng=17, **options)
    assert result.plot(axes) is axes
    assert axes.patches[0].get_data().values.sum() == pytest.approx(1)
    assert axes.lines[0].get_xdata()[0] == result.statistic
    assert axes.get_xlim()[0] < result.statistic < axes.get_xlim()[1]
