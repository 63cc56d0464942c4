"""read_table: files as people save them give the same table as a clean one, or an error that helps."""

import io
import warnings

import numpy as np
import pytest
from oracle import SHARED, needs_shared, observed_table

from ctables._reading.read import read_table

COUNTS = np.array([[68, 1119, 26, 7], [20, 84, 17, 94], [15, 54, 14, 2010]])
ROWS, COLS = ("Brün", "Light blue", "Hazel"), ("Black", "Brown", "Réd", "Blond")


def read(contents, **options):
    """The table and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = read_table(
            io.BytesIO(contents.encode() if isinstance(contents, str) else contents), **options
        )
    return table, " ".join(str(warning.message) for warning in caught)


def written(counts, rows=None, cols=None, *, delimiter=",", corner="row", number=str, label=str):
    lines = [[number(value) for value in line] for line in counts.tolist()]
    if rows is not None:
        lines = [[label(name), *line] for name, line in zip(rows, lines, strict=True)]
    if cols is not None:
        lines.insert(0, [corner] * (rows is not None and corner is not None) + [label(name) for name in cols])
    return "".join(delimiter.join(line) + "\n" for line in lines)


def with_totals(counts, rows, cols, name="Total", row=True, column=True):
    if column:
        counts, cols = np.column_stack([counts, counts.sum(axis=1)]), cols and (*cols, name)
    if row:
        counts, rows = np.vstack([counts, counts.sum(axis=0)]), rows and (*rows, name)
    return counts, rows, cols


def workbook(text, *more):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for k, contents in enumerate((text, *more)):
        sheet = book.create_sheet(f"S{k}")
        for line in contents.splitlines():
            sheet.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    book.save(file := io.BytesIO())
    return file.getvalue()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


quoted = '"{}"'.format

# Each form keeps the labels.
FORMS = {
    "clean": written,
    "byte-order mark": lambda *t: written(*t).encode("utf-8-sig"),
    "UTF-16": lambda *t: written(*t, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": lambda *t: written(*t).encode("utf-16-be"),
    "UTF-32": lambda *t: written(*t).encode("utf-32"),
    "Windows-1252": lambda *t: written(*t).replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda *t: written(*t).replace("\n", "\r"),
    "decimal commas": lambda *t: written(*t, delimiter=";", number="{},0".format),
    "12.0": lambda *t: written(*t, number="{}.0".format),
    "12.000": lambda *t: written(*t, delimiter="\t", number="{}.000".format),
    "exponents": lambda *t: written(*t, number="{:.18e}".format),
    "1,234": lambda *t: written(*t, number='"{:,}"'.format),
    "1,234 with tabs": lambda *t: written(*t, delimiter="\t", number="{:,}".format),
    "1.234": lambda *t: written(*t, delimiter=";", number=lambda x: f"{x:,}".replace(",", ".")),
    "1 234": lambda *t: written(*t, delimiter=";", number=lambda x: f"{x:,}".replace(",", "\u202f")),
    "1'234": lambda *t: written(*t, delimiter=";", number=lambda x: f"{x:,}".replace(",", "'")),
    "title": lambda *t: "Table 1: counts, 1974\n\n" + written(*t),
    "title with no gap": lambda *t: "Counts of 1974,,,\nYear,1974\n" + written(*t),
    "title and spaces": lambda *t: "Table 1 Counts\n" + written(*t, delimiter=" ", label=quoted),
    "footnote": lambda *t: written(*t) + "Source: Snee 1974,,,\n",
    "empty rows": lambda *t: written(*t).replace("\n", "\n,,\n\n"),
    "empty columns": lambda *t: ",," + written(*t).replace("\n", ",\n,,"),
    "empty corner": lambda *t: written(*t, corner=""),
    "write.table": lambda *t: written(*t, delimiter=" ", corner=None, label=quoted),
    "write.table with tabs": lambda *t: written(*t, delimiter="\t", corner=None),
    "aligned": lambda *t: written(*t, delimiter="   "),
    "sep=": lambda *t: "sep=;\n" + written(*t, delimiter=";"),
    "Markdown": lambda *t: (
        "|" + written(*t, delimiter=" | ").replace("\n", "|\n|").replace("\n", "\n|---|\n", 1)
    ),
    "totals": lambda *t: written(*with_totals(*t)),
    "totals row": lambda *t: written(*with_totals(*t, "All", column=False)),
    "totals column": lambda *t: written(*with_totals(*t, "Sum", row=False)),
    "totals with no label": lambda *t: written(*with_totals(*t, "")),
    "no grand total": lambda *t: written(*with_totals(*t, "Gesamt")).rsplit(",", 1)[0],
    "xlsx": lambda *t: workbook("Counts\n\n" + written(*with_totals(*t))),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("rows", "cols"), [(ROWS, COLS), (("1", "2", "3"), ("1", "2", "3", "4"))])
def test_every_form_gives_the_same_table(form, rows, cols):
    table, notes = read(FORMS[form](COUNTS, rows, cols))
    assert np.asarray(table).dtype == np.int64
    assert np.asarray(table).tolist() == COUNTS.tolist()
    assert (table.row_labels, table.col_labels) == (rows, cols)
    assert ("dropped" in notes) == ("total" in form or form == "xlsx")
    if form == "clean":
        assert not notes


@needs_shared
@pytest.mark.parametrize("name", sorted(path.stem for path in SHARED.glob("tables/*.csv")))
def test_observed_tables_in_every_form(name):
    counts = observed_table(name)
    clean, notes = read((SHARED / "tables" / f"{name}.csv").read_bytes())
    assert np.array_equal(clean, counts)
    assert not notes
    rows, cols = clean.row_labels, clean.col_labels
    files = {"bare": written(counts), "spaces": written(counts, delimiter=" "), "npy": npy(counts)}
    files["bare totals"] = written(*with_totals(counts, None, None))
    files["header only"], files["row labels only"] = written(counts, None, cols), written(counts, rows)
    if counts.size < 3000:
        files |= {form: write(counts, rows, cols) for form, write in FORMS.items()}
    for form, contents in files.items():
        assert np.array_equal(read(contents)[0], counts), form


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("1 2 3\n4 5 6", [[1, 2, 3], [4, 5, 6]]),
        ("a,1,2\nb,3,4", [[1, 2], [3, 4]]),
        ("yes,no\n10,20\n30,40", [[10, 20], [30, 40]]),
        ("25,65", [[25, 65]]),
        ("25\n65", [[25], [65]]),
        ("count\n25\n65", [[25], [65]]),
        ("5,5\n5,5", [[5, 5], [5, 5]]),
        ("0,0\n0,0\n0,0", [[0, 0], [0, 0], [0, 0]]),
        ("1,0\n0,1\n1,1", [[1, 0], [0, 1], [1, 1]]),
        ("a,b,row\n7,2,x\n3,4,y", [[7, 2], [3, 4]]),
        ("row,a,b,remarks\nx,7,2,seen\ny,3,4,seen", [[7, 2], [3, 4]]),
        ("a,b,site\n7,2,1\n3,4,2\n5,1,3", [[7, 2], [3, 4], [5, 1]]),
        ("no,yes\n116,391\n95,395", [[116, 391], [95, 395]]),
        ("Table 1 Counts\nrow a b\nx 7 2\ny 3 4", [[7, 2], [3, 4]]),
        ("Year,1974\nrow,a,b\n1,7,2\n2,3,4", [[7, 2], [3, 4]]),
        ("row  red  dark green\n1    7    2\n2    3    4", [[7, 2], [3, 4]]),
        ("My table\n7,2\n3,4", [[7, 2], [3, 4]]),
        ("country,2019,2020\nUK,5,6\nFR,9,8", [[5, 6], [9, 8]]),
        ("children,a,b\n0,5,6\n1,9,8\n2+,1,3", [[5, 6], [9, 8], [1, 3]]),
        ("father,1,2\n1,5,6\n2,9,8", [[5, 6], [9, 8]]),
        (",A,A,B,B\nrow,1,2,1,2\nx,5,6,7,9\ny,1,0,3,4", [[5, 6, 7, 9], [1, 0, 3, 4]]),
        ("row,a,b\n,(n),(n)\nx,5,6\ny,9,8", [[5, 6], [9, 8]]),
        ("hair  a  b\neye\nx     5  6\ny     9  8", [[5, 6], [9, 8]]),
        ("Site 1 5 6\nSite 2 9 8\nSite 3 1 0", [[5, 6], [9, 8], [1, 0]]),
        ("a b\ndark brown 5 6\nblue 9 8", [[5, 6], [9, 8]]),
        ("x 5 6\ny 9 8\nSource: Snee 1974", [[5, 6], [9, 8]]),
        ("row,Total,a,b\nTotal,28,14,14\nx,11,5,6\ny,17,9,8", [[5, 6], [9, 8]]),
        ("row,a,b\nNone,5,6\nSome,9,8\nAll,1,3", [[5, 6], [9, 8], [1, 3]]),
        ("eye,hair,n\nx,a,5\nx,b,6\ny,b,8", [[5, 6], [0, 8]]),
        ("a;1,5;2\nb;0,25;1.000,5", [[1.5, 2], [0.25, 1000.5]]),
        ("1.125,2\n3,4", [[1.125, 2], [3, 4]]),
        ("9007199254740993.0,1\n2,1e30", [[2**53 + 1, 1], [2, 10**30]]),
    ],
)
def test_layouts(text, counts):
    assert read(text)[0].values.tolist() == counts


@pytest.mark.parametrize(
    ("text", "advice", "options", "counts"),
    [
        ("drug,0,10,50\nx,5,6,1\ny,9,8,2", "header=True", {"header": True}, [[5, 6, 1], [9, 8, 2]]),
        ("mg,a,b\n0,5,6\n10,9,8\n50,1,3", "row_labels=True", {"row_labels": True}, [[5, 6], [9, 8], [1, 3]]),
        ("0,1,2\n50,19,26\n16,40,34", "header=True", {"header": True}, [[50, 19, 26], [16, 40, 34]]),
        ("1,2\n2,1\n3,3", "totals='row'", {"totals": "row"}, [[1, 2], [2, 1]]),
        (
            "row,a,b\nx,50,9\ny,7,30\nz,57,39",
            "totals='none'",
            {"totals": "none"},
            [[50, 9], [7, 30], [57, 39]],
        ),
        ("row,a,b\nx,5,6\ny,9,8\nTotal,14,15", "not the sum", {"totals": "row"}, [[5, 6], [9, 8]]),
        ("10,20,30\n20,40,60\n30,60,90", "totals='both'", {"totals": "both"}, [[10, 20], [20, 40]]),
        ("1.234\t5\n6\t7", "decimal=','", {"decimal": ","}, [[1234, 5], [6, 7]]),
        ("5:6\n9:8", "delimiter=", {"delimiter": ":"}, [[5, 6], [9, 8]]),
        ("Year 1974\n5 6 1\n9 8 2", "skip_rows=", {"skip_rows": 1}, [[5, 6, 1], [9, 8, 2]]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, advice, options, counts):
    with pytest.raises(ValueError, match=advice):
        read(text)
    assert read(text, **options)[0].values.tolist() == counts


@pytest.mark.parametrize("bad", ["", "n/a", "NaN", "inf", "abc", "12%", "-3", "#DIV/0!", "5²"])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("delimiter", ",\t")
def test_a_bad_cell_is_reported_wherever_it_is(bad, labelled, delimiter):
    for i, j in np.ndindex(COUNTS.shape):
        cells = COUNTS.astype(object)
        cells[i, j] = bad
        text = written(cells, *((ROWS, COLS) if labelled else ()), delimiter=delimiter)
        with pytest.raises(ValueError, match=rf"line {i + 1 + labelled}, column {j + 1 + labelled}\b"):
            read(text)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "empty"),
        ("row,a,b\n", "no rows of counts"),
        ("row,a,b\nx,,\ny,9,8\nz,1,3", "line 2, column 2"),
        ("row,a,b\nx,p,q\ny,9,8\nz,1,3", "line 2, column 2"),
        ("row,a,b\nx,5,6\ny,9,8\nz,,", "line 4, column 2"),
        ("row,a,b\nx,5,1,119\ny,9,8", "line 2, column 4"),
        ("a b c\n5 6\n9 8 1\n1 3 7", "line 2, column 3"),
        ("5 6 1\n9 8 1\n1 3", "line 3, column 3"),
        ('row,a,b\n"x,5,6\ny,9,8\n"z,1,3\nw,1,1', "line 2 .* quotation mark"),
        ("1,5;2.5\n3;4", "different decimal marks"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (npy(np.ones((3, 2, 2))), "shape"),
        (npy(np.array([[None]])), "object"),
        (npy(np.array([[1, np.nan]])), "row 1, column 2"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_faults(contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents)


def test_a_legacy_code_page_changes_only_the_labels():
    contents = written(COUNTS, ("карие", "голубые", "серые"), "abcd").encode("cp1251")
    table, notes = read(contents)
    assert np.array_equal(table, COUNTS)
    assert "encoding=" in notes
    assert read(contents, encoding="cp1251")[0].row_labels[0] == "карие"


def test_sheets():
    contents = workbook("About this file", "5,6\n9,8", "1,0\n3,7")
    table, notes = read(contents)
    assert table.values.tolist() == [[5, 6], [9, 8]]
    assert "'S2'" in notes
    assert read(contents, sheet="S2")[0].values.tolist() == [[1, 0], [3, 7]]
    with pytest.raises(ValueError, match=r"no sheet 'x'.*'S1'"):
        read(contents, sheet="x")


def test_a_table_prints_with_its_labels_and_reads_back():
    table, _ = read(written(COUNTS, ROWS, COLS))
    assert str(table).splitlines()[:2] == [
        " " * 12 + "Black  Brown  Réd  Blond",
        "Brün           68   1119   26      7",
    ]
    again, _ = read(str(table))
    assert np.array_equal(again, COUNTS)
    assert (again.row_labels, again.col_labels) == (ROWS, COLS)


@pytest.mark.parametrize(
    "contents",
    [
        ",x,y,z\na,1,,3\nb,NA,5,0\n",
        "x y z\na 1 . 3\nb NaN 5 0\n",
        ",x,y,z,Total\na,1,,3,4\nb,.,5,0,5\n",
        "row,col,n\na,x,1\na,y,NA\na,y,7\na,z,3\nb,x,\nb,y,5\n",
    ],
)
def test_missing_cells_are_masked(read, contents):
    table, _ = read(contents, blank="missing")
    assert table.values.tolist() == [[1, 0, 3], [0, 5, 0]]
    assert table.mask.tolist() == [[False, True, False], [True, False, False]]
    assert repr(table).split() == ["x", "y", "z", "a", "1", "NA", "3", "b", "NA", "5", "0"]
    assert (read(contents, blank="missing", transpose=True, binary=True)[0].mask == table.mask.T).all()


def test_there_is_no_mask_without_missing_cells(read):
    assert read("1,2\n3,4\n", blank="missing")[0].mask is None
    assert read(",x,y\na,1,\nb,3,4\n", blank=0)[0].mask is None
