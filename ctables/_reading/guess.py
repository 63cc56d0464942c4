"""Decides whether a grid is a table or a list, and which fields a list has.

Options come first, then a header that only one kind of list has. Anything else is read as a table if it can
be. Only what cannot be a table is guessed to be a list.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import permutations

from .._base.wording import option
from .account import Layout
from .advice import Change, Refusal
from .codes import coded
from .grid import Grid, Row, column, find_columns, listed, names_of, repeats
from .labels import are_ends, is_count_name
from .lists import Listing, usual_width, without_footnotes
from .numbers import is_number, is_numeric, is_text
from .options import Note, Options

_MUTATIONS = ["Hugo_Symbol", "Tumor_Sample_Barcode"]
_GENE = re.compile(r"(?i)(hugo|gene)[ _.]?(symbol|name|id)?s?")
_SAMPLE = re.compile(r"(?i)(tumou?r[ _.]?)?(sample|patient|case)[ _.]?(barcode|name|id)?s?")
_INDEX = re.compile(r"(?i)|#|id|index|row.?names?|unnamed: 0")


def _list_rows(grid: Grid) -> tuple[list[Row], int]:
    """The rows of a list without its titles and footnotes, and its width.

    A title is shorter than the rows. R's write.table leaves out the header of the row names.
    """
    width = usual_width(grid.rows)
    if grid.delimiter == " ":
        full = (len(row.cells) == width for row in grid.rows)
    else:
        full = (row.fields >= width and len(row.cells) >= min(width, 2) for row in grid.rows)
    first = next((k for k, is_full in enumerate(full) if is_full), 0)
    rows = grid.rows[first:] if grid.rest else without_footnotes(grid.rows[first:])
    above = grid.rows[first - 1] if first else None
    if above and len(above.cells) == above.fields == width - 1 > 1 and not repeats(column(rows, 0)):
        return [Row(above.line, ["", *above.cells], width), *rows], width
    return rows or grid.rows[first:], width


def _stem(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _header_votes(rows: list[Row], width: int) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether that is sure.

    For: a word above a field of numbers, a usual name of a field, or a label that never comes again in a
    field where all others do. Against: labels that come again, if only with other digits.
    """
    top, columns = rows[0], [column(rows[1:], k) for k in range(width)]
    pairs = [(top.cell(k), cells) for k, cells in enumerate(columns) if cells]
    if any(
        is_text(name) and all(map(is_number, filter(None, cells))) and any(cells) for name, cells in pairs
    ):
        return True, True
    words = [(name, cells) for name, cells in pairs if not is_number(name)]
    if all(name in cells for name, cells in words):
        return False, True
    named = any(_GENE.fullmatch(name) or _SAMPLE.fullmatch(name) for name in top.cells)
    if named or are_ends(top.cells):
        return True, True
    everywhere = {cell for _, cells in words for cell in cells}
    alike = [name in everywhere or _stem(name) in map(_stem, cells) for name, cells in words]
    lone = any(name not in cells and min(Counter(cells).values()) > 2 for name, cells in words)
    counted = any(is_number(name) and name != "0" for name, _ in pairs)  # pandas names unnamed counts 0
    return not counted and (lone or not any(alike)), False


def _as_list(rows: list[Row], width: int, header: bool | None, note: Note) -> Listing:
    """Its columns are all the fields, but for a first one that only numbers the lines."""
    header, sure = _header_votes(rows, width) if header is None else (header, True)
    if not sure:
        reading, other = ("a header", "data") if header else ("data", "a header")
        note(
            f"read the first line ({listed(rows[0].cells, 3)}) as {reading}; if it is {other}, pass "
            f"{option('header', not header)}"
        )
    head, body = (rows[0], rows[1:]) if header else (None, rows)
    indexed = width > 2 and head and _INDEX.fullmatch(head.cell(0)) and not repeats(column(body, 0))
    return Listing(head, body, width, list(range(1 if indexed else 0, width)))


