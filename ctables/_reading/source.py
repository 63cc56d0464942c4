"""Opens a file name, an open file or standard input as a stream that is unpacked and can be read again."""

import gzip
import io
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from .limits import UNPACKED, check_bytes

Source = str | os.PathLike[str] | IO[Any]
Stream = IO[bytes]

BLOCK = 2**18
"""How many bytes are read at a time."""

_MOST_IN_MEMORY = 2**22
_GZIP = b"\x1f\x8b"
_MOST_PACKED = 1032  # bytes that deflate can make of one


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    return str(getattr(source, "name", "the file"))


def size_of(stream: Stream) -> int:
    size = stream.seek(0, os.SEEK_END)
    stream.seek(0)
    return size


def start_of(stream: Stream, size: int) -> bytes:
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


def _copy(file: Any, stack: ExitStack, when: str = "") -> Stream:
    """In memory, or if it is large, in a temporary file. Text becomes UTF-8."""
    copy: Stream = io.BytesIO()
    while block := file.read(BLOCK):
        copy.write(block.encode("utf-8", "replace") if isinstance(block, str) else block)
        check_bytes(copy.tell(), when)
        if isinstance(copy, io.BytesIO) and copy.tell() > _MOST_IN_MEMORY:
            held, copy = copy.getvalue(), stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.write(held)
    return copy


def _unpacked(stream: Stream, stack: ExitStack) -> Stream:
    size = size_of(stream)
    stream.seek(max(size - 4, 0))
    stated = int.from_bytes(stream.read(4), "little")  # the unpacked size, unless the file was cut short
    try:
        if stated <= _MOST_PACKED * size:
            check_bytes(stated, " once unpacked, unless the gzip file is incomplete")
        stream.seek(0)
        return _copy(gzip.GzipFile(fileobj=stream, mode="rb"), stack, UNPACKED)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"it is a damaged or incomplete gzip file ({error})") from None


def _open(source: Source, stack: ExitStack) -> Stream:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "read"):
            raise TypeError(f"path must be a file name, '-' or an open file, not {source!r}")
        return _copy(source, stack)
    if source == "-":
        if sys.stdin is None:
            raise ValueError("it is closed")
        return _copy(getattr(sys.stdin, "buffer", sys.stdin), stack)
    path = os.path.expanduser(source)
    file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
    return file if os.path.isfile(path) and os.path.getsize(path) else _copy(file, stack)


def is_decoded(source: Source) -> bool:
    """Whether it is an open file that gives text."""
    return hasattr(source, "read") and isinstance(source.read(0), str)


@contextmanager
def opened(source: Source) -> Iterator[Stream]:
    with ExitStack() as stack:
        stream = _open(source, stack)
        check_bytes(size_of(stream))
        if start_of(stream, len(_GZIP)) == _GZIP:
            stream = _unpacked(stream, stack)
        stream.seek(0)
        yield stream
