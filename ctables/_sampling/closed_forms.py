"""The laws of Poisson, gamma and normal variables given their sum, at any size of total or parameter."""

import math

import numpy as np

from .._base.inputs import Array

_FEW_TRIALS = 2**26
"""NumPy's binomial works in doubles, with errors that grow with the trials. Past 2**53 it skips values."""


def binomial(trials: Array, chances: Array, generator: np.random.Generator) -> Array:
    """Each trial is a uniform number that may fall below the chance. The median of those numbers is a beta
    variable, which settles half of them, and leaves the others uniform on its other side."""
    trials, chances, successes = trials.copy(), chances.copy(), np.zeros_like(trials)
    while (many := trials > _FEW_TRIALS).any():
        left, chance = trials[many], chances[many]
        rank = (left + 1) // 2
        median = generator.beta(rank, left + 1 - rank)
        is_below = median < chance
        successes[many] += rank * is_below
        trials[many] = np.where(is_below, left - rank, rank - 1)
        chances[many] = np.where(is_below, (chance - median) / (1 - median), chance / median)
    return successes + generator.binomial(trials, chances)


def multinomial(total: int, weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Splits the total down a binary tree. The lighter half is drawn, as a chance near 1 has few digits."""
    levels = [weights / weights.max()]
    while len(levels[-1]) > 1:
        levels.append(np.add.reduceat(levels[-1], np.arange(0, len(levels[-1]), 2)))
    sums = np.full((count, 1), total, np.int64)
    for level in levels[-2::-1]:
        first, second = np.append(level, np.zeros(len(level) % 2)).reshape(-1, 2).T
        chances = np.minimum(first, second) / np.maximum(first + second, math.ulp(0))
        lighter = binomial(sums, np.broadcast_to(chances, sums.shape), generator)
        firsts = np.where(first <= second, lighter, sums - lighter)
        sums = np.stack([firsts, sums - firsts], axis=2).reshape(count, -1)[:, : len(level)]
    return sums


def dirichlet(shapes: Array, count: int, generator: np.random.Generator) -> Array:
    """Through logs, since gamma variables of a small shape underflow."""
    size = (count, len(shapes))
    logs = np.log(generator.standard_gamma(shapes + 1, size) / (shapes.max() + 1))
    logs -= generator.standard_exponential(size) / shapes
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def normal_with_sum(
    total: float, means: Array, scales: Array, count: int, generator: np.random.Generator
) -> Array:
    """The widest variable takes the remainder: its own formula cancels if the others are far narrower."""
    ratios, widest = scales / scales.max(), scales.argmax()
    free = scales * generator.standard_normal((count, len(scales)))
    excess = math.fsum([total, *(-means)]) - free.sum(axis=1, keepdims=True)
    values = means + free + excess * ratios * (ratios / np.square(ratios).sum())
    values[:, widest] = 0
    values[:, widest] = total - values.sum(axis=1)
    return values
