"""Which genes are mutated in the same tumours less often than chance has it? The mutations are made up."""

from pathlib import Path

import ctables

mutations = ctables.read_table(Path(__file__).parent / "data/mutations.tsv", layout="records", binary=True)
print(ctables.monte_carlo_test(mutations, "pairs", upper=1, alternative="less", n_resamples=19_999, rng=1))
