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
    cells = table._cells[: _CORNER[0], : _CORNER[1]]
    return cells.toarray() if table._is_sparse else cells


def _shortened(labels: Labels, count: int) -> Labels:
    return labels and tuple(
        x if len(x) <= _LONGEST_LABEL else x[: _LONGEST_LABEL - 3] + "..." for x in labels[:count]
    )


def _in_words(table: Table, fields: dict[str, Any]) -> str:
    m, n = table.shape
    corner = _corner(table)
    rows, cols = corner.shape
    labelled = [side for side, own in (("rows", table.row_labels), ("columns", table.col_labels)) if own]
    cut = [
        f"{size - shown} more {side}"
        for side, size, shown in (("rows", m, rows), ("columns", n, cols))
        if size > shown
    ]
    lines = [
        f"layout: {fields['layout']}",
        f"shape: {m}x{n}, with {'labels on the ' + ' and '.join(labelled) if labelled else 'no labels'}",
        f"total: {fields['total']}, in {fields['nonzero']} cells that are not 0; "
        f"the largest is {fields['largest']}",
        "",
        str(Table(corner, _shortened(table.row_labels, rows), _shortened(table.col_labels, cols))),
        *([f"... and {' and '.join(cut)}"] if cut else []),
        "",
        *([f"note: {words}" for words in fields["notes"]] or ["Nothing was dropped or assumed."]),
    ]
    return "\n".join(lines)


def run(arguments: Namespace) -> None:
    form = choose_format(arguments, "text")
    (table, layout), notes = inputs.read_file(arguments)
    cells = stored(table._cells)
    fields = {
        "layout": layout,
        "shape": list(table.shape),
        "total": inputs.total_of(inputs.sums(table)[0]),
        "nonzero": int(np.count_nonzero(cells)),
        "largest": np.max(cells, initial=0, keepdims=True).item(),
        "corner": _corner(table).tolist(),
        "row_labels": table.row_labels and list(table.row_labels),
        "col_labels": table.col_labels and list(table.col_labels),
        "notes": notes,
    }
    with destination(arguments.output) as write:
        write(record(form, fields, _in_words(table, fields)))
