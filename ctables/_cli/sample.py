"""`ctables sample`: tables, written as they are drawn."""

from argparse import Namespace
from collections.abc import Generator
from contextlib import closing
from itertools import chain, islice
from typing import Any

from .._base.inputs import as_size
from .._base.problem import make_problem, sampling_budget
from .._base.progress import progress_bar
from .._base.streams import draw_key
from .._base.workers.parallel import thread_count
from .._sampling.drawer import Drawer
from . import inputs
from .formats import SPARSE_WRITERS, WRITERS, Draws
from .output import choose_format, destination
from .records import byte_order_mark


def _runs(drawer: Drawer, count: int, sparse: bool, arguments: Namespace) -> Generator[Any, None, None]:
    runs = drawer.map(lambda run: run, count, draw_key(arguments.seed), arguments.workers, sparse)
    with closing(runs), progress_bar(count, True) as advance:
        for run in runs:
            yield run
            advance(len(run))


def run(arguments: Namespace) -> None:
    form = choose_format(arguments, "mtx", "mtx") if arguments.sparse else choose_format(arguments, "csv")
    sparse = arguments.sparse or form == "mtx"
    if sparse and form not in SPARSE_WRITERS:
        raise ValueError(f"--sparse does not go with {form} output; write .mtx, .csv or .tsv")
    thread_count(arguments.workers)
    count = 1 if arguments.size is None else as_size("size", arguments.size)
    given = inputs.given(arguments)
    labels = (None, None) if given.table is None else (given.table.row_labels, given.table.col_labels)
    with destination(arguments.output) as write:
        with inputs.minding_presence(given, arguments), progress_bar(None, True, "setting up"):
            law = arguments.law or "uniform"
            problem = make_problem(given.rows, given.cols, law, real=arguments.real, **given.bounds)
            budget = sampling_budget(count, arguments.max_attempts, arguments.max_memory, arguments.exact)
            drawer = Drawer(problem, arguments.method, budget)
        if not drawer.method.exact:
            inputs.note(f"the tables are not exact: they come from the method {drawer.method.name}")
        with closing(_runs(drawer, count, sparse, arguments)) as runs:
            first = list(islice(runs, 1))  # if drawing fails at once, nothing has been written
            write(byte_order_mark(form, arguments.output, *labels))
            writer = (SPARSE_WRITERS if sparse else WRITERS)[form]
            for piece in writer(Draws(drawer, arguments.size, *labels), chain(first, runs)):
                write(piece)
