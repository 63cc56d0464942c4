"""The command line's options and help."""

import argparse
import csv
import textwrap
from collections.abc import Mapping
from typing import Any, NoReturn

from .. import __version__
from .._base.problem import NAMED_LAWS
from .._inference.resampling import TEST_METHODS
from .._inference.result import ALTERNATIVES
from .._inference.statistics import DESCRIPTIONS, NAMES
from .._reading.options import LAYOUTS, TOTALS
from .._sampling.methods import METHODS
from . import values
from .output import FORMATS

_WIDTH = 79
_EXAMPLES = {
    "show": """\
  ctables show table.csv                              what is read from a file
  ctables show cases.csv --columns gene,sample        the table that two fields of a list make""",
    "sample": """\
  ctables sample table.csv                            one uniform table with the same margins
  ctables sample table.csv --size 1000 -o null.npy    many of them, to a file
  ctables sample --rows 3,2 --cols 1,4 --seed 1       from margins alone
  ctables sample sites.xlsx --binary --upper 1        a table of presence and absence
  ctables sample edges.txt --graph -o null.mtx        a graph with the same degrees""",
    "count": """\
  ctables count table.csv                             the exact number of tables
  ctables count --rows 2,2 --cols 1,1,1,1 --upper 1   of binary tables
  ctables count large.csv --estimate                  where an exact count costs too much""",
    "test": """\
  ctables test table.csv --law hypergeometric         the chi-square test of independence
  ctables test table.csv --fisher                     Fisher's exact test
  ctables test table.csv --volume --plot null.png     the volume test, with a plot
  ctables test sites.csv --binary --upper 1 --statistic nodf
  ctables test genes.csv --upper 1 --statistic pairs --alternative less -o pairs.tsv""",
}
_SAMPLING_METHODS = {
    "auto": "the quickest exact method; with --no-exact, maybe one of the next two, with a note",
    "near_exact": "not exact: independent weighted tables, thinned under a measured ceiling",
    "chain": "not exact: tables from a Markov chain, after a measured burn-in and thinning",
    "approximate": "not exact, but quick at any size",
}


class _Parser(argparse.ArgumentParser):
    command: str | None = None

    def format_help(self) -> str:
        """The lists at the end are made only now, since that of counting loads gmpy2."""
        if self.command is not None:
            self.epilog = _epilog(self.command)
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ctables: error: {message}; see '{self.prog} --help'\n")


def _glossary(title: str, entries: Mapping[str, str]) -> str:
    lines = (
        textwrap.fill(words, _WIDTH, initial_indent=f"  {name:14}", subsequent_indent=" " * 16)
        for name, words in entries.items()
    )
    return f"{title}:\n" + "\n".join(lines) + "\n\n"


def _methods(command: str) -> str:
    if command == "count":
        from .._counting.choice import METHODS as COUNT_METHODS

        described, names = {"auto": "the quickest method"}, list(COUNT_METHODS)
    elif command == "test":
        described = {
            "auto": "the quickest exact method; if none is affordable, weighted or chain, with a note"
        }
        described |= {"approximate": _SAMPLING_METHODS["approximate"]} | TEST_METHODS
        names = [name for name in METHODS if name != "near_exact"]
    else:
        described, names = _SAMPLING_METHODS, list(METHODS)
    others = ", ".join(name for name in names if name not in described)
    return _glossary("methods", described | {"exact ones": f"each for some problems only: {others}"})


def _epilog(command: str) -> str:
    statistics = _glossary("statistics", DESCRIPTIONS) if command == "test" else ""
    methods = "" if command == "show" else _methods(command)
    return f"{statistics}{methods}{_glossary('layouts', LAYOUTS)}examples:\n{_EXAMPLES[command]}"


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    takes_margins = name in ("sample", "count")
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        usage=f"%(prog)s {'(FILE | --rows SUMS --cols SUMS)' if takes_margins else 'FILE'} [options]",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        prog=f"ctables {name}",
    )
    parser.command = name
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a table or a list: CSV, TSV, text, xlsx, npy, npz, Matrix Market, BIOM, mothur, SNAP or "
        "KONECT, maybe in gzip; - is standard input",
    )
    if takes_margins:
        parser.add_argument("--rows", type=values.margin, metavar="SUMS", help="row sums, such as 3,2")
        parser.add_argument("--cols", type=values.margin, metavar="SUMS", help="column sums, such as 1,4")
    return parser


