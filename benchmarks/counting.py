"""Times exact counts beside barvinok and LattE, and times Algorithm 1 and the estimates.

    pip install islpy-barvinok passagemath-latte-4ti2    # optional, and for this benchmark only
    python benchmarks/run.py counting

Times are CPU seconds of one thread, a peer's child processes included. Every count is checked: against its
published value where there is one, and against each peer.
"""

import importlib.util
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import ctables

Margins = tuple[list[int], list[int]]

# Miller and Harrison (2013), and the examples of their program
HAIR_EYE = [220, 215, 93, 64], [108, 286, 71, 127]
DIACONIS_GANGOLLI = [10, 62, 13, 11, 39], [65, 25, 45]
BIRTH_DEATH = [6, 5, 5, 12, 12, 3, 10, 7, 3, 7, 9, 3], [13, 4, 7, 10, 8, 4, 5, 3, 4, 9, 7, 8]
FINCHES = (
    [14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17],
    [4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3],
)
# LattE's test suite
LATTE_4X4_SMALL = [109, 127, 69, 109], [119, 86, 108, 101]
LATTE_4X4 = [249961, 232006, 150459, 200438], [222515, 130701, 278288, 201360]
LATTE_5X4 = [9558, 11110, 3635, 778, 182], [6116, 10928, 5173, 3046]

SIX = [150001, 210011, 95021, 180043, 240007, 124917], [170003, 130027, 199999, 110017, 260003, 129951]
FOUR = [138498, 166344, 287928, 407230], [228834, 238788, 289477, 242901]

BESIDE_PEERS = [  # name, margins, the least speed-up aimed for
    ("hair_eye 4x4", HAIR_EYE, 20),
    ("LattE 4x4, total 414", LATTE_4X4_SMALL, 20),
    ("LattE 4x4, total 832864", LATTE_4X4, 20),
    ("LattE 5x4", LATTE_5X4, 20),
    ("5x5, total 150", ([10, 20, 30, 40, 50], [30] * 5), 100),
]
ALONE = [  # name, margins, upper, the published count, the most seconds aimed for
    ("darwin_finches, binary", FINCHES, 1, 67149106137567626, 0.01),
    ("birth_death 12x12", BIRTH_DEATH, None, 6287607357132093037572335302243257670789, 10),
    (
        "13x13, sums 13",  # OEIS A110058
        ([13] * 13, [13] * 13),
        None,
        514016665650183402309555825250370336139392333285719205357202846243695510965,
        None,
    ),
    ("6x6, total 10^6", SIX, None, None, 30),
]
BITWISE = [("5x3", DIACONIS_GANGOLLI, 0.05), ("hair_eye 4x4", HAIR_EYE, 2), ("4x4, total 10^6", FOUR, 10)]
ESTIMATES = [
    ("hair_eye 4x4", partial(ctables.estimate_count, *HAIR_EYE)),
    ("darwin_finches, binary", partial(ctables.estimate_count, *FINCHES, upper=1)),
    ("birth_death 12x12", partial(ctables.estimate_count, *BIRTH_DEATH)),
    ("30x30, sums 150", partial(ctables.estimate_count, [150] * 30, [150] * 30)),
    ("Birkhoff volume, 10x10", partial(ctables.estimate_volume, [1] * 10, [1] * 10)),
]


def cpu_seconds() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the median time of as many runs as fit in a second, from 1 to 15."""
    times: list[float] = []
    while len(times) < 15 and sum(times) < 1:
        start = cpu_seconds()
        result = work()
        times.append(cpu_seconds() - start)
    return result, statistics.median(times)


def free_cell_inequalities(rows: list[int], cols: list[int]) -> list[list[int]]:
    """Each cell as a constant and its coefficients in the free cells. The peers need no equations then."""
    m, n = len(rows) - 1, len(cols) - 1
    free = [(i, j) for i in range(m) for j in range(n)]
    return [
        *([0] + [int(cell == other) for other in free] for cell in free),
        *([rows[k]] + [-int(i == k) for i, _ in free] for k in range(m)),
        *([cols[k]] + [-int(j == k) for _, j in free] for k in range(n)),
        [rows[m] - sum(cols[:n])] + [1] * len(free),
    ]


def barvinok(rows: list[int], cols: list[int]) -> int:
    import islpy

    lines = free_cell_inequalities(rows, cols)
    names = [f"x{k}" for k in range(len(lines[0]) - 1)]
    constraints = " and ".join(
        " + ".join([str(line[0]), *(f"{a}*{x}" for a, x in zip(line[1:], names, strict=True) if a)]) + " >= 0"
        for line in lines
    )
    return int(str(islpy.Set(f"{{[{', '.join(names)}]: {constraints}}}").card()).strip("{ }"))


def latte(programs: Path, rows: list[int], cols: list[int]) -> int:
    lines = free_cell_inequalities(rows, cols)
    text = "\n".join(" ".join(map(str, line)) for line in [[len(lines), len(lines[0])], *lines])
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "problem").write_text(text + "\n")
        subprocess.run(
            [programs / "count", "--redundancy-check=none", "problem"],
            cwd=folder,
            env={**os.environ, "PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"},
            capture_output=True,
            check=True,
        )
        return int((Path(folder) / "numOfLatticePoints").read_text())


def installed_peers() -> dict[str, Callable[[list[int], list[int]], int]]:
    peers: dict[str, Callable[[list[int], list[int]], int]] = {}
    if importlib.util.find_spec("islpy") and hasattr(importlib.import_module("islpy").Set, "card"):
        peers["barvinok"] = barvinok
    if wheels := importlib.util.find_spec("sage_wheels"):
        for folder in wheels.submodule_search_locations or ():
            if (Path(folder) / "bin" / "count").exists():
                peers["latte"] = partial(latte, Path(folder) / "bin")
    return peers


def first_table(margins: Margins, seeds: Iterator[int]) -> Any:
    """With a new sampler, so that no count is left over from an earlier table."""
    return ctables.sample(*margins, method="bitwise", rng=next(seeds))


def cases() -> Iterator[dict[str, Any]]:
    ctables.count([1, 1], [1, 1])  # loads gmpy2
    peers = installed_peers()
    for name, margins, target in BESIDE_PEERS:
        value, seconds = timed(partial(ctables.count, *margins))
        case: dict[str, Any] = {"task": "count", "case": name, "seconds": seconds}
        for peer, function in peers.items():
            theirs, case[f"{peer}_seconds"] = timed(partial(function, *margins))
            if theirs != value:
                raise AssertionError(f"{name}: {peer} counts {theirs}, but ctables counts {value}")
        if peers:
            case["speed_up"] = min(case[f"{peer}_seconds"] for peer in peers) / seconds
        yield {**case, "target_speed_up": target}
    for name, margins, upper, published, most in ALONE:
        value, seconds = timed(partial(ctables.count, *margins, upper=upper))
        if published not in (None, value):
            raise AssertionError(f"{name}: the published count is {published}, but ctables counts {value}")
        yield {"task": "count", "case": name, "seconds": seconds, "target_seconds": most}
    for name, margins, most in BITWISE:
        _, seconds = timed(partial(first_table, margins, iter(range(100))))
        yield {"task": "bitwise", "case": name, "seconds": seconds, "target_seconds": most}
    for name, estimator in ESTIMATES:
        estimate, seconds = timed(partial(estimator, rng=0))
        yield {"task": "estimate", "case": name, "seconds": seconds, "result": str(estimate)}


def measure() -> list[dict[str, Any]]:
    """One dict for each case, with `task`, `case`, `seconds`, and whatever else applies to it."""
    return list(cases())
