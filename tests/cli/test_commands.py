"""What each command reads and writes: `show`, lists and sparse files, labelled bounds, and kinds of test."""

import csv
import json
import shlex
import tracemalloc
from fractions import Fraction
from pathlib import Path

import gmpy2
import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import stats

import ctables
from ctables._cli.values import size_in_bytes
from ctables._inference.statistics import NAMES

TABLE = b"site,oak,elm,ash\nridge,7,2,1\nvale,3,8,4\n"
CELLS = [[7, 2, 1], [3, 8, 4]]
SPECIES = b"bird,a,b,c,d,e\nwren,1,1,1,0,0\nrook,1,1,0,0,0\n=jay,0,0,1,1,0\nowl,0,0,0,1,1\n"


def test_show(run):
    out, err = run("show", stdin=TABLE + b"Total,10,10,5\n")
    assert out.splitlines()[:7] == [
        "layout: wide, a table of rows and columns",
        "shape: 2x3, with labels on the rows and columns",
        "total: 25, in 6 cells that are not 0; the largest is 8",
        "",
        "       oak  elm  ash",
        "ridge    7    2    1",
        "vale     3    8    4",
    ]
    assert "dropped the row 'Total'" in out
    assert not err
    cases = b"n,gene,who\n1,g1,p1\n2,g1,p1\n3,g2,p1\n4,g2,p2\n"
    shown = json.loads(
        run("show", "--columns", "gene,who", "--binary", "--transpose", "--json", stdin=cases)[0]
    )
    assert (shown["corner"], shown["row_labels"], shown["total"]) == ([[1, 1], [0, 1]], ["p1", "p2"], 3)
    assert shown["layout"].startswith("records")


def test_nothing_is_as_large_as_a_sparse_table(run):
    side = 8000
    edges = "# FromNodeId ToNodeId\n" + "".join(f"{k} {(k + 1) % side}\n" for k in range(side))
    Path("ring.txt").write_text(edges)
    bounds = "--upper", 1, "--zero-diagonal"
    tracemalloc.start()
    try:
        assert "7992 more rows and 7994 more columns" in run("show", "ring.txt")[0]
        run("sample", "ring.txt", *bounds, "-o", "null.mtx")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < side * side
    table = ctables.read_table("null.mtx").tocsr()
    assert not table.diagonal().any()
    assert (table.sum(axis=0) == 1).all()
    assert (table.sum(axis=1) == 1).all()


@pytest.mark.parametrize("size", [None, 0, 3, 5000])
@pytest.mark.parametrize("real", [False, True])
def test_sparse_output_holds_the_tables_of_sample(run, size, real):
    expected = ctables.sample([10, 15], [10, 10, 5], 1 if size is None else size, real=real, rng=1)
    options = ["--seed", 1, "--sparse", *["--real"] * real, *["--size", size] * (size is not None)]
    Path("t.mtx").write_text(text := run("sample", *options, stdin=TABLE)[0])
    assert "% column 2: elm\n" in text
    if size != 0:
        assert np.array_equal(scipy_io.mmread("t.mtx").toarray().reshape(-1, 2, 3), expected)
    listed = np.zeros_like(expected)
    for line in csv.DictReader(
        run("sample", *options, "--format", "tsv", stdin=TABLE)[0].splitlines(), delimiter="\t"
    ):
        place = (
            int(line.get("table", 1)) - 1,
            line["row"] == "vale",
            ["oak", "elm", "ash"].index(line["column"]),
        )
        listed[tuple(map(int, place))] = float(line["count"])
    assert np.array_equal(listed, expected)


def test_tsv(run):
    run("sample", "--seed", 1, "--max-memory", "4G", "-o", "t.tsv", stdin=TABLE)
    assert Path("t.tsv").read_text().startswith("row\toak\telm\tash\nridge\t")
    assert np.array_equal(ctables.read_table("t.tsv"), ctables.sample([10, 15], [10, 10, 5], rng=1))
    run("count", "--rows", "1,1", "--cols", "1,1", "-o", "n.tsv")
    assert Path("n.tsv").read_text() == "count\trows\tcolumns\ttotal\n2\t2\t2\t2\n"


