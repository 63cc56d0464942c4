"""Decides whether a grid is a table or a list, and which fields a list has. All the evidence is stated here.

Options come first, then a header that only one kind of list has. Anything else is read as a table if it can
be, with a warning where its numbers look like codes. Only what cannot be a table is guessed to be a list.
Within a table, `extent`, `labels` and `totals` weigh their own evidence.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, takewhile

from .._base.wording import option
from .grid import Grid, Row, listed, shown
from .labels import is_count_name
from .layout import Layout
from .lists import Listing, find_columns, usual_width, without_footnotes
from .numbers import is_number, is_text
from .options import Note, Options

_ROWS_EXAMINED = 5000
_MOST_CODED = 4  # fields
_MUTATIONS = ("Hugo_Symbol", "Tumor_Sample_Barcode")
_GENE = re.compile(r"(?i)(hugo|gene)[ _.]?(symbol|name|id)?s?")
_SAMPLE = re.compile(r"(?i)(tumou?r[ _.]?)?(sample|patient|case)[ _.]?(barcode|name|id)?s?")
_ENDS = re.compile(
    r"(?i)(from|source|src|node.?1|id.?1|u)(node|.?id)* (to|target|dst|dest\w*|node.?2|id.?2|v)(node|.?id)*"
)
_INDEX = re.compile(r"(?i)|#|id|index|row.?names?|unnamed: 0")
_COLUMNS = ["ROW", "COLUMN"]


def _column(rows: list[Row], k: int) -> list[str]:
    return [row.cell(k) for row in rows[:_ROWS_EXAMINED]]


def _is_numeric(cells: Sequence[str]) -> bool:
    return sum(map(is_number, cells)) > sum(map(is_text, cells))


def _repeats(cells: Sequence[object]) -> bool:
    return len(set(cells)) < len(cells)


def _list_rows(grid: Grid, note: Note) -> tuple[list[Row], int]:
    """The rows of a list without its titles and footnotes, and its width.

    A title is shorter than the rows. R's write.table leaves out the header of the row names.
    """
    width = usual_width(grid.rows)
    if grid.delimiter == " ":
        full = (len(row.cells) == width for row in grid.rows)
    else:
        full = (row.fields >= width and len(row.cells) >= min(width, 2) for row in grid.rows)
    first = next((k for k, is_full in enumerate(full) if is_full), 0)
    rows = grid.rows[first:] if grid.rest else without_footnotes(grid.rows[first:], note)
    above = grid.rows[first - 1] if first else None
    if above and len(above.cells) == above.fields == width - 1 > 1 and not _repeats(_column(rows, 0)):
        return [Row(above.line, ["", *above.cells], width), *rows], width
    if above:
        note(f"skipped {shown(' '.join(above.cells))} above the list")
    return rows or grid.rows[first:], width


def _stem(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _header_votes(rows: list[Row], width: int) -> tuple[bool, bool]:
    """Whether the first row is a header, and whether that is sure.

    For: a word above a field of numbers, a usual name of a field, or a label that never comes again in a
    field where all others do. Against: labels that come again, if only with other digits.
    """
    top, columns = rows[0], [_column(rows[1:], k) for k in range(width)]
    pairs = [(top.cell(k), cells) for k, cells in enumerate(columns) if cells]
    if any(
        is_text(name) and all(map(is_number, filter(None, cells))) and any(cells) for name, cells in pairs
    ):
        return True, True
    words = [(name, cells) for name, cells in pairs if not is_number(name)]
    if all(name in cells for name, cells in words):
        return False, True
    named = any(_GENE.fullmatch(name) or _SAMPLE.fullmatch(name) for name in top.cells)
    if named or _ENDS.fullmatch(" ".join(top.cells[:2])):
        return True, True
    everywhere = {cell for _, cells in words for cell in cells}
    alike = [name in everywhere or _stem(name) in map(_stem, cells) for name, cells in words]
    lone = any(name not in cells and min(Counter(cells).values()) > 2 for name, cells in words)
    counted = any(is_number(name) and name != "0" for name, _ in pairs)  # pandas names unnamed counts 0
    return not counted and (lone or not any(alike)), False


def _head_and_body(rows: list[Row], width: int, options: Options, note: Note) -> tuple[Row | None, list[Row]]:
    header, sure = options.header, True
    if header is None and options.columns is not None:
        wanted = [str(name) for name in options.columns]
        header = True if not all(map(str.isdecimal, wanted)) else None
    if header is None:
        header, sure = _header_votes(rows, width)
    if not sure:
        reading, other = ("a header", "data") if header else ("data", "a header")
        note(
            f"read the first line ({listed(rows[0].cells, 3)}) as {reading}; if it is {other}, pass "
            f"{option('header', not header)}"
        )
    if header and len(rows) == 1:
        raise ValueError("it has a header, but no lines below it")
    return (rows[0], rows[1:]) if header else (None, rows)


def _without_index(head: Row | None, body: list[Row], width: int) -> list[int]:
    """The fields, but for a first one that only numbers the lines."""
    indexed = width > 2 and head and _INDEX.fullmatch(head.cell(0)) and not _repeats(_column(body, 0))
    return list(range(1 if indexed else 0, width))


def _gene_and_sample(head: Row | None) -> list[int] | None:
    names = head.cells if head else []
    if all(name in names for name in _MUTATIONS):
        return [names.index(name) for name in _MUTATIONS]
    found = [[k for k, name in enumerate(names) if kind.fullmatch(name)] for kind in (_GENE, _SAMPLE)]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else None


def _which_fields(head: Row | None, width: int, counted: bool) -> str:
    among = f"from {listed(head.cells, 12)}" if head else f"as numbers from 1 to {width}"
    return f"pass {option('columns', _COLUMNS + ['COUNT'] * counted)}, {among}"


def _count_field(head: Row | None, body: list[Row], fields: list[int]) -> int | None:
    """The one field named like a count, or else the last that holds numbers."""
    numeric = [k for k in fields if _is_numeric(_column(body, k))]
    named = [k for k in numeric if head and is_count_name(head.cell(k))]
    return named[0] if len(named) == 1 else numeric[-1] if numeric else None


def _requested_columns(layout: str, head: Row | None, body: list[Row], width: int, note: Note) -> list[int]:
    fields = _without_index(head, body, width) if width > 2 + (layout == "long") else list(range(width))
    if len(fields) == 2 and layout != "long":
        return fields
    if layout == "records" and (known := _gene_and_sample(head)):
        return known
    if len(fields) == 3 and layout == "long":
        count = _count_field(head, body, fields)
        count = fields[-1] if count is None else count
        return [*(k for k in fields if k != count), count]
    if layout == "edges" and len(fields) > 2:
        third = head.cell(fields[2]) if head else ""
        if is_count_name(third) or (len(fields) == 3 and _is_numeric(_column(body, fields[2]))):
            if not is_count_name(third):
                note(
                    f"read the third field as counts; to count the lines, {_which_fields(head, width, False)}"
                )
            return fields[:3]
        note(f"read the first two of {len(fields)} fields; for others, {_which_fields(head, width, False)}")
        return fields[:2]
    if len(fields) < 2 + (layout == "long"):
        raise ValueError(
            f"it has {width} of the {2 + (layout == 'long')} fields that {option('layout', layout)} needs"
        )
    raise ValueError(f"it has {width} fields; {_which_fields(head, width, layout == 'long')}")


def requested(grid: Grid, options: Options, note: Note) -> Listing:
    """The list that `layout` or `columns` asks for."""
    if options.columns is not None:  # titles and comments may be as long as the header
        wanted = {str(name) for name in options.columns if not str(name).isdecimal()}
        start = next((k for k, row in enumerate(grid.rows[:100]) if wanted <= set(row.cells)), 0)
        grid.rows = grid.rows[start:]
    rows, width = _list_rows(grid, note)
    head, body = _head_and_body(rows, width, options, note)
    if options.columns is None:
        layout = options.layout or "records"
        return Listing(layout, head, body, width, _requested_columns(layout, head, body, width, note))
    columns = find_columns(options.columns, head, width)
    if options.layout == "long" and len(columns) == 2:
        count = _count_field(head, body, [k for k in _without_index(head, body, width) if k not in columns])
        if count is None:
            raise ValueError(
                f"no other field holds counts; for one case a line, pass {option('layout', 'records')}"
            )
        columns.append(count)
        note(f"read the counts from {shown(head.cell(count)) if head else f'field {count + 1}'}")
    layout = "edges" if options.layout == "edges" else "long" if len(columns) == 3 else "records"
    return Listing(layout, head, body, width, columns)


def mutations(grid: Grid, note: Note) -> Listing | None:
    """A file in the Mutation Annotation Format, told by two names in its header."""
    for k, row in enumerate(grid.rows[:100]):
        if all(name in row.cells for name in _MUTATIONS) and (body := grid.rows[k + 1 :]):
            note(f"counted each gene's mutations in each sample; for presence, pass {option('binary', True)}")
            return Listing(
                "records", row, body, len(row.cells), [row.cells.index(name) for name in _MUTATIONS]
            )
    return None


def within_table(layout: Layout, options: Options, note: Note) -> Listing | None:
    """A table with two label columns and one count is a list with a line for each cell.

    Lines of one cell are added up only if the header calls the field a count, and no label is left out.
    """
    if len(layout.labels) < 2 or len(layout.counts) != 1 or options.layout == "wide":
        return None
    head, body, columns = layout.head, layout.body, [*layout.labels[-2:], *layout.counts]
    width = 1 + max(layout.labels + layout.counts)
    named = head is not None and is_count_name(head.cell(columns[2])) and len(layout.labels) == 2
    summed = named and _repeats([f"{row.cell(columns[0])}\n{row.cell(columns[1])}" for row in body])
    words = "read one count a line" + ", and added up the lines of each cell" * summed
    if head is not None and not is_count_name(name := head.cell(columns[2])):
        fields = option("columns", [head.cell(k) for k in columns[:2]])
        words += f", from {shown(name)}; if each line is one case instead, pass {fields}"
    note(words)
    return Listing("long", head, body, width, columns, distinct=not summed)


def instead_of_table(grid: Grid, options: Options, note: Note) -> Listing | None:
    """The list that a grid is, given that it is no table. It must have as many fields in each line.

    Two fields in which labels come again are cases. So are a gene and a sample among others, or the two
    ends of an edge. Two fields of words and one named like a count are a line for each cell.
    """
    rows, width = _list_rows(grid, note)
    if width < 2 or len(rows) < 3 or len(rows) < len(grid.rows) / 2 or not _is_even(grid, rows):
        return None
    head, body = _head_and_body(rows, width, options, note)
    fields = _without_index(head, body, width)
    words = [k for k in fields if not _is_numeric(_column(body, k))]
    counts = [k for k in fields if k not in words and (head is None or is_count_name(head.cell(k)))]
    counts = counts if head or len(fields) == 3 else []
    if head and _ENDS.fullmatch(" ".join(head.cell(k) for k in fields[:2])):
        listing = Listing("edges", head, body, width, fields[:2] + [k for k in counts if k > fields[1]][:1])
    elif len(words) == 2 and len(counts) == 1:
        listing = Listing("long", head, body, width, words + counts)
    elif len(fields) == 2 and fields[1] in words:
        listing = Listing("records", head, body, width, fields)
    elif (known := _gene_and_sample(head)) and known[1] in words:
        listing = Listing("records", head, body, width, known)
    else:
        return None
    if not any(_repeats(_column(body, k)) for k in listing.columns[:2]) and listing.layout != "edges":
        return None
    rows_from, cols_from, *count = map(listing.name, listing.columns)
    what = (
        f"one count a line, from {count[0]}"
        if count
        else "one edge a line"
        if listing.layout == "edges"
        else "one case a line"
    )
    note(f"read {what}, with the rows from {rows_from} and the columns from {cols_from}")
    return listing


def _is_even(grid: Grid, rows: list[Row]) -> bool:
    """A workbook's rows end where their cells do."""
    if not grid.delimiter:
        return all(row.fields <= rows[0].fields for row in rows)
    return len({row.fields for row in rows}) == 1