def _add_problem(parser: argparse.ArgumentParser, random: bool) -> None:
    add = parser.add_argument_group("the tables").add_argument
    if random:
        add("--law", choices=NAMED_LAWS, help="default: uniform; hypergeometric is the law of independence")
    add("--lower", metavar="BOUND", help="the least value of a cell: a number, or a file with one for each")
    add("--upper", metavar="BOUND", help="the greatest, likewise; 1 gives binary tables, inf is no bound")
    add("--zero-diagonal", action="store_true", help="keep the diagonal at 0")
    add("--symmetric", action="store_true", help="tables that equal their transposes; needs no --cols")
    add("--graph", action="store_true", help="--upper 1 --zero-diagonal, and --symmetric if undirected")
    add("--real", action="store_true", help="real cells in place of whole ones")

    add = parser.add_argument_group("the computation").add_argument
    add("--method", default="auto", help="one of the methods below; default: auto")
    add("--seed", type=values.whole, metavar="N", help="makes the result repeatable")
    add("--workers", type=int, default=1, metavar="N", help="threads, or -1 for all cores; default: 1")
    if random:
        add("--max-attempts", type=values.whole, metavar="N", help="the most attempts for one table")
    add("--max-memory", type=values.size_in_bytes, metavar="SIZE", help="for the set-up; default: 2G")


def _names(text: str) -> list[str]:
    """Separated by commas. One that has a comma in it is in quotation marks."""
    return [name for line in csv.reader(text.splitlines(), skipinitialspace=True) for name in line if name]


def _add_files(parser: argparse.ArgumentParser, command: str) -> None:
    add, formats = parser.add_argument_group("output").add_argument, FORMATS[command]
    endings = ", ".join(".txt" if form == "text" else f".{form}" for form in formats)
    add("-o", "--output", metavar="FILE", help=f"a file ({endings}), replaced only on success")
    add(
        "--format",
        choices=FORMATS["sample"],
        metavar="FORMAT",
        help=f"{', '.join(formats)}; overrides the ending",
    )
    add("--json", dest="format", action="store_const", const="json", help="the same as --format json")

    add = parser.add_argument_group("changing FILE's table").add_argument
    add("--binary", action="store_true", help="turn counts into presence and absence")
    add("--transpose", action="store_true", help="swap rows and columns, in files of bounds too")

    add = parser.add_argument_group("reading FILE (detected; 'ctables show FILE' tells how)").add_argument
    add("--layout", choices=tuple(LAYOUTS), help="see below")
    add(
        "--columns", type=values.names, metavar="ROW,COLUMN[,COUNT]", help="a list's fields: names or numbers"
    )
    add("--drop", type=_names, metavar="COLUMNS", help="a table's columns to leave out: names or numbers")
    add(
        "--blank",
        type=lambda text: 0 if text == "0" else text,
        choices=(0, "missing"),
        help="read empty cells as 0; or leave them out, with NA, NaN and '.'",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds labels")
    add("--row-labels", action=argparse.BooleanOptionalAction, help="whether the first column does")
    add("--totals", choices=TOTALS, help="which totals to drop")
    add("--delimiter", type=values.delimiter, metavar="CHARACTER", help="between cells; also tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", metavar="NAME", help="of a workbook; or the label in a mothur file")
    add("--skip-rows", type=values.whole, default=0, metavar="N", help="lines to ignore at the top")


def _among(text: str) -> int | list[str]:
    return int(text) if text.isdecimal() else _names(text)


def _add_test(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--statistic", choices=NAMES, metavar="NAME", help="one of the statistics below; default: chi2")
    add(
        "--among",
        type=_among,
        metavar="ROWS",
        help="the rows that pairs and cells report on: labels, or numbers from 1, with commas between; or "
        "one number K, for the K rows with the largest sums",
    )
    add("--fisher", action="store_true", help="Fisher's exact test of independence")
    side = parser.add_mutually_exclusive_group().add_argument
    side("--alternative", choices=ALTERNATIVES, help="default: greater, but two-sided with --fisher")
    side("--volume", action="store_true", help="the volume test: chi2, uniform, less")
    add("--n-resamples", "--size", type=values.whole, default=9999, metavar="N", help="default: 9999")
    add("--plot", metavar="FILE", help="save the null distribution, or a heat map: .png, .pdf or .svg")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ctables",
        description="Exact random tables with given row and column sums, their counts, and tests on them.",
        epilog="examples:\n" + "\n".join(text.splitlines()[0] for text in _EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ctables {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    _command(commands, "show", "tell what is read from a file: its layout, shape and total, and a corner")

    summary = "draw tables with the margins of a table, or with given margins"
    sample = _command(commands, "sample", summary)
    sample.add_argument("--size", type=values.whole, metavar="N", help="how many tables; default: one")
    sample.add_argument("--sparse", action="store_true", help="write only the cells that are not 0")
    sample.add_argument(
        "--exact",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="--no-exact allows other tables where exact ones cost several times as much",
    )
    _add_problem(sample, True)

    summary = "count the tables with these margins; with --real, give their volume"
    count = _command(commands, "count", summary)
    count.add_argument("--estimate", action="store_true", help="estimate it, with a 95%% interval")
    count.add_argument(
        "--rtol", type=float, default=0.01, help="the estimate's relative error; default: 0.01"
    )
    _add_problem(count, False)

    summary = "give the p-value of a table among those with its margins"
    test = _command(commands, "test", summary)
    _add_test(test)
    _add_problem(test, True)

    for name, command in commands.choices.items():
        _add_files(command, name)
    return parser
