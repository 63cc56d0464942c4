"""Uniform tables on observed margins, beside `scipy.stats.random_table` in the same run, on one thread.

A table is served if 1000 exact tables take at most 60 s, set-up included, within the default memory. That is
extrapolated from a few. Each is also timed to its first table with exact=False. Large sparse tables are
drawn with sparse=True; SciPy's are always dense.
"""

import resource
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from chains import chain_costs
from common import LARGE, Case, Record, in_new_process, our_seconds, scipy_seconds, seconds, shuffle_seconds
from scipy import stats

import ctables

TABLES, SERVED_SECONDS = 1000, 60
_FEWEST_TIMED = 20
"""Tables, where a few seconds allow that: the attempts of one table vary as much as their mean."""
_SCIPY_CELLS = 4e8
_SIZES = {"under 10^4": 0, "10^4 to 10^5": 10**4, "10^5 or more": LARGE}


def _resident_peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _time_tables(case: Case) -> Record:
    memory, start = _resident_peak(), time.process_time()
    try:
        sampler = case.sampler()
        found = {"method": sampler.method, "set-up s": time.process_time() - start}
        found["set-up MB"] = round(_resident_peak() - memory)
        each = seconds(lambda: sampler.sample(sparse=case.sparse, rng=1))
        if _FEWEST_TIMED * each < 10:
            each = our_seconds(sampler, case.cells, min(max(0.1, _FEWEST_TIMED * each), 2), case.sparse)
        if each < 0.01 and case.cells <= 10**7:
            found["attempts"] = sampler.measure(max(10, min(20_000, int(0.05 / each))), rng=0).attempts
    except ctables.BudgetError:
        return {"method": "refused", "set-up s": time.process_time() - start}
    return {**found, "µs a table": 1e6 * each, "served": found["set-up s"] + TABLES * each <= SERVED_SECONDS}


def _time_first_table(case: Case) -> Record:
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            sampler = case.sampler(exact=False)
            sampler.sample(sparse=case.sparse, rng=0)
        except ctables.BudgetError:
            return {"exact=False": "refused"}
    method = "exact" if sampler.exact else sampler.method + ", unsettled" * bool(caught)
    return {
        "exact=False": method,
        "first table s": time.process_time() - start,
        "peak MB": round(_resident_peak()),
    }


def record(case: Case) -> Record:
    row = {"margins": case.name, "kind": case.kind, "shape": case.shape}
    row |= {"cells": case.cells, "method": "too slow", "served": False}
    row |= dict.fromkeys(["set-up s", "set-up MB", "attempts", "µs a table", "SciPy µs", "ratio", "shuffles"])
    row |= {"exact=False": "too slow", "first table s": None, "peak MB": None}
    row |= in_new_process(SERVED_SECONDS / 2, _time_tables, case) or {}
    row |= in_new_process(2 * SERVED_SECONDS, _time_first_table, case) or {}
    total = case.rows.sum()
    if row["served"] and case.plain and total <= 10**9 and case.cells < _SCIPY_CELLS:
        row["SciPy µs"] = 1e6 * scipy_seconds(case, 0.1)
        row["ratio"] = row["µs a table"] / row["SciPy µs"]
    if row["served"] and case.sparse:
        row["shuffles"] = row["µs a table"] / 1e6 / shuffle_seconds(int(total))
    return row


def _summary(kind: str, records: list[Record]) -> Record:
    def served(key: str) -> list[float]:
        return [row[key] for row in records if row["served"] and row[key]]

    waits = [row["first table s"] or np.inf for row in records]
    taken = Counter(row["exact=False"] for row in records)
    return {
        "kind": kind,
        "served": f"{len(served('served'))} of {len(records)}",
        "median set-up s": float(np.median(served("set-up s"))) if served("set-up s") else None,
        "longest set-up s": max(served("set-up s"), default=None),
        "ratio, geometric mean": float(stats.gmean(served("ratio"))) if served("ratio") else None,
        "worst ratio": max(served("ratio"), default=None),
        "shuffles, geometric mean": float(stats.gmean(served("shuffles"))) if served("shuffles") else None,
        "exact=False takes": "; ".join(f"{name} {count}" for name, count in taken.most_common()),
        "median first table s": float(np.median(waits)),
        "longest first table s": max(waits),
    }


