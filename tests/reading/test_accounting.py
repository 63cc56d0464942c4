"""Nothing in a file is left out in silence, and an error names only options that work."""

import ast
import io
import json
import re
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
from oracle import SHARED, needs_shared

import ctables
from ctables._reading import read as reader
from ctables._reading import text as splitting

ABOVE = ["Survey {}", "# checked by {}", "Made by {} in 1974", ",{},,", "{} 12 7", "% {}"]
BELOW = ["Source: {}", "# {}", "* {} was not seen", "Note: {} 3", "{}"]


def generated(rng):
    """A table or a list, in which each line and column holds a word of its own, among titles and remarks."""
    words = (f"w{k}x" for k in range(10**4))
    m, n = rng.integers(3, 40), rng.integers(2, 6)
    if rng.random() < 0.3:
        lines = [["soil", "crop", "n"], *([next(words), f"c{k % 3}", 1 + k] for k in range(m))]
    else:
        lines = [["site", *(next(words) for _ in range(n))]]
        lines += [[next(words), *rng.integers(1, 900, n)] for _ in range(m)]
    for _ in range(rng.integers(3)):
        name, start = [(next(words), 0), (f"{next(words)}_id", 7000), (next(words), 3)][rng.integers(3)]
        at = rng.integers(1, len(lines[0]) + 1)
        for k, line in enumerate(lines):
            line.insert(at, start + k if start and k else name)
    delimiter = rng.choice([",", "\t", ";", " "])
    lines = [delimiter.join(map(str, line)) for line in lines]
    for _ in range(rng.integers(3)):
        lines.insert(rng.integers(1, len(lines)), rng.choice(["", f"# {next(words)}"]))
    above, below = (
        [form.format(next(words)).replace(",", delimiter) for form in rng.choice(forms, rng.integers(3))]
        for forms in (ABOVE, BELOW)
    )
    return above + lines + below


def reported_lines(notes):
    spans = ", ".join(re.findall(r"skipped lines? ([-\d, ]+)", notes))
    return {k for a, b in re.findall(r"(\d+)-?(\d*)", spans) for k in range(int(a), int(b or a) + 1)}


@pytest.mark.parametrize("streamed", [False, True])
def test_no_line_or_column_goes_unaccounted_for(read, monkeypatch, streamed):
    if streamed:
        monkeypatch.setattr(reader, "_MOST_SPLIT_AT_ONCE", 0)
        monkeypatch.setattr(reader, "_MOST_SPLIT_AT_ALL", 0)
        monkeypatch.setattr(splitting, "_FIRST_LINES", 12)
    rng, accepted = np.random.default_rng(8), 0
    for _ in range(150):
        lines = generated(rng)
        try:
            table, notes = read("\n".join(lines))
        except ValueError:
            continue
        accepted += 1
        told = " ".join([*(table.row_labels or ()), *(table.col_labels or ()), notes])
        for number, line in enumerate(lines, 1):
            lost = [word for word in re.findall(r"w\d+x", line) if word not in told]
            assert not lost or number in reported_lines(notes), (lost, lines)
    assert accepted > 60


FAULTY = [
    "drug,0,10,50\nx,5,6,1\ny,9,8,2",
    "drug,0,10,50\nx,5,,1\ny,9,8,2",
    "row,a,b\nx,NA,2\ny,3,4",
    "row,a,b\nx,5,6\ny,9,8\nTotal,14,15",
    "1.234\t5\n6\t7",
    "5:6\n9:8",
    "Year 1974\n5 6 1\n9 8 2",
    "s,a,b,soil,depth\nx,1,2,clay,7\ny,3,4,loam,9\nz,5,0,clay,8",
    "s,depth,soil,a,b\nx,7,clay,1,2\ny,9,loam,3,4\nz,8,clay,5,0",
    "who,sex,age,ill\np1,f,31,y\np2,m,45,n\np3,f,29,n\np4,m,60,n",
    "y,s,c,n\nwet,a,x,1\ndry,a,x,2\nwet,b,z,3",
]


@pytest.mark.parametrize("contents", FAULTY)
def test_advice_gives_the_shape_that_it_states(read, contents):
    with pytest.raises(ValueError) as caught:
        read(contents)
    ways, shapes = (
        part.split(" or ")
        for part in re.search(r"; pass (.*), for a table of (.*)", str(caught.value)).groups()
    )
    for way, shape in zip(ways, shapes * len(ways), strict=False):
        pairs = (part.split("=", 1) for part in re.split(" with | and ", way))
        table, _ = read(contents, **{name: ast.literal_eval(value) for name, value in pairs})
        assert "{}x{}".format(*table.shape) == shape


@pytest.mark.parametrize("contents", ["row,a,b\nx,,2\ny,3,many", "row,a,b\nx,5,6\ny,9,8,1\nz,1,1\nw,2,7"])
def test_an_option_that_fails_or_loses_rows_is_not_named(read, contents):
    with pytest.raises(ValueError, match="line 3") as caught:
        read(contents)
    assert "pass" not in str(caught.value)


