"""Lists of cases, cells and edges, and how they are told from tables."""

import itertools

import numpy as np
import pytest

CASES = [("clay", "oats")] * 3 + [("loam", "rye")] * 4 + [("clay", "rye"), ("sand", "oats")]
CROSSED = [[3, 1], [0, 4], [1, 0]], "clay|loam|sand", "oats|rye"
LONG = [("clay", "oats", 3), ("clay", "rye", 1), ("loam", "rye", 4), ("sand", "oats", 1), ("sand", "rye", 0)]


def text(lines, delimiter=","):
    return "".join(delimiter.join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " ", "   "])
@pytest.mark.parametrize(
    "lines",
    [
        CASES,
        [("soil", "crop"), *CASES],
        [('""', "soil", "crop"), *((k, *case) for k, case in enumerate(CASES, 1))],
        [('"soil"', '"crop"'), *((f'"{k}"', *case) for k, case in enumerate(CASES, 1))],
        [("Fields",), ("soil", "crop"), *CASES],
        LONG,
        [("soil", "crop", "Freq"), *LONG],
        [("soil", "crop", 0), *LONG],
        [("soil", "crop", "n"), *((*case, 1) for case in CASES)],
        [("count", "soil", "crop"), *((n, soil, crop) for soil, crop, n in LONG)],
        [('""', "soil", "crop", "Freq"), *((k, *line) for k, line in enumerate(LONG, 1))],
    ],
    ids=range(11),
)
def test_lists_of_words_need_no_option(parts, lines, delimiter):
    assert parts(text(lines, delimiter)) == CROSSED


def test_labels_may_have_spaces_and_numbers(parts):
    lines = [("site", "stage"), *[("plot 1", "stage 2")] * 2, ("plot 2", "stage 1"), ("plot 2", "stage 2")]
    for delimiter in ",\t":
        assert parts(text(lines, delimiter)) == ([[2, 0], [1, 1]], "plot 1|plot 2", "stage 2|stage 1")


WIDER = [("id", "crop", "acres", "remark", "soil", "n")]
WIDER += [(k, crop, 1.5 * k, '"dry, 2 ways"', soil, 2) for k, (soil, crop) in enumerate(CASES)]


@pytest.mark.parametrize("delimiter", ",\t ")
def test_more_fields_than_are_needed(parts, read, delimiter):
    contents = text(WIDER, delimiter)
    with pytest.raises(
        ValueError, match=r"fields 'id', 'crop'.*pass columns=\['crop', 'soil', 'n'\], for .* 2x3"
    ):
        read(contents)
    assert parts(contents, columns=["soil", "crop"]) == parts(contents, columns=[5, "2"]) == CROSSED
    doubled = (2 * np.array(CROSSED[0])).tolist()
    assert parts(contents, columns=("soil", "crop", "n"))[0] == doubled
    assert parts(contents, columns=("soil", "crop"), layout="long")[0] == doubled


def test_a_third_factor_is_added_up_only_on_request(parts, read):
    lines = [("year", "soil", "crop", "Freq"), *((year, *line) for year in ("wet", "dry") for line in LONG)]
    with pytest.raises(ValueError, match=r"columns=.*'soil', 'crop', 'Freq'"):
        read(text(lines))
    assert parts(text(lines), columns=["soil", "crop", "Freq"])[0] == [[6, 2], [0, 8], [2, 0]]


def test_genes_and_samples(parts, read):
    pairs = [("TP53", "T-01"), ("KRAS", "T-01"), ("TP53", "T-02"), ("TP53", "T-02")]
    expected = [[1, 2], [1, 0]], "TP53|KRAS", "T-01|T-02"
    maf = [("Hugo_Symbol", "Chromosome", "Start_Position", "Tumor_Sample_Barcode", "Note")]
    maf += [(gene, 17, 7_500_000 + k, sample, "a;1|b 2") for k, (gene, sample) in enumerate(pairs)]
    contents = "#version 2.4\n" + text(maf, "\t")
    assert parts(contents) == parts(text(pairs, "\t")) == expected
    assert parts(text([("patient", "gene", "kind"), *((s, g, "snv") for g, s in pairs)])) == expected
    assert parts(contents, binary=True, transpose=True) == ([[1, 1], [1, 0]], "T-01|T-02", "TP53|KRAS")
    assert "binary=True" in read(contents)[1]


def test_edges(parts):
    square = [[0, 2, 0], [0, 0, 1], [0, 0, 0]], "a|b|c", "a|b|c"
    assert parts("a b\nb c\na b\n", layout="edges") == parts("Source,Target\na,b\nb,c\na,b\n") == square
    assert parts("from,to,weight\na,b,2\nb,c,1\n", layout="edges") == square
    assert parts("10 2\n2 7\n", layout="edges") == ([[0, 1, 0], [0, 0, 0], [1, 0, 0]], "2|7|10", "2|7|10")


