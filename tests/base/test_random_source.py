"""The C random-bit source."""

import numpy as np
import pytest
from kernels import source
from scipy import stats

from ctables._core import BitSource


def test_it_counts_the_bits_that_it_hands_out():
    bits = source()
    for _ in range(70):
        bits.bit()
    assert bits.bits == 70
    bits.uniform()
    assert bits.bits == 70 + 53
    bits.below(2**20)
    assert bits.bits == 70 + 53 + 64


def test_runs_of_bits_are_uniform():
    bits = source(1)
    words = np.array([bits.bit() for _ in range(5 * 20_000)]).reshape(-1, 5) @ 2 ** np.arange(5)
    assert stats.chisquare(np.bincount(words, minlength=32)).pvalue > 1e-4


def test_doubles_are_uniform():
    bits = source(2)
    assert stats.kstest([bits.uniform() for _ in range(20_000)], "uniform").pvalue > 1e-4


def test_bounded_integers_have_no_modulo_bias():
    """At this bound a remainder favours the first third, and a bare product every third value."""
    bits, bound = source(3), 3 * 2**62
    values = [bits.below(bound) for _ in range(6000)]
    assert max(values) < bound
    for classes in ([value % 3 for value in values], [value >> 62 for value in values]):
        assert stats.chisquare(np.bincount(classes)).pvalue > 1e-4


def test_a_bound_of_zero_is_refused():
    with pytest.raises(ValueError, match="bound"):
        source().below(0)


def test_neighbouring_streams_and_keys_are_unrelated():
    for make in (
        lambda k: BitSource((0, 0, 0, 0), k),
        lambda k: BitSource((k, 0, 0, 0), 0),
        lambda k: BitSource((0, 0, 0, k), 0),
    ):
        firsts = np.array([make(k).uniform() for k in range(20_000)])
        pairs = np.histogram2d(firsts[::2], firsts[1::2], 10, [[0, 1], [0, 1]])[0]
        assert stats.chisquare(pairs.ravel()).pvalue > 1e-4