def why_no_counts(grid: Grid) -> str | None:
    """The cause, for a grid without a row of numbers."""
    rows = grid.rows
    if all(len(row.cells) == 1 for row in rows):
        marks = set.intersection(*(set(re.findall(r"[^\w\s]", row.cells[0])) for row in rows))
        if marks and any(re.search(r"\d[^\w\s]\d", row.cells[0]) for row in rows):
            return (
                f"it has one cell a line; if cells are run together, pass {option('delimiter', 'CHARACTER')}"
            )
    if len(rows) == 1:
        return f"it has a header ({listed(rows[0].cells, 3)}), but no rows of counts"
    if len({row.fields for row in rows[1:]}) > 1 or usual_width(rows) == 1 or not _is_even(grid, rows[-3:]):
        return (
            f"it holds lists of names, not counts; line {rows[-1].line} has {listed(rows[-1].cells, 3)}. "
            "Write one pair of names a line, such as a sample and a gene"
        )
    return None


def advice(grid: Grid) -> str:
    """What to add to the refusal of a table that may be a list: it has two fields of words, or codes."""
    rows, width = _list_rows(grid, lambda _: None)
    if width < 2 or len(rows) < 3 or not _is_even(grid, rows):
        return ""
    head = rows[0] if _header_votes(rows, width)[0] else None
    body = rows[1:] if head else rows
    words = sum(
        any(map(is_text, cells)) and not _is_numeric(cells)
        for cells in (_column(body[:100], k) for k in range(min(width, 200)))
    )
    if words < 2 and not _coded(head, body, list(range(width))):
        return ""
    if width == 2:
        return f". If it lists one case a line, pass {option('layout', 'records')}"
    return (
        f". If it is a list, {_which_fields(head, width, False)}, and a third name for any counts, or pass "
        f"{option('layout', 'long' if width == 3 else 'records')}"
    )


