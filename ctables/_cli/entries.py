"""The result of a statistic that is an array, as a labelled line for each entry."""

import json
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

from .._base.inputs import Array
from .._base.table import padding, width_of
from .records import SEPARATORS, csv_label, finite

_RUN = 2**14
_HEADINGS = {"null_mean": "null mean", "effect_size": "effect size", "pvalue": "p-value", "bh": "BH"}
_NUMBER_WIDTH = 11


def _lines(
    entries: dict[str, Array], label: Callable[[str], str], number: Callable[[float], Any]
) -> Iterator[Iterator[tuple[Any, ...]]]:
    """Runs of lines. The first two fields are labels."""
    forms = [cache(label)] * 2 + [number] * (len(entries) - 2)
    for start in range(0, len(entries["row"]), _RUN):
        columns = (column[start : start + _RUN].tolist() for column in entries.values())
        yield zip(*(map(form, column) for form, column in zip(forms, columns, strict=True)), strict=True)


def _as_text(entries: dict[str, Array]) -> Iterator[str]:
    width = max(map(width_of, {"column", *entries["row"], *entries["column"]}))

    def label(text: str) -> str:
        return text + padding(text, width)

    row, column, *others = entries
    yield (
        "  ".join([label(row), label(column), *(_HEADINGS.get(x, x).rjust(_NUMBER_WIDTH) for x in others)])
        + "\n"
    )
    for run in _lines(entries, label, lambda value: f"{value:{_NUMBER_WIDTH}.6g}"):
        yield "".join("  ".join(line) + "\n" for line in run)


def _plain(value: float) -> str:
    return repr(value).removesuffix(".0")


def pieces(form: str, entries: dict[str, Array], fields: dict[str, Any], summary: str) -> Iterator[str]:
    """`fields` go before the entries in JSON, and `summary` does in text."""
    if form == "text":
        yield summary + "\n\n"
        yield from _as_text(entries)
    elif form == "json":
        yield json.dumps({name: finite(value) for name, value in fields.items()})[:-1] + ', "entries": ['
        for k, run in enumerate(_lines(entries, str, finite)):
            yield "," * (k > 0) + json.dumps([dict(zip(entries, line, strict=True)) for line in run])[1:-1]
        yield "]}\n"
    else:
        separator = SEPARATORS[form]
        yield separator.join(entries) + "\n"
        for run in _lines(entries, partial(csv_label, separator=separator), _plain):
            yield "".join(separator.join(line) + "\n" for line in run)
