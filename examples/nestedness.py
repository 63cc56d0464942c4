"""Is a pollination web more nested than its species' numbers of partners explain? The visits are made up."""

from pathlib import Path

import ctables

web = ctables.read_table(Path(__file__).parent / "data/web.csv", layout="long", binary=True)
print(ctables.monte_carlo_test(web, "nodf", upper=1, n_resamples=999, rng=1))
