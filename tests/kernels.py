"""Reaches the C samplers directly, so that tests can force their rare paths."""

import numpy as np

from ctables._base.bounds import make_bounds
from ctables._core import BitSource, Kernel


def kernel_for(
    rows, cols, *, lower=None, upper=None, zero_diagonal=False, law=None, method="auto", draws=None, **tuning
):
    """`law(i, j, x)` is the log weight of value x in cell (i, j)."""
    m, n = len(rows), len(cols)
    weights = None
    if law is not None:
        length = max(rows) + 1
        logs = [law(i, j, x) for i in range(m) for j in range(n) for x in range(length)]
        weights = (
            np.array(logs, dtype=float),
            np.arange(m * n).reshape(m, n) * length,
            np.full((m, n), length),
        )
    bounds = make_bounds(lower, upper, zero_diagonal, (m, n))
    margins = np.array(rows, dtype=np.int64), np.array(cols, dtype=np.int64)
    return Kernel(*margins, bounds, False, weights, method, draws, None, None, tuning=tuning)


def weights_of(tables, law):
    if law is None:
        return np.ones(len(tables))
    _, m, n = tables.shape
    logs = np.array([[[law(i, j, x) for x in range(tables.max() + 1)] for j in range(n)] for i in range(m)])
    return np.exp(logs[np.arange(m)[:, None], np.arange(n), tables].sum(axis=(1, 2)))


def source(seed=0):
    return BitSource((seed, 1, 2, 3), 0)


def draw(kernel, shape, size, seed=0):
    """The tables, the mean attempts, and the spent source."""
    tables, bits = np.empty((size, *shape), np.int64), source(seed)
    return tables, kernel.fill(tables, bits) / size, bits


def log_count(kernel, trials, seed=0):
    """U times the mean weight, as a log, and the standard error of that log.

    The error allows for one more trial that fails, since failures may be too rare to be seen.
    """
    weights = np.empty(trials)
    kernel.fill_trials(weights, source(seed))
    assert weights.max() <= 0
    scaled = np.exp(weights - weights.max())
    error = np.append(scaled, 0).std() / scaled.mean() / trials**0.5
    return kernel.log_bound + weights.max() + np.log(scaled.mean()), error
