"""Algorithm 1: the exact probability of every table, its use of random bits, and its limits."""

from concurrent.futures import CancelledError, ThreadPoolExecutor
from fractions import Fraction
from threading import Event

import numpy as np
import pytest
from oracle import all_tables, assert_valid, fit_pvalue

from ctables import BudgetError, InfeasibleError, Sampler, _count, sample
from ctables._base.problem import Budget, make_problem
from ctables._core import BitSource
from ctables._sampling.methods.bitwise import Bitwise

KEY = (1, 2, 3, 4)


def bitwise(rows, cols, lower=None, upper=None, law="uniform", real=False, max_memory=None):
    return Bitwise(make_problem(rows, cols, law, lower, upper, real), Budget(max_memory=max_memory))


def draw(method, shape, size, source=None):
    out = np.full((size, *shape), -1)
    method.fill(out, source or BitSource(KEY, 0))
    return out


def exact_law(method, shape, monkeypatch):
    """Follows every sequence of decisions, and adds up the probability of each table."""
    law, scripts = {}, [[]]
    while scripts:
        script, taken, odds = scripts.pop(), [], []

        def decide(part, whole, source, script=script, taken=taken, odds=odds):
            share = Fraction(int(part), int(whole))
            if len(taken) < len(script):
                below = script[len(taken)]
            elif (below := share > 0) and share < 1:
                scripts.append([*taken, False])
            taken.append(below)
            odds.append(share if below else 1 - share)
            return below

        monkeypatch.setattr(_count, "is_below", decide)
        table = draw(method, shape, 1).tobytes()
        law[table] = law.get(table, 0) + np.prod(odds, initial=Fraction(1), dtype=object)
    return law


def uniform_law(rows, cols, **bounds):
    tables = all_tables(rows, cols, **bounds)
    return {table.tobytes(): Fraction(1, len(tables)) for table in tables}


@pytest.mark.parametrize(
    ("rows", "cols", "bounds"),
    [
        ([1, 1], [1, 1], {}),
        ([2, 2], [2, 2], {}),
        ([2, 2], [1, 1, 1, 1], {}),
        ([7, 3, 2, 1], [2, 9, 2], {}),
        ([1, 2, 3, 4], [1, 2, 3, 4], {}),
        ([17, 0, 6], [9, 3, 0, 11], {}),
        ([90], [25, 65], {}),
        ([25, 65], [90], {}),
        ([0, 30], [0, 0, 30], {}),
        ([0, 0], [0, 0], {}),
        ([3, 2, 1, 2], [3, 2, 1, 1, 1], {"upper": 1}),
        ([1, 1, 1], [1, 1, 1], {"upper": [[1, 1, 0], [0, 1, 1], [1, 0, 1]]}),
        ([9, 6, 8], [5, 11, 7], {"lower": [[1, 0, 0], [0, 3, 0], [0, 0, 1]], "upper": [4, np.inf, 3]}),
        ([3, 3], [2, 2, 2], {"lower": 1}),
    ],
)
def test_every_table_has_probability_one_over_the_count(rows, cols, bounds, monkeypatch):
    law = exact_law(bitwise(rows, cols, **bounds), (len(rows), len(cols)), monkeypatch)
    assert law == uniform_law(rows, cols, **bounds)


def test_the_exact_law_shows_a_planted_bias(monkeypatch):
    rows, cols = [7, 3, 2, 1], [2, 9, 2]
    method = bitwise(rows, cols)
    method._count += 1
    assert exact_law(method, (4, 3), monkeypatch) != uniform_law(rows, cols)


def test_draws_are_uniform():
    rows, cols = [7, 3, 2, 1], [2, 9, 2]
    assert fit_pvalue(sample(rows, cols, 4000, method="bitwise", rng=0), all_tables(rows, cols)) > 1e-3


@pytest.mark.parametrize(("part", "whole"), [(1, 3), (3, 8), (1, 2), (5, 7), (10**60 + 1, 3 * 10**60)])
def test_a_decision_reads_just_enough_bits(part, whole):
    ratio, source, twin = Fraction(part, whole), BitSource(KEY, 5), BitSource(KEY, 5)
    for _ in range(1000):
        low, width = Fraction(0), Fraction(1)
        while low < ratio < low + width:
            width /= 2
            low += width * twin.bit()
        assert _count.is_below(part, whole, source) == (low < ratio)
        assert source.bits == twin.bits


def test_a_forced_decision_reads_no_bits():
    source = BitSource(KEY, 0)
    assert _count.is_below(7, 7, source)
    assert not _count.is_below(0, 7, source)
    assert source.bits == 0


@pytest.mark.parametrize(
    ("rows", "cols", "size"),
    [
        ([10, 62, 13, 11, 39], [65, 25, 45], 50),
        ([220, 215, 93, 64], [108, 286, 71, 127], 10),
        ([10**10] * 2, [10**10] * 2, 50),
        ([2**61, 2**60, 2**60 - 1], [2**61 - 1, 2**59, 3 * 2**59], 3),
        ([2] * 9, [3] * 6, 10),
    ],
)
def test_random_bits_are_within_the_bound(rows, cols, size):
    sampler = Sampler(rows, cols, method="bitwise")
    assert (sampler.method, sampler.exact) == ("bitwise", True)
    assert_valid(sampler.sample(size, rng=1), rows, cols)
    bound = 2 * (len(rows) - 1) * (len(cols) - 1) * max(rows + cols).bit_length()
    assert 0 < sampler.measure(size, rng=1).random_bits <= bound


def test_the_cache_is_bounded_and_threads_share_it():
    rows, cols = [12, 9, 20], [15, 16, 10]
    small = bitwise(rows, cols, max_memory=10**5)
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda k: draw(small, (3, 3), 20, BitSource(KEY, k)), range(8)))
    assert len(small._cache) == small._cache_size < 50
    alone = bitwise(rows, cols)
    assert np.array_equal(shared, [draw(alone, (3, 3), 20, BitSource(KEY, k)) for k in range(8)])
    assert len(alone._cache) > 50


def test_a_cancelled_draw_leaves_it_usable():
    method, stop = bitwise([5, 6], [4, 7]), Event()
    stop.set()
    with pytest.raises(CancelledError):
        draw(method, (2, 2), 1, BitSource(KEY, 0, stop))
    assert_valid(draw(method, (2, 2), 5), [5, 6], [4, 7])


@pytest.mark.parametrize(("lines", "size"), [(6, 10**6), (30, 150), (1000, 10)])
def test_hopeless_margins_are_refused(lines, size):
    with pytest.raises(BudgetError, match="use method='auto'"):
        bitwise([size] * lines, [size] * lines)


def test_what_it_does_not_draw():
    with pytest.raises(InfeasibleError):
        bitwise([3, 1], [2, 2], upper=1)
    for options in {"law": "hypergeometric"}, {"real": True}:
        with pytest.raises(ValueError, match="only uniform integer tables"):
            bitwise([2, 2], [2, 2], **options)
