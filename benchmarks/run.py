"""Runs the benchmarks, and prints each as a Markdown table.

    python benchmarks/run.py [SECTION ...] [--margins FILE ...] [--json FILE] [--plot FILE]

Times are CPU time of one thread, and every ratio is measured within the run. The peers are optional:
each module says how to install its own.
"""

import argparse
import json
import math
import platform
from importlib import import_module, metadata
from pathlib import Path

from common import GRAPHS, MARGINS, print_table, read_cases

SECTIONS = {  # name: module, function
    "observed": ("observed", "measure"),
    "chooser": ("chooser", "measure"),
    "chains": ("observed", "beside_chains"),
    "graphs": ("graphs", "measure"),
    "tests": ("inference", "measure"),
    "statistics": ("inference", "statistics"),
    "everyday": ("everyday", "measure"),
    "small": ("small", "measure"),
    "flows": ("flows", "first_table"),
    "synthetic": ("sampling", "synthetic"),
    "scaling": ("sampling", "scaling"),
    "two-rows": ("sampling", "two_rows"),
    "calls": ("sampling", "calls"),
    "peers": ("peers", "measure"),
    "counting": ("counting", "measure"),
    "fisher": ("fisher", "measure"),
    "reading": ("reading", "measure"),
    "laws": ("laws", "measure"),
}
ON_MARGINS = ("observed", "chooser", "chains", "graphs", "tests")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "sections",
        nargs="*",
        metavar="SECTION",
        help=f"any of {', '.join(SECTIONS)}; by default all of them, or with --margins those that use it",
    )
    parser.add_argument(
        "--margins",
        type=Path,
        nargs="+",
        help=f"files in the form of margins.json or graphs.json, for {', '.join(ON_MARGINS)}",
    )
    parser.add_argument("--json", type=Path, help="write the records here")
    parser.add_argument("--plot", type=Path, help="draw the observed section here (needs matplotlib)")
    arguments = parser.parse_args()
    sections = arguments.sections or (ON_MARGINS if arguments.margins else SECTIONS)
    if unknown := set(sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    if arguments.plot and "observed" not in sections:
        parser.error("--plot needs the observed section")

    cases = read_cases(*(arguments.margins or (MARGINS, GRAPHS)))
    versions = {name: metadata.version(name) for name in ("numpy", "scipy")}
    results = {"machine": [{"platform": platform.machine(), "python": platform.python_version(), **versions}]}
    print_table(results["machine"])
    for name in sections:
        module, function = SECTIONS[name]
        print(f"\n## {name}", flush=True)
        run = getattr(import_module(module), function)
        own = cases if name in ("observed", "graphs") else [case for case in cases if case.plain]
        results[name] = print_table(run(own) if name in ON_MARGINS else run())
    if arguments.json:
        finite = {
            name: [{key: None if value == math.inf else value for key, value in row.items()} for row in rows]
            for name, rows in results.items()
        }
        arguments.json.write_text(json.dumps(finite, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
    if arguments.plot:
        import_module("observed").plot(results["observed"], arguments.plot)


if __name__ == "__main__":
    main()
