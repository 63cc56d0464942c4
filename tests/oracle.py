"""Slow, plain references that the tests compare against."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the observed tables are not beside the checkout"
)


def observed_table(name):
    lines = (SHARED / "tables" / f"{name}.csv").read_text().splitlines()[1:]
    return np.array([line.split(",")[1:] for line in lines], dtype=np.int64)


def published_values():
    return {entry["name"]: entry for entry in json.loads((SHARED / "values.json").read_text())}


def all_tables(rows, cols, lower=0, upper=np.inf):
    """Every table, as an array of shape (count, m, n)."""
    m, n = len(rows), len(cols)
    lower, upper = np.broadcast_to(lower, (m, n)), np.broadcast_to(upper, (m, n))
    rows, cols, cells, found = list(rows), list(cols), [], []

    def extend():
        if len(cells) == m * n:
            if not any(cols):
                found.append(list(cells))
            return
        i, j = divmod(len(cells), n)
        least = max(int(lower[i, j]), rows[i] - sum(cols[j + 1 :]))
        for value in range(least, int(min(rows[i], cols[j], upper[i, j])) + 1):
            rows[i] -= value
            cols[j] -= value
            cells.append(value)
            extend()
            cells.pop()
            rows[i] += value
            cols[j] += value

    extend()
    return np.array(found, dtype=np.int64).reshape(-1, m, n)


def frequencies(draws, tables, weights=None):
    """How often each of `tables` was drawn. A draw that is none of them is an error."""
    index = {table.tobytes(): k for k, table in enumerate(tables)}
    positions = [index[draw.tobytes()] for draw in np.ascontiguousarray(draws, dtype=np.int64)]
    return np.bincount(positions, weights, minlength=len(tables))


def fit_pvalue(draws, tables, weights=None):
    """The chi-square p-value of the draws against the law with these weights, uniform by default."""
    seen = frequencies(draws, tables)
    weights = np.ones(len(tables)) if weights is None else np.asarray(weights, dtype=float)
    assert not seen[weights == 0].any(), "an impossible table was drawn"
    seen, expected = seen[weights > 0], len(draws) * weights[weights > 0] / weights.sum()
    rare = expected < 5
    if rare.any():
        seen = np.append(seen[~rare], seen[rare].sum())
        expected = np.append(expected[~rare], expected[rare].sum())
    return stats.chisquare(seen, expected).pvalue if len(seen) > 1 else 1.0


def assert_valid(draws, rows, cols, lower=0, upper=np.inf):
    assert draws.dtype == np.int64
    assert (draws.sum(axis=-1) == np.asarray(rows)).all()
    assert (draws.sum(axis=-2) == np.asarray(cols)).all()
    assert (draws >= lower).all()
    assert (draws <= upper).all()
