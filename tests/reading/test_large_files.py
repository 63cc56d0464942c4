"""Files that are streamed past their first rows, the scanner's numbers, and the limits."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

import ctables
from ctables._base.totals import is_total, totals_among
from ctables._reading import limits, lines, source, text
from ctables._reading import read as reader

CELLS = np.random.default_rng(5).poisson([3, 0.2, 1500, 40], (300, 4))
ROWS = tuple(f"Ré {k}" if k % 7 else f'a, "b" {k}' if k % 2 else f"#{k}" for k in range(300))


@pytest.fixture
def streamed(monkeypatch):
    """Makes every file a large one, in many blocks, and with no second look at all its rows."""
    for module, name, value in (
        (reader, "_MOST_SPLIT_AT_ONCE", 0),
        (reader, "_MOST_SPLIT_AT_ALL", 0),
        (text, "_FIRST_LINES", 20),
        (lines, "BLOCK", 97),
        (source, "_MOST_IN_MEMORY", 1000),
    ):
        monkeypatch.setattr(module, name, value)


def written(delimiter=",", number=str, cells=CELLS, start="", end="\n"):
    def label(name):
        return '"{}"'.format(name.replace('"', '""')) if delimiter in name or '"' in name else name

    body = [[label(name), *map(number, row)] for name, row in zip(ROWS, cells.tolist(), strict=True)]
    return "".join(start + delimiter.join(line) + end for line in [["site", *"abcd"], *body])


FORMS = {
    "CSV": written,
    "tabs and CRLF": lambda: written("\t", end="\r\n"),
    "old Mac": lambda: written(end="\r"),
    "spaces": lambda: written(" "),
    "no last newline": lambda: written().rstrip(),
    "padded": lambda: written(";", " {} ".format, start=";", end=";;\n\n"),
    "quoted": lambda: written(number='"{:,}"'.format),
    "decimal commas": lambda: written(";", "{},000".format).replace(",000", ",0", 1),
    "three decimals": lambda: written(number="{}.000".format),
    "exponents": lambda: written(number="{:.18e}".format),
    "comments": lambda: written(end="\n# checked\n").replace("\n", "\n--------\n", 150),
    "title and footnote": lambda: "Counts\n\n" + written() + "\nSource: a survey,,,,\n",
    "totals": lambda: written() + f"Total,{','.join(map(str, CELLS.sum(axis=0)))}\n",
    "UTF-16": lambda: written().encode("utf-16"),
    "Windows-1252": lambda: written().encode("cp1252"),
    "gzip": lambda: gzip.compress(written().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_streamed_file_gives_the_same_table(read, streamed, form):
    table, _ = read(FORMS[form]())
    assert table.values.dtype == np.int64
    assert np.array_equal(table, CELLS)
    assert (table.row_labels, table.col_labels) == (ROWS, tuple("abcd"))


@pytest.mark.parametrize("bad", ["", "NA", "-3", "1,2", "1e", "1.2.3", "12x", "1e999"])
@pytest.mark.parametrize("row", [101, 290])
def test_a_late_fault_is_reported_in_its_place(read, streamed, bad, row):
    cells = CELLS.astype(object)
    cells[row, 2] = bad
    with pytest.raises(ValueError, match=rf"line {2 * row + 3}, column {6 if bad == '1,2' else 4}\b"):
        read(written(cells=cells, end="\n\n"))


def test_late_numbers_keep_their_values(read, streamed):
    for value, kind in ((2**53 + 1, "i"), (10**30, "O"), (0.1, "f"), ("", "i")):
        cells = CELLS.astype(object)
        cells[100, 1] = value
        table, _ = read(written(cells=cells), blank=0)
        assert (table.values.dtype.kind, table.values.tolist()[100][1]) == (kind, value or 0)


def test_streamed_lists(read, streamed):
    pairs = np.random.default_rng(6).integers(0, 90, (2000, 2))
    expected = np.zeros((90, 90), int)
    np.add.at(expected, tuple(pairs.T), 1)
    edges = "# FromNodeId\tToNodeId\n" + "".join(f"{i}\t{j}\n" for i, j in pairs)
    assert np.array_equal(read(edges)[0], expected)
    cases = "remark,a,b\n" + "".join(f'"two\nlines",{i},{j}\n' if i % 9 else f",{i},{j}\n" for i, j in pairs)
    assert np.array_equal(read(cases, columns=["a", "b"])[0], expected)


def test_first_rows_that_mislead_are_looked_past(read, monkeypatch):
    monkeypatch.setattr(reader, "_MOST_SPLIT_AT_ONCE", 0)
    monkeypatch.setattr(text, "_FIRST_LINES", 20)
    table, _ = read("".join(f"{k * 37 % 100},5,{k}\n" for k in range(100)) + "Total,500,4950\n")
    assert table.shape == (100, 2)


def test_numbers_are_rounded_as_python_rounds_them(read):
    rng = np.random.default_rng(7)
    values = rng.random(3000) * 10.0 ** rng.integers(-30, 15, 3000)
    texts = [form % x for x in values.tolist() for form in ("%r", "%.18e", "%.6f", "%.25g")]
    texts += [
        "0.5",
        "4503599627370496.5",
        "4503599627370497.5",
        "1.000000000000000111",
        "5e-324",
        ".25",
        "7.",
    ]
    table, _ = read("\n".join(texts), header=False, row_labels=False, totals="none", decimal=".")
    assert table.values.ravel().tolist() == list(map(float, texts))


def test_memory_stays_near_the_result(tmp_path):
    path = tmp_path / "large.csv"
    path.write_text(
        "site,"
        + ",".join(f"c{j}" for j in range(500))
        + "\n"
        + "x,"
        + "\nx,".join([",".join(["2.0", "17"] * 250)] * 4000)
    )
    tracemalloc.start()
    try:
        table = ctables.read_table(path, layout="wide")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (table.shape, table.values.sum()) == ((4000, 500), 19 * 10**6)
    assert peak < 1.5 * table.values.nbytes


def test_the_limit_on_bytes(read, tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match=r"huge\.csv.*limit is 1 GiB"):
        ctables.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(limits, "MAX_BYTES", 10**4)
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("data.npy", bytes(10**5))
    one = gzip.compress(b"1,2\n" * 2000)
    for contents in (archive.getvalue(), gzip.compress(b"1,2\n" * 4000), one + one):
        with pytest.raises(ValueError, match="too large once unpacked"):
            read(contents)


def test_the_limit_on_cells(read, streamed, monkeypatch):
    for sizes, what in (
        ("coordinate real general\n9 9 200000001", "entries"),
        ("array real general\n20000 10001", "cells"),
    ):
        with pytest.raises(ValueError, match=f"more than 200,000,000 {what}"):
            read(f"%%MatrixMarket matrix {sizes}\n")
    monkeypatch.setattr(limits, "MAX_CELLS", CELLS.size)
    assert read(written())[0].shape == CELLS.shape
    monkeypatch.setattr(limits, "MAX_CELLS", CELLS.size - 1)
    with pytest.raises(ValueError, match="more than 1,199 cells"):
        read(written())


def test_the_quick_search_for_totals_misses_none():
    labels = ["Grand Total", "TOTAUX", "Summe", "insgesamt", "Suma", "Razem", "Ogółem", "Celkem", "Yhteensä"]
    labels += ["Összesen", "Toplam", "I alt", "Итого", "всего".title(), "合计", "総計", "합계", "rowSums"]
    assert all(map(is_total, labels))
    assert totals_among([*labels, "Sumac", "oak"]) == list(range(len(labels)))
