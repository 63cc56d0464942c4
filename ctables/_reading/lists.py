"""Tabulates a list: one line for each case, for each cell, or for each edge."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.inputs import Array
from .._base.table import Labels, compressed
from .._base.totals import totals_among
from .._base.wording import option
from .cells import as_entries
from .extent import FOOTNOTE
from .fields import Labelled, Request, convert
from .grid import Grid, Row, listed, shown
from .layout import wrong_length
from .limits import MAX_CELLS, check_cells
from .options import LAYOUTS, Found, Note, Options
from .totals import without_totals

_MOST_DENSE_CELLS = 10**6
_NAMES_COMPARED = 10**5
_MOST_UNUSED = 10**7
_MISSING = -1  # in place of a count


@dataclass
class Listing:
    """A list of `width` fields. `columns` are those of the row label, the column label and any count."""

    layout: str
    head: Row | None
    body: list[Row]
    width: int
    columns: list[int]
    ragged: bool = False
    symmetric: bool = False
    """Whether each line also stands for its mirror image."""
    distinct: bool = False
    """Whether it was only guessed to be a list, from each cell having one line."""
    sizes: tuple[int, int] | None = None
    stated_lines: int | None = None

    def name(self, column: int) -> str:
        return shown(self.head.cell(column)) if self.head else f"field {column + 1}"


def usual_width(rows: list[Row]) -> int:
    """The number of fields, without those that are empty in every row."""
    lengths = Counter(row.fields for row in rows)
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return min(usual, max(len(row.cells) for row in rows))


def without_footnotes(rows: list[Row], note: Note) -> list[Row]:
    end = len(rows)
    while end and _is_footnote(rows[end - 1]):
        end -= 1
    if end < len(rows):
        note(f"skipped {shown(' '.join(rows[end].cells))} below the list")
    return rows[:end]


def _is_footnote(row: Row) -> bool:
    prose = len(row.cells) == 1 or re.match(r"(?i)(source|note)s?:", row.cells[0]) is not None
    return prose and FOOTNOTE.fullmatch(" ".join(row.cells)) is not None


def find_columns(wanted: Sequence[str | int], head: Row | None, width: int) -> list[int]:
    """A field is given by its name, or else by its number from 1."""
    names = head.cells if head else []
    columns = []
    for name in (" ".join(str(item).split()) for item in wanted):
        places = [k for k, other in enumerate(names) if other == name]
        places = places or [k for k, other in enumerate(names) if other.lower().lstrip("#") == name.lower()]
        if len(places) > 1:
            raise ValueError(
                f"it has {len(places)} fields named {shown(name)}; give the one you mean by number"
            )
        if not places and not (name.isdecimal() and 1 <= int(name) <= width):
            known = (
                f"its fields are {listed(names, 30)}, or" if names else "it has no header, so its fields are"
            )
            raise ValueError(f"it has no field {shown(name)}; {known} the numbers 1 to {width}")
        columns.append(places[0] if places else int(name) - 1)
    if len(set(columns)) < len(columns):
        raise ValueError(f"{option('columns')} names one field twice")
    return columns


def _recoded(side: Labelled, names: list[str]) -> Labelled:
    """With the codes of its labels among `names`."""
    if names == side.names:
        return side
    places = dict(zip(names, range(len(names)), strict=True))
    new = np.array([places.get(name, -1) for name in side.names], np.int32)
    return Labelled(new[side.codes], names)


def _ordered(names: list[str], size: int | None) -> list[str]:
    """Codes go by their value, and words by their first line. `size` adds the unused codes up to it."""
    if not all(name.isascii() and name.isdecimal() and len(name) < 20 for name in names):
        return names
    names = sorted(names, key=int)
    if (
        size
        and size <= len(names) + _MOST_UNUSED
        and all(name[0] != "0" for name in names)
        and int(names[-1]) <= size
    ):
        return list(map(str, range(1, size + 1)))
    return names


def _note_look_alikes(side: Labelled, note: Note) -> None:
    """A slip in typing a label makes a category of its own."""
    seen: dict[str, str] = {}
    for name in side.names[:_NAMES_COMPARED]:
        if (
            other := seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        ) != name:
            note(f"kept {shown(other)} and {shown(name)} as different labels")
            return


def _sides(listing: Listing, sides: list[Labelled], note: Note) -> list[Labelled]:
    sizes = listing.sizes or (None, None)
    for side in sides:
        _note_look_alikes(side, note)
    if listing.layout == "edges":
        nodes = _ordered(list(dict.fromkeys(sides[0].names + sides[1].names)), sizes[0])
        return [_recoded(side, nodes) for side in sides]
    if listing.distinct:
        return sides
    for side, column in zip(sides, listing.columns, strict=False):
        if "NA" in side.names:
            note(
                f"kept 'NA' in {listing.name(column)} as a label; to drop those lines, leave the field empty"
            )
    return [_recoded(side, _ordered(side.names, size)) for side, size in zip(sides, sizes, strict=True)]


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
    for row in () if listing.ragged else listing.body:
        if len(row.cells) != listing.width if grid.delimiter == " " else len(row.cells) > listing.width:
            raise wrong_length(grid, row, listing.width)
    labels, numbers = listing.columns[:2], listing.columns[2:]
    others = [k for k in range(listing.width) if k not in listing.columns]
    request = Request(
        listing.body, labels, numbers, others, partial(without_footnotes, note=note), listing.ragged
    )
    fields = convert(grid, request, None, options, note)
    if fields.blank is not None and options.blank is None:
        raise ValueError(
            f"{fields.place(int(np.argmax(fields.blank)))}: the cell is empty; write 0 for no counts, or "
            f"pass {option('blank', 0)}"
        )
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
        raise ValueError(
            "it lists one count a line, but its last two label columns do not name each cell once; to add "
            f"up the lines of each cell, pass {option('columns', ['ROW', 'COLUMN', 'COUNT'])}"
            + (f", from {listed(listing.head.cells, 30)}" if listing.head else ", by their numbers")
        )


def read(grid: Grid, listing: Listing, options: Options, note: Note) -> Found:
    sides, counts = _entries(grid, listing, options, note)
    check_cells(len(counts), "entries")
    if listing.stated_lines and len(counts) < listing.stated_lines:
        note(f"it states {listing.stated_lines:,} edges but has {len(counts):,}, so it may be incomplete")
    if listing.distinct:
        _check_distinct(listing, sides)
    if any("" in side.names for side in sides):
        sides, counts = _without_unlabelled(sides, counts, note)
    sides = _sides(listing, sides, note)
    labels: tuple[Labels, Labels] = tuple(sides[0].names), tuple(sides[1].names)
    size = len(sides[0].names) * len(sides[1].names)
    may_have_totals = listing.layout == "long" and not listing.ragged
    has_totals = may_have_totals and size <= MAX_CELLS and all(totals_among(side.names) for side in sides)
    dense = has_totals or (size <= _MOST_DENSE_CELLS and not listing.ragged and listing.layout != "edges")
    mask = None
    if options.blank == "missing" and (missing := counts == _MISSING).any():
        check_cells(size)
        mask = _tabulate(sides, missing, True)
        mask = mask | mask.T if listing.symmetric and listing.layout == "edges" else mask
        counts[mask[sides[0].codes, sides[1].codes]] = 0
    cells = _tabulate(sides, counts, dense)
    if listing.symmetric and listing.layout == "edges":
        cells = _mirrored(cells)
        note("the network is undirected, so each edge was entered in both directions")
    totals = options.totals or (None if may_have_totals and dense else "none")
    table = without_totals(cells, labels, totals, note, mask)
    rows, cols, *count = map(listing.name, listing.columns)
    counted = f", counts from {count[0]}" if count else ""
    return Found(
        table, f"{listing.layout}, {LAYOUTS[listing.layout]}: rows from {rows}, columns from {cols}{counted}"
    )


def _mirrored(cells: Any) -> Any:
    """Some files of undirected networks list each edge in both directions already."""
    from scipy.sparse import csr_array, triu

    if (cells != cells.T).nnz == 0:
        return cells
    both = cells + cells.T
    return csr_array(both - csr_array(triu(triu(cells).T)))  # a loop is entered once
