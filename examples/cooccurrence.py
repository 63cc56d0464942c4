"""Do Darwin's finches share islands as chance would have it? Rows are 13 species, columns are 17 islands."""

import ctables

# As analysed by Miller and Harrison (2013), Annals of Statistics 41, who give p = 0.00047.
PRESENT = """
    00111111110111111
    11111111110101100
    11111111111101100
    00111001010110111
    11101111110101100
    00000000001010000
    00111111100101100
    00000000000100000
    00111111110100100
    00111111110101100
    00111011010000000
    00110000000000000
    11111111111111111
"""
finches = [[int(digit) for digit in species] for species in PRESENT.split()]

# upper=1 keeps the null tables binary: each species keeps its range, and each island its richness.
overlap = ctables.monte_carlo_test(finches, "cooccurrence", upper=1, n_resamples=49_999, rng=1)
print(overlap, end="\n\n")

checkerboards = ctables.monte_carlo_test(finches, "c_score", upper=1, n_resamples=49_999, rng=1)
print(checkerboards)
