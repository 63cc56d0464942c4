"""`ctables test`: a Monte Carlo test, or Fisher's."""

import io
import os
import shutil
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.inputs import as_size
from .._base.wording import spelled_by
from .._inference.fisher import fisher_test
from .._inference.monte_carlo import monte_carlo_test
from .._inference.result import MonteCarloResult
from .._inference.statistics import ARRAYS
from . import entries, inputs
from .advice import as_flag
from .output import check_apart, choose_format, destination, replacing
from .records import byte_order_mark, record

_NOT_FOR_FISHER = (
    "statistic",
    "among",
    "volume",
    "lower",
    "upper",
    "graph",
    "zero_diagonal",
    "symmetric",
    "real",
    "plot",
    "max_attempts",
    "max_memory",
)
_OTHER_LINES, _FEWEST_LINES = 6, 10
_NO_WEIGHTS = "an npy file of null values would lack their weights; write .json, .csv or .txt"


def _check(arguments: Namespace, form: str) -> None:
    as_size("n_resamples", arguments.n_resamples, 1)
    if arguments.fisher:
        extra = [as_flag(name) for name in _NOT_FOR_FISHER if getattr(arguments, name, None)]
        extra += ["--law uniform"] * (arguments.law == "uniform") + ["--method"] * (
            arguments.method != "auto"
        )
        if extra:
            raise ValueError(f"--fisher is a whole test, of independence, so it does not go with {extra[0]}")
    if arguments.volume and (arguments.law or "uniform", arguments.statistic or "chi2") != (
        "uniform",
        "chi2",
    ):
        raise ValueError("--volume fixes the law and the statistic; for others, pass --alternative less")
    if form == "npy" and (arguments.fisher or arguments.statistic in ARRAYS):
        raise ValueError("this test keeps no null distribution for an npy file; write .json, .csv or .txt")
    if form == "npy" and arguments.method == "weighted":
        raise ValueError(_NO_WEIGHTS)
    if arguments.plot:
        check_apart(arguments.plot, arguments.output)


@contextmanager
def _plotting(path: str | None) -> Iterator[Callable[[MonteCarloResult], None]]:
    """Checks the path first, so that a wrong one costs no work. The figure needs no screen."""
    if not path:
        yield lambda result: None
        return
    from .._inference.plot import new_figure

    figure, form = new_figure(), os.path.splitext(path)[1][1:].lower()
    if form not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot needs a file name that ends in .png, .pdf or .svg, not {path!r}")
    with replacing(path) as image:

        def draw(result: MonteCarloResult) -> None:
            result.plot(figure.subplots())
            figure.savefig(image, format=form, dpi=150)

        yield draw


def _fisher(problem: inputs.Given, arguments: Namespace, form: str) -> Iterator[str | bytes]:
    settings = {"alternative": arguments.alternative or "two-sided", "n_resamples": arguments.n_resamples}
    result = fisher_test(
        problem.table, rng=arguments.seed, workers=arguments.workers, progress=True, **settings
    )
    fields = {"pvalue": result.pvalue, "pvalue_interval": result.pvalue_interval, "exact": result.exact}
    fields |= settings | {"law": "hypergeometric"} | problem.size | {"log_pvalue": result.log_pvalue}
    if result.odds_ratio_interval:
        fields |= {"odds_ratio": result.odds_ratio, "odds_ratio_interval": result.odds_ratio_interval}
    return iter([record(form, fields, str(result))])


def _settings(arguments: Namespace) -> dict[str, Any]:
    return {
        "alternative": "less" if arguments.volume else arguments.alternative or "greater",
        "law": arguments.law or "uniform",
        "method": arguments.method,
        "n_resamples": arguments.n_resamples,
    }


def _of_array(
    result: MonteCarloResult, fields: dict[str, Any], arguments: Namespace, form: str
) -> Iterator[str]:
    """A terminal gets a screenful of the smallest p-values, and anything else all entries in order."""
    with spelled_by(as_flag):
        summary, places = result._in_words(with_leaders=False), result._places
    if form == "text" and arguments.output in (None, "-") and sys.stdout.isatty():
        width, height = shutil.get_terminal_size()
        taken = sum(1 + len(line) // width for line in summary.splitlines()) + _OTHER_LINES
        places = result._ranked(max(_FEWEST_LINES, height - taken))
    yield from entries.pieces(form, result._entries(places), fields, summary)
    if rest := len(result._places) - len(places):
        yield f"... and {rest:,} more; --output FILE.csv writes them all\n"


def _among(among: int | list[str] | None, problem: inputs.Given) -> int | list[str] | list[int] | None:
    """A list has labels, or else the rows' numbers from 1."""
    labels = (problem.table and problem.table.row_labels) or ()
    if not isinstance(among, list) or {*among} <= {*labels} or not all(map(str.isdecimal, among)):
        return among
    if wrong := [item for item in among if not 1 <= int(item) <= len(problem.rows)]:
        raise ValueError(f"--among has {wrong[0]}, but the rows are numbered from 1 to {len(problem.rows)}")
    return [int(item) - 1 for item in among]


def _pieces(
    result: MonteCarloResult, problem: inputs.Given, arguments: Namespace, form: str
) -> Iterator[str | bytes]:
    """Released fields keep their order, and new ones follow."""
    settings = {"statistic_name": arguments.statistic or "chi2"} | _settings(arguments)
    if arguments.method == "auto" and result.method != "exact":
        settings["method"] = result.method

    def of_result(*names: str) -> dict[str, Any]:
        return {name: getattr(result, name) for name in names}

    about = {"method_used": result.method} | problem.size
    if result.null_distribution is None:
        table = problem.table
        yield byte_order_mark(form, arguments.output, *(table.row_labels, table.col_labels) if table else ())
        yield from _of_array(result, of_result("effective_sample_size") | settings | about, arguments, form)
    elif form == "npy":
        if result.weights is not None:
            raise ValueError(f"the p-value is {result.pvalue:.4g}, but {_NO_WEIGHTS}, or pass --method chain")
        np.save(file := io.BytesIO(), result.null_distribution)
        yield file.getvalue()
    else:
        fields = of_result("statistic", "pvalue", "pvalue_interval", "effective_sample_size") | settings
        yield record(form, fields | of_result("null_mean", "null_std", "effect_size") | about, str(result))


def _monte_carlo(problem: inputs.Given, arguments: Namespace, form: str) -> Iterator[str | bytes]:
    """The plot is saved before anything is written, since the reader of a pipe may end the run."""
    options = {name: getattr(arguments, name) for name in ("real", "workers", "max_attempts", "max_memory")}
    options |= _settings(arguments) | problem.bounds | {"among": _among(arguments.among, problem)}
    with _plotting(arguments.plot) as draw, inputs.minding_presence(problem, arguments):
        statistic = arguments.statistic or "chi2"
        result = monte_carlo_test(problem.table, statistic, rng=arguments.seed, progress=True, **options)
        draw(result)
    if arguments.law is None and not (
        arguments.volume or arguments.real or result._binary or "symmetric" in options
    ):
        inputs.note("the null law is uniform; --law hypergeometric is the test of independence")
    return _pieces(result, problem, arguments, form)


def run(arguments: Namespace) -> None:
    form = choose_format(arguments, "text")
    _check(arguments, form)
    problem = inputs.given(arguments)
    with destination(arguments.output) as write:
        pieces = (_fisher if arguments.fisher else _monte_carlo)(problem, arguments, form)
        problem.tell_size()
        for piece in pieces:
            write(piece)
