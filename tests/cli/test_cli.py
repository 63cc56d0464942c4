"""The command line: in this process, or as a child process for pipes, terminals and signals."""

import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import gmpy2
import numpy as np
import pytest
from oracle import assert_valid
from published import HAIR_EYE

import ctables
from ctables._cli.records import csv_label

ROWS, COLS = HAIR_EYE.sum(axis=1), HAIR_EYE.sum(axis=0)
FILE = str(Path(__file__).resolve().parents[2] / "examples" / "hair_eye.txt")
ENDLESS = ("sample", FILE, "--size", "1e12")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def child(*arguments, **streams):
    path = str(Path(ctables.__file__).parents[1])
    command = [sys.executable, "-m", "ctables", *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, **streams)


@pytest.mark.parametrize("size", [0, 1, 20_000])
def test_every_format_holds_the_tables_of_sample(run, size):
    expected = ctables.sample(ROWS, COLS, size, rng=1)
    for name in ("t.npy", "t.json", "t.CSV", "t.txt"):
        assert run("sample", FILE, "--size", size, "--seed", 1, "--workers", 2, "-o", name) == ("", "")
    assert np.array_equal(np.load("t.npy"), expected)
    document = json.loads(Path("t.json").read_text())
    assert document["tables"] == expected.tolist()
    assert document["row_labels"] == ["Brown", "Blue", "Hazel", "Green"]
    header, *lines = csv.reader(Path("t.CSV").read_text().splitlines())
    assert header == ["table", "row", "Black", "Brown", "Red", "Blond"]
    assert [list(map(int, line[2:])) for line in lines] == expected.reshape(-1, 4).tolist()
    assert [int(line[0]) for line in lines[::4]] == list(range(1, size + 1))
    assert [
        int(word) for word in Path("t.txt").read_text().split() if word.isdigit()
    ] == expected.ravel().tolist()
    assert len(os.listdir()) == 4


@pytest.mark.parametrize("form", ["csv", "text"])
def test_one_table_can_be_piped_back(run, form):
    out, _ = run("sample", FILE, "--format", form, "--seed", 2)
    assert (
        run("count", stdin=out.encode())
        == run("count", "-", stdin=out.encode())
        == ("1225914276768514\n", "ctables: note: the table is 4x4, with a total of 592\n")
    )


def test_margins_laws_and_bounds(run):
    def tables(*options):
        margins = "--rows", "3,2,4", "--cols", "2 4 3"
        return np.array(
            json.loads(run("sample", *margins, "--size", 50, "--seed", 3, "--json", *options)[0])["tables"]
        )

    Path("upper.csv").write_text("0,inf,2\n1,1,inf\n9,9,9\n")
    for options, keywords in (
        (("--law", "hypergeometric"), {"law": "hypergeometric"}),
        (("--real",), {"real": True}),
        (("--method", "bitwise"), {"method": "bitwise"}),
        (("--upper", "upper.csv"), {"upper": [[0, np.inf, 2], [1, 1, np.inf], [9, 9, 9]]}),
    ):
        assert np.array_equal(tables(*options), ctables.sample([3, 2, 4], [2, 4, 3], 50, rng=3, **keywords))
    assert_valid(tables("--zero-diagonal", "--upper", 3), [3, 2, 4], [2, 4, 3], upper=3 - 3 * np.eye(3))


def test_counts(run):
    assert json.loads(run("count", FILE, "--json")[0]) == {
        "count": "1225914276768514",
        "shape": [4, 4],
        "total": 592,
    }
    assert run("count", "--rows", "3,1", "--cols", "2,2", "--upper", 1)[0] == "0\n"
    assert run("count", "--rows", "1,1,1", "--cols", "1,1,1", "--zero-diagonal")[0] == "2\n"
    assert run("count", "--rows", "1,1,1", "--cols", "1,1,1", "--real")[0] == "1/8\n"
    estimate = json.loads(run("count", FILE, "--estimate", "--seed", 4, "--json")[0])
    assert estimate["log"] == pytest.approx(np.log(1225914276768514), abs=0.03)
    ones = ",".join("1" * 2000)
    assert run("count", "--rows", ones, "--cols", ones)[0] == f"{gmpy2.fac(2000)}\n"  # 5736 digits