def test_sizes():
    sizes = {"4G": 2**32, "1.5k": 1536, "500 MiB": 500 * 2**20, "2GB": 2**31, "2e9": 2 * 10**9, "77": 77}
    assert {text: size_in_bytes(text) for text in sizes} == sizes


@pytest.mark.parametrize("command", ["sample", "count", "test"])
@pytest.mark.parametrize("turned", [(), ("--transpose",)])
def test_bounds_are_matched_by_their_labels(run, command, turned):
    Path("same.csv").write_text("site,oak,elm,ash\nridge,9,2,1\nvale,4,inf,9\n")
    Path("shuffled.csv").write_text("site,ash,oak,elm\nvale,9,4,inf\nridge,1,9,2\n")
    Path("other.csv").write_text("site,oak,elm,fir\nridge,9,2,1\nvale,4,inf,9\n")

    def output(*options, status=0):
        return run(command, "--seed", 1, *turned, *options, stdin=TABLE, status=status)

    assert output("--upper", "same.csv") == output("--upper", "shuffled.csv") != output()
    assert "only upper has 'fir'" in output("--upper", "other.csv", status=1)[1]


def test_presence_and_counts_are_not_mixed_up_silently(run):
    counts = b"row,a,b,c\nx,2,0,0\ny,0,1,1\n"
    assert (
        "row 'x', column 'a' is 2, so these are the margins of counts"
        in run("count", "--upper", 1, stdin=counts)[1]
    )
    assert "pass --upper 1" in run("count", "--binary", stdin=counts)[1]
    assert run("count", "--binary", "--upper", 1, stdin=counts) == (
        "3\n",
        "ctables: note: the table is 2x3, with a total of 3\n",
    )


def test_loops_in_the_margins_are_told(run):
    assert "diagonal is not 0" in run("count", "--zero-diagonal", stdin=b"1,4\n4,1\n")[1]
    assert "diagonal" not in run("count", "--zero-diagonal", stdin=b"0,4\n4,0\n")[1]


def test_a_huge_volume_is_printed(run):
    volume = Fraction(ctables.volume([1000, 1000], [1] * 2000))
    out, _ = run("count", "--real", "--rows", "1000,1000", "--cols", ",".join("1" * 2000))
    assert len(out) > 4300
    assert gmpy2.mpq(out.strip()) == gmpy2.mpq(volume.numerator, volume.denominator)


def test_the_null_law_is_named(run):
    out, err = run("test", stdin=TABLE)
    assert "uniform" in out.splitlines()[0]
    assert "--law hypergeometric is the test of independence" in err
    assert "2x3, with a total of 25" in err
    out, err = run("test", "--law", "hypergeometric", stdin=TABLE)
    assert "hypergeometric" in out.splitlines()[0]
    assert "--law" not in err
    assert "one row" in run("test", stdin=b"25,65,10")[1]


@pytest.mark.parametrize(
    ("method", "used"), [("auto", "exact"), ("chain", "chain"), ("weighted", "weighted")]
)
def test_effect_size_and_method(run, method, used):
    expected = ctables.monte_carlo_test(CELLS, "g", method=method, n_resamples=99, rng=2)
    options = "--statistic", "g", "--method", method, "--n-resamples", 99, "--seed", 2, "--json"
    document = json.loads(run("test", *options, stdin=TABLE)[0])
    assert (document["pvalue"], document["effect_size"]) == (expected.pvalue, expected.effect_size)
    assert (document["method"], document["method_used"], document["law"]) == (method, used, "uniform")
    assert (document["shape"], document["total"]) == ([2, 3], 25)


