"""Checks that the C folders use only lower ones, and that no C files form a circle, by includes or by calls.

The order is that of the table in docs/development.md. A folder may use itself and those in lower rows.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path

Uses = dict[Path, dict[Path, str]]
"""For each file, the files that it uses, and how."""


def rows_of_folders(root: Path) -> dict[Path, int]:
    page = (root / "docs" / "development.md").read_text(encoding="utf-8")
    table = page.split("| in `ctables/src/` |")[1].split("\n\n")[0]
    return {
        folder: row
        for row, line in enumerate(table.splitlines()[2:])
        for pattern in re.findall(r"`([^`]+)/`", line.split("|")[1])
        for folder in (root / "ctables" / "src").glob(pattern)
    }


def includes(files: list[Path]) -> Uses:
    def named(file: Path) -> list[Path]:
        names = re.findall(r'(?m)^\s*#\s*include "(.*)"', file.read_text(encoding="utf-8"))
        return [(file.parent / name).resolve() for name in names]

    return {file: {header: "includes" for header in named(file) if header in files} for file in files}


def calls(root: Path, files: list[Path]) -> Uses:
    """By the objects' symbols, so that it sees calls from inline functions, and addresses that are taken."""

    def symbols(source: Path) -> list[list[str]]:
        with tempfile.TemporaryDirectory() as folder:
            flags = ["-DCTABLES_PORTABLE", "-w", f"-I{root}/ctables/include"]
            subprocess.run(["cc", *flags, "-c", source, "-o", f"{folder}/file.o"], check=True)
            listed = subprocess.check_output(["nm", "-gP", f"{folder}/file.o"], text=True)
        return [line.split()[:2] for line in listed.splitlines()]

    sources = [file for file in files if file.suffix == ".c"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        found = dict(zip(sources, pool.map(symbols, sources), strict=True))
    homes = {name: source for source in sources for name, kind in found[source] if kind != "U"}
    return {
        source: {homes[name]: f"calls {name} in" for name, _ in listed if homes.get(name, source) != source}
        for source, listed in found.items()
    }


def circles(uses: Uses) -> list[list[Path]]:
    """Enough circles that cutting the first link of each leaves none."""
    left, found = {file: set(used) for file, used in uses.items()}, []
    while True:
        try:
            TopologicalSorter({file: sorted(used) for file, used in left.items()}).prepare()
            return found
        except CycleError as error:
            found.append(circle := error.args[1][::-1])
            left[circle[0]].remove(circle[1])


def violations(root: Path) -> list[str]:
    top, rows = root / "ctables" / "src", rows_of_folders(root)
    files = sorted(top.rglob("*.[ch]"))
    name = {path: path.relative_to(top).as_posix() for file in files for path in (file, file.parent)}
    if unlisted := sorted({file.parent for file in files} - set(rows)):
        return [f"{name[folder]}/ is not in the table of docs/development.md" for folder in unlisted]
    found = []
    for uses in (includes(files), calls(root, files)):
        found += [
            f"{name[file]} {how} {name[used]}, whose folder is not below its own"
            for file in uses
            for used, how in uses[file].items()
            if used.parent != file.parent and rows[used.parent] <= rows[file.parent]
        ]
        for circle in circles(uses):
            links = (f"{uses[file][used]} {name[used]}" for file, used in pairwise(circle))
            found.append(f"a circle: {name[circle[0]]} {', which '.join(links)}")
    return found


if __name__ == "__main__":
    if found := violations(Path(__file__).resolve().parents[1]):
        sys.exit("\n".join(found))
    print("The C folders call down only, and no files form a circle.")
