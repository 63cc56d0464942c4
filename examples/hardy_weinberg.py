"""Are 45 genotypes of four alleles in Hardy-Weinberg equilibrium? Data: Louis and Dempster (1987)."""

import numpy as np
from scipy.special import gammaln

import ctables

genotypes = np.array([[0, 0, 0, 0], [3, 1, 0, 0], [5, 18, 1, 0], [3, 7, 5, 2]])
table = genotypes + genotypes.T  # a homozygote counts 2, so the sums are the counts of the alleles


def improbability(x):
    """Minus the log of each table's probability, up to a constant."""
    homozygotes = np.diagonal(x, axis1=-2, axis2=-1) // 2
    own = gammaln(homozygotes + 1) + homozygotes * np.log(2)
    return gammaln(np.triu(x, 1) + 1).sum(axis=(-2, -1)) + own.sum(axis=-1)


result = ctables.monte_carlo_test(
    table, improbability, law="hypergeometric", symmetric=True, vectorized=True, n_resamples=99_999, rng=1
)
print(result)
