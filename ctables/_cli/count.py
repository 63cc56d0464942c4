"""`ctables count`: the number of tables, or their volume, exactly or by an estimate."""

from argparse import Namespace
from fractions import Fraction
from typing import Any

from .._base.progress import progress_bar
from .._base.workers.parallel import thread_count
from .._counting.exact import count, volume
from .._estimates.estimate import estimate_count, estimate_volume
from . import inputs
from .output import choose_format, destination
from .records import record


def _digits(value: int | Fraction | float) -> str:
    """Python's own `str` refuses integers of more than 4300 digits."""
    import gmpy2

    return repr(value) if isinstance(value, float) else str(gmpy2.mpq(value.numerator, value.denominator))


def _exact(problem: inputs.Given, arguments: Namespace) -> tuple[dict[str, Any], str]:
    options = {"max_memory": arguments.max_memory}
    if arguments.real:
        text = _digits(volume(problem.rows, problem.cols, **options))
    else:
        text = _digits(
            count(problem.rows, problem.cols, method=arguments.method, **options, **problem.bounds)
        )
    return {"volume" if arguments.real else "count": text}, text


def _estimated(problem: inputs.Given, arguments: Namespace) -> tuple[dict[str, Any], str]:
    options = {name: getattr(arguments, name) for name in ("rtol", "workers", "max_memory")}
    if arguments.real:
        estimate = estimate_volume(problem.rows, problem.cols, rng=arguments.seed, **options)
    else:
        estimate = estimate_count(problem.rows, problem.cols, rng=arguments.seed, **options, **problem.bounds)
    text = str(estimate)
    return {
        "estimate": text.split()[0],
        "log": estimate.log,
        "log_interval": tuple(estimate.log_interval),
    }, text


def run(arguments: Namespace) -> None:
    form = choose_format(arguments, "text")
    thread_count(arguments.workers)
    if arguments.method != "auto" and (arguments.real or arguments.estimate):
        raise ValueError("--method is for exact counts, so it does not go with --real or --estimate")
    problem = inputs.given(arguments)
    if arguments.real and any(value is not None and value is not False for value in problem.bounds.values()):
        raise ValueError("the volume of real tables takes no bounds, missing cells or symmetry")
    with destination(arguments.output) as write:
        with inputs.minding_presence(problem, arguments), progress_bar(None, True, "counting"):
            fields, text = (_estimated if arguments.estimate else _exact)(problem, arguments)
        problem.tell_size()
        write(record(form, fields | problem.size, text))
