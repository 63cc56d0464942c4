"""Gives each line and column of a grid its part, and reports whatever is left with none."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby

from .grid import Grid, Row, listed
from .options import Note

_MOST_RUNS = 20


@dataclass
class Layout:
    """The `head` and `body` rows, and which of the grid's columns hold `labels` and `counts`.

    Columns that are `ignored` and lines that are `skipped` have the words that end their note. Those of a
    column are None if the user chose to leave it out. Any other column must be empty.
    """

    head: Row | None
    body: list[Row]
    labels: list[int]
    counts: list[int]
    ignored: dict[int, str | None] = field(default_factory=dict)
    skipped: dict[int, str] = field(default_factory=dict)

    def ignore(self, columns: Iterable[int], reason: str) -> None:
        self.ignored |= dict.fromkeys(columns, reason)
        self.counts = [k for k in self.counts if k not in self.ignored]

    def skip(self, rows: Iterable[Row], reason: str) -> None:
        self.skipped |= {row.line: reason for row in rows}
        self.body = [row for row in self.body if row.line not in self.skipped]


def _numbered(kind: str, numbers: list[int]) -> str:
    """Such as "lines 1-3, 9"."""
    runs = [[x for _, x in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    spans = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs[:_MOST_RUNS]]
    more = f" and {sum(map(len, runs[_MOST_RUNS:])):,} more" if runs[_MOST_RUNS:] else ""
    return f"{kind}{'s' * (len(numbers) > 1)} {', '.join(spans)}{more}"


def report(grid: Grid, layout: Layout, used: set[int], note: Note) -> None:
    """`used` are the lines whose cells were converted. What no rule gave a reason for is reported too."""
    head = layout.head
    used = used | ({head.line, *head.above} if head else set())
    left: dict[tuple[str, str], dict[int, str]] = {}
    for line in sorted(grid.held.keys() - used):
        if any(map(str.isalnum, text := grid.held[line].text)):
            left.setdefault((grid.unit, layout.skipped.get(line, "")), {})[line] = text
    for k, reason in sorted(layout.ignored.items()):
        text = next(filter(None, (row.cell(k) for row in [head, *layout.body] if row)), "")
        if reason is not None and text:
            left.setdefault(("column", reason), {})[grid.in_file(k) + 1] = text
    for (kind, reason), texts in left.items():
        note(f"skipped {_numbered(kind, list(texts))} ({listed(list(texts.values()), 5)}){reason}")
