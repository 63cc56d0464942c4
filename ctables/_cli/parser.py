"""The command line's options and help."""

import argparse
import re
from fractions import Fraction
from typing import Any, NoReturn

from .. import __version__
from .._base.problem import NAMED_LAWS
from .._inference.result import ALTERNATIVES
from .._inference.statistics import NAMES
from .._reading.options import TOTALS as CHOICES

FORMATS = ("text", "csv", "json", "npy")

_EXAMPLES = {
    "sample": """\
  ctables sample table.csv                            one uniform table with the same margins
  ctables sample table.csv --size 1000 -o null.npy    many of them, to a file
  ctables sample --rows 3,2 --cols 1,4 --seed 1       from margins alone
  ctables sample sites.xlsx --upper 1                 a binary table""",
    "count": """\
  ctables count table.csv                             the exact number of tables
  ctables count --rows 2,2 --cols 1,1,1,1 --upper 1   of binary tables
  ctables count large.csv --estimate                  where an exact count costs too much""",
    "test": """\
  ctables test table.csv --law hypergeometric         the chi-square test of independence
  ctables test table.csv --volume --plot null.png     the volume test, with a plot
  ctables test sites.csv --upper 1 --statistic c_score""",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ctables: error: {message}; see '{self.prog} --help'\n")


def number(text: str) -> int | Fraction:
    """A number, exactly. Raises ValueError if `text` is none."""
    try:
        if re.search(r"[eE][-+]?\d{4}", text):
            raise ValueError(text)
        value = Fraction(text)
    except ZeroDivisionError:
        raise ValueError(text) from None
    return value.numerator if value.denominator == 1 else value


def _margin(text: str) -> list[int | Fraction]:
    try:
        return [number(item) for item in re.split(r"\s*,\s*|\s+", text.strip())]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers such as 3,2") from None


def _whole(text: str) -> int:
    try:
        if isinstance(value := number(text), int) and value >= 0:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a non-negative whole number")


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _command(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=summary[0].upper() + summary[1:] + ".",
        usage=f"%(prog)s {'FILE' if name == 'test' else '(FILE | --rows SUMS --cols SUMS)'} [options]",
        epilog="examples:\n" + _EXAMPLES[name],
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        prog=f"ctables {name}",
    )
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="CSV, TSV, text, xlsx, npy, or - for standard input"
    )
    if name != "test":
        parser.add_argument("--rows", type=_margin, metavar="SUMS", help="row sums, such as 3,2")
        parser.add_argument("--cols", type=_margin, metavar="SUMS", help="column sums, such as 1,4")
    return parser


def _add_shared(parser: argparse.ArgumentParser, random: bool, methods: str) -> None:
    add = parser.add_argument_group("the tables").add_argument
    if random:
        add("--law", choices=NAMED_LAWS, default="uniform", help="default: uniform")
    add(
        "--lower",
        metavar="BOUND",
        help="the least value of a cell: a number, or a file with one for each cell",
    )
    add(
        "--upper",
        metavar="BOUND",
        help="the greatest value, likewise; 1 gives binary tables, inf is no bound",
    )
    add("--zero-diagonal", action="store_true", help="keep the diagonal at 0")
    add("--real", action="store_true", help="real cells in place of whole ones")

    add = parser.add_argument_group("the computation").add_argument
    add("--method", default="auto", help=f"default: auto, which is exact{methods}")
    add("--seed", type=_whole, metavar="N", help="makes the result repeatable")
    add("--workers", type=int, default=1, metavar="N", help="threads, or -1 for all cores; default: 1")
    if random:
        add("--max-attempts", type=_whole, metavar="N", help="the most attempts for one table")
    add("--max-memory", type=_whole, metavar="BYTES", help="the most memory for the set-up; default: 2 GiB")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="a .csv, .json, .npy or .txt file, replaced only on success")
    add("--format", choices=FORMATS, help="overrides the choice by extension")
    add("--json", dest="format", action="store_const", const="json", help="the same as --format json")

    add = parser.add_argument_group(
        "reading FILE (detected, unless a message asks for one of these)"
    ).add_argument
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row holds labels")
    add("--row-labels", action=argparse.BooleanOptionalAction, help="whether the first column does")
    add("--totals", choices=CHOICES, help="which totals to drop")
    add("--delimiter", type=_delimiter, metavar="CHARACTER", help="between cells; also 'tab' or 'space'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1251")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--skip-rows", type=_whole, default=0, metavar="N", help="lines to ignore at the top")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ctables",
        description="Exact random tables with given row and column sums, their counts, and tests on them.",
        epilog="examples:\n" + "\n".join(text.splitlines()[0] for text in _EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"ctables {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    sample = _command(commands, "sample", "draw tables with the margins of a table, or with given margins")
    sample.add_argument("--size", type=_whole, metavar="N", help="how many tables; default: one")
    _add_shared(sample, True, "")

    count = _command(commands, "count", "count the tables with these margins; with --real, give their volume")
    count.add_argument("--estimate", action="store_true", help="estimate it, with a 95%% interval")
    count.add_argument(
        "--rtol", type=float, default=0.01, help="the estimate's relative error; default: 0.01"
    )
    _add_shared(count, False, "")

    test = _command(commands, "test", "give the Monte Carlo p-value of a table among those with its margins")
    test.add_argument("--statistic", choices=NAMES, default="chi2", help="default: chi2")
    side = test.add_mutually_exclusive_group()
    side.add_argument("--alternative", choices=ALTERNATIVES, default="greater", help="default: greater")
    side.add_argument("--volume", action="store_true", help="the volume test: chi2, uniform, less")
    test.add_argument("--n-resamples", "--size", type=_whole, default=9999, metavar="N", help="default: 9999")
    test.add_argument(
        "--plot", metavar="FILE", help="save a plot of the null distribution: .png, .pdf or .svg"
    )
    _add_shared(test, True, "; 'weighted' is importance sampling")
    return parser