def test_lines_without_a_label_are_dropped_and_told(parts, read):
    contents = text([("soil", "crop"), *CASES, ("peat", ""), ("", "rye")])
    assert parts(contents) == CROSSED
    assert "dropped 2 of 11 lines" in read(contents)[1]


def test_what_may_be_a_slip_is_told(read):
    assert "'clay' and 'Clay' as different" in read(text([*CASES, ("Clay", "rye")]))[1]
    assert "columns=['soil', 'crop']" in read(text([("soil", "crop", "year"), *LONG]))[1]


def test_totals_in_a_list_are_dropped(parts):
    cells = {("a", "x"): 5, ("a", "y"): 1, ("b", "x"): 2, ("b", "y"): 7, ("a", "Sum"): 6, ("b", "Sum"): 9}
    lines = [("p", "q", "Freq"), *((*key, n) for key, n in cells.items())]
    assert parts(text(lines)) == ([[5, 1], [2, 7]], "a|b", "x|y")


def coded(kind):
    rng = np.random.default_rng(3)
    if kind == "cases":
        return [("arm", "grade"), *rng.integers(1, [3, 5], (40, 2)).tolist()]
    if kind == "cases of 0 and 1":
        return rng.integers(0, 2, (30, 2)).tolist()
    if kind == "words and codes":
        return [("sex", "ill"), *(("fm"[k % 2], int(k % 3 == 0)) for k in range(12))]
    if kind == "cells":
        return [(i, j, rng.integers(5, 50)) for i, j in itertools.product((1, 2), (10, 20, 40))]
    edges = np.argwhere(rng.random((60, 60)) < 0.1)
    return (edges[:30] if kind == "sorted edges" else rng.permutation(edges)).tolist()


@pytest.mark.parametrize(
    "kind", ["cases", "cases of 0 and 1", "words and codes", "cells", "sorted edges", "shuffled edges"]
)
def test_codes_are_read_as_before_with_a_warning(read, kind):
    lines = coded(kind)
    table, notes = read(text(lines))
    assert len(table.values) == len(lines) - isinstance(lines[0][0], str)
    assert "layout=" in notes
    assert "layout=" not in read(text(lines), layout="wide")[1]


def test_codes_with_a_layout(parts):
    assert parts("2 1\n1 1\n2 10\n2 1\n", layout="records") == ([[1, 0], [2, 1]], "1|2", "1|10")
    assert parts("a,b,n\n2,1,5\n1,1,3\n2,2,4\n", layout="long") == ([[3, 0], [5, 4]], "1|2", "1|2")


def test_ordinary_narrow_tables_get_no_warning(read):
    rng = np.random.default_rng(4)
    for size, width, mean in itertools.product((3, 6, 12, 40, 300), (2, 3), (1, 4, 15, 200)):
        for cells in (rng.poisson(mean, (size, width)), rng.integers(0, 3 * mean + 4, (size, width))):
            header = ["yes", "no", "unsure"][:width]
            assert "layout" not in read(text([header, *cells.tolist()]), totals="none", row_labels=False)[1]


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        ("a,b\nx,y\n", {"columns": ["a", "c"]}, "no field 'c'; its fields are 'a', 'b'"),
        ("a,b\nx,y\n", {"columns": ["a", "a"]}, "one field twice"),
        ("a,b\nx,y\n", {"columns": "ab"}, "a list of names"),
        ("a,b\nx,y\n", {"columns": ["a", "b"], "layout": "wide"}, "is for lists"),
        ("a,b\nx,y\n", {"layout": "long"}, "2 of the 3 fields"),
        ("a,b\nx,y\n", {"layout": "tall"}, "layout must be one of"),
        ("a,b\nx,y\n", {"blank": 1}, "blank must be one of"),
        ("a,b\n", {"columns": ["a", "b"]}, "no lines below"),
        ("a,b,c\nx,y,z\nx,y,z\n", {"layout": "records"}, "fields 'a', 'b', 'c', and columns must"),
        ("a,b\nx,y\nx,y,z\nx,z\n", {"layout": "records"}, "line 3, column 3"),
        ("a,b,n\nx,y,1\nx,z,\n", {"layout": "long"}, "line 3, column 3.*blank=0"),
        ("a,b,n\nx,y,1\nx,z,many\n", {"layout": "long"}, "line 3, column 3.*'many' is not a number"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", {"layout": "long"}, "do not apply"),
    ],
)
def test_faults(read, contents, options, message):
    with pytest.raises(ValueError, match=message):
        read(contents, **options)
