"""Time and memory of `read_table` on large files, beside `pandas.read_csv` and `scipy.io.mmread`."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Record, print_table, seconds
from scipy import io, sparse

import ctables

CELLS = 10**7

# Runs in a new process, since the peak of this one is that of writing the files. Linux only.
_MEMORY = """
import re, sys, warnings, scipy.io, scipy.sparse, ctables
def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
warnings.simplefilter("ignore")
before = status("VmRSS")
table = ctables.read_table(sys.argv[1])
cells = table._cells
peak = status("VmHWM") - before
size = cells.data.nbytes + cells.indices.nbytes + cells.indptr.nbytes if table._is_sparse else cells.nbytes
labels = {id(x): x for side in (table.row_labels, table.col_labels) for x in side or ()}
print(peak / (size + sum(8 + sys.getsizeof(x) for x in labels.values())))
"""


def _csv(path: Path, cells: Any) -> None:
    with path.open("w") as file:
        file.write("".join(f",sample{j}" for j in range(cells.shape[1])) + "\n")
        for i, row in enumerate(cells):
            file.write(f"gene{i},{','.join(map(repr, row.tolist()))}\n")


def _entries(rng: np.random.Generator, side: int, count: int, ordered: bool) -> Any:
    places = rng.choice(side * side, count, replace=False)
    cols, rows = np.divmod(np.sort(places) if ordered else places, side)
    return sparse.coo_array((1 + rng.poisson(2, count), (rows, cols)), shape=(side, side))


def _edges(path: Path, entries: Any) -> None:
    with path.open("w") as file:
        file.write("# FromNodeId\tToNodeId\n")
        file.writelines(map("{}\t{}\n".format, entries.col.tolist(), entries.row.tolist()))


def _cases() -> dict[str, tuple[Callable[[Path], Any], Callable[[Path], Any]]]:
    """How to write each file, and its peer."""
    import pandas as pd

    rng, frame = np.random.default_rng(0), partial(pd.read_csv, index_col=0)

    def counts(rows: int, mean: float) -> Callable[[Path], Any]:
        return lambda path: _csv(path, rng.poisson(mean, (rows, CELLS // rows)))

    def market(ordered: bool) -> Callable[[Path], Any]:
        return lambda path: io.mmwrite(path, _entries(rng, 30_000, CELLS, ordered))

    return {
        "CSV, 10^4 x 10^3 small counts": (counts(10**4, 0.3), frame),
        "CSV, 10^6 x 10 counts": (counts(10**6, 300), frame),
        "CSV, 100 x 10^5 counts": (counts(100, 20), frame),
        "CSV, 10^4 x 10^3 reals": (lambda path: _csv(path, rng.exponential(5, (10**4, 10**3))), frame),
        "Matrix Market, 10^7 entries by column": (market(True), io.mmread),
        "Matrix Market, 10^7 entries in no order": (market(False), io.mmread),
        "SNAP, 5 x 10^6 edges": (
            lambda path: _edges(path, _entries(rng, 10**5, CELLS // 2, True)),
            partial(pd.read_csv, sep="\t"),
        ),
    }


def record(name: str, path: Path, peer: Callable[[Path], Any]) -> Record:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, theirs = (min(seconds(partial(f, path)) for _ in range(2)) for f in (ctables.read_table, peer))
        ordered = seconds(lambda: ctables.read_table(path)._cells)
    child = subprocess.run([sys.executable, "-c", _MEMORY, path], capture_output=True, text=True, check=False)
    return {
        "file": name,
        "MB": path.stat().st_size / 1e6,
        "seconds": ours,
        "peer's seconds": theirs,
        "ratio": ours / theirs,
        "ratio, with entries put in order": ordered / theirs if peer is io.mmread else None,
        "peak memory / result": float(child.stdout) if child.stdout else None,
    }


def measure() -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.mtx")  # SciPy insists on this ending, and the others ignore it
        for name, (write, peer) in _cases().items():
            write(path)
            yield record(name, path, peer)


if __name__ == "__main__":
    print_table(list(measure()))
