"""Checks of the installed wheel. ci/package runs them in a copy of examples/, outside the checkout."""

import importlib.metadata
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import ctables

INSTALLED = Path(ctables.__file__).parent
CHECKOUT = Path(os.environ["CTABLES_CHECKOUT"])
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{ctables.get_include()}"]


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def test_contents():
    assert CHECKOUT not in INSTALLED.parents
    for pattern in ("**/*.py", "**/*.pyi", "py.typed", "capi.pxd", "include/*", "src/*/*.[ch]"):
        shipped, wanted = (
            {path.relative_to(top) for path in top.glob(pattern)} for top in (INSTALLED, CHECKOUT / "ctables")
        )
        assert shipped == wanted != set()
    for source in (CHECKOUT / "ctables").rglob("*.pyx"):
        assert source.with_suffix(".pyi").exists()


def test_one_version():
    assert importlib.metadata.version("ctables") == ctables.__version__
    assert f'CTABLES_VERSION "{ctables.__version__}"' in Path(ctables.get_include(), "ctables.h").read_text()


def test_a_missing_extra_is_named():
    command = ["ctables", "test", "hair_eye.txt", "--plot", "null.png"]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 1
    assert process.stderr.endswith("pip install matplotlib\n")


def check_graphs(program):
    output = run(program)
    tables = np.array(output.split("\n", 1)[1].split(), dtype=int).reshape(2, 5, 5)
    assert (tables.sum(axis=2) == [3, 2, 2, 1, 1]).all()
    assert (tables.sum(axis=1) == [1, 2, 2, 2, 2]).all()
    assert ((tables >= 0) & (tables <= 1 - np.eye(5))).all()
    return output


def test_c_and_cpp_examples():
    run("cc", "-std=c99", *STRICT, "-c", *ctables.get_sources())
    objects = [f"{Path(source).stem}.o" for source in ctables.get_sources()]
    run("cc", "-std=c99", *STRICT, "c/draw.c", *objects, "-lm", "-o", "draw_c")
    run("g++", "-std=c++11", *STRICT, "-x", "c++", "c/draw.c", "-x", "none", *objects, "-o", "draw_cpp")
    assert check_graphs("./draw_c") == check_graphs("./draw_cpp")
    needed = {
        line.split()[1].split(".")[0]
        for line in run("objdump", "-p", "draw_c").splitlines()
        if "NEEDED" in line
    }
    assert needed == {"libc", "libm"}


def test_cmake():
    run("cmake", "-S", "c", "-B", "cmake", f"-DPython3_EXECUTABLE={sys.executable}")
    run("cmake", "--build", "cmake", "--parallel", str(os.cpu_count()))
    check_graphs("cmake/draw")


def test_cython_example(monkeypatch):
    run("cythonize", "-i", "cython/mean_trace.pyx")
    monkeypatch.syspath_prepend("cython")
    from mean_trace import mean_trace

    # With all sums 1, the trace counts the fixed points of a permutation: mean 1, variance 1.
    sampler = ctables.Sampler([1] * 6, [1] * 6)
    assert mean_trace(sampler, 10**6, rng=1) == pytest.approx(1, abs=0.004)
    assert (
        mean_trace(sampler, 1000, rng=1)
        == mean_trace(sampler, 1000, rng=1)
        != mean_trace(sampler, 1000, rng=2)
    )
    with pytest.raises(ctables.BudgetError):
        mean_trace(ctables.Sampler([9] * 6, [9] * 6, method="columnwise", max_attempts=1), 1000, rng=1)
    with pytest.raises(ValueError, match="integer tables"):
        mean_trace(ctables.Sampler([1, 1], [1, 1], real=True), 1)

    # This thread can only run on while the other one has let go of the GIL.
    thread, turns = threading.Thread(target=mean_trace, args=(sampler, 3 * 10**6)), 0
    thread.start()
    while thread.is_alive():
        turns += 1
        thread.join(0.001)
    assert turns > 10