def test_json_has_no_nan(run):
    out, _ = run("test", "--json", stdin=b"25,65,10")
    assert json.loads(out, parse_constant=pytest.fail)["effect_size"] is None


def test_fisher(run):
    table = b"7,2\n3,8\n"
    for options, alternative in (((), "two-sided"), (("--alternative", "greater"), "greater")):
        document = json.loads(run("test", "--fisher", "--json", *options, stdin=table)[0])
        assert document["pvalue"] == pytest.approx(stats.fisher_exact([[7, 2], [3, 8]], alternative)[1])
        assert (document["exact"], document["total"]) == (True, 20)
    assert "--law" not in run("test", "--fisher", stdin=table)[1]
    assert "--fisher" in run("test", "--statistic", "fisher", stdin=table)[1]


def test_a_line_for_each_pair(run):
    options = "--upper", 1, "--statistic", "pairs", "--n-resamples", 499, "--seed", 3
    cells = [[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 1, 0], [0, 0, 0, 1, 1]]
    expected = ctables.monte_carlo_test(cells, "pairs", upper=1, n_resamples=499, rng=3)
    pairs = np.triu_indices(4, 1)
    entries = json.loads(run("test", *options, "--json", stdin=SPECIES)[0])["entries"]
    lines = list(csv.DictReader(run("test", *options, "--format", "csv", stdin=SPECIES)[0].splitlines()))
    for name, values in {
        "observed": expected.statistic[pairs],
        "null_mean": expected.null_mean[pairs],
        "effect_size": expected.effect_size[pairs],
        "pvalue": expected.pvalue[pairs],
        "bh": stats.false_discovery_control(expected.pvalue[pairs]),
    }.items():
        assert (
            [entry[name] for entry in entries]
            == [float(line[name]) for line in lines]
            == pytest.approx(values)
        )
    assert (entries[1]["row"], entries[1]["column"], lines[1]["column"]) == ("wren", "=jay", "'=jay")
    text = run("test", *options, stdin=SPECIES)[0].splitlines()
    assert "uniform" in text[0]
    assert [line.split()[:3] for line in text[-6:-4]] == [["wren", "rook", "2"], ["wren", "=jay", "1"]]


def test_the_help_lists_methods_and_statistics(run):
    starts = {line.split()[0] for line in run("test", "--help")[0].splitlines() if len(line.split()) > 2}
    assert {*NAMES, "auto", "chain", "weighted", "records"} <= starts
    assert "bitwise" in run("sample", "--help")[0]
    assert "cycles" in run("count", "--help")[0]


def test_the_first_error_names_all_that_a_binary_test_needs(run):
    err = run("test", "--statistic", "nodf", stdin=TABLE, status=1)[1]
    assert "--upper 1" in err
    assert "--binary" in err
    run("test", "--statistic", "nodf", "--upper", 1, "--binary", stdin=SPECIES.replace(b"1", b"3"))


def test_advice_can_be_pasted_into_a_shell(run):
    contents = b's,a,b,"soil, wet",lab no\nx,1,2,clay,7\ny,3,4,loam,9\nz,5,0,clay,8\n'
    advice = run("show", stdin=contents, status=1)[1].split("; pass ")[1].split(" or ")[0]
    assert "shape: 3x2" in run("show", *shlex.split(advice), stdin=contents)[0]


def test_a_hollow_file_is_shown_but_not_sampled(run):
    hollow = b"%%MatrixMarket matrix coordinate integer general\n199999999 199999999 2\n2 1 7\n99 99 1\n"
    shown = json.loads(run("show", "--json", stdin=hollow)[0])
    assert (shown["total"], shown["corner"][1][0]) == (8, 7)
    assert "but 2 entries" in run("sample", stdin=hollow, status=1)[1]


