"""The peeling and tilted methods against enumeration and closed forms, at small and huge scales."""

import math
from fractions import Fraction

import numpy as np
import pytest
from kernels import draw, kernel_for, log_count
from oracle import all_tables, assert_valid, fit_pvalue, frequencies
from scipy import special, stats

import ctables

INF = np.inf
LEVEL = 1e-4
DRAWS = 40_000


def zeros(*rows):
    return np.array([[INF if mark == "." else 0 for mark in row] for row in rows])


# rows, cols, lower, upper
PROBLEMS = {
    "free": ([2, 5, 7], [1, 3, 4, 6], 0, INF),
    "corner": ([4, 7, 9], [3, 8, 9], 0, zeros("...", "...", "..0")),
    "diagonal": ([1, 4, 5, 6], [5, 2, 6, 3], 0, zeros("0...", ".0..", "..0.", "...0")),
    "ring": ([9, 6, 8, 11], [7, 10, 8, 9], 0, zeros("..00", "0..0", "00..", ".00.")),
    "light bridge": ([6, 7, 3, 8, 5], [7, 7, 6, 9], 0, zeros("..00", "..00", "....", "00..", "00..")),
    "ladder": ([5, 9, 7, 4], [6, 8, 7, 4], 0, zeros("..00", "...0", "0...", "00..")),
    "caps": ([9, 5, 11], [6, 8, 11], 0, np.array([[4, 9, 6], [1, 9, 2], [9, 5, 7]])),
    "nearly full": ([9, 11, 12], [8, 11, 13], 0, np.array([[4, 5, 4], [3, 6, 5], [5, 4, 7]])),
    "floors": (
        [12, 7, 15],
        [9, 11, 14],
        np.array([[5, 0, 1], [0, 2, 0], [0, 3, 8]]),
        zeros("...", "...", "..."),
    ),
    "wide": ([60, 90], [45, 50, 55], 0, np.array([[30, INF, 12], [INF, 41, INF]])),
}


def fisher_weights(tables):
    logs = -special.gammaln(tables + 1).sum(axis=(1, 2))
    return np.exp(logs - logs.max())


def check_law(draws, every, weights):
    """Also that the check would see a bias of 5% for each standard deviation of any one cell."""
    assert fit_pvalue(draws, every, weights) > LEVEL
    counts = frequencies(draws, every)
    for cell in (every - every[0]).reshape(len(every), -1).T:
        if cell.any():
            mean = np.average(cell, weights=weights)
            score = (cell - mean) / np.average((cell - mean) ** 2, weights=weights) ** 0.5
            planted = np.average(score, weights=weights * np.exp(0.05 * score))
            seen, error = np.average(score, weights=counts), len(draws) ** -0.5
            assert abs(seen) < 4.5 * error < abs(seen - planted)


@pytest.mark.parametrize("name", PROBLEMS)
def test_peeling_gives_each_table_the_probability_of_its_bound(name):
    rows, cols, lower, upper = PROBLEMS[name]
    every = all_tables(rows, cols, lower, upper)
    kernel = kernel_for(rows, cols, lower=lower, upper=upper, method="peeling")
    tables, attempts, _ = draw(kernel, every.shape[1:], DRAWS)
    check_law(tables, every, np.ones(len(every)))
    assert attempts == pytest.approx(np.exp(kernel.log_bound) / len(every), rel=0.02)


def test_peeling_bound_counts_the_compositions_of_the_lightest_lines():
    """The first row goes, over three cells; the first column, over two; the second row, over two."""
    kernel = kernel_for([4, 500, 600], [30, 520, 554], method="peeling")
    assert np.exp(kernel.log_bound) == pytest.approx(math.comb(6, 2) * 31 * 501, rel=1e-12)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
def test_tilted_law(name, law):
    rows, cols, lower, upper = PROBLEMS[name]
    every = all_tables(rows, cols, lower, upper)
    tables = ctables.sample(rows, cols, DRAWS, law=law, lower=lower, upper=upper, method="tilted", rng=1)
    check_law(tables, every, np.ones(len(every)) if law == "uniform" else fisher_weights(every))


@pytest.mark.parametrize("cap", [3, 5])
def test_tilted_law_under_a_cap_and_a_zero_diagonal(cap):
    rows, cols = [8, 5, 7, 6], [6, 8, 4, 8]
    every = all_tables(rows, cols, upper=np.where(np.eye(4), 0, cap))
    tables = ctables.sample(
        rows, cols, DRAWS, law="hypergeometric", upper=cap, zero_diagonal=True, method="tilted", rng=7
    )
    check_law(tables, every, fisher_weights(every))


@pytest.mark.parametrize("name", PROBLEMS)
def test_tilted_trials_give_the_count(name):
    rows, cols, lower, upper = PROBLEMS[name]
    log, error = log_count(kernel_for(rows, cols, lower=lower, upper=upper, method="tilted"), 5000)
    assert error < 0.02
    assert abs(log - math.log(len(all_tables(rows, cols, lower, upper)))) <= 4 * error + 1e-12


@pytest.mark.parametrize("method", ["peeling", "tilted"])
def test_trials_give_a_known_volume_at_huge_sums(method):
    """MacMahon's count of 3x3 tables whose lines all sum to s."""
    s = 2**60
    count = math.comb(s + 2, 2) + 3 * math.comb(s + 3, 4)
    log, error = log_count(kernel_for([s] * 3, [s] * 3, method=method), 20_000)
    assert abs(log - math.log(count)) < 4 * error < 0.05


