"""The formats that can be told by their own marks."""

import bz2
import gzip
import io
import json
import pickle

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

CELLS = np.array([[3, 0, 0, 1], [0, 0, 8, 0], [0, 2, 0, 0]])
MARKET = "%%MatrixMarket matrix coordinate {} general\n% a remark\n2 2 2\n{}\n"


def saved(save, *arguments, **keywords):
    save(file := io.BytesIO(), *arguments, **keywords)
    return file.getvalue()


def biom(kind="sparse", cells=CELLS, **changes):
    entries = [[int(i), int(j), float(cells[i, j])] for i, j in np.argwhere(cells)]
    document = {
        "rows": [{"id": f"o{i}", "metadata": {"taxonomy": ["k", "p"]}} for i in range(len(cells))],
        "data": entries if kind == "sparse" else cells.tolist(),
        "columns": [{"id": f"s{j}", "metadata": None} for j in range(cells.shape[1])],
        "matrix_type": kind,
        "shape": cells.shape,
    }
    return json.dumps(document | changes, indent=None if kind == "sparse" else 1).encode()


def biom_hdf5():
    h5py = pytest.importorskip("h5py")
    matrix = sparse.csr_array(CELLS.astype(float))
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["observation/ids"], file["sample/ids"] = ["o0", "o1", "o2"], ["s0", "s1", "s2", "s3"]
        for name in ("data", "indices", "indptr"):
            file[f"observation/matrix/{name}"] = getattr(matrix, name)
    return buffer.getvalue()


