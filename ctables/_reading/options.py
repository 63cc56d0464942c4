"""The keywords of `read_table`, and what a reading gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._base.inputs import as_count, as_flag
from .._base.table import Table
from .._base.wording import option

LAYOUTS = {
    "wide": "a table of rows and columns",
    "long": "a list of row, column and count",
    "records": "a list of one case a line",
    "edges": "a list of a network's edges",
}
TOTALS = ("none", "row", "column", "both")

Note = Callable[[str], None]
"""Tells the user what was dropped or assumed."""


class Found(NamedTuple):
    """A table, with the layout or the format that it had, in words, and whether that declares symmetry."""

    table: Table
    layout: str
    undirected: bool = False


@dataclass(frozen=True)
class Options:
    """`bounds` is for a file of cell bounds, where "inf" is a value. `graph` expects a network, and
    `symmetric` one whose edges have no direction. `preview` reads only the first rows."""

    header: bool | None = None
    row_labels: bool | None = None
    totals: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    layout: str | None = None
    columns: Sequence[str | int] | None = None
    blank: int | str | None = None
    transpose: bool = False
    binary: bool = False
    drop: Sequence[str | int] | None = None
    bounds: bool = False
    graph: bool = False
    symmetric: bool = False
    preview: bool = False

    def __post_init__(self) -> None:
        for name, choices in (
            ("header", (True, False)),
            ("row_labels", (True, False)),
            ("totals", TOTALS),
            ("decimal", (".", ",")),
            ("layout", tuple(LAYOUTS)),
            ("blank", (0, "missing", None)),
        ):
            if (value := getattr(self, name)) is not None and value not in choices:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
        delimiter = self.delimiter
        if delimiter is not None and (
            not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
        ):
            raise ValueError(f"delimiter must be one character, such as ';', not {delimiter!r}")
        as_count("skip_rows", self.skip_rows)
        as_flag("transpose", self.transpose)
        as_flag("binary", self.binary)
        for name, fields in (("columns", self.columns), ("drop", self.drop)):
            if fields is not None and (isinstance(fields, str | set) or not hasattr(fields, "__len__")):
                raise ValueError(f"{option(name)} must be a list of names or numbers, not {fields!r}")
        if self.columns is not None and len(self.columns) not in (2, 3):
            raise ValueError(
                f"{option('columns')} must list two or three fields: rows, columns and any count"
            )
        if self.columns is not None and (self.layout == "wide" or self.drop is not None):
            other = option("drop") if self.drop is not None else option("layout", "wide")
            raise ValueError(f"{option('columns')} is for lists, and {other} for tables")

    @property
    def listed(self) -> bool:
        """Whether the user has said that the file is a list."""
        return self.columns is not None or self.layout not in (None, "wide")
