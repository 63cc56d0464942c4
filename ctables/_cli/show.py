"""`ctables show`: what is read from a file."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._base.table import Labels, Table, stored
from . import inputs
from .output import choose_format, destination
from .records import record

_CORNER = 8, 6
_LONGEST_LABEL = 24


def _corner(table: Table) -> Any:
    if table._is_sparse:
        cells = table._cells.copy() if table._is_hollow else table._cells[: _CORNER[0]]
        cells.resize(tuple(map(min, _CORNER, table.shape)))
        return cells.toarray()
    return table.values[: _CORNER[0], : _CORNER[1]]


def _shortened(labels: Labels, count: int) -> Labels:
    return labels and tuple(
        x if len(x) <= _LONGEST_LABEL else x[: _LONGEST_LABEL - 3] + "..." for x in labels[:count]
    )


def _in_words(table: Table, fields: dict[str, Any], chosen: bool) -> str:
    """`chosen` is whether options left anything out."""
    m, n = table.shape
    corner = _corner(table)
    rows, cols = corner.shape
    mask = None if table.mask is None else table.mask[:rows, :cols]
    labelled = [side for side, own in (("rows", table.row_labels), ("columns", table.col_labels)) if own]
    cut = [
        f"{size - shown} more {side}"
        for side, size, shown in (("rows", m, rows), ("columns", n, cols))
        if size > shown
    ]
    nothing = "Beyond what the options say, nothing" if chosen else "Nothing"
    lines = [
        f"layout: {fields['layout']}",
        f"shape: {m}x{n}, with {'labels on the ' + ' and '.join(labelled) if labelled else 'no labels'}",
        f"total: {fields['total']}, in {fields['nonzero']} cells that are not 0; "
        f"the largest is {fields['largest']}",
        *([f"missing: {fields['missing']} cells"] if fields["missing"] else []),
        "",
        str(Table(corner, _shortened(table.row_labels, rows), _shortened(table.col_labels, cols), mask)),
        *([f"... and {' and '.join(cut)}"] if cut else []),
        "",
        *([f"note: {words}" for words in fields["notes"]] or [f"{nothing} was dropped or assumed."]),
    ]
    return "\n".join(lines)


def run(arguments: Namespace) -> None:
    form = choose_format(arguments, "text")
    found, notes = inputs.read_file(arguments)
    table, cells = found.table, stored(found.table._cells)
    fields = {
        "layout": found.layout,
        "shape": list(table.shape),
        "total": inputs.total_of([cells.sum().item()] if table._is_sparse else inputs.sums(table)[0]),
        "nonzero": int(np.count_nonzero(cells)),
        "largest": np.max(cells, initial=0, keepdims=True).item(),
        "corner": _corner(table).tolist(),
        "row_labels": table.row_labels and list(table.row_labels),
        "col_labels": table.col_labels and list(table.col_labels),
        "notes": notes + inputs.symmetry_notes(found),
        "missing": 0 if table.mask is None else int(table.mask.sum()),
    }
    chosen = bool(arguments.columns or arguments.drop or arguments.skip_rows or arguments.totals)
    with destination(arguments.output) as write:
        write(record(form, fields, _in_words(table, fields, chosen)))
