"""Takes off a table's counts what stands among them: remarks, ids and sampling effort."""

import re

from .._base.wording import option
from .account import Layout
from .grid import Row, column, repeats
from .labels import is_consecutive, is_corner_name, is_id_name
from .numbers import is_text
from .options import Note, Options

_EFFORT = re.compile(
    r"(?i)(abundances?|frequency of occurrences?|(numbers?|num\.|no\.) of (flowers|\w+( \w+)? "
    r'(sampled|analy[sz]ed|examined|observed)))"?'
)


def _trim_right(layout: Layout, note: Note) -> None:
    """Remarks, or labels that come last."""
    head, body = layout.head, layout.body
    while len(layout.counts) > 2 and body[1:] and all(is_text(row.cell(layout.counts[-1])) for row in body):
        if layout.labels:
            layout.ignore(
                layout.counts[-1:], f", as words; for metadata that are numbers, pass {option('drop')}"
            )
        else:
            layout.labels.append(layout.counts.pop())
    last = layout.counts[-1]
    named = head and not layout.labels and len(layout.counts) > 2 and is_corner_name(head.cell(last))
    if named and len(body) > 2 and is_consecutive([row.cell(last) for row in body]):
        note("read the last column as labels")
        layout.labels.append(layout.counts.pop())


def _without_ids(layout: Layout, head: Row) -> None:
    """First ids are labels if they recur, or there are none. After a two-letter code, ID is a place."""
    ids = [k for k in layout.counts if is_id_name(head.cell(k))]
    ids = [k for k in ids if not len(head.cell(k)) == len(head.cell(k - 1)) == 2]
    if len(ids) < len(layout.counts):
        while layout.counts[0] in ids and (not layout.labels or repeats(column(layout.body, ids[0]))):
            layout.labels.append(ids.pop(0))
            layout.counts.pop(0)
        layout.ignore(ids, f", as ids; if they are counts, pass {option('drop', [])}")


def _without_effort(layout: Layout, names: list[str]) -> None:
    """The Web of Life database puts it first or last, in tables with an empty corner."""

    def ends(labels: list[str]) -> list[int]:
        return [k for k in (0, -1) if len(labels) > 2 and _EFFORT.fullmatch(labels[k])]

    reason = f", as sampling effort; pass {option('totals', 'none')} to keep it"
    layout.skip([layout.body[k] for k in ends([row.cell(layout.labels[0]) for row in layout.body])], reason)
    layout.ignore([layout.counts[k] for k in ends(names)], reason)


def remove(layout: Layout, options: Options, note: Note) -> None:
    _trim_right(layout, note)
    head = layout.head
    if head and len(layout.labels) == 1 and not head.cell(layout.labels[0]) and options.totals != "none":
        _without_effort(layout, [head.cell(k) for k in layout.counts])
    if head and (options.drop is None or len(options.drop)):
        _without_ids(layout, head)
