"""Where output goes. A file is replaced only once all of its new contents are written."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

Write = Callable[[str | bytes], object]

_EXTENSIONS = {".csv": "csv", ".json": "json", ".npy": "npy", ".txt": "text"}


def choose_format(path: str | None, chosen: str | None, piped: str) -> str:
    """`piped` is the format for a standard output that is not a terminal."""
    if path is None or path == "-":
        if chosen == "npy" and sys.stdout.isatty():
            raise ValueError("npy is not for a terminal; pass --output FILE.npy")
        return chosen or ("text" if sys.stdout.isatty() else piped)
    extension = os.path.splitext(path)[1].lower()
    if not chosen and extension and extension not in _EXTENSIONS:
        raise ValueError(f"cannot write {extension} files; use .csv, .json, .npy or .txt, or pass --format")
    return chosen or _EXTENSIONS.get(extension, piped)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends without an error."""
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a named pipe
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
    partial = os.path.join(os.path.dirname(target), f".ctables-{uuid.uuid4().hex[:12]}.part")
    try:
        with open(partial, "xb") as file:
            if os.path.exists(target):
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        if error.filename in (None, partial):
            error.filename = path
        raise
    finally:
        with suppress(OSError):
            os.remove(partial)


def _to_stdout(data: str | bytes) -> None:
    if isinstance(data, bytes):
        sys.stdout.buffer.write(data)
    else:
        if sys.stdout.isatty() and sys.stderr.isatty() and os.name == "posix":
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)  # the progress bar's line
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(
            data if data.isascii() else data.encode(encoding, "backslashreplace").decode(encoding)
        )
    sys.stdout.flush()


@contextmanager
def destination(path: str | None) -> Iterator[Write]:
    if path is None or path == "-":
        yield _to_stdout
        return
    with replacing(path) as file:
        yield lambda data: file.write(data.encode() if isinstance(data, str) else data)
