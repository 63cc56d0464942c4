"""Where output goes. A file is replaced only once all of its new contents are written."""

import errno
import os
import shutil
import stat
import sys
import uuid
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

Write = Callable[[str | bytes], object]

FORMATS = {
    "show": ("text", "json"),
    "sample": ("text", "csv", "tsv", "json", "npy", "mtx"),
    "count": ("text", "csv", "tsv", "json"),
    "test": ("text", "csv", "tsv", "json", "npy"),
}
"""What each command can write."""

_ENDINGS = {".txt" if form == "text" else f".{form}": form for form in FORMATS["sample"]}


def choose_format(arguments: Namespace, piped: str, shown: str = "text") -> str:
    """Unless the user has chosen, `shown` is for a terminal, and `piped` for anything else."""
    path, form = arguments.output, arguments.format
    if path is None or path == "-":
        if form == "npy" and sys.stdout.isatty():
            raise ValueError("npy is not for a terminal; pass --output FILE.npy")
        form = form or (shown if sys.stdout.isatty() else piped)
    elif not form:
        ending = os.path.splitext(path)[1].lower()
        form = _ENDINGS.get(ending, ending) or piped
    if form not in FORMATS[arguments.command]:
        endings = ", ".join(x for x in _ENDINGS if _ENDINGS[x] in FORMATS[arguments.command])
        raise ValueError(
            f"'ctables {arguments.command}' cannot write {form} files; use {endings}, or pass --format"
        )
    return form


def _regular_file(path: str, stream: Any) -> os.stat_result | None:
    """The file that `path` names, or that `stream` is redirected to if the path is "-"."""
    try:
        status = os.fstat(stream.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _same(first: os.stat_result | None, second: os.stat_result | None) -> bool:
    return first is not None and second is not None and os.path.samestat(first, second)


def check_not_overwritten(path: str, *outputs: str | None) -> None:
    source = _regular_file(os.path.expanduser(path), sys.stdin)
    if any(output and _same(source, _regular_file(output, sys.stdout)) for output in outputs):
        name = "the file on standard input" if path == "-" else path
        raise ValueError(f"the output would overwrite the input, {name}; choose another name")


def check_apart(plot: str, output: str | None) -> None:
    alike = output is not None and os.path.realpath(plot) == os.path.realpath(output)
    if alike or _same(_regular_file(plot, None), _regular_file(output or "-", sys.stdout)):
        raise ValueError(f"the plot and the result would both go to {plot}; choose two names")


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
