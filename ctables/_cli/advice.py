"""Words options and remedies as the command line has them."""

import shlex
from typing import Any

from .._base.errors import BudgetError, Remedy, explain
from .._base.wording import spelled_by

_FUNCTIONS = {
    "Sampler.weighted": "'ctables test --method weighted'",
    "estimate_count": "--estimate",
    "estimate_volume": "--estimate",
    "count": "'ctables count' without --estimate",
    "volume": "'ctables count --real' without --estimate",
}
"""What stands for each Python function. A remedy that needs another one is not offered."""


_FLAGS = {"fisher_test": "fisher", "rng": "seed"}


def as_flag(name: str, value: Any = None) -> str:
    flag = _FLAGS.get(name, name.replace("_", "-"))
    if isinstance(value, list):
        names = ('"' + x.replace('"', '""') + '"' if "," in x or '"' in x else x for x in value)
        return f"--{flag} {shlex.quote(','.join(names))}"
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return (
        f"--{flag} {value!r}" if isinstance(value, str) and not value.isidentifier() else f"--{flag} {value}"
    )


def in_words(error: BudgetError) -> str:
    def word(remedy: Remedy) -> str:
        return f"use {_FUNCTIONS[remedy.subject]}" if remedy.action == "use" else str(remedy)

    offered = [remedy for remedy in error.remedies if remedy.action != "use" or remedy.subject in _FUNCTIONS]
    with spelled_by(as_flag):
        return explain(error.cause, offered, word)