def _are_categories(cells: list[int]) -> bool:
    """Up to seven codes from 1 with no gap; or 0, 1 and maybe 2, which small counts seldom reach; or a few
    larger numbers, where counts would vary more."""
    tally = Counter(cells)
    low, high = min(tally), max(tally)
    if not 1 < len(tally) <= 7:
        return False
    if low > 1:
        return 5 * len(tally) <= len(cells)
    if low == 1 or high == 1:
        return len(tally) == high - low + 1
    return high == 2 and len(tally) == 3 and 8 * min(tally.values()) >= max(len(cells), 40)


def _are_keys(first: list[int], second: list[int], counted: bool) -> bool:
    """Whether two fields name each cell once, in a way that counts would not by chance.

    They fill a whole grid, in order if it is small; or the first ascends from 0 or 1 with ties, as in a
    sorted edge list; or their values come so often that chance would repeat seven pairs.
    """
    size, rows, cols = len(first), Counter(first), Counter(second)
    if len(set(zip(first, second, strict=True))) < size or min(len(rows), len(cols)) < 2:
        return False
    if len(rows) * len(cols) == size:
        pairs = list(zip(first, second, strict=True)), list(zip(second, first, strict=True))
        return size > 8 or ((counted or size > 4) and any(side == sorted(side) for side in pairs))
    ascending = first[0] < 2 and all(a <= b for a, b in pairwise(first)) and len(rows) <= 0.8 * size
    ties = [sum(count * (count - 1) for count in side.values()) for side in (rows, cols)]
    return (ascending and size >= 15) or ties[0] * ties[1] / (2 * size * (size - 1)) >= 7