def _gene_and_sample(listing: Listing) -> list[int]:
    names = listing.head.cells if listing.head else []
    if set(_MUTATIONS) <= set(names):
        return [names.index(name) for name in _MUTATIONS]
    found = [[k for k, name in enumerate(names) if kind.fullmatch(name)] for kind in (_GENE, _SAMPLE)]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else []


def _ends(listing: Listing) -> list[int]:
    """The fields that are named as an edge's ends, wherever they stand."""
    pairs = permutations(listing.columns[:30], 2)
    return next(([a, b] for a, b in pairs if are_ends([listing.title(a), listing.title(b)])), [])


def _count(listing: Listing, fields: list[int], unnamed: bool) -> list[int]:
    """The first field of numbers that is named like a count; or else, if `unnamed`, the last of them."""
    numeric = [k for k in fields if is_numeric(column(listing.body, k))]
    return [k for k in numeric if is_count_name(listing.title(k))][:1] or (numeric[-1:] if unnamed else [])


def _choices(listing: Listing, counted: bool) -> list[Change]:
    """Two fields in which labels recur, words before codes, with any count."""
    count = _count(listing, listing.columns, counted)
    cells = {k: column(listing.body, k) for k in listing.columns[:200] if k not in count}
    recurring = {k for k in cells if 1 < len(set(cells[k])) < len(cells[k])}
    fields = sorted(sorted(cells, key=lambda k: (k not in recurring, is_numeric(cells[k])))[:2])
    return [{"columns": names_of(fields + count, listing.head)}] if recurring and fields[1:] else []


def _fields(listing: Listing) -> str:
    return f"the fields {listed(listing.head.cells, 12)}" if listing.head else f"{listing.width} fields"


def _columns_for(layout: str, listing: Listing) -> list[int]:
    needed = 2 + (layout == "long")
    fields = listing.columns if listing.width > needed else list(range(listing.width))
    if len(fields) < needed:
        raise ValueError(f"it has {len(fields)} of the {needed} fields that {option('layout', layout)} needs")
    if layout == "edges":
        ends = _ends(listing) or fields[:2]
        return ends + _count(listing, [k for k in fields if k not in ends], len(fields) == 3)
    if len(fields) == needed:
        count = _count(listing, fields, True) or fields[2:] if layout == "long" else []
        return [k for k in fields if k not in count] + count
    if layout == "records" and (known := _gene_and_sample(listing)):
        return known
    cause = f"it has {_fields(listing)}, and {option('columns')} must name those to use"
    raise Refusal(cause, *_choices(listing, layout == "long"))


def requested(grid: Grid, options: Options, note: Note) -> Listing:
    """The list that `layout` or `columns` asks for."""
    names = {str(name) for name in options.columns or () if not str(name).isdecimal()}
    start = next((k for k, row in enumerate(grid.rows[:100]) if names <= set(row.cells)), 0)
    rows, width = _list_rows(replace(grid, rows=grid.rows[start:]))  # titles may be as long as the header
    if names and grid.delimiter != " ":
        width = max(width, len(rows[0].cells))
    listing = _as_list(rows, width, True if names and options.header is None else options.header, note)
    if not listing.body:
        raise ValueError("it has a header, but no lines below it")
    if options.columns is None:
        listing.layout = options.layout or "records"
        return replace(listing, columns=_columns_for(listing.layout, listing))
    columns = find_columns(options.columns, listing.head, width)
    if options.layout == "long" and len(columns) == 2:
        if not (count := _count(listing, [k for k in listing.columns if k not in columns], True)):
            raise Refusal("no other field holds counts", {"layout": "records"})
        columns += count
        note(f"read the counts from {listing.name(count[0])}")
    layout = "edges" if options.layout == "edges" else "long" if len(columns) == 3 else "records"
    return replace(listing, layout=layout, columns=columns)


