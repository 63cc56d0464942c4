"""Are more messages answered than people's numbers of contacts explain? The network is made up."""

from pathlib import Path

import ctables

messages = ctables.read_table(Path(__file__).parent / "data/messages.txt", layout="edges")


def mutual_pairs(links):
    return links.multiply(links.T).sum() // 2


print(
    ctables.monte_carlo_test(
        messages, mutual_pairs, upper=1, zero_diagonal=True, sparse=True, n_resamples=999, rng=1
    )
)
