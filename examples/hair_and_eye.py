"""The test of independence and the volume test, on the hair and eye colours of 592 students.

The table is from Snee (1974), The American Statistician 28.
"""

from pathlib import Path

import ctables

table = ctables.read_table(Path(__file__).with_name("hair_eye.txt"))
print(table, end="\n\n")

# Are hair and eye colour independent? No null table comes near the observed chi-square.
independence = ctables.monte_carlo_test(table, "chi2", law="hypergeometric", rng=1)
print(independence, end="\n\n")

# Is the table closer to independence than most tables with its margins are? Only mildly.
volume = ctables.volume_test(table, n_resamples=99_999, rng=1)
print(volume)