def by_header(grid: Grid, options: Options) -> Change:
    """The options that a header stands for: that of the Mutation Annotation Format, of `ctables sample
    --sparse`, or of a network. Where a network is wanted, narrow rows are edges too."""
    if any(set(_MUTATIONS) <= set(row.cells) for row in grid.rows[:100]):
        return {"columns": _MUTATIONS}
    names = next((row.cells for row in grid.rows if len(row.cells) > 1), [""])
    names = [""] if options.header is False else names
    names = names[1:] if len(names) > 2 and _INDEX.fullmatch(names[0]) else names
    if names == ["row", "column", "count"]:
        return {"layout": "long", "header": True}
    plain = len(names) < 4 or any(is_count_name(name) or name.lower() == "type" for name in names)
    if are_ends(names) and len(names[0]) > 1 and plain:
        return {"layout": "edges", "header": True}
    return (
        {"layout": "edges"} if options.graph and usual_width(grid.rows) < min(4, len(grid.rows) - 1) else {}
    )


def within_table(layout: Layout, note: Note) -> Listing | None:
    """A table with two label columns and one count is a list with a line for each cell.

    Lines of one cell are added up only if the header calls the field a count, and no label is left out.
    """
    if len(layout.labels) < 2 or len(layout.counts) != 1:
        return None
    columns = [*layout.labels[-2:], *layout.counts]
    listing = Listing(layout.head, layout.body, 1 + max(*columns, *layout.ignored), columns, "long")
    named = is_count_name(listing.title(columns[2]))
    pairs = [(row.cell(columns[0]), row.cell(columns[1])) for row in layout.body]
    listing.distinct = not (named and len(layout.labels) == 2 and repeats(pairs))
    if layout.head and not named:
        note(f"if each line is one case, pass {option('columns', names_of(columns[:2], layout.head))}")
    return listing


def _is_even(grid: Grid, rows: list[Row]) -> bool:
    """A workbook's rows end where their cells do."""
    if not grid.delimiter:
        return all(len(row.cells) <= len(rows[0].cells) for row in rows)
    return len({row.fields for row in rows}) == 1


def _without_metadata(listing: Listing, words: list[int]) -> list[Change]:
    """Metadata stand together, on the side of the counts where the words are, and some may be numbers."""
    numbers = [k for k in listing.columns if k not in words]
    late = [k for k in words if numbers and k > numbers[0]] or [listing.width]
    before, after = sum(k < late[0] for k in numbers), sum(k > late[-1] for k in numbers)
    if late == [listing.width] or max(before, after) < 2:
        return []
    block = range(late[0], listing.width) if before >= after else range(numbers[0], late[-1] + 1)
    return [{"drop": names_of(list(fields), listing.head)} for fields in dict.fromkeys([(*block,), (*late,)])]


def instead_of_table(grid: Grid, refusal: Refusal, options: Options, note: Note) -> Listing:
    """The list that a grid is, given that it is no table; or else `refusal`, with more options to try.

    A list has as many fields in each line. Two fields in which labels come again are cases. So are a gene
    and a sample among others. Two fields of words and one named like a count are a line for each cell.
    """
    rows, width = _list_rows(grid)
    if width < 2 or len(rows) < 3 or len(rows) < len(grid.rows) / 2 or not _is_even(grid, rows):
        raise refusal
    listing = _as_list(rows, width, options.header, note)
    body, fields = listing.body, listing.columns
    words = [k for k in fields if not is_numeric(cells := column(body, k)) and any(map(is_text, cells))]
    count = _count(listing, fields, listing.head is None and len(fields) == 3)
    columns = words + count if len(words) == 2 and count else fields if fields[1:] == words[-1:] else []
    if not columns and (known := _gene_and_sample(listing)) and known[1] in words:
        columns = known
    if options.layout is None and set(_ends(listing)) & set(words):
        return replace(listing, layout="edges", columns=_columns_for("edges", listing))
    if options.layout is None and any(repeats(column(body, k)) for k in columns[:2]):
        return replace(listing, layout="long" if columns[2:] else "records", columns=columns)
    changes, cause = [*refusal.changes, *_without_metadata(listing, words)], str(refusal)
    categories = len(words) > 1 and any(1 < len(set(column(body, k))) < len(body) for k in words)
    if options.layout is None and (categories or coded(listing.head, body, fields)):
        cause += f". It may be a list, with {_fields(listing)}"
        lists = _choices(listing, False)
        changes = changes + lists if 2 * len(words) < len(fields) else lists + changes
    raise Refusal(cause, *changes)
