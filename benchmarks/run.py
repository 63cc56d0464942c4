"""Runs the benchmarks, and prints each as a Markdown table.

    python benchmarks/run.py [SECTION ...] [--json FILE] [--plot FILE]

Times are CPU time of one thread, and every ratio is measured within the run. The peers are optional:
peers.py and counting.py say how to install them.
"""

import argparse
import json
import math
import platform
from importlib import import_module, metadata
from pathlib import Path

from common import Record, print_table

SECTIONS = {  # name: module, function
    "observed": ("sampling", "observed"),
    "synthetic": ("sampling", "synthetic"),
    "scaling": ("sampling", "scaling"),
    "two-rows": ("sampling", "two_rows"),
    "calls": ("sampling", "calls"),
    "peers": ("peers", "measure"),
    "counting": ("counting", "measure"),
    "laws": ("laws", "measure"),
    "chooser": ("chooser", "measure"),
}


def plot(records: list[Record], path: Path) -> None:
    """Time a table against SciPy's, for the observed margins."""
    from matplotlib.figure import Figure

    rows = sorted((record for record in records if "ratio" in record), key=lambda record: record["SciPy µs"])
    places = range(len(rows))
    ours, theirs = ([row[key] for row in rows] for key in ("µs a table", "SciPy µs"))
    figure = Figure(figsize=(7.5, 5.2), layout="constrained")
    axes = figure.subplots()
    axes.hlines(places, ours, theirs, color="0.8", zorder=1)
    axes.scatter(ours, places, color="#0b5cad", label="ctables, exactly uniform")
    axes.scatter(theirs, places, color="#c8621b", marker="s", label="SciPy, hypergeometric")
    axes.set_yticks(places, [f"{row['margins']} ({row['shape']})" for row in rows])
    axes.set(xscale="log", xlabel="microseconds a table, one thread")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"any of {', '.join(SECTIONS)}; by default all but chooser, which is slow",
    )
    parser.add_argument("--json", type=Path, help="write the records here")
    parser.add_argument("--plot", type=Path, help="draw the observed section here (needs matplotlib)")
    arguments = parser.parse_args()
    sections = arguments.sections or [name for name in SECTIONS if name != "chooser"]
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    if arguments.plot and "observed" not in sections:
        parser.error("--plot needs the observed section")

    versions = {name: metadata.version(name) for name in ("numpy", "scipy")}
    results = {"machine": [{"platform": platform.machine(), "python": platform.python_version(), **versions}]}
    print_table(results["machine"])
    for name in sections:
        module, function = SECTIONS[name]
        print(f"\n## {name}", flush=True)
        results[name] = list(getattr(import_module(module), function)())
        print_table(results[name])
    if arguments.json:
        finite = {
            name: [{key: None if value == math.inf else value for key, value in row.items()} for row in rows]
            for name, rows in results.items()
        }
        arguments.json.write_text(json.dumps(finite, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    if arguments.plot:
        plot(results["observed"], arguments.plot)


if __name__ == "__main__":
    main()