@pytest.mark.parametrize(
    ("contents", "rows", "cols"),
    [
        ("      wet fen heath\nash        12     3\nbirch       4    15\n", "ash|birch", "wet fen|heath"),
        ("       Site 1 Site 2\nplot 1     12      3\noak         4     15\n", "plot 1|oak", "Site 1|Site 2"),
        (
            "     on\ntree  wet fen dry hill\n  ash      12        3\n  elm       4       15\n",
            "ash|elm",
            "wet fen|dry hill",
        ),
        ("Title\n,,N,S\n,,fen,fen\nN,a,12,3\nS,a,4,15\n", "N a|S a", "N fen|S fen"),
        ("name,taxID,a,b\n't Hof,562,12,3\n'007,99,4,15\n", "'t Hof|007", "a|b"),
        ("ID\ta\tb\n#SampleID\tRun\tRun\nx\t12\t3\ny\t4\t15\n", "x|y", "a|b"),
        ("userId,itemId,stars\n1,8,12\n1,9,3\n2,8,4\n2,9,15\n", "1|2", "8|9"),
        ("n,AZ,ID\nx,12,3\ny,4,15\n", "x|y", "AZ|ID"),
        ("clade\tNCBI_tax_id\ta\tb\nk\t2\t16\t18\nk|p\t2|5\t12\t3\nk|q\t2|6\t4\t15\n", "k|p|k|q", "a|b"),
    ],
)
def test_labels_are_kept_and_ids_are_not_counted(parts, contents, rows, cols):
    assert parts(contents) == ([[12, 3], [4, 15]], rows, cols)


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("corner", ["site,", ""])
def test_drop(read, monkeypatch, streamed, corner):
    monkeypatch.setattr(reader, "_MOST_SPLIT_AT_ONCE", 0 if streamed else 10**6)
    monkeypatch.setattr(splitting, "_FIRST_LINES", 10)
    contents = f"{corner}soil,a,lat,b,by\n" + "".join(f"s{k},clay,{k},-3.5,{k % 7},me\n" for k in range(99))
    for drop in (["soil", "lat", "by"], [2, "4", "BY"]):
        table, notes = read(contents, drop=drop)
        assert (table.values.tolist(), table.col_labels, notes) == (
            [[k, k % 7] for k in range(99)],
            ("a", "b"),
            "",
        )
    with pytest.raises(ValueError, match=r"line 32, column 5 \('s30', 'b'\)"):
        read(contents.replace("30,-3.5,2", "30,-3.5,x"), drop=drop)
    with pytest.raises(ValueError, match="no field 'depth'"):
        read(contents, drop=["depth"])
    assert read("s,a,b,lab_id\nx,1,2,7\ny,3,4,9\n", drop=[])[0].shape == (2, 3)


def test_truth_values(parts):
    assert parts(",a,b,c\nx,TRUE,FALSE,TRUE\ny,False,False,True\n")[0] == [[1, 0, 1], [0, 0, 1]]
    assert parts("ill,old\nTRUE,FALSE\nTRUE,FALSE\nFALSE,TRUE\n") == (
        [[2, 0], [0, 1]],
        "TRUE|FALSE",
        "FALSE|TRUE",
    )


def test_a_second_line_of_header_is_told(read):
    contents = "id,a,b\n,Response,Response\n" + "1,y,y\n2,y,n\n3,n,n\n" * 3
    assert "skip_rows=2 with header=False and columns=['2', '3']" in read(contents, columns=["a", "b"])[1]
    assert read(contents, skip_rows=2, header=False, columns=["2", "3"])[0].values.tolist() == [
        [3, 3],
        [0, 3],
    ]


def test_a_header_declares_a_network(parts, read):
    assert parts("Source,Target,Weight\n2,1,5\n2,3,4\n") == ([[0] * 3, [5, 0, 4], [0] * 3], "1|2|3", "1|2|3")
    assert parts("Id,Weight,Target,Source\n7,5,b,a\n9,4,c,b\n")[0] == [[0, 5, 0], [0, 0, 4], [0] * 3]
    gephi = "Source,Target,Type,Id,Weight\na,b,Undirected,0,5\nb,c,{},1,4\n"
    assert parts(gephi.format("Undirected"))[0] == [[0, 5, 0], [5, 0, 4], [0, 4, 0]]
    assert "('Type'), and read every edge as directed" in read(gephi.format("Directed"))[1]
    assert "line 3 ('990'), beyond field 2" in read("% asym\n1 2\n2 1 990\n2 2\n")[1]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("dl n=2 nm=2\ndata:\n0 1\n1 0\n0 0\n1 0\n", "UCINET DL"),
        ('% a net\n*Vertices 2\n1 "a"\n2 "b"\n*Arcs\n1 2\n', "Pajek.*graph_test"),
        ("graph\n[\n node [ id 1 ]\n]\n", "GML.*graph_test"),
        ('<?xml version="1.0"?>\n<graphml>\n</graphml>', "GraphML.*graph_test"),
        ('{"a": 1}\n{"a": 2}\n', "JSON Lines"),
        (" 90.00\t9\t9\tU\t0\tunclassified\n 10.00\t1\t0\tR\t1\troot\n", "report of one sample"),
        ("Origin 1\n 1 : 3.0; 2 : 4.0;\nOrigin 2\n 1 : 5.0; 2 : 6.0;\n", "not a table"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n2 1 3\n", "third field"),
        ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 3\n1 2 4\n", "both triangles"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 199999999\n1 1 1\n", "too short"),
    ],
)
def test_what_cannot_be_read_is_named(read, contents, message):
    with pytest.raises(ValueError, match=message):
        read(contents, blank=0)


