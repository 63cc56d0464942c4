"""The `ctables` command: runs a subcommand, and turns whatever ends it into one line and an exit status."""

import errno
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from .._base.errors import BudgetError
from .._base.wording import spelled_by
from . import count, sample, show, test
from .advice import as_flag, in_words
from .parser import make_parser

_COMMANDS = {"show": show.run, "sample": sample.run, "count": count.run, "test": test.run}


def _tell(kind: str, message: object) -> None:
    """One line on stderr."""
    text = " ".join(str(message).splitlines())
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"ctables: {kind}: {text}", file=sys.stderr)
        _abandon(sys.stderr)


@contextmanager
def _clean_termination() -> Iterator[None]:
    """Lets `kill` and a closed terminal unwind the stack, so that no partial output file stays behind."""

    def leave(number: int, frame: Any) -> None:
        raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in numbers if in_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _abandon(stream: TextIO) -> None:
    """If it cannot be flushed. Python flushes it when it exits, and would report the same failure again."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _run(argv: Sequence[str] | None) -> None:
    try:
        arguments = make_parser().parse_args(argv)
        with _clean_termination(), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _tell("note", message)
            _COMMANDS[arguments.command](arguments)
    finally:
        sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0, 1 after an error, or 130 after Ctrl-C. Wrong usage exits with 2."""
    if sys.stdout is None:  # closed by the caller, who may still want --output
        sys.stdout = io.TextIOWrapper(io.FileIO(os.devnull, "w"))
    if sys.platform == "win32" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")  # a code page would lose labels
    try:
        with spelled_by(as_flag):
            _run(argv)
    except BrokenPipeError:
        _abandon(sys.stdout)
    except KeyboardInterrupt:
        _tell("error", "interrupted")
        return 130
    except OSError as error:
        _abandon(sys.stdout)
        if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename:  # a closed pipe
            return 0
        _tell("error", f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error)
        return 1
    except BudgetError as error:
        _tell("error", in_words(error))
        return 1
    except MemoryError:
        _tell("error", "out of memory")
        return 1
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | ImportError)
        _tell("error" if expected else f"internal error ({type(error).__name__})", error)
        return 1
    return 0
