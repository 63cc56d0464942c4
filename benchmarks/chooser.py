"""Checks method="auto" against every other compiled method that applies, for many tables."""

from collections.abc import Iterator

from common import Case, Record, in_new_process, our_seconds

import ctables
from ctables._sampling.methods.compiled import COMPILED_METHODS

_AUTO_SECONDS, _OTHER_SECONDS = 30, 3


def _time_a_table(case: Case, method: str) -> tuple[float, str] | None:
    try:
        sampler = case.sampler(method=method)
        return our_seconds(sampler, case.cells, 0.1, case.sparse), sampler.method
    except (ValueError, ctables.BudgetError):
        return None


def measure(cases: list[Case]) -> Iterator[Record]:
    """The cases where another method is faster, and then a summary."""
    worst, needlessly = 1.0, 0
    for case in cases:
        auto, chosen = in_new_process(_AUTO_SECONDS, _time_a_table, case, "auto") or (None, "refused")
        others = [
            in_new_process(
                _OTHER_SECONDS if method != "envelope" else _AUTO_SECONDS, _time_a_table, case, method
            )
            for method in COMPILED_METHODS
            if method not in ("auto", "hypergeometric", chosen)
        ]
        best, name = min(filter(None, others), default=(None, None))
        if best and (auto is None or best < auto):
            needlessly += auto is None
            worst = max(worst, (auto or 0) / best)
            yield {
                "margins": case.name,
                "auto": chosen,
                "its µs": auto and 1e6 * auto,
                "best": name,
                "µs": 1e6 * best,
            }
    yield {"cases": len(cases), "worst ratio to the best": worst, "refused though a method works": needlessly}