SPARSE = {
    "Matrix Market": lambda: saved(scipy_io.mmwrite, sparse.coo_array(CELLS)),
    "real Matrix Market": lambda: saved(scipy_io.mmwrite, sparse.coo_array(CELLS * 1.0)).replace(
        b"\n", b"\r\n"
    ),
    "Matrix Market in UTF-16": lambda: SPARSE["Matrix Market"]().decode().encode("utf-16"),
    "CSR npz": lambda: saved(sparse.save_npz, sparse.csr_matrix(CELLS.astype(np.uint8))),
    "CSC npz": lambda: saved(sparse.save_npz, sparse.csc_matrix(CELLS * 1.0), compressed=False),
    "BIOM": biom,
    "dense BIOM": lambda: biom("dense"),
    "BIOM in HDF5": biom_hdf5,
}
DENSE = {
    "dense Matrix Market": lambda: saved(scipy_io.mmwrite, CELLS),
    "npy": lambda: saved(np.save, np.asfortranarray(CELLS * 1.0)),
    "npz": lambda: saved(np.savez_compressed, counts=CELLS),
    "CSV": lambda: saved(np.savetxt, CELLS, delimiter=","),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", SPARSE | DENSE)
def test_every_format_gives_the_same_table(read, form, pack):
    contents = pack((SPARSE | DENSE)[form]())
    table, notes = read(contents)
    assert table._is_sparse == (form in SPARSE)
    assert isinstance(table.tocsr(), sparse.csr_array)
    assert table.tocsr().toarray().tolist() == table.values.tolist() == CELLS.tolist()
    assert table.values.dtype == np.int64
    assert table.col_labels == (("s0", "s1", "s2", "s3") if "BIOM" in form else None)
    assert not notes
    turned, _ = read(contents, transpose=True, binary=True)
    assert turned.values.tolist() == (CELLS.T > 0).tolist()
    assert (turned.row_labels, turned._is_sparse) == (table.col_labels, table._is_sparse)
    assert read(contents, totals="row")[0].values.tolist() == CELLS[:-1].tolist()


@pytest.mark.parametrize("form", [*SPARSE, "npy", "npz"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_is_cut_short_is_refused(read, form, pack):
    contents = pack((SPARSE | DENSE)[form]())
    with pytest.raises(ValueError, match="the file: "):
        read(contents[: len(contents) * 2 // 3])


def test_a_sparse_file_is_never_made_dense(read):
    table, _ = read("%%MatrixMarket matrix coordinate pattern general\n3000000 2000000 2\n1 1\n3000000 7\n")
    table = pickle.loads(pickle.dumps(table))
    assert (table.shape, table.tocsr().sum()) == ((3 * 10**6, 2 * 10**6), 2)
    assert repr(table) == "<ctables.Table of 3000000x2000000 cells>"


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        (MARKET.format("integer", "1 1 1e+05\n2 2 3"), [[100000, 0], [0, 3]]),
        (MARKET.format("integer", "1 1 9007199254740993\n1 1 2"), [[2**53 + 3, 0], [0, 0]]),
        (MARKET.format("integer", "1 1 5\n2 1 2 ").removesuffix("\n"), [[5, 0], [2, 0]]),
        ("%%MatrixMarket matrix array integer symmetric\n2 2\n1\n7\n3\n", [[1, 7], [7, 3]]),
        (MARKET.format("real", "1 2 0.5\n2 2 0"), [[0, 0.5], [0, 0]]),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1", [[1, 1], [1, 0]]),
        ("\ufeff%%MatrixMarket matrix coordinate integer general\n\n2 1 0\n", [[0], [0]]),
    ],
)
def test_matrix_market(parts, text, cells):
    assert parts(text)[0] == cells


def test_a_large_biom_file_is_parsed_in_blocks(read):
    cells = np.random.default_rng(0).poisson(1, (200, 200))
    assert np.array_equal(read(biom(cells=cells))[0], cells)
    decoy = [{"id": f"o{i}", "metadata": {"data": [[1, 1, 5]]}} for i in range(3)]
    assert np.array_equal(read(biom(rows=decoy))[0], CELLS)


def test_mothur(parts, read):
    text = "label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\t\n"
    text += "unique\t7\t3\t4\t0\t1\t\nunique\t9\t3\t0\t5\t2\t\n0.05\t7\t2\t4\t1\t\n0.05\t9\t2\t5\t2\t\n"
    assert parts(text) == ([[4, 0, 1], [0, 5, 2]], "7|9", "Otu1|Otu2|Otu3")
    assert "'0.05', pass sheet=" in read(text)[1]
    assert parts(text, sheet="0.05") == ([[4, 1], [5, 2]], "7|9", "Otu1|Otu2")
    with pytest.raises(ValueError, match=r"line 3.*states 3 counts, but has 2"):
        read(text.replace("\t0\t5\t2", "\t0\t5"))


SNAP = "# {} graph: g.txt\n# Nodes: 3 Edges: 3\n# FromNodeId\tToNodeId{}\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SNAP.format("Directed", "") + "10\t2\n2\t2\n2\t7\n", ([[1, 1, 0], [0, 0, 0], [1, 0, 0]], "2|7|10")),
        (
            SNAP.format("Undirected", "") + "10\t2\n2\t2\n2\t7\n",
            ([[1, 1, 1], [1, 0, 0], [1, 0, 0]], "2|7|10"),
        ),
        (SNAP.format("Undirected", "") + "1 2\n2 1\n1 1\n", ([[1, 1], [1, 0]], "1|2")),
        (SNAP.format("Directed", "\tSign") + "0\t1\t-1\n1\t0\t1\n1\t1\t1\n", ([[0, 1], [1, 1]], "0|1")),
        (
            "% asym positive\n% 3 3 3\n1 3 4 990\n3\t1 2 991\n1 3 1 995 \n",
            ([[0, 0, 5], [0] * 3, [2, 0, 0]], "1|2|3"),
        ),
        ("# Nodes: 2 Edges: 2\nfrom;to\n4;5\n5;5\n", ([[0, 1], [0, 1]], "4|5")),
        ("% sym unweighted\n1 2 \n2 3 \n", ([[0, 1, 0], [1, 0, 1], [0, 1, 0]], "1|2|3")),
        ("% bip unweighted\n% 3 2 3\n1 1\n2 3\n1 3\n", ([[1, 0, 1], [0, 0, 1]], "1|2")),
    ],
)
def test_networks(parts, read, text, expected):
    assert parts(text)[:2] == expected
    assert read(text)[0]._is_sparse


def test_what_is_odd_in_a_network_is_told(read):
    assert "states 3 edges but has 2" in read(SNAP.format("Directed", "") + "0\t1\n1\t0\n")[1]
    signed = "% asym signed\n1 2 -1\n2 1 1\n"
    with pytest.raises(ValueError, match=r"line 2, column 3.*negative.*columns="):
        read(signed)
    assert read(signed, columns=["1", "2"])[0].values.tolist() == [[0, 1], [1, 0]]


FLAT = {
    "two levels each": (
        "            sex    f       m    \n"
        "            ill   no yes  no yes\n"
        "town   dose                     \n"
        "St Ann 1           5   1 120   0\n"
        "       2           7   2   9   4\n"
        "Ely    1           0   3   1   1\n"
        "       2           6   6   2   8\n",
        [[5, 1, 120, 0], [7, 2, 9, 4], [0, 3, 1, 1], [6, 6, 2, 8]],
        "St Ann 1|St Ann 2|Ely 1|Ely 2",
        "f no|f yes|m no|m yes",
    ),
    "codes": (
        "    gear  3  4\ncyl           \n4         1  8\n6        12  4\n",
        [[1, 8], [12, 4]],
        "4|6",
        "3|4",
    ),
    "compact": (
        "a b | c  p  q\nx u      1  2\n  v      3 14\ny u      5  6\n  v      7  9\n",
        [[1, 2], [3, 14], [5, 6], [7, 9]],
        "x u|x v|y u|y v",
        "p|q",
    ),
    "quoted": (
        '        "c" "p" "q"\n"a" "b"            \n"x" "u"       1   2\n    "v"       3  14\n',
        [[1, 2], [3, 14]],
        "x u|x v",
        "p|q",
    ),
    "with sums": (
        "        c  p  q Sum\na   b              \n"
        "x   u      1  2   3\n    v      3 14  17\n    Sum    4 16  20\n",
        [[1, 2], [3, 14]],
        "x u|x v",
        "p|q",
    ),
    "two label columns": (
        "farm      breed  hens  geese\nOld Mill  red      12      7\nVale      white     4     15\n",
        [[12, 7], [4, 15]],
        "Old Mill red|Vale white",
        "hens|geese",
    ),
    "no corner": ("elm;oak;\nN;1;7\nS;5;3\n", [[1, 7], [5, 3]], "N|S", "elm|oak"),
}


@pytest.mark.parametrize("form", FLAT)
def test_flat_tables(parts, form):
    assert parts(FLAT[form][0]) == FLAT[form][1:]


@pytest.mark.parametrize("writer", ["to_csv", "to_string", "to_excel"])
@pytest.mark.parametrize("index", [["a"], ["a", "b"]])
def test_the_levels_of_pandas(read, writer, index):
    pd = pytest.importorskip("pandas")
    cases = pd.DataFrame(np.random.default_rng(1).choice(["lo", "hi"], (200, 4)), columns=list("abcd"))
    cases["d"] = cases["d"].map({"lo": 1, "hi": 2})
    frame = pd.crosstab([cases[name] for name in index], [cases.c, cases.d])
    if writer == "to_excel":
        pytest.importorskip("openpyxl")
    table, _ = read(saved(frame.to_excel) if writer == "to_excel" else getattr(frame, writer)())
    assert np.array_equal(table, frame)
    assert table.col_labels == ("hi 1", "hi 2", "lo 1", "lo 2")
    assert table.row_labels == (("hi", "lo") if len(index) == 1 else ("hi hi", "hi lo", "lo hi", "lo lo"))


def test_sampling_effort(parts, read):
    text = '"","Num. of hosts sampled","f1","f2"\n"m1",90,4,0\n"m2",3,1,6\nAbundance",,0.25,0.5\n'
    assert parts(text) == ([[4, 0], [1, 6]], "m1|m2", "f1|f2")
    assert read(text)[1].count("sampling effort") == 2
    assert read(text, totals="none", blank=0)[0].shape == (3, 3)
    assert read("site,Abundance,Richness,Nests\nx,9,4,1\ny,7,2,2\n")[0].shape == (2, 3)


def test_empty_cells(parts, read):
    text = "Row Labels,a,b,c,Total\nx,,,2,2\ny,4,9,,13\nz,5,,,5\nTotal,9,9,2,20\n"
    cells = [[0, 0, 2], [4, 9, 0], [5, 0, 0]]
    assert parts(text)[0] == cells
    assert "which the totals confirm" in read(text)[1]
    bare = "Row Labels,a,b,c\nx,,,2\ny,4,9,\nz,5,,\n"
    for unsure in (bare, text.replace(",2,2\n", ",2,3\n").replace("9,9,2,20", "10,9,2,21")):
        with pytest.raises(ValueError, match=r"line 2, column 2 \('x', 'a'\).*blank=0"):
            read(unsure)
    assert parts(bare, blank=0)[0] == cells


def test_any_pattern_of_empty_cells(parts):
    rng = np.random.default_rng(2)
    for _ in range(150):
        cells = rng.integers(1, 90, rng.integers(2, 7, 2))
        cells[rng.random(cells.shape) < 0.6] = 0
        cells[rng.integers(len(cells)), rng.integers(cells.shape[1])] = 5
        text = ",".join(["site", *(f"c{j}" for j in range(cells.shape[1]))]) + "\n"
        text += "".join(f"r{i},{','.join(str(x or '') for x in row)}\n" for i, row in enumerate(cells))
        assert parts(text, blank=0, totals="none")[0] == cells.tolist(), text


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ('{"a": [1, 2], "b": [3, 4]}', "JSON, but not a BIOM"),
        ("[[1, 2],\n [3, 4]]", "JSON, but not a BIOM"),
        (biom(shape=[3, 5]), "states the shape"),
        (biom(data=[[0, 9, 1]]), "damaged BIOM"),
        (biom(data=[[1, 2, -1]]), "row 'o1', column 's2': -1"),
        (MARKET.format("real", "1 1 2,5\n2 2 3"), "line 4 holds ','"),
        (MARKET.format("integer", "1 1 2\n2 1 -3"), "row 2, column 1: -3"),
        (MARKET.format("integer", "1 1 2\n3 1 3"), "damaged Matrix Market"),
        ("%%MatrixMarket matrix array integer symmetric\n2 2\n1\n7\n3\n4\n", "damaged Matrix Market"),
        ("%%MatrixMarket matrix array integer symmetric\n2 9\n1\n7\n3\n", "symmetric, but is 2x9"),
        (MARKET.format("complex", "1 1 2 0\n2 1 3 0"), "complex"),
        (saved(np.savez, a=CELLS, b=CELLS), "several arrays"),
        (bz2.compress(b"1,2\n3,4\n"), "bzip2"),
        (gzip.compress(b"RDX3\nX\n", mtime=0), "R objects"),
        ("<!DOCTYPE html>\n<td>1</td>", "web page"),
        ("site,oak,elm\n", "a header .* but no rows"),
        ("p1\tA\tB\np2\tB\np3\tA\tC\tD\n", "lists of names, not counts"),
        ("oak\nelm\nash\n", "lists of names, not counts"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_refusal_names_the_cause(read, contents, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(contents)
    assert "delimiter" not in str(caught.value)