def _by_size(records: list[Record]) -> Iterator[tuple[str, list[Record]]]:
    for (size, least), past in zip(_SIZES.items(), [*list(_SIZES.values())[1:], np.inf], strict=True):
        if of_size := [row for row in records if least <= row["cells"] < past]:
            yield size, of_size
    if records:
        yield "all", records


def measure(cases: list[Case]) -> Iterator[Record]:
    """A record for each case, and then a summary by kind."""
    records = []
    for case in cases:
        records.append(record(case))
        yield records[-1]
    for kind in sorted({row["kind"] for row in records}):
        yield _summary(kind, [row for row in records if row["kind"] == kind])


def _chain_record(case: Case) -> Record:
    ours = (in_new_process(SERVED_SECONDS / 2, _time_tables, case) or {}).get("µs a table")
    costs = chain_costs(case.name, case.rows, case.cols, case.options.get("zero_diagonal", False))
    best = min((cost for cost in costs.values() if cost.seconds), key=lambda cost: cost.seconds, default=None)
    return {
        "margins": case.name,
        "shape": case.shape,
        "cells": case.cells,
        "filled": float(case.rows.sum() / case.cells),
        "ctables µs": ours,
        **{f"{name} µs": 1e6 * cost.seconds if cost.seconds else cost.note for name, cost in costs.items()},
        "speed-up over the best": 1e6 * best.seconds / ours if best and ours else None,
        "that is a floor": best.at_least if best else None,
    }


def _chain_summary(size: str, records: list[Record]) -> Record:
    """Geometric means of the speed-up, each over the margins that its chain can take."""
    summary: Record = {"cells": size, "margins compared": len(records)}
    for key in (key for key in records[0] if key.endswith(" µs") and key != "ctables µs"):
        ratios = [row[key] / row["ctables µs"] for row in records if isinstance(row[key], float)]
        summary[f"over {key.removesuffix(' µs')}"] = float(stats.gmean(ratios)) if ratios else None
    return summary | {"over the best": float(stats.gmean([row["speed-up over the best"] for row in records]))}


def beside_chains(cases: list[Case]) -> Iterator[Record]:
    """For binary tables: each chain's time for an effectively independent table, ours, and a summary."""
    records = []
    for case in filter(lambda case: case.binary, cases):
        records.append(_chain_record(case))
        yield records[-1]
    compared = [row for row in records if row["speed-up over the best"]]
    for size, group in _by_size(compared):
        yield _chain_summary(size, group)
    if sparse := [row for row in compared if row["cells"] >= LARGE and row["filled"] < 0.1]:
        yield _chain_summary("10^5 or more, under a tenth full", sparse)


def plot(records: list[Record], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    rows = [row for row in records if "margins" in row]
    for kind, colour, marker in (("binary", "#0b5cad", "o"), ("counts", "#c8621b", "s")):
        served = [row for row in rows if row["kind"] == kind and row["served"]]
        cells, ratios = ([row[key] for row in served if row["ratio"]] for key in ("cells", "ratio"))
        label = f"{kind}: {len(served)} of {sum(row['kind'] == kind for row in rows)} served"
        axes.scatter(cells, ratios, color=colour, marker=marker, s=22, label=label)
    axes.axhline(1, color="0.5", linewidth=1, zorder=0)
    axes.set(xscale="log", yscale="log", xlabel="cells of the observed table", ylabel="time over SciPy's")
    axes.set_title(
        "An exactly uniform table beside SciPy's hypergeometric one; below the line is faster", size=10
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", frameon=False)
    figure.savefig(path, dpi=110)
