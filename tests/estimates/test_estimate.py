"""Estimates: their intervals' coverage, under the real stopping rule, and how they say what they are."""

import math
import pickle
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from oracle import needs_shared, published_values

from ctables import BudgetError, Estimate, count, estimate_count, estimate_volume, volume
from ctables._estimates import estimate as estimating
from ctables._estimates.confidence import MeanTracker, Moments, is_within

HAIR_EYE = [220, 215, 93, 64], [108, 286, 71, 127]
BIRTH_DEATH = [6, 5, 5, 12, 12, 3, 10, 7, 3, 7, 9, 3], [13, 4, 7, 10, 8, 4, 5, 3, 4, 9, 7, 8]


def covers(estimate, value):
    return estimate.log_interval[0] <= math.log(value) <= estimate.log_interval[1]


def assert_reaches(estimate, rtol):
    low, high = estimate.log_interval
    assert 0 <= max(estimate.log - low, high - estimate.log) <= math.log1p(rtol) + 1e-8


@pytest.mark.parametrize(
    ("rows", "cols", "bounds"),
    [
        (*HAIR_EYE, {}),
        (*BIRTH_DEATH, {}),
        ([3] * 20, [2] * 30, {}),
        ([7, 6, 5, 4, 3, 2, 1, 1], [6, 5, 5, 4, 3, 3, 2, 1], {"upper": 1}),
        ([40, 25, 31, 18], [22, 37, 30, 25], {"lower": 1 - np.eye(4), "upper": 15 * (1 - np.eye(4))}),
        ([90, 700], [100, 200, 300, 190], {}),
    ],
)
def test_intervals_cover_known_counts(rows, cols, bounds):
    exact = count(rows, cols, **bounds)
    estimates = [estimate_count(rows, cols, rtol=0.1, rng=seed, **bounds) for seed in range(100)]
    for estimate in estimates:
        assert estimate.guaranteed
        assert estimate.trials > 0
        assert_reaches(estimate, 0.1)
    assert sum(covers(estimate, exact) for estimate in estimates) >= 95
    assert not any(covers(estimate, exact * 13 // 10) for estimate in estimates)


def test_the_sequence_survives_rare_large_weights_that_fool_the_normal_interval():
    rng, rtol = np.random.default_rng(0), 0.2
    mean, covered = 0.001 + 0.999 * 0.002, {MeanTracker.guaranteed: 0, MeanTracker.normal: 0}
    for interval in list(covered) * 100:
        tracker = MeanTracker(rtol, 0.95)
        while not is_within(interval(tracker), rtol):
            weights = np.where(rng.random(400) < 0.001, 1, rng.uniform(0.001, 0.003, 400))
            tracker.add(Moments.of(np.log(weights)))
        low, _, high = interval(tracker)
        covered[interval] += low <= math.log(mean) <= high
    assert covered[MeanTracker.guaranteed] >= 95
    assert covered[MeanTracker.normal] < 60


def test_the_sequence_holds_at_all_times_at_once():
    rng, missed = np.random.default_rng(1), 0
    for _ in range(300):
        tracker, ever = MeanTracker(0.2, 0.8), False
        for _ in range(40):
            tracker.add(Moments.of(np.where(rng.random(25) < 0.3, 0, -np.inf)))
            low, _, high = tracker.guaranteed()
            ever |= not low <= math.log(0.3) <= high
        missed += ever
    assert 10 <= missed <= 60  # valid, and not by a wide margin


@pytest.mark.parametrize(
    ("rows", "cols"),
    [([1, 1, 1], [1, 1, 1]), ([0.5, 2e-3, 7], [3, 3, 1, 0.502]), ([3e-9, 4e-9], [2e-9, 5e-9])],
)
def test_intervals_cover_known_volumes(rows, cols):
    exact = volume(rows, cols)
    assert sum(covers(estimate_volume(rows, cols, rtol=0.05, rng=seed), exact) for seed in range(60)) >= 57


def test_birkhoff_10():
    estimate = estimate_volume([1] * 10, [1] * 10, rng=0)
    assert_reaches(estimate, 0.01)
    assert estimate.guaranteed
    assert covers(estimate, 5.091038988117505e66 / math.factorial(81))  # Beck and Pixton; OEIS A037302


@needs_shared
@pytest.mark.parametrize("name", ["jerdee_32x32_dense", "jerdee_128x128_sparse"])
def test_published_estimates(name):
    entry = published_values()[name]
    estimate = estimate_count(entry["rows"], entry["cols"], rng=0)
    assert_reaches(estimate, 0.01)
    assert abs(estimate.log - float(entry["value"])) < 0.01 + 3 * float(entry["stderr"])


@pytest.mark.parametrize(("m", "n", "row", "col"), [(240, 301, 240, 179), (24, 31, 24, 17)])
def test_margins_that_fool_importance_sampling(m, n, row, col):
    # Harrison and Miller (2013) give the first, after Bezakova et al. The two long lines meet in x.
    exact = sum(
        math.comb(n - 1, row - x) * math.comb(m - 1, col - x) * math.factorial(n - 1 - row + x)
        for x in (0, 1)
    )
    estimate = estimate_count([row] + [1] * (m - 1), [col] + [1] * (n - 1), upper=1, rtol=0.1, rng=0)
    assert estimate.guaranteed
    assert covers(estimate, exact)


@pytest.fixture
def loose_bound(monkeypatch):
    """Scales every weight by exp(-1000), as if the bound were that much too high."""
    run_trials = estimating._run_trials

    def scaled(*arguments):
        moments = run_trials(*arguments)
        return replace(moments, scale=moments.scale - 1000)

    monkeypatch.setattr(estimating, "_run_trials", scaled)


def test_a_loose_bound_gives_the_exact_count_where_that_is_cheap(loose_bound):
    estimate = estimate_count(*HAIR_EYE, rng=0)
    assert (estimate.guaranteed, estimate.trials) == (True, 0)
    assert estimate.log == math.log(1225914276768514)


def test_a_loose_bound_gives_a_marked_normal_interval(loose_bound):
    estimates = [estimate_volume([1] * 4, [1] * 4, rtol=0.05, rng=seed) for seed in range(200)]
    assert not any(estimate.guaranteed for estimate in estimates)
    assert "normal approximation" in str(estimates[0])
    exact = math.log(11 / 11340) - 1000
    assert 182 <= sum(low <= exact <= high for low, high in (e.log_interval for e in estimates)) <= 199


def test_a_small_effective_sample_gives_a_warning(loose_bound, monkeypatch):
    monkeypatch.setattr(estimating, "_trial_time", lambda sampler: 5e8)
    with pytest.warns(RuntimeWarning, match="effective sample size is only"):
        assert not estimate_volume([1] * 9, [1] * 9, rtol=0.9, rng=0).guaranteed


def test_a_hopeless_tolerance_is_refused_with_one_that_works():
    with pytest.raises(BudgetError, match=r"rtol=1e-07 would take .* use rtol=\d"):
        estimate_volume([1] * 4, [1] * 4, rtol=1e-7, rng=0)
    with pytest.raises(BudgetError, match="smallest sum"):
        estimate_volume([1e-20, 1, 1], [1, 1], rng=0)


def test_weights_that_do_not_vary_prove_nothing():
    rows, cols = [1, 1, 5.9], [1.9, 3, 3]
    assert volume(rows, cols) == pytest.approx(0.24999583, abs=1e-8)
    estimate = estimate_volume(rows, cols, rtol=1e-8, rng=0)
    assert covers(estimate, volume(rows, cols))
    assert str(estimate).startswith("2.49996e-1")
    tracker = MeanTracker(1e-6, 0.95)
    tracker.add(Moments.of(np.full(1000, -1.0)))
    assert tracker.normal()[0] < -1 + math.log(0.025) / 1000  # as for 1000 successes in 1000
    assert tracker.normal_size() > 3e6


def test_the_normal_interval_covers_rare_failures():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        tracker = MeanTracker(0.01, 0.95)
        tracker.add(Moments.of(np.where(rng.random(1000) < 0.002, -np.inf, 0)))
        low, _, high = tracker.normal()
        covered += low <= math.log(0.998) <= high
    assert covered >= 380


def test_a_refusal_names_the_exact_function_only_where_it_answers():
    with pytest.raises(BudgetError, match=r"or use volume$"):
        estimate_volume([1] * 4, [1] * 4, rtol=1e-7, rng=0)
    with pytest.raises(BudgetError, match=r"; merge rows or columns$"):
        estimate_volume([1e-20] + [1] * 10, [1] * 10, rng=0)
    with pytest.raises(BudgetError, match=r"; use rtol=[-.e\d]+$"):
        estimate_count([30] * 10, [30] * 10, rtol=1e-7, rng=0)


def test_zero_diagonal():
    rows, cols = [9, 4, 7, 2, 5], [3, 8, 6, 6, 4]
    estimate = estimate_count(rows, cols, zero_diagonal=True, upper=4, rtol=0.05, rng=0)
    assert covers(estimate, count(rows, cols, upper=4 - 4 * np.eye(5)))


def test_the_result_depends_on_the_seed_alone():
    estimate = estimate_count(*BIRTH_DEATH, rng=3)
    assert estimate == estimate_count(*BIRTH_DEATH, rng=3, workers=3) != estimate_count(*BIRTH_DEATH, rng=4)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert estimate == estimate_count(*BIRTH_DEATH, rng=3, workers=pool)


def test_degenerate_margins():
    assert str(estimate_count([3, 1], [2, 2], upper=1)) == "0 (95%: 0 to 0)"
    assert estimate_volume([0, 2, 2], [2, 2]).log == -math.inf
    assert estimate_volume([90], [25, 65]).log == 0
    for rows, cols in ([90], [25, 65]), ([0, 0], [0]), ([0, 30], [0, 0, 30]):
        assert covers(estimate_count(rows, cols, rng=0), 1)
    assert covers(estimate_count([10**10] * 2, [10**10] * 2, rng=0), 10**10 + 1)


def test_printing_and_pickling():
    def shown(*values):
        low, middle, high = map(math.log, values)
        return str(Estimate(middle, (low, high), 0.95, True, 100, 50.0))

    assert shown(6.24e39, 6.29e39, 6.33e39) == "6.29e39 (95%: 6.24e39 to 6.33e39)"
    assert shown(9.9e-8, 9.9999e-8, 1.01e-7) == "1.00e-7 (95%: 9.90e-8 to 1.01e-7)"
    assert shown(2.0001, 2.0003, 2.0005) == "2.0003e0 (95%: 2.0001e0 to 2.0005e0)"
    estimate = estimate_count([1] * 3000, [1] * 3000, confidence=0.999, rng=0)
    assert re.fullmatch(r"4\.15e9130 \(99\.9%: 4\.15e9130 to 4\.15e9130\)", str(estimate))
    assert pickle.loads(pickle.dumps(estimate)) == estimate


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"rtol": 0}, ValueError),
        ({"rtol": math.nan}, ValueError),
        ({"rtol": "1%"}, TypeError),
        ({"confidence": 95}, ValueError),
        ({"workers": 0}, ValueError),
        ({"rng": "seed"}, TypeError),
    ],
)
def test_bad_input_is_named(options, error):
    for function in estimate_count, estimate_volume:
        with pytest.raises(error, match=next(iter(options))):
            function([2, 2], [2, 2], **options)
