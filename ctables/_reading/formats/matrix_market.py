"""Matrix Market files, through SciPy's reader."""

import io
import re
from functools import partial
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..cells import from_array, from_sparse
from ..limits import check_cells, check_sparse
from ..lines import decode
from ..options import Found, Note, Options
from ..source import BLOCK, Stream, size_of
from ..totals import Sides

_FORM = re.compile(r"\S+ matrix (coordinate|array) (\S+) (\S+)")
_LABEL = re.compile(rb"(?m)^% (row|column) \d+: (.*?)\r?$")
_SIGN = re.compile(rb"\+(?<![\d.eE]\+)")  # SciPy takes no plus sign before a number
_WHOLE = b"0123456789 \t\r\n-"
_REAL = b".e+E"


class _Body(io.RawIOBase):
    """A header, the rest of a stream, and a newline, without which SciPy crashes on a last space.

    It cannot seek, as SciPy would try to even after the stream is closed.
    """

    def __init__(self, header: bytes, stream: Stream) -> None:
        self._parts: tuple[Any, ...] = io.BytesIO(header), stream, io.BytesIO(b"\n")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = next(filter(None, (part.read(len(buffer)) for part in self._parts)), b"")
        block = _SIGN.sub(b"0", block) if b"+" in block else block
        buffer[: len(block)] = block
        return len(block)


def is_named_in(start: bytes) -> bool:
    return re.search(rb"(?i)%\s?MatrixMarket", start[:1000]) is not None


def _has_fractions(stream: Stream, line: int) -> bool:
    """Looks through the entries, since SciPy stops silently where a number ends: it reads 2,5 as 2."""
    start, found = stream.tell(), False
    for block in iter(partial(stream.read, BLOCK), b""):
        others = block.translate(None, _WHOLE)
        found = found or bool(others)
        if stray := others.translate(None, _REAL):
            before = stream.tell() - len(block) + block.index(stray[0]) - start
            stream.seek(start)
            line += 1 + sum(stream.read(min(BLOCK, left)).count(b"\n") for left in range(before, 0, -BLOCK))
            raise ValueError(f"line {line} holds {chr(stray[0])!r}, which is no part of a number")
    stream.seek(start)
    return found


def _sizes(stream: Stream, count: int) -> tuple[list[int], list[bytes]]:
    """The line of sizes, and the comments before it."""
    comments = []
    while (text := stream.readline()) and text.lstrip()[:1] in b"%":
        comments.append(text)
    if len(words := text.split()) == count and all(word.isdigit() and len(word) < 100 for word in words):
        return list(map(int, words)), comments
    raise ValueError(f"it is a Matrix Market file, but it lacks the line of {count} sizes")


def _labels(comments: bytes, shape: tuple[int, int], note: Note) -> Sides:
    """As `ctables sample` writes them. Other comments only describe the matrix."""
    if stacked := re.search(rb"(?m)^% (\d+ tables of .*)", comments):
        note(f"it holds {decode(stacked[1])}, which were read as one")
    found = _LABEL.findall(comments)
    rows, cols = (tuple(decode(x) for kind, x in found if kind == side) for side in (b"row", b"column"))
    return rows if len(rows) == shape[0] else None, cols if len(cols) == shape[1] else None


def _check_entries(stream: Stream, count: int, fields: int) -> None:
    """SciPy makes room for the entries that are stated, and passes over any further field."""
    start, first = stream.tell(), stream.readlines(BLOCK // 8)
    if 2 * count * fields > size_of(stream) - start + 1:
        raise ValueError(f"it is a damaged Matrix Market file, too short for the {count:,} entries it states")
    if fields == 2 and any(len(line.split()) > 2 for line in first):
        raise ValueError("it is a pattern file with a third field; for counts, its first line needs 'real'")
    if fields == 3 and any(len(line.split()) > 3 for line in first):
        raise ValueError("it is a damaged Matrix Market file, whose entries have a fourth field")
    stream.seek(start)


def _from_triangle(triangle: Array, side: int) -> Array:
    """From the lower triangle, column by column."""
    cells = np.empty((side, side), triangle.dtype)
    for k in range(side):
        cells[k:, k] = cells[k, k:] = triangle[: side - k]
        triangle = triangle[side - k :]
    return cells


def _both_ways(matrix: Any, note: Note) -> Any:
    """The entries of a symmetric file, which should list one triangle."""
    from scipy.sparse import triu

    rows, cols, off = matrix.row, matrix.col, matrix.row != matrix.col
    if (rows < cols).any() and (rows > cols).any() and triu(matrix, 1).multiply(matrix.T).nnz:
        if (matrix != matrix.T).nnz:
            raise ValueError("it is said to be symmetric, but lists both triangles, and they differ")
        note("it is said to be symmetric but lists both triangles, so each entry was taken as it stands")
        return matrix
    places = np.append(rows, cols[off]), np.append(cols, rows[off])
    return type(matrix)((np.append(matrix.data, matrix.data[off]), places), shape=matrix.shape)


def read(stream: Stream, options: Options, note: Note) -> Found:
    from scipy.io import mmread

    banner = b""
    while not banner:
        banner = stream.readline().strip(b"\xef\xbb\xbf \t\r\n")
    if not (form := _FORM.fullmatch(" ".join(banner.decode("latin-1").lower().split()))):
        raise ValueError("it is a Matrix Market file, but its first line does not describe a matrix")
    kind, field, symmetry = form.groups()
    if field == "complex" or symmetry not in ("general", "symmetric"):
        raise ValueError(f"it holds a {field} {symmetry} matrix, and a table needs non-negative real numbers")
    sizes, comments = _sizes(stream, 3 if kind == "coordinate" else 2)
    check_sparse((sizes[0], sizes[1]), sizes[2] if kind == "coordinate" else 0)
    shape, symmetric = (sizes[0], sizes[1]), symmetry == "symmetric"
    if symmetric and shape[0] != shape[1]:
        raise ValueError(f"it is said to be symmetric, but is {shape[0]}x{shape[1]}")
    if kind == "array":
        check_cells(shape[0] * shape[1])
        sizes = [shape[0] * (shape[0] + 1) // 2, 1] if symmetric else sizes  # a triangle, as one column
        _check_entries(stream, sizes[0] * sizes[1], 1)
    else:
        _check_entries(stream, sizes[2], 2 if field == "pattern" else 3)
    if _has_fractions(stream, len(comments) + 2) and field.endswith("integer"):
        field = "real"  # R writes 100000 as 1e+05
    blanks = "%\n" * len(comments)  # keep SciPy's line numbers right
    header = f"%%MatrixMarket matrix {kind} {field} general\n{blanks}{' '.join(map(str, sizes))}\n"
    try:
        matrix = mmread(io.BufferedReader(_Body(header.encode("latin-1"), stream), BLOCK))
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise ValueError(f"it is a damaged Matrix Market file ({error})") from None
    if kind == "array":
        matrix = _from_triangle(matrix.ravel(), shape[0]) if symmetric else matrix
        table = from_array(matrix, options, note, options.totals or "none")
        return Found(table, "Matrix Market, dense", symmetric)
    matrix = _both_ways(matrix, note) if symmetric else matrix
    labels = _labels(b"".join(comments), shape, note)
    return Found(from_sparse(matrix, options, labels), "Matrix Market, sparse", symmetric)
