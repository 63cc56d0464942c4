"""The lines of sampling effort that the Web of Life database puts at the edge of an interaction table."""

import re
from dataclasses import replace

from ..._base.wording import option
from ..grid import shown
from ..layout import Layout
from ..options import Note

_EFFORT = re.compile(
    r"(?i)(abundances?|frequency of occurrences?|(numbers?|num\.|no\.) of (flowers|\w+( \w+)? "
    r'(sampled|analy[sz]ed|examined|observed)))"?'
)


def without(layout: Layout, note: Note) -> Layout:
    """Such a table has labels on both sides and an empty corner, and the line is its first or its last."""
    head = layout.head
    if head is None or len(layout.labels) != 1 or head.cell(layout.labels[0]):
        return layout

    def found(kind: str, names: list[str]) -> list[int]:
        places = [k for k in (0, len(names) - 1) if len(names) > 2 and _EFFORT.fullmatch(names[k])]
        for k in places:
            note(
                f"dropped the {kind} {shown(names[k].rstrip(chr(34)))}, which holds sampling effort; pass "
                f"{option('totals', 'none')} to keep it"
            )
        return places

    rows = found("row", [row.cell(layout.labels[0]) for row in layout.body])
    cols = [layout.counts[k] for k in found("column", [head.cell(k) for k in layout.counts])]
    return replace(
        layout,
        body=[row for k, row in enumerate(layout.body) if k not in rows],
        counts=[column for column in layout.counts if column not in cols],
        ignored=layout.ignored + cols,
    )
