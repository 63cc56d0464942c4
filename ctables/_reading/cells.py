"""Turns a grid into a table: converts its cells, drops its totals, and reports where a bad cell is."""

import math
import re
from dataclasses import dataclass

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.table import Labels, Table
from .._base.wording import option
from .extent import table_rows
from .grid import Grid, Note, check_cells, shown
from .layout import Layout, find_layout
from .numbers import Number, read_numbers
from .totals import find_totals


@dataclass(frozen=True)
class Options:
    """The keywords of `read_table`. `bounds` is for a file of cell bounds, where "inf" is a value."""

    header: bool | None = None
    row_labels: bool | None = None
    totals: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    skip_rows: int = 0
    bounds: bool = False


def _label(text: str) -> str:
    """Without the apostrophe that keeps a label text in a spreadsheet."""
    return text[1:] if re.fullmatch(r"'[^']+", text) else text


def _labels(layout: Layout) -> tuple[Labels, Labels]:
    rows = tuple(" ".join(_label(row.cell(k)) for k in layout.labels).strip() for row in layout.body)
    cols = None if layout.head is None else tuple(_label(layout.head.cell(k)) for k in layout.counts)
    return rows if layout.labels else None, cols


def _as_array(values: list[Number]) -> Array:
    if not all(isinstance(value, int) for value in values):
        return np.array(values, dtype=np.float64)
    return np.array(values, dtype=np.int64 if max(map(abs, values)) <= NO_BOUND else object)


def _kept(labels: Labels, dropped: list[int]) -> Labels:
    return None if labels is None else tuple(label for k, label in enumerate(labels) if k not in dropped)


def _drop(array: Array, rows: list[int], cols: list[int]) -> Array:
    array = np.delete(np.delete(array, rows, axis=0), cols, axis=1)
    if not array.size:
        raise ValueError(f"nothing is left without the totals; pass {option('totals', 'none')} to keep them")
    return array


def _pivot(layout: Layout, values: Array, note: Note) -> Table | None:
    """The table of a list with one line per cell: a row label, a column label and a count."""
    if len(layout.labels) < 2 or len(layout.counts) != 1:
        return None
    pairs = [(row.cell(layout.labels[-2]), row.cell(layout.labels[-1])) for row in layout.body]
    rows, cols = (
        {label: k for k, label in enumerate(dict.fromkeys(side))} for side in zip(*pairs, strict=True)
    )
    if len(set(pairs)) < len(pairs) or not (all(rows) and all(cols)):
        raise ValueError(
            "it lists one count a line, but its last two label columns do not name each cell once"
        )
    check_cells(len(rows) * len(cols))
    table = np.zeros((len(rows), len(cols)), values.dtype)
    table[[rows[row] for row, _ in pairs], [cols[col] for _, col in pairs]] = values[:, 0]
    note(f"read one count a line, as a table of {len(rows)}x{len(cols)} cells")
    return Table(table, tuple(rows), tuple(cols))


def from_array(
    values: Array, options: Options, note: Note, labels: tuple[Labels, Labels] = (None, None)
) -> Table:
    bad = ~((values >= 0) & ((values < math.inf) | options.bounds))
    if bad.any():
        i, j = np.argwhere(bad)[0]
        raise ValueError(f"row {i + 1}, column {j + 1}: {values[i, j]} is not a non-negative number")
    rows, cols = find_totals(values, bad, labels, options.totals, note)
    values = _drop(values, rows, cols)
    if values.dtype.kind == "f":
        whole = values.max() < 2.0**63 and not (values % 1).any()
        values = values.astype(np.int64 if whole else np.float64)
    elif int(values.max()) <= NO_BOUND:
        values = values.astype(np.int64)
    return Table(values, _kept(labels[0], rows), _kept(labels[1], cols))


def from_grid(grid: Grid, options: Options, note: Note) -> Table:
    layout = find_layout(grid, table_rows(grid, note), options.header, options.row_labels, note)
    labels, width = _labels(layout), len(layout.counts)
    check_cells(len(layout.body) * width)
    texts: dict[str, int] = {}
    codes = np.array(
        [texts.setdefault(row.cell(k), len(texts)) for row in layout.body for k in layout.counts], np.int32
    ).reshape(-1, width)

    def place(where: Array) -> str:
        i, j = divmod(int(np.argmax(where)), width)
        names = [shown(side[k]) for side, k in zip(labels, (i, j), strict=True) if side and side[k]]
        return grid.place(layout.body[i], layout.counts[j]) + (f" ({', '.join(names)})" if names else "")

    numbers = read_numbers(
        texts, options.decimal, grid.delimiter, lambda text: place(codes == texts[text]), note
    )
    for text, value in numbers.items():
        if options.bounds and text.lower() in ("inf", "infinity"):
            numbers[text] = math.inf
        elif text and (value is None or value < 0):
            fault = "not a number" if value is None else "negative"
            raise ValueError(f"{place(codes == texts[text])}: {shown(text)} is {fault}")
    values = _as_array([numbers[text] or 0 for text in texts])[codes]
    blank = codes == texts.get("", -1)
    if not blank.any() and (listed := _pivot(layout, values, note)) is not None:
        return from_array(listed.values, options, note, (listed.row_labels, listed.col_labels))
    rows, cols = find_totals(values, blank, labels, options.totals, note)
    blank[rows] = blank[:, cols] = False
    if blank.any():
        raise ValueError(f"{place(blank)}: the cell is empty; write 0 for no counts")
    return Table(_drop(values, rows, cols), _kept(labels[0], rows), _kept(labels[1], cols))
