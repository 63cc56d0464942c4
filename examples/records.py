"""Does the outcome depend on the dose? The file has one made-up patient a line."""

from pathlib import Path

import ctables

trial = ctables.read_table(
    Path(__file__).parent / "data/trial.csv", layout="records", columns=["dose", "outcome"]
)
print(trial, end="\n\n")
print(ctables.fisher_test(trial))