def _codes(body: list[Row], fields: list[int]) -> list[list[int]]:
    """The first of these fields, as far as they hold only whole numbers."""
    columns = (_column(body, k) for k in fields)
    whole = takewhile(lambda cells: all(cell.isdecimal() and len(cell) < 20 for cell in cells), columns)
    return [list(map(int, cells)) for cells in whole]


def _are_cases(columns: list[list[int]]) -> bool:
    """Two or three fields of categories, in which most lines come again. Three of 0 and 1 are presences."""
    size = len(columns[0])
    few = size >= 10 and len(set(zip(*columns, strict=True))) <= size / 2
    presences = len(columns) > 2 and max(map(max, columns)) == 1
    return few and not presences and all(map(_are_categories, columns))


def _coded(head: Row | None, body: list[Row], fields: list[int]) -> str | None:
    """The layout that a few fields of numbers suggest, if they look like codes."""
    if not 2 <= len(fields) <= _MOST_CODED or len(body) < 4 or len(codes := _codes(body, fields)) < 2:
        return None
    first, second = codes[:2]
    names = [head.cell(k) if head else "" for k in fields]
    if _ENDS.fullmatch(" ".join(names[:2])):
        return "edges"
    if _are_keys(first, second, len(fields) == 3 and max(codes[-1]) > 3):
        shared = len(set(first) & set(second)) > len(set(first) | set(second)) / 4
        return "long" if len(fields) > 2 else "edges" if shared else "records"
    counted = [name for name in names if is_count_name(name)] == names[-1:] and len(fields) > 2
    if counted and _are_categories(first) and _are_categories(second) and _repeats(first):
        return "long"
    return "records" if len(codes) == len(fields) <= 3 and _are_cases(codes) else None


def doubt(layout: Layout, note: Note) -> None:
    """Warns of a table that may be a list: its numbers look like codes, or its row labels like categories."""
    head, body = layout.head, layout.body
    numbered = [k for k in layout.labels if _is_numeric(_column(body[:20], k))]
    names = [" ".join(row.cell(k) for k in layout.labels) for row in body[:_ROWS_EXAMINED]]
    kind = _coded(head, body, sorted(numbered + layout.counts)) if numbered and _repeats(names) else None
    if len(numbered) == len(layout.labels):
        kind = kind or _coded(head, body, layout.counts)
    cause = "its numbers look like codes"
    if not kind and layout.labels and len(names) >= 6 and len(set(names)) <= len(names) / 2:
        kind, cause = "records" if len(layout.counts) == 1 else "long", "its row labels repeat"
    counts = [k for k in layout.counts if head and len(layout.counts) < 10 and is_count_name(head.cell(k))]
    named = head is not None and len(counts) == 1 and is_text(head.cell(counts[0]))
    if not kind and named and len(layout.labels) > 1 and len(layout.counts) > 1:
        kind, cause = "long", "only one of its columns is named as a count"
    if not kind and len(layout.ignored) > 1 and all(_repeats(_column(body, k)) for k in layout.ignored):
        kind, cause = "records", "it has several columns of words"
    if kind:
        note(
            f"read it as a table of counts, but {cause}; if it is a list, pass {option('layout', kind)}, or "
            f"else {option('layout', 'wide')}"
        )
