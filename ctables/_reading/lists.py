"""Tabulates a list: one line for each case, for each cell, or for each edge."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.table import compressed
from .._base.totals import totals_among
from .._base.wording import option
from .account import Layout
from .advice import Refusal, spelled
from .cells import as_entries, mirrored
from .extent import FOOTNOTE
from .fields import Labelled, convert
from .grid import Grid, Row, column, names_of, shown
from .labels import are_ends
from .limits import MAX_CELLS, check_cells
from .options import LAYOUTS, Found, Note, Options
from .totals import without_totals

_MOST_DENSE_CELLS = 10**6
_NAMES_COMPARED = 10**5
_MOST_UNUSED = 10**6
_MISSING = -1  # in place of a count


@dataclass
class Listing:
    """A list of `width` fields. `columns` are those of the row label, the column label and any count."""

    head: Row | None
    body: list[Row]
    width: int
    columns: list[int]
    layout: str = "records"
    ragged: bool = False
    undirected: bool = False
    distinct: bool = False
    """Whether it was only guessed to be a list, from each cell having one line."""
    sizes: tuple[int, int] = (0, 0)
    stated_lines: int = 0

    def title(self, field: int) -> str:
        return self.head.cell(field) if self.head else ""

    def name(self, field: int) -> str:
        return shown(self.title(field)) if self.head else f"field {field + 1}"


def usual_width(rows: list[Row]) -> int:
    """The number of fields, without those that are empty in every row."""
    lengths = Counter(row.fields for row in rows)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return min(usual, max(len(row.cells) for row in rows))


def without_footnotes(rows: list[Row]) -> list[Row]:
    end = len(rows)
    while end and _is_footnote(rows[end - 1]):
        end -= 1
    return rows[:end]


def _is_footnote(row: Row) -> bool:
    prose = len(row.cells) == 1 or re.match(r"(?i)(source|note)s?:", row.cells[0]) is not None
    return prose and FOOTNOTE.fullmatch(row.text) is not None


def _recoded(side: Labelled, names: list[str]) -> Labelled:
    """With the codes of its labels among `names`."""
    if names == side.names:
        return side
    places = dict(zip(names, range(len(names)), strict=True))
    new = np.array([places.get(name, -1) for name in side.names], np.int32)
    return Labelled(new[side.codes], names)


def _ordered(names: list[str], size: int) -> list[str]:
    """Codes go by their value, and words by their first line. `size` adds the unused codes up to it."""
    if not all(name.isascii() and name.isdecimal() and len(name) < 20 for name in names):
        return names
    names = sorted(names, key=int)
    numbered = size <= len(names) + _MOST_UNUSED and int(names[-1]) <= size
    return list(map(str, range(1, size + 1))) if numbered and all(x[0] != "0" for x in names) else names


def _note_subheader(listing: Listing, sides: list[Labelled], note: Note) -> None:
    """Surveys are exported with more lines of header, which look like cases whose labels never recur."""
    count = len(sides[0].codes)
    lone = np.logical_and.reduce([np.bincount(side.codes)[side.codes[:4]] == 1 for side in sides])
    if lone[0] and not lone.all() and 2 * min(len(side.names) for side in sides) <= count:
        last = listing.body[int(np.argmin(lone)) - 1]
        change = {"skip_rows": last.line, "header": False, "columns": names_of(listing.columns, None)}
        note(
            f"counted line {last.line} ({shown(last.text)}) as a case, but its labels never come again; if "
            f"it belongs to the header, pass {spelled(change)}"
        )


def _note_look_alikes(side: Labelled, note: Note) -> None:
    """A slip in typing a label makes a category of its own."""
    seen: dict[str, str] = {}
    for name in side.names[:_NAMES_COMPARED]:
        other = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            note(f"kept {shown(other)} and {shown(name)} as different labels")
            return


def _sides(listing: Listing, sides: list[Labelled], note: Note) -> list[Labelled]:
    for side in sides:
        _note_look_alikes(side, note)
    if listing.layout == "edges":
        nodes = _ordered(list(dict.fromkeys(sides[0].names + sides[1].names)), listing.sizes[0])
        return [_recoded(side, nodes) for side in sides]
    if listing.distinct:
        return sides
    for side, field in zip(sides, listing.columns, strict=False):
        if "NA" in side.names:
            note(f"kept 'NA' in {listing.name(field)} as a label; to drop those lines, leave the field empty")
    return [
        _recoded(side, _ordered(side.names, size)) for side, size in zip(sides, listing.sizes, strict=True)
    ]


def _without_unlabelled(sides: list[Labelled], counts: Array, note: Note) -> tuple[list[Labelled], Array]:
    """Without the lines that lack a label, and without the labels that only they have."""
    kept = np.ones(len(counts), bool)
    for side in sides:
        kept &= side.codes != (side.names.index("") if "" in side.names else -1)
    if not kept.any():
        raise ValueError("no line has both a row label and a column label")
    note(f"dropped {len(kept) - int(kept.sum()):,} of {len(kept):,} lines, in which a label is empty")
    used = [np.unique(side.codes[kept], return_inverse=True) for side in sides]
    return [
        Labelled(codes.astype(np.int32), [side.names[k] for k in old.tolist()])
        for side, (old, codes) in zip(sides, used, strict=True)
    ], counts[kept]


def _entries(grid: Grid, listing: Listing, options: Options, note: Note) -> tuple[list[Labelled], Array]:
    labels, numbers = listing.columns[:2], listing.columns[2:]
    reason = None if options.columns else f"; to choose the fields, pass {option('columns')}"
    others = {k: reason for k in range(listing.width) if k not in listing.columns}
    for k in others if listing.layout == "edges" else ():  # as in Gephi's field "Type"
        kinds = set(map(str.lower, column(listing.body, k)))
        if kinds & {"directed", "undirected"}:
            others[k] = ", and read every edge as directed" if len(kinds) > 1 else None
            listing.undirected |= kinds == {"undirected"}
    layout = Layout(listing.head, listing.body, labels, numbers, others)
    fields = convert(grid, layout, options, note, without_footnotes, listing.ragged)
    if fields.blank is not None and options.blank is None:
        raise fields.empty(fields.blank)
    counts = fields.values[:, 0] if numbers else np.ones(len(fields.values), np.int64)
    if fields.blank is not None and options.blank == "missing":
        counts[fields.blank[:, 0]] = _MISSING
    return fields.labels, counts


def _tabulate(sides: list[Labelled], counts: Array, dense: bool) -> Any:
    rows, cols = sides
    shape = len(rows.names), len(cols.names)
    if not dense:
        return compressed(as_entries(counts, rows.codes, cols.codes, shape))
    if counts.dtype.kind == "i" and counts.sum(dtype=np.float64) >= 2.0**63:
        counts = counts.astype(object)
    cells = np.zeros(shape, counts.dtype)
    np.add.at(cells, (rows.codes, cols.codes), counts)
    return cells


def _check_distinct(listing: Listing, sides: list[Labelled]) -> None:
    rows, cols = sides
    places = rows.codes.astype(np.int64) * len(cols.names) + cols.codes
    places.sort()
    if "" in rows.names or "" in cols.names or (places[1:] == places[:-1]).any():
        cause = "it lists one count a line, but some cells have no label or several lines to add up"
        raise Refusal(cause, {"columns": names_of(listing.columns, listing.head)})


def read(grid: Grid, listing: Listing, options: Options, note: Note) -> Found:
    if options.layout is None and (options.graph or are_ends([listing.title(k) for k in listing.columns])):
        listing.layout, listing.distinct = "edges", False
    rows, cols, *count = map(listing.name, listing.columns)
    fields_used = f"rows from {rows}, columns from {cols}" + (f", counts from {count[0]}" if count else "")
    if not options.listed and (count or not listing.ragged):
        note(f"read {LAYOUTS[listing.layout]}, with {fields_used}")
    sides, counts = _entries(grid, listing, options, note)
    check_cells(len(counts), "entries")
    if len(counts) < listing.stated_lines:
        note(f"it states {listing.stated_lines:,} edges but has {len(counts):,}, so it may be incomplete")
    if listing.distinct:
        _check_distinct(listing, sides)
    if listing.layout == "records":
        _note_subheader(listing, sides, note)
    if any("" in side.names for side in sides):
        sides, counts = _without_unlabelled(sides, counts, note)
    sides = _sides(listing, sides, note)
    labels = tuple(sides[0].names), tuple(sides[1].names)
    size = len(sides[0].names) * len(sides[1].names)
    may_have_totals = listing.layout == "long" and not listing.ragged
    has_totals = may_have_totals and size <= MAX_CELLS and all(totals_among(side.names) for side in sides)
    dense = has_totals or (size <= _MOST_DENSE_CELLS and not listing.ragged and listing.layout != "edges")
    undirected, mask = listing.layout == "edges" and (listing.undirected or options.symmetric), None
    if options.blank == "missing" and (missing := counts == _MISSING).any():
        check_cells(size)
        mask = _tabulate(sides, missing, True)
        mask = mask | mask.T if undirected else mask
        counts[mask[sides[0].codes, sides[1].codes]] = 0
    cells = _tabulate(sides, counts, dense)
    if undirected:
        cells = mirrored(cells)
        note("the network is undirected, so each edge was entered in both directions")
    totals = options.totals or (None if may_have_totals and dense else "none")
    table = without_totals(cells, labels, totals, note, mask)
    return Found(table, f"{listing.layout}, {LAYOUTS[listing.layout]}: {fields_used}", undirected)
