"""Executors and Dask give what one thread gives, set up once, and survive interrupts and lost workers."""

import multiprocessing
import os
import signal
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import count, islice

import numpy as np
import pytest
from published import FINCHES, HAIR_EYE

import ctables
from ctables._base.workers import shipping
from ctables._base.workers.parallel import ordered_map
from ctables._core import BitSource
from ctables._sampling import methods

ROWS, COLS = HAIR_EYE.sum(axis=1), HAIR_EYE.sum(axis=0)


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture(scope="module")
def dask():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["threads", "processes", "dask"])
def workers(request):
    return request.getfixturevalue(request.param)


class Immediate(Executor):
    """Runs each call at once, and keeps what came back."""

    def __init__(self):
        self.answers = []

    def submit(self, function, *arguments):
        self.answers.append(function(*arguments))
        (future := Future()).set_result(self.answers[-1])
        return future


class Heavy:
    """A job too large to go with every request. Each unpickled copy has a name of its own."""

    def __init__(self):
        self.ballast = bytes(10**5)

    def __setstate__(self, state):
        self.name = uuid.uuid4()

    def __call__(self, task, stop):
        return task, os.getpid(), self.name


def until_stopped(folder, task, stop):
    (folder / f"started-{task}").touch()
    try:
        for _ in range(6000):
            BitSource((0, 0, 0, 0), 0, stop).check()
            time.sleep(0.01)
    finally:
        (folder / f"ended-{task}").touch()


def killing_statistic(marker, fatal, tables):
    """The first cell. The first worker that meets the table `fatal` dies."""
    if (tables == fatal).all(axis=(1, 2)).any() and marker.exists():
        marker.unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return tables[:, 0, 0]


def fails(table):
    if (table != HAIR_EYE).any():
        raise KeyError("from the statistic")
    return 0


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_the_same_results_as_one_thread(workers):
    sampler = ctables.Sampler(ROWS, COLS)
    tables = sampler.sample(60_000, rng=1)
    assert np.array_equal(sampler.sample(60_000, rng=1, workers=workers), tables)
    assert np.array_equal(np.concatenate(list(sampler.batches(60_000, 7001, rng=1, workers=workers))), tables)
    assert sampler.sample(0, workers=workers).shape == (0, 4, 4)
    real = partial(ctables.sample, [0.5, 1, 1.5], [1, 1, 1], 3000, real=True, rng=2)
    assert np.array_equal(real(workers=workers), real())
    for method in ("auto", "weighted"):
        test = partial(
            ctables.monte_carlo_test, FINCHES, "c_score", upper=1, method=method, n_resamples=3000, rng=3
        )
        there, here = test(workers=workers), test()
        assert np.array_equal(there.null_distribution, here.null_distribution)
        assert there.pvalue == here.pvalue
    for estimate in (ctables.estimate_count, ctables.estimate_volume):
        there, here = (estimate(ROWS, COLS, rng=4, workers=each) for each in (workers, 1))
        assert (there.log, there.log_interval) == (here.log, here.log_interval)


@pytest.mark.parametrize("kind", ["processes", "dask"])
def test_each_worker_unpickles_a_job_once(kind, request):
    with closing(ordered_map(Heavy(), count(), request.getfixturevalue(kind))) as endless:
        results = list(islice(endless, 300))
    assert [task for task, _, _ in results] == list(range(300))
    copies = Counter(pid for pid, _ in {(pid, name) for _, pid, name in results})
    assert set(copies.values()) == {1}
    assert os.getpid() not in copies


def test_a_worker_that_lacks_the_job_gets_it():
    executor = Immediate()
    results = ordered_map(Heavy(), range(10_000), executor)
    first = next(results)
    shipping._kept.clear()
    assert [first[0], *(task for task, _, _ in results)] == list(range(10_000))
    assert None in executor.answers


def test_a_sampler_is_set_up_once_for_many_calls(monkeypatch):
    sampler, set_ups, set_up = ctables.Sampler(ROWS, COLS), [], methods.set_up
    shipping._kept.clear()
    monkeypatch.setattr(methods, "set_up", lambda *arguments: set_ups.append(1) or set_up(*arguments))
    for seed in range(2 * shipping._KEPT):
        sampler.sample(10_000, rng=seed, workers=Immediate())
    assert len(set_ups) == 1


def test_tests_send_back_statistics_and_not_tables():
    executor = Immediate()
    ctables.volume_test(HAIR_EYE, n_resamples=50_000, rng=5, workers=executor)
    runs = [run for answer in executor.answers for run in answer]
    assert sum(run.values.nbytes for run in runs) == 8 * 50_000
    assert all(run.log_weights is None for run in runs)


def test_an_error_in_a_worker_reaches_the_caller(workers):
    with pytest.raises(KeyError, match="from the statistic"):
        ctables.monte_carlo_test(HAIR_EYE, fails, workers=workers, rng=6)


def test_a_statistic_that_cannot_be_pickled(processes):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="can be pickled"):
        ctables.monte_carlo_test(HAIR_EYE, lambda table: lock.locked(), workers=processes)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_the_workers_and_leaves_them_usable(workers, tmp_path):
    def interrupt():
        wait_for(lambda: any(tmp_path.iterdir()))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        list(ordered_map(partial(until_stopped, tmp_path), count(), workers))
    wait_for(lambda: len(list(tmp_path.glob("ended-*"))) == len(list(tmp_path.glob("started-*"))))
    assert np.array_equal(
        ctables.sample(ROWS, COLS, 9, rng=7, workers=workers), ctables.sample(ROWS, COLS, 9, rng=7)
    )


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_a_dask_worker_that_dies_mid_run_changes_nothing(dask, tmp_path):
    test = partial(ctables.monte_carlo_test, HAIR_EYE, vectorized=True, n_resamples=400_000, rng=8)
    expected = test(lambda tables: tables[:, 0, 0]).null_distribution
    before, marker = set(dask.run(os.getpid).values()), tmp_path / "alive"
    middle = ctables.sample(ROWS, COLS, 400_000, rng=8)[200_000]
    marker.touch()
    result = test(partial(killing_statistic, marker, middle), workers=dask)
    assert np.array_equal(result.null_distribution, expected)
    assert not marker.exists()
    dask.wait_for_workers(2, timeout=60)
    assert before - set(dask.run(os.getpid).values())


@pytest.mark.parametrize("bad", ["all", 2.0, None, ThreadPoolExecutor])
def test_bad_workers(bad):
    with pytest.raises(TypeError, match="workers must be"):
        ctables.sample(ROWS, COLS, workers=bad)


def test_a_map_gives_what_one_thread_gives():
    sampler = ctables.Sampler([30, 20, 50], [10, 60, 30])
    expected = sampler.sample(50_000, rng=3)
    with multiprocessing.get_context("spawn").Pool(1) as pool, ThreadPoolExecutor(2) as threads:
        for workers in (map, threads.map, pool.map):
            assert (sampler.sample(50_000, rng=3, workers=workers) == expected).all()
    with pytest.raises(TypeError, match="must act like map"):
        sampler.sample(50_000, workers=lambda job, tasks: [])
