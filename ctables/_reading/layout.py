"""Parts a table's labels from its counts."""

from collections import Counter

from .._base.totals import is_total
from .._base.wording import option
from .account import Layout
from .advice import Refusal
from .extent import describes_columns, lacks_corner
from .grid import Grid, Row, shown
from .labels import Verdict, by_words, is_consecutive, is_ordered, judge
from .numbers import is_number, is_text
from .options import Note


def _settle(verdict: Verdict, line: str, cells: list[tuple[Row, int]], grid: Grid, note: Note) -> bool:
    """Whether the first row or column, with these cells, holds labels."""
    keyword = "header" if line == "row" else "row_labels"
    texts = [row.cell(column) for row, column in cells]
    subject = f"the first {line} ({', '.join(texts[:5])[:60]}{', ...' if len(texts) > 5 else ''})"
    if verdict is Verdict.UNCLEAR:
        for (row, k), text in zip(cells[1:], texts[1:], strict=True):
            if is_text(text):
                raise Refusal(f"{grid.place(row.line, k)}: {shown(text)} is not a number", {keyword: True})
        raise Refusal(f"{subject} may hold labels or counts", {keyword: True}, {keyword: False})
    if verdict is Verdict.LIKELY_LABELS:
        note(f"read {subject} as labels; if it holds counts, pass {option(keyword, False)}")
    elif verdict is Verdict.LIKELY_COUNTS:
        note(f"read {subject} as counts; if it holds labels, pass {option(keyword, True)}")
    return verdict in (Verdict.LABELS, Verdict.LIKELY_LABELS)


def wrong_length(grid: Grid, row: Row, usual: int) -> Refusal:
    cause = (
        "a cell is missing, or a label has spaces and needs quotation marks"
        if grid.delimiter == " "
        else "a cell is missing"
        if len(row.cells) < usual
        else f"a cell that contains {grid.delimiter!r} needs quotation marks"
        if grid.delimiter
        else "clear the cells beside the table"
    )
    place = grid.place(row.line, min(usual, len(row.cells)))
    title = all(len(above.cells) != usual for above in grid.rows if above.line <= row.line)
    return Refusal(
        f"{place}: this row has {len(row.cells)} cells and the others have {usual}; {cause}",
        *[{"skip_rows": row.line}] * title,
    )


def check_lengths(grid: Grid, rows: list[Row]) -> None:
    """Refuses a row that is longer than most, or where white space parts the cells, of another length."""
    lengths = Counter(len(row.cells) for row in rows)
    usual = max(lengths, key=lambda length: (lengths[length], length == len(rows[0].cells)))
    for row in rows:
        if len(row.cells) != usual if grid.delimiter == " " else len(row.cells) > max(usual, rows[0].fields):
            raise wrong_length(grid, row, usual)


def _label_columns(body: list[Row], columns: list[int], spaced: bool) -> int:
    """How many leading columns hold labels, given that the first does."""
    count = 1
    while count < len(columns) - 1 and len(body) > 1:
        cells = [row.cell(columns[count]) for row in body]
        words = not any(map(is_number, cells)) and any(map(is_text, cells))
        # In "Site 1 5 0 2", white space has cut the label in two.
        cut = spaced and count == 1 and len({row.cells[0] for row in body if not is_total(row.cells[0])}) == 1
        if not (words or (cut and is_ordered(cells))):
            break
        count += 1
    return count


def _below_short_header(head: Row, left: list[str]) -> Verdict:
    """The verdict on the first column below a header with one cell fewer."""
    on_top, on_left = by_words(head.cells), by_words(left)
    if on_left is Verdict.LABELS or (on_top is Verdict.LABELS and left[:3] == ["1", "2", "3"][: len(left)]):
        return Verdict.LABELS
    if on_top is not Verdict.UNCLEAR and (is_consecutive(left) or (is_ordered(left) and len(left) > 2)):
        return Verdict.LIKELY_LABELS
    cause = f"line {head.line} has one cell fewer than the others, so it may be a header or a title"
    raise Refusal(cause, {"row_labels": True}, {"skip_rows": head.line})


def _continues_header(head: Row, row: Row, spaced: bool) -> bool:
    """Whether `row` holds units, or only the name of the row labels, as pandas prints it."""
    if is_number(head.cells[0]):
        return False
    return describes_columns(row) or (
        spaced and len(row.cells) == 1 < len(head.cells) and is_text(row.cells[0])
    )


def find_layout(
    grid: Grid, rows: list[Row], header: bool | None, row_labels: bool | None, note: Note
) -> Layout:
    head, rest = rows[0], rows[1:]
    if rest and _continues_header(head, rest[0], grid.delimiter == " "):
        rest = rest[1:]
    labelled = header is not False and row_labels is not False
    cornerless = labelled and bool(rest) and all(lacks_corner(head, row) for row in rest[:2])
    if cornerless:
        head = Row(head.line, ["", *head.cells], head.fields + 1)
    rows = [head, *rest]
    check_lengths(grid, rows)
    width = max(len(row.cells) for row in rows)
    columns = [k for k in range(width) if any(row.cell(k) for row in rows)]
    top, left = [head.cell(k) for k in columns], [row.cell(columns[0]) for row in rows]
    if cornerless:
        on_top = Verdict.LABELS
        on_left = Verdict.LABELS if row_labels else _below_short_header(head, left[1:])
    else:
        second_row = [rest[0].cell(k) for k in columns] if rest else []
        second_col = [row.cell(columns[1]) for row in rows] if columns[1:] else []
        on_top, on_left = judge(top, left, second_row, second_col)
    if header is None:
        header = _settle(on_top, "row", [(head, k) for k in columns], grid, note)
    if row_labels is None:
        row_labels = _settle(on_left, "column", [(row, columns[0]) for row in rows], grid, note)
    body = rest if header else rows
    labels = _label_columns(body, columns, grid.delimiter == " ") if row_labels else 0
    labels += header and top[:2] == ["table", "row"] and labels == 1  # tables that `ctables sample` stacked
    if not body or labels == len(columns):
        raise Refusal("it has labels but no counts")
    return Layout(head if header else None, body, columns[:labels], columns[labels:])
