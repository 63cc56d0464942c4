"""The subcommands. Each opens its output first, so that a wrong path costs no work."""

import io
import json
import os
from argparse import Namespace
from collections.abc import Generator
from contextlib import ExitStack, closing
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

import ctables

from .._base.inputs import Array
from .._base.problem import make_budget, make_problem
from .._base.progress import progress_bar
from .._base.streams import draw_key
from .._base.workers.parallel import thread_count
from .._inference.monte_carlo import monte_carlo_test
from .._sampling.drawer import Drawer
from . import inputs
from .formats import WRITERS, Draws
from .output import choose_format, destination, replacing


def _runs(drawer: Drawer, count: int, arguments: Namespace) -> Generator[Array, None, None]:
    runs = drawer.map(np.asarray, count, draw_key(arguments.seed), arguments.workers)
    with closing(runs), progress_bar(count, True) as advance:
        for run in runs:
            yield run
            advance(len(run))


def sample(arguments: Namespace) -> None:
    form = choose_format(arguments.output, arguments.format, "csv")
    thread_count(arguments.workers)
    rows, cols, table = inputs.margins(arguments)
    bounds = inputs.bounds(arguments, (len(rows), len(cols)), table)
    problem = make_problem(rows, cols, arguments.law, bounds["lower"], bounds["upper"], arguments.real)
    count = 1 if arguments.size is None else arguments.size
    labels = (None, None) if table is None else (table.row_labels, table.col_labels)
    with destination(arguments.output) as write:
        with progress_bar(None, True, "setting up"):
            budget = make_budget(count, arguments.max_attempts, arguments.max_memory)
            drawer = Drawer(problem, arguments.method, budget)
        with closing(_runs(drawer, count, arguments)) as runs:
            first = list(islice(runs, 1))  # if drawing fails at once, nothing has been written
            plain = all(label.isascii() for side in labels for label in side or ())
            if form == "csv" and arguments.output not in (None, "-") and not plain:
                write("\ufeff")  # without it, Excel takes UTF-8 for a legacy code page
            for piece in WRITERS[form](Draws(drawer, arguments.size, *labels), chain(first, runs)):
                write(piece)


def _record(form: str, fields: dict[str, Any], text: str) -> str:
    """One result, as a line of JSON, as two lines of CSV, or in words."""
    if form == "json":
        return json.dumps(fields) + "\n"
    if form == "text":
        return text + "\n"
    flat: dict[str, Any] = {}
    for name, value in fields.items():
        flat |= (
            {f"{name}_low": value[0], f"{name}_high": value[1]} if isinstance(value, tuple) else {name: value}
        )
    return ",".join(flat) + "\n" + ",".join(map(str, flat.values())) + "\n"


def _digits(value: int | Fraction | float) -> str:
    """Python's own `str` refuses integers of more than 4300 digits."""
    import gmpy2

    return repr(value) if isinstance(value, float) else str(gmpy2.mpq(value.numerator, value.denominator))


def count(arguments: Namespace) -> None:
    form = choose_format(arguments.output, arguments.format, "text")
    if form == "npy":
        raise ValueError("a count does not fit in an npy file; write .json, .csv or .txt")
    thread_count(arguments.workers)
    rows, cols, table = inputs.margins(arguments)
    options = inputs.bounds(arguments, (len(rows), len(cols)), table)
    if arguments.real:
        if any(bound is not None for bound in options.values()):
            raise ValueError("the volume of real tables takes no bounds")
        options = {}
    if arguments.method != "auto" and (arguments.real or arguments.estimate):
        raise ValueError("--method is for exact counts, so it does not go with --real or --estimate")
    name = "volume" if arguments.real else "count"
    with destination(arguments.output) as write:
        with progress_bar(None, True, "counting"):
            if arguments.estimate:
                estimate = (ctables.estimate_volume if arguments.real else ctables.estimate_count)(
                    rows,
                    cols,
                    rtol=arguments.rtol,
                    rng=arguments.seed,
                    workers=arguments.workers,
                    max_memory=arguments.max_memory,
                    **options,
                )
                text = str(estimate)
                fields = {
                    "estimate": text.split()[0],
                    "log": estimate.log,
                    "log_interval": tuple(estimate.log_interval),
                }
                if estimate.log == -np.inf:  # JSON has no infinity
                    fields = {"estimate": "0", "log": None, "log_interval": (None, None)}
            else:
                exact = ctables.volume if arguments.real else partial(ctables.count, method=arguments.method)
                text = _digits(exact(rows, cols, max_memory=arguments.max_memory, **options))
                fields = {name: text}
        write(_record(form, fields, text))


def _figure(path: str) -> tuple[Any, str]:
    """An empty figure that needs no screen, and the format that `path` asks for."""
    from .._inference.plot import new_figure

    figure, form = new_figure(), os.path.splitext(path)[1][1:].lower()
    if form not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot needs a file name that ends in .png, .pdf or .svg, not {path!r}")
    return figure, form


def test(arguments: Namespace) -> None:
    form = choose_format(arguments.output, arguments.format, "text")
    if arguments.volume and (arguments.law, arguments.statistic) != ("uniform", "chi2"):
        raise ValueError("--volume fixes the law and the statistic; for others, pass --alternative less")
    if form == "npy" and arguments.method == "weighted":
        raise ValueError("an npy file of null values would lack their weights; write .json, .csv or .txt")
    table = inputs.observed_table(arguments)
    alternative = "less" if arguments.volume else arguments.alternative
    passed = ("law", "real", "n_resamples", "method", "workers", "max_attempts", "max_memory")
    options = {name: getattr(arguments, name) for name in passed} | inputs.bounds(
        arguments, table.shape, table
    )
    with ExitStack() as stack:
        write = stack.enter_context(destination(arguments.output))
        if arguments.plot:
            figure, image_format = _figure(arguments.plot)
            image = stack.enter_context(replacing(arguments.plot))
        result = monte_carlo_test(
            table, arguments.statistic, alternative=alternative, rng=arguments.seed, progress=True, **options
        )
        if arguments.plot:
            result.plot(figure.subplots())
            figure.savefig(image, format=image_format, dpi=150)
        if form == "npy":
            np.save(file := io.BytesIO(), result.null_distribution)
            write(file.getvalue())
            return
        fields = {
            name: getattr(result, name)
            for name in ("statistic", "pvalue", "pvalue_interval", "effective_sample_size")
        }
        fields |= {"statistic_name": arguments.statistic, "alternative": alternative}
        fields |= {name: options[name] for name in ("law", "method", "n_resamples")}
        write(_record(form, fields, str(result)))


COMMANDS = {"sample": sample, "count": count, "test": test}
