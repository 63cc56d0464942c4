"""Makes up the files of the worked examples. None of them is an observation."""

from pathlib import Path

import numpy as np

rng = np.random.default_rng(1)


def write(name, head, lines):
    Path(__file__).with_name(name).write_text("\n".join([head, *lines]) + "\n")


def links(m, n, count, spread):
    """Pairs that meet in proportion to how common each partner is, and for no other reason."""
    means = np.outer(rng.lognormal(0, spread, m), rng.lognormal(0, spread, n))
    return rng.poisson(means * count / means.sum())


visits = links(900, 300, 5000, 1.2)
write("web.csv", "insect,plant,visits", (f"i{i},p{j},{visits[i, j]}" for i, j in np.argwhere(visits)))

# Tumours differ in how many mutations they have. G0 and G1 are nearly exclusive; nothing else is planted.
chances = np.outer([0.45, 0.4, *rng.uniform(0.02, 0.2, 38)], rng.gamma(4, 1 / 4, 300))
mutated = rng.random(chances.shape) < chances
mutated[1] &= ~mutated[0] | (rng.random(300) < 0.1)
write("mutations.tsv", "gene\tsample", (f"G{i}\tT{j}" for i, j in np.argwhere(mutated)))

# A tenth of the messages are answered.
sent = links(800, 800, 2500, 0.9) > 0
sent |= sent.T & (rng.random(sent.shape) < 0.1)
np.fill_diagonal(sent, False)
write("messages.txt", "# Directed graph\n# FromNodeId\tToNodeId", (f"{i}\t{j}" for i, j in np.argwhere(sent)))

outcomes = {"placebo": [0.55, 0.3, 0.15], "low": [0.4, 0.35, 0.25], "high": [0.2, 0.3, 0.5]}
doses = rng.choice(list(outcomes), 120)
write(
    "trial.csv",
    "patient,age,dose,outcome",
    (
        f"{k + 1},{rng.integers(30, 80)},{dose},{rng.choice(['same', 'better', 'cured'], p=outcomes[dose])}"
        for k, dose in enumerate(doses)
    ),
)