def test_tests(run):
    expected = ctables.volume_test(HAIR_EYE, rng=5)
    assert run("test", FILE, "--volume", "--seed", 5)[0] == f"{expected}\n"
    document = json.loads(run("test", FILE, "--alternative", "less", "--seed", 5, "--json")[0])
    assert (document["statistic"], document["pvalue"]) == (expected.statistic, expected.pvalue)
    (record,) = csv.DictReader(run("test", FILE, "--volume", "--seed", 5, "--format", "csv")[0].splitlines())
    assert float(record["pvalue_interval_low"]) == expected.pvalue_interval[0]
    pytest.importorskip("matplotlib")
    run("test", FILE, "--volume", "--seed", 5, "--plot", "null.png", "-o", "null.npy")
    assert Path("null.png").read_bytes().startswith(b"\x89PNG")
    assert np.array_equal(np.load("null.npy"), expected.null_distribution)


def test_dropped_totals_are_told(run):
    out, err = run("count", stdin=b"row,a,b\nx,1,1\ny,1,1\nTotal,2,2\n")
    assert out == "3\n"
    assert "dropped the row 'Total'" in err
    assert "--totals none" in err


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "message"),
    [
        ("", "", 2, "required"),
        ("sample --size -1", "", 2, "--size"),
        ("sample --rows 1,x --cols 1", "", 2, "'1,x'"),
        ("sample --rows 3,2", "", 1, "--cols"),
        ("sample --rows 3,2 --cols 1,1", "", 1, "same total"),
        ("sample --rows 1.5,3.5 --cols 2,3", "", 1, "whole"),
        ("sample --rows 3,1 --cols 2,2 --upper 1", "", 1, "row"),
        ("sample --rows 1 --cols 1 --workers 0", "", 1, "workers"),
        ("sample --rows 1 --cols 1 -o x.xls", "", 1, ".xls"),
        ("sample --rows 1 --cols 1 -o no/x.csv", "", 1, "no/x.csv: No such file"),
        ("sample --rows 1 --cols 1 --size 1e400", "", 1, "--size must be at most"),
        ("sample --rows 1 --cols 1 --size 1e40000", "", 2, "too many digits"),
        ("sample --rows 1 --cols 1 --max-memory 4X", "", 2, "such as 4G"),
        ("sample --rows 1 --cols 1 --real --upper 1e400", "", 1, "--upper: 1e400 is too large"),
        ("sample --rows 1 --cols 1 --binary", "", 1, "--upper 1"),
        ("sample --rows 1 --cols 1 --sparse --json", "", 1, ".mtx"),
        ("sample --zero-diagonal", "1,2,5\n3,4,9", 1, "--zero-diagonal needs a square table"),
        ("sample --upper 1", "row,a,b\nx,7,2\ny,3,4", 1, "pass --binary"),
        ("count --rows 1 --cols 1 -o x.npy", "", 1, "cannot write npy"),
        ("show --columns a", "", 2, "two or three fields"),
        ("show", "a,b,c\nx,y,z\nx,y,z\nx,w,z", 1, "pass --columns a,b, for a table of 1x2"),
        ("show", "row,a,b\nx,7,\ny,3,4", 1, "pass --blank 0"),
        ("show --skip-rows 1e400", "1,2\n3,4", 1, "empty"),
        ("test --n-resamples 1e400", "1,2\n3,4", 1, "--n-resamples must be at most"),
        ("test --upper 1", "row,a,b\nx,1,0\ny,3,1", 1, "'y', 'a'"),
        ("test --upper 1", "row,a,b\nx,1,0\ny,3,1", 1, "pass --binary"),
        ("test --fisher --upper 9", "1,2\n3,4", 1, "does not go with --upper"),
        ("test --statistic cells -o x.npy", "1,2\n3,4", 1, "no null distribution"),
        ("test --plot p.svg -o ./p.svg --json", "1,2\n3,4", 1, "two names"),
        ("test missing.csv", "", 1, "missing.csv: No such file"),
        ("test .", "", 1, ".: "),
        ("test", "1,2\n3,", 1, "line 2, column 2"),
        ("test", "row,a,b\nx,1.5,2\ny,3,4", 1, "row 'x', column 'a' is 1.5"),
        ("test", "drug,0,10,50\nx,5,6,1\ny,9,8,2", 1, "pass --header or --no-header"),
        ("test --statistic c_score", "1,0,1\n0,1,1\n1,1,0", 1, "pass --upper 1"),
    ],
)
def test_an_error_is_one_line(run, arguments, stdin, status, message):
    out, err = run(*arguments.split(), status=status, stdin=stdin.encode())
    assert not out
    assert len(err.splitlines()) == 1
    assert message in err