def test_missing_cells_stay_empty(run):
    contents, options = b"site,a,b,c\nx,NA,2,1\ny,3,,4\nz,1,2,2\n", ("--blank", "missing")
    margins, upper = ([3, 7, 5], [4, 4, 7]), [[0, np.inf, np.inf], [np.inf, 0, np.inf], [np.inf] * 3]
    assert "missing: 2 cells" in run("show", *options, stdin=contents)[0]
    assert int(run("count", *options, stdin=contents)[0]) == ctables.count(*margins, upper=upper)
    out, err = run("sample", *options, "--lower", 1, "--size", 40, "--json", stdin=contents)
    assert ((np.array(json.loads(out)["tables"]) == 0) == (np.array(upper) == 0)).all()
    assert "left out 2 missing cells" in err
    expected = ctables.monte_carlo_test([[0, 2, 1], [3, 0, 4], [1, 2, 2]], "chi2", upper=upper, rng=1)
    assert (
        json.loads(run("test", *options, "--seed", 1, "--json", stdin=contents)[0])["pvalue"]
        == expected.pvalue
    )


KITE = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5)]


def test_symmetric_tables(run):
    expected = ctables.sample([3, 2, 4], size=9, symmetric=True, rng=1)
    out, _ = run("sample", "--rows", "3,2,4", "--symmetric", "--size", 9, "--seed", 1, "--json")
    assert json.loads(out)["tables"] == expected.tolist()
    assert run("count", "--rows", "1,1,1", "--symmetric")[0] == "4\n"  # the involutions
    assert run("count", "--rows", "1,1,1,1", "--graph")[0] == "3\n"  # the perfect matchings
    assert run("count", "--rows", "1,1,1,1", "--cols", "1,1,1,1", "--graph")[0] == "9\n"  # the derangements
    assert "equal its transpose" in run("sample", "--symmetric", stdin=b"7,2,0\n0,9,2\n2,0,8\n", status=1)[1]


@pytest.mark.parametrize(
    ("start", "options", "undirected"),
    [("", [], False), ("", ["--symmetric"], True), ("% sym unweighted\n", [], True)],
)
def test_a_file_of_edges_is_a_graph(run, start, options, undirected):
    edges = (start + "".join(f"{a} {b}\n" for a, b in KITE)).encode()
    out, err = run("sample", "--graph", *options, "--size", 30, "--seed", 1, "--json", stdin=edges)
    tables = np.array(json.loads(out)["tables"])
    assert (tables.sum(axis=2) == ([2, 2, 3, 2, 1] if undirected else [2, 1, 1, 1, 0])).all()
    assert (tables.max(), np.trace(tables, axis1=1, axis2=2).max()) == (1, 0)
    assert (tables == tables.transpose(0, 2, 1)).all() == undirected == ("graph is undirected" in err)
    assert ("symmetric=True" in run("count", "--layout", "edges", stdin=edges)[1]) == bool(start)
    if undirected:
        out, _ = run("test", "--graph", *options, "--statistic", "triangles", "--json", stdin=edges)
        assert json.loads(out)["statistic"] == 1


@pytest.mark.parametrize("method", ["near_exact", "chain"])
def test_a_method_that_is_not_exact_is_named(run, method):
    out, err = run("sample", "--method", method, "--size", 5, "--seed", 1, "--json", stdin=TABLE)
    assert (
        json.loads(out)["tables"] == ctables.sample([10, 15], [10, 10, 5], 5, method=method, rng=1).tolist()
    )
    assert f"not exact: they come from the method {method}" in err


def test_a_refusal_offers_no_exact(run):
    sums = ",".join(["12"] * 60)
    options = (
        "sample",
        "--rows",
        sums,
        "--cols",
        sums,
        "--max-attempts",
        1,
        "--size",
        20,
        "--seed",
        1,
        "--json",
    )
    assert "use --no-exact" in run(*options, status=1)[1]
    out, err = run(*options, "--no-exact")
    assert (np.sum(json.loads(out)["tables"], axis=1) == 12).all()
    assert json.loads(out)["exact"] == ("not exact" not in err)
    assert not run("sample", "--no-exact", stdin=TABLE)[1]