@pytest.mark.parametrize(("groups", "message"), [(["obs/a", "var/a"], "h5ad"), (["matrix/barcodes"], "10x")])
def test_other_hdf5_files_are_named(read, groups, message):
    with pytest.importorskip("h5py").File(buffer := io.BytesIO(), "w") as file:
        file.update(dict.fromkeys(groups, 1))
    with pytest.raises(ValueError, match=message):
        read(buffer.getvalue())


def test_matrix_market_as_others_write_it(parts):
    start = "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n"
    cells = [[0, 3, 0], [3, 0, 0], [0, 0, 100]]
    assert (
        parts(start + "2 1 +3.0\n1 2 3\n3 3 1e+2\n")[0]
        == parts(start + "1 2 3\n3 2 0\n3 3 100\n")[0]
        == cells
    )


def workbook(rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_formulas_with_no_saved_value(parts):
    rows = [["site", "a", "b", "Total"], ["x", 1, 2, "=B2+C2"], ["y", 3, 4, "=B3+C3"], ["Total", "=B2+B3"]]
    assert parts(workbook(rows))[0] == [[1, 2], [3, 4]]
    rows[2][1] = "=1+2"
    with pytest.raises(ValueError, match=r"row 3, column 2.*formula with no saved value"):
        parts(workbook(rows), blank=0)


def test_empty_columns_of_a_workbook_keep_their_numbers(parts):
    rows = [["site", None, "a", "b", "c"], ["x", None, 1, 2, 9], ["y", None, 3, 4, 9]]
    assert parts(workbook(rows), drop=[5]) == ([[1, 2], [3, 4]], "x|y", "a|b")


def test_a_strict_workbook_is_named(read):
    pytest.importorskip("openpyxl")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(
            "xl/workbook.xml", '<workbook xmlns="http://purl.oclc.org/ooxml/spreadsheetml/main"/>'
        )
    with pytest.raises(ValueError, match="Strict Open XML"):
        read(file.getvalue())


def test_memory_follows_the_entries(read):
    far = workbook([{1: k * 37 % 100, 16000: 2} for k in range(500)])
    hollow = "%%MatrixMarket matrix coordinate real general\n199999999 199999999 1\n2 1 7\n"
    read(hollow)  # imports SciPy
    tracemalloc.start()
    try:
        assert read(far)[0].shape == (500, 2)
        assert read(hollow, binary=True, transpose=True)[0]._cells.col.tolist() == [1]
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**7
    finally:
        tracemalloc.stop()


NAMED = {
    "dl_labels_a.dat": "UCINET DL",
    "dl_stacked_a.dat": "UCINET DL",
    "far_column_a.xlsx": "limit",
    "jsonlines_a.jsonl": "JSON Lines",
    "kraken_a.txt": "report of one sample",
    "mm_pattern_values_a.mtx": "third field",
    "pajek_comment_a.net": "Pajek",
    "stacked_origin_a.tntp": "not a table",
    "strict_a.xlsx": "Strict Open XML",
    "survey_subheader_a.csv": "Response.*skip_rows=2",
    "trailing_metadata_a.csv": r"drop=\['Soil', 'Replicate'\]",
    "uncached_formula_a.xlsx": "formula with no saved value",
}


@needs_shared
@pytest.mark.parametrize("folder", ["files", "more-files"])
def test_the_samples_of_each_kind(folder):
    pytest.importorskip("openpyxl")
    for name, wanted in json.loads((SHARED / folder / "expected.json").read_text()).items():
        with warnings.catch_warnings():
            warnings.simplefilter("error" if name in NAMED else "ignore")
            if name in NAMED:
                with pytest.raises((ValueError, UserWarning), match=NAMED[name]):
                    ctables.read_table(SHARED / folder / name, **wanted.get("options", {}))
            elif "values" in wanted:
                table = ctables.read_table(SHARED / folder / name, **wanted["options"])
                found = [
                    side and list(side)
                    for side in (table.values.tolist(), table.row_labels, table.col_labels)
                ]
                assert found == [wanted[k] for k in ("values", "row_labels", "col_labels")], name


def test_a_plain_ucinet_matrix_is_read_with_a_note(tmp_path):
    (path := tmp_path / "plain.dat").write_text("DL N=4\nDATA:\n0 1 1 0\n1 0 0 0\n1 0 0 2\n0 0 2 0\n")
    with pytest.warns(UserWarning, match="DL|DATA"):
        assert ctables.read_table(path).values.tolist()[2] == [1, 0, 0, 2]
