"""Do people move to neighbouring regions more than the regions' totals explain? The numbers are made up."""

import numpy as np

import ctables

# Moves from one region (row) to another (column). Staying put is not a move, so the diagonal is empty.
moves = np.array(
    [
        [0, 31, 17, 14, 20],
        [25, 0, 15, 12, 13],
        [18, 18, 0, 19, 11],
        [15, 12, 21, 0, 14],
        [19, 11, 10, 12, 0],
    ]
)

# The regions lie along a coast, in this order.
neighbours = np.eye(5, k=1) + np.eye(5, k=-1)


def short_moves(tables, axis):
    """The share of moves that go next door. As it has `axis`, it is given many tables at once."""
    return (tables * neighbours).sum(axis) / moves.sum()


print("A null table:")
print(ctables.Sampler.from_table(moves, law="hypergeometric", zero_diagonal=True).sample(rng=1), end="\n\n")

# The hypergeometric law pairs each departure with an arrival elsewhere at random.
result = ctables.monte_carlo_test(moves, short_moves, law="hypergeometric", zero_diagonal=True, rng=1)
print(result)
