"""The edge lists of SNAP and KONECT, whose first comments say what kind of network they hold."""

import re
from dataclasses import dataclass, replace
from itertools import takewhile

from ..._base.wording import option
from .. import lists
from ..grid import Row, shown
from ..labels import is_count_name
from ..lines import Text
from ..options import Found, Note, Options
from ..text import split

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b")
_KONECT_SIZES = re.compile(r"%\s*(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})\s*")
_SNAP = re.compile(
    r"(?im)^#\s*((un)?directed (\w+ )?(multi)?graph\b|nodes: ?\d+,?\s+edges: ?\d|(from|src)n\w*id\b)"
)


@dataclass
class Network:
    """What the comments say. `sizes` are the numbers of rows and columns, whose ids then count from 1."""

    source: str
    comment: str
    directed: bool
    bipartite: bool = False
    names: list[str] | None = None
    edges: int | None = None
    sizes: tuple[int, int] | None = None


def declared(lines: list[str]) -> Network | None:
    comments = [line.strip() for line in takewhile(lambda line: line.lstrip()[:1] in "#%", lines)]
    if not (comments := list(filter(None, comments))):
        return None
    if kind := _KONECT.match(comments[0]):
        network = Network("KONECT", "%", kind[1] != "sym", kind[1] == "bip")
        if sizes := _KONECT_SIZES.fullmatch(comments[1] if comments[1:] else ""):
            network.edges, network.sizes = int(sizes[1]), (int(sizes[2]), int(sizes[3]))
        return network
    if _SNAP.search(joined := "\n".join(comments)):
        directed = not re.search(r"(?im)^#\s*undirected", joined) or bool(
            re.match(r"(?i)#\s*directed", joined)
        )
        edges = re.search(r"(?i)edges: ?(\d{1,12})\b", joined)
        names = comments[-1].lstrip("#").split()
        return Network("SNAP", "#", directed, names=names, edges=int(edges[1]) if edges else None)
    return None


def _unweighted() -> str:
    return f"to count the lines instead, pass {option('columns', ['1', '2'])}"


def read(network: Network, text: Text, lines: list[str], options: Options, note: Note) -> Found:
    layout = options.layout or ("long" if network.bipartite else "edges")
    spaced = not any(
        re.search("[,;]", line) for line in lines if not line.lstrip().startswith(network.comment)
    )
    delimiter = options.delimiter or (" " if spaced else None)
    grid = split(text, lines, replace(options, delimiter=delimiter, layout=layout), network.comment)
    if not grid.rows or (width := lists.usual_width(grid.rows)) < 2:
        raise ValueError(f"it starts like an edge list of {network.source}, but has no edges")
    names = network.names if network.names and len(network.names) == width else None
    start = next((k for k, row in enumerate(grid.rows[:10]) if row.cells[0].isdecimal()), 0)
    if start and grid.rows[-1].cells[0].isdecimal():  # words above numbered nodes
        above, grid.rows = grid.rows[start - 1].cells, grid.rows[start:]
        names = above if len(above) == width else names
        note(f"skipped {shown(' '.join(above))} above the edges")
    head = Row(0, names, width) if names else None
    if options.columns is not None:
        columns = lists.find_columns(options.columns, head, width)
    elif width > 2 and (network.source == "KONECT" or (names and is_count_name(names[2]))):
        columns = [0, 1, 2]
        note(f"read the third field as counts; {_unweighted()}")
    else:
        columns = [0, 1]
        if width > 2:
            third = shown(names[2]) if names else "the third field"
            note(f"ignored {third}; if it holds counts, pass {option('columns', ['1', '2', '3'])}")
    listing = lists.Listing(
        layout, head, grid.rows, width, columns, ragged=True, symmetric=not network.directed
    )
    listing.sizes, listing.stated_lines = network.sizes, network.edges
    kind = "bipartite" if network.bipartite else "directed" if network.directed else "undirected"
    try:
        table = lists.read(grid, listing, options, note).table
    except ValueError as error:
        weighted = len(columns) == 3 and options.columns is None
        raise ValueError(f"{error}{f'; {_unweighted()}' if weighted else ''}") from None
    return Found(table, f"a {network.source} edge list, {kind}")
