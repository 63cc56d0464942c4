"""`sample` and `Sampler`: shapes, seeds, threads, limits and interrupts."""

import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from kernels import kernel_for
from oracle import assert_valid

import ctables

ROWS, COLS = [220, 215, 93, 64], [108, 286, 71, 127]  # hair and eye colour (Snee 1974)
CASES = {
    "columnwise": (ROWS, COLS, {}),
    "envelope": (list(range(10, 130, 10)), [65] * 12, {}),
    "cycles": ([3] * 40, [2] * 60, {}),
    "two_row_linear": ([3000, 7000], [10] * 1000, {}),
    "hypergeometric": (ROWS, COLS, {"law": "hypergeometric"}),
}


@pytest.mark.parametrize(
    ("size", "leading"), [(None, ()), (0, (0,)), (3, (3,)), ((2, 3), (2, 3)), ((2, 0), (2, 0)), ((), ())]
)
def test_size_gives_the_leading_shape(size, leading):
    tables = ctables.sample([3, 2], [1, 3, 1], size, rng=0)
    assert tables.shape == (*leading, 2, 3)
    assert_valid(tables, [3, 2], [1, 3, 1])


@pytest.mark.parametrize("method", CASES)
def test_a_seed_gives_the_same_tables_however_they_are_drawn(method):
    rows, cols, options = CASES[method]
    sampler = ctables.Sampler(rows, cols, **options)
    assert (sampler.method, sampler.exact) == (method, True)
    size = 5 * sampler._drawer.method.block + 7
    tables = sampler.sample(size, rng=5)
    assert_valid(tables, rows, cols)
    assert len(np.unique(tables.reshape(size, -1), axis=0)) == size
    for workers in (2, 3, -1):
        assert np.array_equal(sampler.sample(size, rng=5, workers=workers), tables)
    batches = list(sampler.batches(size, 97, rng=5, workers=2))
    assert {len(batch) for batch in batches[:-1]} == {97}
    assert np.array_equal(np.concatenate(batches), tables)
    assert np.array_equal(pickle.loads(pickle.dumps(sampler)).sample(size, rng=5), tables)
    with ThreadPoolExecutor(3) as pool:
        assert all(
            np.array_equal(tables, t) for t in pool.map(lambda _: sampler.sample(size, rng=5), range(3))
        )
    assert not np.array_equal(sampler.sample(size, rng=6), tables)


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937, np.random.Philox])
def test_a_generator_moves_on(kind):
    generator = np.random.Generator(kind(1))
    first, second = (ctables.sample(ROWS, COLS, rng=generator) for _ in range(2))
    assert not np.array_equal(first, second)
    assert np.array_equal(first, ctables.sample(ROWS, COLS, rng=kind(1)))


