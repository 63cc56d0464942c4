"""Sparse tables, going in and coming out."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import sparse, stats

import ctables

UNEVEN = [5, 0, 2, 9, 1], [3, 4, 1, 0, 9]
THIN = [1, 2, 1, 3] * 15, [2, 2, 1, 2] * 15
CASES = [
    *((UNEVEN, {"method": method}) for method in ("auto", "envelope", "bitwise", "approximate")),
    (THIN, {"method": "cycles"}),
    (UNEVEN, {"law": "hypergeometric"}),
    (UNEVEN, {"law": stats.binom(9, 0.3)}),
    (UNEVEN, {"real": True}),
    (UNEVEN, {"lower": np.eye(5)[::-1] * [0, 0, 1, 0, 1]}),
    (([4, 3, 3, 4, 2], [3, 4, 3, 3, 3]), {"upper": 1, "zero_diagonal": True}),
    (([0, 0], [0, 0]), {}),
    (([7], [3, 0, 4]), {}),
    (([9, 5], [3, 4, 2, 5]), {}),
    *(
        (THIN, {"law": law, **bounds})
        for law in ("uniform", "hypergeometric")
        for bounds in ({}, {"upper": 1}, {"upper": 2, "zero_diagonal": True}, {"upper": 2 - np.eye(60)})
    ),
]


def dense(tables):
    for table in tables:
        assert isinstance(table, sparse.csr_array)
        table.check_format(full_check=True)
        assert table.data.all()
        assert all((np.diff(row) > 0).all() for row in np.split(table.indices, table.indptr[1:-1]))
    return np.array([table.toarray() for table in tables])


@pytest.mark.parametrize(("margins", "options"), CASES)
def test_a_seed_gives_the_same_tables(margins, options):
    sampler = ctables.Sampler(*margins, **options)
    expected = sampler.sample(12, rng=5)
    drawn = dense(sampler.sample((3, 4), sparse=True, rng=5))
    assert drawn.dtype == expected.dtype
    assert (drawn == expected).all()
    assert (dense([sampler.sample(sparse=True, rng=6)])[0] == sampler.sample(rng=6)).all()
    batches = list(sampler.batches(12, 5, sparse=True, rng=5))
    assert [len(batch) for batch in batches] == [5, 5, 2]
    assert (np.concatenate([dense(batch) for batch in batches]) == expected).all()
    assert sampler.sample(0, sparse=True) == []
    if sampler.exact:
        tables, log_weights = sampler.weighted(7, sparse=True, rng=7)
        expected, expected_weights = sampler.weighted(7, rng=7)
        assert (dense(tables) == expected).all()
        assert (log_weights == expected_weights).all()


def test_workers_do_not_change_the_tables():
    expected = ctables.sample(*THIN, 150, rng=1)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for workers in (2, pool):
            assert (dense(ctables.sample(*THIN, 150, sparse=True, rng=1, workers=workers)) == expected).all()


def test_a_sparse_table_is_never_made_dense():
    size = 10**5
    table = sparse.coo_matrix((np.ones(size, bool), (np.arange(size), np.roll(np.arange(size), 1))))
    drawn = ctables.Sampler.from_table(table, upper=1, zero_diagonal=True).sample(sparse=True, rng=0)
    assert drawn.nnz == size
    assert (drawn.sum(axis=0) == 1).all()


def test_repeated_entries_add_up_and_the_table_is_untouched():
    table = sparse.coo_array((np.array([200, 200, 0, 3], np.uint8), ([0, 0, 1, 1], [1, 1, 0, 1])))
    assert ctables.Sampler.from_table(table).sample(rng=0).tolist() == [[0, 400], [0, 3]]
    assert table.data.tolist() == [200, 200, 0, 3]


@pytest.mark.parametrize(
    ("value", "rule"), [(-1, "non-negative"), (np.nan, "NaN"), (0.5, "whole"), (np.inf, "finite")]
)
def test_a_bad_entry_is_named(value, rule):
    with pytest.raises(ValueError, match=rf"{rule}.*table\[2, 1\] is {value}"):
        ctables.Sampler.from_table(sparse.csc_array([[1, 0], [0, 0], [2, value]]))


def test_the_sums_of_a_sparse_matrix_are_margins():
    table = sparse.csr_matrix([[1, 2, 0], [0, 1, 4]])
    assert ctables.sample(table.sum(axis=1), table.sum(axis=0), rng=0).sum(axis=0).tolist() == [1, 3, 4]


@pytest.mark.parametrize("size", [10**400, (10**10, 10**10), 10**15])
@pytest.mark.parametrize("as_sparse", [False, True])
def test_an_absurd_size_is_refused(size, as_sparse):
    with pytest.raises((ValueError, ctables.BudgetError), match=r"size must be at most|tables .*need"):
        ctables.sample(*UNEVEN, size, sparse=as_sparse)


def test_measure_needs_no_dense_table():
    sums = np.ones(10**6, int)
    assert ctables.Sampler(sums, sums).measure(1, rng=0).attempts == 1


def test_masked_cells_stay_empty_and_can_be_scored():
    table = np.ma.array([[9, 2, 1], [1, 1, 2], [2, 0, 1]], mask=[[1, 0, 0], [0, 0, 0], [0, 0, 0]])
    sampler = ctables.Sampler.from_table(table)
    tables = sampler.sample(500, rng=0)
    assert not tables[:, 0, 0].any() and (tables.sum(axis=2) == [3, 4, 3]).all()
    assert np.exp(-sampler.logpmf(table)) == pytest.approx(len(np.unique(tables, axis=0)))
