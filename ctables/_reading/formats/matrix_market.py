"""Matrix Market files, through SciPy's reader."""

import io
import re
from functools import partial
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..cells import from_array, from_sparse
from ..limits import check_cells, check_sparse
from ..options import Found, Note, Options
from ..source import BLOCK, Stream

_FORM = re.compile(r"\S+ matrix (coordinate|array) (\S+) (\S+)")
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
        return next(filter(None, (part.readinto(buffer) for part in self._parts)), 0)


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


def _sizes(stream: Stream, count: int) -> tuple[list[int], int]:
    """The line of sizes that follows the comments, and its number."""
    for line, text in enumerate(stream, 2):
        if (words := text.split()) and not words[0].startswith(b"%"):
            if len(words) == count and all(word.isdigit() and len(word) < 100 for word in words):
                return list(map(int, words)), line
            break
    raise ValueError(f"it is a Matrix Market file, but it lacks the line of {count} sizes")


def _mirrored(triangle: Array, side: int) -> Array:
    """From the lower triangle, column by column."""
    cells = np.empty((side, side), triangle.dtype)
    for k in range(side):
        cells[k:, k] = cells[k, k:] = triangle[: side - k]
        triangle = triangle[side - k :]
    return cells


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
    sizes, line = _sizes(stream, 3 if kind == "coordinate" else 2)
    check_sparse((sizes[0], sizes[1]), sizes[2] if kind == "coordinate" else 0)
    side, triangle = sizes[0], (kind, symmetry) == ("array", "symmetric")
    if symmetry == "symmetric" and side != sizes[1]:
        raise ValueError(f"it is said to be symmetric, but is {side}x{sizes[1]}")
    if kind == "array":
        check_cells(side * sizes[1])
    if triangle:  # as one column, since SciPy writes out of bounds if a triangle has too many values
        sizes, symmetry = [side * (side + 1) // 2, 1], "general"
    if _has_fractions(stream, line) and field.endswith("integer"):
        field = "real"  # R writes 100000 as 1e+05
    comments = "%\n" * (line - 2)  # keep SciPy's line numbers right
    header = f"%%MatrixMarket matrix {kind} {field} {symmetry}\n{comments}{' '.join(map(str, sizes))}\n"
    try:
        matrix = mmread(io.BufferedReader(_Body(header.encode("latin-1"), stream), BLOCK))
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise ValueError(f"it is a damaged Matrix Market file ({error})") from None
    if triangle:
        matrix = _mirrored(matrix.ravel(), side)
    if isinstance(matrix, np.ndarray):
        return Found(
            from_array(matrix, options, note, totals=options.totals or "none"), "Matrix Market, dense"
        )
    return Found(from_sparse(matrix, options), "Matrix Market, sparse")
