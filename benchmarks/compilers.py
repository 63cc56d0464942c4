"""The C library under other compilers: times as ratios to the first one's, and whether the tables agree.

Usage: python benchmarks/compilers.py gcc clang "gcc -DCTABLES_PORTABLE"
"""

import ctypes
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_int64, c_size_t, c_uint64, c_void_p
from functools import partial
from pathlib import Path

import numpy as np
from common import Case, Record, print_table, published, regular, seconds

import ctables

FLAGS = [
    "-O3",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fno-semantic-interposition",
]
NAMES = (
    "hair_eye galton_heights caith occupational_status birth_death dune memmott1999 mite author_letters "
    "bonobos darwin_finches montane_mammals bci_pa enron_links"
)
MOST_CELLS = 2**21


def build(compiler: str, folder: Path) -> ctypes.CDLL:
    def compile_one(source: str) -> str:
        flags = [*FLAGS, f"-I{ctables.get_include()}"]
        target = f"{folder / Path(source).stem}.o"
        subprocess.run([*shlex.split(compiler), *flags, "-c", source, "-o", target], check=True)
        return target

    with ThreadPoolExecutor(2) as pool:
        objects = list(pool.map(compile_one, ctables.get_sources()))
    link = ["-shared", "-Wl,-Bsymbolic", *objects, "-lm", "-o", str(folder / "library.so")]
    subprocess.run([*shlex.split(compiler), *link], check=True)
    library = ctypes.CDLL(str(folder / "library.so"))
    library.ctables_context_new.restype = library.ctables_options_new.restype = c_void_p
    return library


class Run:
    """One library's sampler for one case."""

    def __init__(self, library: ctypes.CDLL, case: Case) -> None:
        self.library, self.sampler, self.cells = library, c_void_p(), np.ones(MOST_CELLS, np.int64)
        self.context = c_void_p(library.ctables_context_new(c_uint64(1)))
        options = c_void_p(library.ctables_options_new())
        library.ctables_options_set_draws(options, c_uint64(10**4))
        library.ctables_options_set_zero_diagonal(options, case.options.get("zero_diagonal", False))
        if case.binary:
            library.ctables_options_set_scalar_bounds(options, c_int64(0), c_int64(1))
        rows, cols = ((c_size_t(len(sums)), (c_int64 * len(sums))(*sums)) for sums in (case.rows, case.cols))
        if library.ctables_sampler_new(self.context, *rows, *cols, options, byref(self.sampler)):
            raise RuntimeError(f"no sampler for {case.name}")

    def draw(self, size: int) -> None:
        out = c_void_p(self.cells.ctypes.data)
        if self.library.ctables_sampler_draw(self.sampler, self.context, c_size_t(size), out):
            raise RuntimeError("a draw failed")


def compare(libraries: dict[str, ctypes.CDLL]) -> Iterator[Record]:
    """The libraries take turns of a few milliseconds, so that a busy machine slows all alike."""
    cases = [*map(published, NAMES.split()), regular(30, 150), regular(100, 20), regular(100, 50, upper=1)]
    all_ratios = []
    for case in cases:
        runs, size = [Run(library, case) for library in libraries.values()], 1
        while max(seconds(partial(run.draw, size)) for run in runs) < 0.002:
            if 2 * size * case.cells > MOST_CELLS:
                break
            size *= 2
        times = np.array([[seconds(partial(run.draw, size)) for run in runs] for _ in range(41)])
        all_ratios.append(ratios := np.median(times / times[:, :1], axis=0))
        same = all(np.array_equal(run.cells, runs[0].cells) for run in runs)
        yield {"margins": case.name, **dict(zip(libraries, ratios, strict=True)), "same tables": same}
    for name, ratios in (
        ("geometric mean", np.exp(np.log(all_ratios).mean(0))),
        ("worst", np.max(all_ratios, 0)),
    ):
        yield {
            "over all": name,
            **{key: f"{ratio:.2f}" for key, ratio in zip(libraries, ratios, strict=True)},
        }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            compare({name: build(name, Path(tempfile.mkdtemp(dir=scratch))) for name in sys.argv[1:]})
        )