def test_unseeded_processes_differ():
    command = [sys.executable, "-c", f"import ctables; print(ctables.sample({ROWS}, {COLS}))"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (run.communicate()[0] for run in runs)
    assert first and second and first != second


def test_a_sampler_is_immutable_and_keeps_its_own_arrays():
    rows, upper = np.array([3, 2]), np.full((2, 3), 2)
    sampler = ctables.Sampler(rows, [1, 3, 1], upper=upper)
    rows[:], upper[:] = 0, 0
    for copy in (sampler, pickle.loads(pickle.dumps(sampler))):
        assert_valid(copy.sample(50, rng=0), [3, 2], [1, 3, 1], upper=2)
    with pytest.raises(AttributeError, match="immutable"):
        sampler.method = "cycles"


def test_from_table_keeps_the_margins():
    table = np.array([[200, 0, 100], [250, 1, 7]], dtype=np.uint8)
    assert_valid(ctables.Sampler.from_table(table).sample(20, rng=0), [300, 258], [450, 1, 107])


def test_batches_use_bounded_memory():
    sampler = ctables.Sampler(ROWS, COLS)
    tracemalloc.start()
    drawn = sum(len(batch) for batch in sampler.batches(1_000_000, rng=0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert drawn == 1_000_000
    assert peak < drawn * 16 * 8 / 4


def test_measure_reports_attempts_and_bits():
    """Attempts are the compositions of all columns but the largest, over the 1225914276768514 tables."""
    measured = ctables.Sampler(ROWS, COLS, method="columnwise").measure(100_000, rng=0)
    free = np.prod([(c + 3) * (c + 2) * (c + 1) / 6 for c in (108, 71, 127)])
    assert measured.attempts == pytest.approx(free / 1225914276768514, rel=0.02)
    assert np.log2(1225914276768514) < measured.random_bits < 64 * 9 * measured.attempts


def test_one_table_does_not_pay_for_a_large_set_up():
    rows, cols = [500] * 8, [500] * 8
    assert kernel_for(rows, cols, draws=1).method == "columnwise"
    assert kernel_for(rows, cols, draws=10**6).method == "envelope"


def test_hopeless_margins_are_refused_but_can_be_weighted():
    sums, upper = [2] * 600, np.full((600, 600), 2)
    upper[0, :2], upper[1:, 0] = 0, 1  # small columns, with bounds that only the general envelope takes
    sampler = ctables.Sampler(sums, sums, upper=upper, method="envelope", max_attempts=1)
    with pytest.raises(ctables.BudgetError, match=r"attempts.*seconds.*weighted"):
        sampler.sample(rng=0)
    tables, log_weights = sampler.weighted(4, rng=0)
    assert_valid(tables, sums, sums, upper=upper)
    assert np.isfinite(log_weights).all()
    assert len(set(log_weights)) == 4


@pytest.mark.parametrize("method", ["columnwise", "cycles"])
def test_a_hopeless_method_is_refused(method):
    with pytest.raises(ctables.BudgetError, match="auto"):
        ctables.sample([150] * 30, [150] * 30, method=method, rng=0)


def test_max_attempts_is_kept():
    sampler = ctables.Sampler(ROWS, COLS, max_attempts=2)
    with pytest.raises(ctables.BudgetError, match="no table in 2 attempts"):
        sampler.sample(100, rng=0)


def test_max_memory_is_kept():
    with pytest.raises(ctables.BudgetError, match="max_memory"):
        ctables.sample([500] * 100, [500] * 100, max_memory=100_000, rng=0)


def test_an_output_past_memory_points_to_batches():
    with pytest.raises(ctables.BudgetError, match="batches"):
        ctables.sample(ROWS, COLS, 10**17)


@contextmanager
def ctrl_c_soon():
    timer = threading.Timer(0.1, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    ("rows", "cols", "options"),
    [
        ([100] * 20, [100] * 20, {"method": "columnwise"}),
        ([300, 700], [10] * 100, {"method": "two_row"}),
        ([8] * 40, [8] * 40, {"method": "cycles", "upper": 1}),
        ([2] * 3000, [2] * 3000, {"method": "envelope", "upper": [1] + [2] * 2999}),
    ],
)
def test_ctrl_c_ends_a_draw_that_would_never_finish(rows, cols, options):
    sampler = ctables.Sampler(rows, cols, max_attempts=np.inf, **options)
    for workers in (1, 2):
        with ctrl_c_soon(), pytest.raises(KeyboardInterrupt):
            sampler.sample(4, rng=0, workers=workers)
    assert sampler.sample(0).shape == (0, len(rows), len(cols))


def test_a_sampler_is_unchanged_by_ctrl_c():
    rows, cols, _ = CASES["envelope"]
    sampler = ctables.Sampler(rows, cols)
    before = sampler.sample(10, rng=1)
    with ctrl_c_soon(), pytest.raises(KeyboardInterrupt):
        sampler.measure(10**12, rng=0)
    assert np.array_equal(sampler.sample(10, rng=1), before)