def test_labels_stay_text_in_a_spreadsheet(run):
    risky = ["=1+1", "+x", "-x", "@x", "007", "1-2", "3/4", "1e5", "SEPT2", "Jan-20", "TRUE", "12:30", "5%"]
    assert [csv_label(label) for label in risky] == [f"'{label}" for label in risky]
    labels = [*risky, "Brün", "15-25k", "May", 'a "b", c']
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["row", *labels], ["x", *[1] * 17], ["=y", *[3] * 17]])
    run("sample", "in.csv", "-o", "out.csv")
    assert Path("out.csv").read_bytes().startswith(b"\xef\xbb\xbfrow,'=1+1,")
    table = ctables.read_table("out.csv")
    assert (table.row_labels, table.col_labels) == (("x", "=y"), tuple(labels))


def test_a_failed_run_loses_nothing(run):
    Path("old.csv").write_text("5,1\n2,7\n")
    run("sample", "--rows", "3,1", "--cols", "2,2", "--upper", 1, "-o", "old.csv", status=1)
    assert "overwrite the input" in run("sample", "old.csv", "-o", "./old.csv", status=1)[1]
    assert Path("old.csv").read_text() == "5,1\n2,7\n"
    assert os.listdir() == ["old.csv"]


@posix
def test_replacing_a_file_keeps_its_link_and_its_mode(run):
    Path("old.csv").touch(0o600)
    Path("link.csv").symlink_to("old.csv")
    run("sample", "--rows", 90, "--cols", "25,65", "-o", "link.csv")
    assert Path("old.csv").read_text() == "25,65\n"
    assert Path("old.csv").stat().st_mode & 0o777 == 0o600


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_leaves_the_file_untouched(tmp_path, name):
    (old := tmp_path / "old.csv").write_text("precious")
    with child(*ENDLESS, "-o", old, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not any(path.stat().st_size > 100 for path in tmp_path.iterdir()):
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        assert len(process.stderr.read().splitlines()) <= 1
    assert process.returncode == 128 + getattr(signal, name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_output_streams_and_a_closed_pipe_ends_quietly():
    with child(*ENDLESS, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"table,row,Black")
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0


def test_a_file_on_standard_input_is_not_replaced(tmp_path):
    (path := tmp_path / "in.csv").write_text("5,1\n2,7\n")
    with open(path) as file, child("sample", "-o", path, stdin=file, stderr=subprocess.PIPE) as process:
        assert b"overwrite the input" in process.stderr.read()
    assert (process.returncode, path.read_text()) == (1, "5,1\n2,7\n")


def test_a_closed_pipe_does_not_lose_the_plot(tmp_path):
    pytest.importorskip("matplotlib")
    reader, writer = os.pipe()
    os.close(reader)
    with child("test", FILE, "--plot", tmp_path / "p.svg", stdout=writer, stderr=writer) as process:
        os.close(writer)
    assert process.returncode == 0
    assert "</svg>" in (tmp_path / "p.svg").read_text()


def test_two_processes_with_no_seed_differ():
    processes = [child("sample", FILE, stdout=subprocess.PIPE) for _ in range(2)]
    assert len({process.communicate()[0] for process in processes}) == 2


@posix
@pytest.mark.parametrize(
    ("arguments", "shown"), [(("sample", FILE), b"Black  Brown"), ((*ENDLESS, "-o", os.devnull), b"table/s")]
)
def test_a_terminal_gets_a_readable_table_and_a_progress_bar(arguments, shown):
    import fcntl
    import struct
    import termios

    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 120, 0, 0))
    with (
        child(*arguments, stdout=terminal, stderr=terminal) as process,
        open(screen, "rb", buffering=0) as file,
    ):
        os.close(terminal)
        deadline = threading.Timer(60, process.kill)
        deadline.start()
        seen = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while shown not in seen and (more := file.read(1000)):
                seen += more
        deadline.cancel()
        process.kill()
    assert shown in seen


@pytest.mark.parametrize("command", [(), ("show",), ("sample",), ("count",), ("test",)])
def test_help_has_examples(run, command):
    assert "examples:\n  ctables " in run(*command, "--help")[0]


def test_help_loads_no_heavy_library():
    code = "import sys, ctables._cli.parser as c; c.make_parser().format_help(); print(*sys.modules)"
    folder = Path(ctables.__file__).parents[1]
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True
    ).stdout.split()
    assert "ctables._cli" in loaded
    assert not {"scipy", "pandas", "matplotlib", "gmpy2", "openpyxl", "distributed", "tqdm"} & set(loaded)
