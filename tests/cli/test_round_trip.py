"""Whatever `ctables sample` writes is read back the same."""

import csv
import warnings

import numpy as np
import pytest

import ctables
from ctables._base.spreadsheet import marked

PLAIN = ["oak", "wet fen", "Brün", "plot 1", "15-25k", "a, b", "x;y", "p|q", "50%", "'t Hof", "樹木", "it's"]
AWKWARD = [
    'a "b", c',
    '"q"',
    "=1+1",
    "007",
    "'007",
    "1-2",
    "# x",
    "#3",
    "TRUE",
    "-",
    "NA",
    "12",
    "3.5",
    "a\\b",
]
FORMS = ["t.csv", "t.tsv", "t.json", "t.npy", "t.mtx", "t.txt", "sparse.csv", "sparse.tsv"]


def labelled_cells(cells, rows, cols):
    return {(rows[i], cols[j]): cells[i, j] for i, j in np.argwhere(cells)}


@pytest.mark.parametrize("name", FORMS)
def test_every_format_is_read_back(run, name):
    rng = np.random.default_rng(9)
    for seed in range(12):
        cells = rng.poisson(rng.choice([1, 30, 2000]), rng.integers(2, 6, 2)) + 1
        pool = PLAIN if name == "t.txt" else PLAIN + AWKWARD
        rows, cols = (tuple(rng.choice(pool, size, replace=False).tolist()) for size in cells.shape)
        margins, real = (cells.sum(axis=1), cells.sum(axis=0)), seed % 5 == 1 and name != "t.txt"
        if seed % 4:
            with open("in.csv", "w", newline="", encoding="utf-8") as file:
                lines = ([marked(label), *row] for label, row in zip(rows, cells.tolist(), strict=True))
                csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["row", *map(marked, cols)], *lines])
            source = ["in.csv", "--totals", "none"]
        else:
            source = ["--rows", ",".join(map(str, margins[0])), "--cols", ",".join(map(str, margins[1]))]
            rows = cols = None
        run(
            "sample",
            *source,
            "--seed",
            seed,
            "-o",
            name,
            *["--sparse"] * ("sparse" in name),
            *["--real"] * real,
        )
        drawn = ctables.sample(*margins, real=real, rng=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ctables.read_table(name, totals="none")
        if "sparse" in name:  # a list has no order
            numbers = ([str(k + 1) for k in range(size)] for size in cells.shape)
            expected = labelled_cells(drawn, *((rows, cols) if rows else numbers))
            assert labelled_cells(table.values, table.row_labels, table.col_labels) == expected
        else:
            assert table.values.tolist() == drawn.tolist()
            assert (table.row_labels, table.col_labels) == ((None, None) if name == "t.npy" else (rows, cols))


@pytest.mark.parametrize(("name", "told"), [("t.mtx", "2 tables of 2 rows"), ("t.txt", "2 blocks")])
def test_stacked_tables_are_told(run, name, told):
    run("sample", "--rows", "30,41", "--cols", "20,51", "--size", 2, "--seed", 1, "-o", name)
    assert told in run("show", name)[0]
