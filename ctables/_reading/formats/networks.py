"""The edge lists of SNAP and KONECT, whose first comments say what kind of network they hold."""

import re
from dataclasses import replace
from itertools import takewhile

from .. import lists
from ..advice import Refusal
from ..grid import Row, find_columns
from ..labels import is_count_name
from ..lines import Text
from ..options import Found, Note, Options
from ..text import split

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b(?:.*\n%\s*(\d{1,12})[ \t]+(\d{1,12})[ \t]+(\d{1,12})\n)?")
_SNAP = re.compile(
    r"(?im)^#\s*((un)?directed (\w+ )?(multi)?graph\b|nodes: ?\d+,?\s+edges: ?\d|(from|src)n\w*id\b)"
)
_KINDS = {"sym": "undirected", "asym": "directed", "bip": "bipartite"}


def read(text: Text, lines: list[str], options: Options, note: Note) -> Found | None:
    """None if the comments declare no network."""
    top = list(takewhile(lambda line: line.lstrip()[:1] in "#%", lines))
    comments = "".join(line.strip() + "\n" for line in top if line.strip())
    if konect := _KONECT.match(comments):
        kind, names, edges = _KINDS[konect[1]], [], konect[2]
    elif _SNAP.search(comments):
        undirected = re.search(r"(?im)^#\s*undirected", comments) and not re.match(r"(?i)#\s*dir", comments)
        kind, names = (
            "undirected" if undirected else "directed",
            comments.splitlines()[-1].lstrip("#").split(),
        )
        edges = next(iter(re.findall(r"(?i)edges: ?(\d{1,12})\b", comments)), None)
    else:
        return None
    source, layout = (
        "KONECT" if konect else "SNAP",
        options.layout or ("long" if kind == "bipartite" else "edges"),
    )
    lines = ["\n"] * len(top) + lines[len(top) :]
    spaced = not any(re.search("[,;]", line) for line in lines if not line.lstrip().startswith(comments[0]))
    delimiter = options.delimiter or (" " if spaced else None)
    grid = split(text, lines, replace(options, delimiter=delimiter, layout=layout), comments[0])
    if not (body := grid.rows) or (width := lists.usual_width(body)) < 2:
        raise ValueError(f"it starts like an edge list of {source}, but has no edges")
    head = Row(0, names, width) if len(names) == width else None
    start = next((k for k, row in enumerate(body[:10]) if row.cells[0].isdecimal()), 0)
    if start and body[-1].cells[0].isdecimal():  # words above numbered nodes
        head, body = body[start - 1] if len(body[start - 1].cells) == width else head, body[start:]
    weighted = options.columns is None and width > 2 and (konect or (head and is_count_name(head.cell(2))))
    columns = find_columns(options.columns or [1, 2, 3][: 3 if weighted else 2], head, width)
    listing = lists.Listing(head, body, width, columns, layout, ragged=True, undirected=kind == "undirected")
    listing.sizes = (int(konect[3]), int(konect[4])) if konect and edges else (0, 0)
    listing.stated_lines = int(edges or 0)
    try:
        return lists.read(grid, listing, options, note)._replace(layout=f"a {source} edge list, {kind}")
    except Refusal as refusal:
        raise Refusal(str(refusal), *refusal.changes, *[{"columns": ["1", "2"]}] * bool(weighted)) from None