@pytest.mark.parametrize("name", ["caps", "nearly full", "diagonal"])
@pytest.mark.parametrize("law", ["uniform", "hypergeometric"])
def test_few_tables_among_huge_cells(name, law):
    """Under lower bounds near 2^48, the weights are exact ratios of integers."""
    rows, cols, _, upper = PROBLEMS[name]
    every = all_tables(rows, cols, upper=upper)
    base = np.random.default_rng(2).integers(2**47, 2**48, every.shape[1:])
    weights = np.ones(len(every))
    if law == "hypergeometric":
        rising = [math.prod(map(math.perm, (base + x).ravel().tolist(), x.ravel().tolist())) for x in every]
        weights = np.array([float(Fraction(rising[0], value)) for value in rising])
    bounds = {"lower": base, "upper": base + np.minimum(upper, 99).astype(np.int64)}
    tables = ctables.sample(
        base.sum(axis=1) + rows, base.sum(axis=0) + cols, DRAWS, law=law, method="tilted", rng=3, **bounds
    )
    check_law(tables - base, every, weights)


def test_tilted_cells_have_hypergeometric_moments_at_every_scale():
    rows, cols = [7, 10**5, 10**10, 3 * 10**15, 5 * 10**15], [40, 10**8, 2 * 10**15, 10**15]
    cols.append(sum(rows) - sum(cols))
    total = sum(rows)
    tables = ctables.sample(rows, cols, 10_000, law="hypergeometric", method="tilted", rng=4)
    assert_valid(tables, rows, cols)
    for (i, j), _ in np.ndenumerate(tables[0]):
        whole, rest = divmod(rows[i] * cols[j], total)
        variance = rows[i] * cols[j] * (total - rows[i]) * (total - cols[j]) / (total**2 * (total - 1))
        if variance > 0.5:
            score = (tables[:, i, j] - whole - rest / total) / variance**0.5
            assert abs(score.mean()) < 0.04
            assert score.var() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("sigmas", [-1, 0.5, 30])
def test_huge_hypergeometric_cell_under_a_floor_is_a_cut_normal(sigmas):
    """At a total of 2^52 the normal law is right to about 10^-7."""
    mean, sigma = 2**49, (3 * 2**46) ** 0.5
    lower = np.array([[mean + int(sigmas * sigma), 0], [0, 0]])
    tables = ctables.sample(
        [2**51, 2**51], [2**50, 3 * 2**50], 20_000, law="hypergeometric", lower=lower, rng=5
    )
    assert stats.kstest((tables[:, 0, 0] - mean) / sigma, stats.truncnorm(sigmas, 99).cdf).pvalue > LEVEL
    assert stats.chisquare(np.bincount(tables[:, 0, 0] % 8)).pvalue > LEVEL


def test_the_two_methods_agree_on_every_cell_of_a_skewed_table():
    rows, cols = [100, 5 * 10**17, 6 * 10**17, 7 * 10**17], [10**9, 7 * 10**17, 6 * 10**17]
    cols.append(sum(rows) - sum(cols))
    upper = np.where(np.eye(4), 0, 45 * 10**16)
    first, second = (
        ctables.sample(rows, cols, 5000, upper=upper, method=method, rng=6)
        for method in ("peeling", "tilted")
    )
    for tables in (first, second):
        assert_valid(tables, rows, cols, upper=upper)
        assert stats.chisquare(np.bincount(tables[:, 2, 1] % 8)).pvalue > LEVEL
    for i, j in zip(*upper.nonzero(), strict=True):
        assert stats.ks_2samp(first[:, i, j], second[:, i, j], method="asymp").pvalue > LEVEL


def test_methods_say_where_they_do_not_apply():
    with pytest.raises(ValueError, match="at most 64 rows and columns"):
        ctables.sample([40] * 40, [40] * 40, method="tilted")
    with pytest.raises(ValueError, match="does not apply"):
        ctables.sample([2, 3], [4, 1], law="hypergeometric", method="peeling")
    with pytest.raises(ValueError, match=r"at most 2\*\*53"):
        ctables.sample([2**53, 3], [2**53, 3], law="hypergeometric", method="tilted")


def test_a_grid_is_planned_again_when_its_trial_run_is_far_off():
    """The plan does not see that the caps leave the forced cells little room. Its grid takes 260 attempts."""
    table = 10**6 * np.array([[4000, 1000, 9000], [3000, 6, 4000], [5000, 5, 8000]])
    upper = np.where([[1, 1, 0], [1, 0, 1], [1, 0, 1]], table + 10**7, 10**11)
    sampler = ctables.Sampler.from_table(table, upper=upper, method="envelope")
    assert sampler.measure(200, rng=0).attempts < 20


@pytest.mark.parametrize("first", [0.9, 1])
def test_the_envelope_finds_a_plan_for_a_forbidden_corner(first):
    sums = [first, 1, 1]
    sampler = ctables.Sampler(sums, sums, real=True, upper=zeros("0..", "...", "..."), method="envelope")
    assert sampler.measure(200, rng=0).attempts < 1000


def test_a_named_envelope_is_not_refused_where_no_grid_suits():
    rows = [86804198, 230692, 600836, 1346747741, 56233, 903688958]
    cols = [77777, 289512238, 35937612, 2012601031]
    upper = np.where(zeros("...0", ".0..", "0...", "0...", "0.0.", "0.0.") == 0, 0, np.inf)
    upper[0, 1:3], upper[1, 0], upper[2, 2:] = (76494594, 19828128), 75, (6569, 773187)
    upper[3, 2], upper[4, 1::2], upper[5, 3] = 23567448, (26276, 38065), 873487326
    with pytest.warns(UserWarning, match="by 'tilted'"):
        sampler = ctables.Sampler(rows, cols, upper=upper, method="envelope")
    assert (sampler.method, sampler.exact) == ("tilted", True)
    assert_valid(sampler.sample(5, rng=0), rows, cols, upper=upper)
