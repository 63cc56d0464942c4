"""Decodes a text file into lines, a block at a time."""

import codecs
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._base.wording import option
from .limits import check_cells
from .options import Note
from .source import BLOCK, Stream, start_of

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _evident_encoding(start: bytes) -> str | None:
    """From a byte-order mark, or from the zeros in every other byte of UTF-16."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[:2000:2], start[1:2000:2]
    if 2 * odd.count(0) > len(odd) > 4 * even.count(0):
        return "utf-16-le"
    return "utf-16-be" if 2 * even.count(0) > len(even) > 4 * odd.count(0) else None


def decode(data: bytes) -> str:
    """UTF-8, with any other byte as Windows-1252.

    Digits and delimiters are the same in every legacy code page, so only labels can come out wrong.
    """
    try:
        return data.decode()
    except UnicodeError:
        return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)


def _recoded(blocks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        b" ".decode(encoding, "ignore")  # refuses codecs that are not for text
        for text in codecs.iterdecode(blocks, encoding):
            yield text.encode()
    except LookupError:
        raise ValueError(f"there is no text encoding named {encoding!r}") from None
    except UnicodeError as error:
        raise ValueError(f"it is not {encoding} text ({error})") from None


def _whole_lines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut at the ends of lines. The last line is ended too."""
    pending: list[bytes] = []
    for block in blocks:
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        if end:
            yield b"".join([*pending, block[:end]])
            pending.clear()
        pending.append(block[end:])
    if last := b"".join(pending).rstrip(b"\x1a\0"):
        yield last + b"\n"


class Text:
    """A text file that has been looked through once. It has `count` lines."""

    def __init__(self, stream: Stream, encoding: str | None, note: Note) -> None:
        start = start_of(stream, 4000)
        self._stream, self._encoding = stream, encoding or _evident_encoding(start)
        self.count, legacy = 0, False
        for block in self.blocks():
            self.count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
            check_cells(self.count - 1000, "lines")  # with room for a header and comments
            legacy = legacy or not (block.isascii() or _is_utf8(block))
        if legacy and len(re.findall(rb"[\x00-\x08\x0e-\x1a]", start)) > len(start) / 25:
            raise ValueError("it is not text, nor in any format that can be read; save the table as CSV")
        if legacy:
            note(
                f"it is not UTF-8, so labels were read as Windows-1252; if they look wrong, pass "
                f"{option('encoding', 'NAME')}"
            )

    def blocks(self) -> Iterator[bytes]:
        """Whole lines, for `decode`. Each ends with a newline alone."""
        self._stream.seek(0)
        blocks: Iterator[bytes] = iter(partial(self._stream.read, BLOCK), b"")
        if self._encoding is not None:
            blocks = _recoded(blocks, self._encoding)
        for k, block in enumerate(_whole_lines(blocks)):
            while k == 0 and block.startswith(codecs.BOM_UTF8):
                block = block[len(codecs.BOM_UTF8) :]
            yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _is_utf8(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeError:
        return False
    return True


class Lines:
    """Goes through a text once. `block[at:]` starts with the next line, and `number` lines came before."""

    def __init__(self, text: Text) -> None:
        self._blocks = text.blocks()
        self.block, self.at, self.number = b"", 0, 0

    def more(self) -> bool:
        if self.at == len(self.block):
            self.block, self.at = next(self._blocks, b""), 0
        return bool(self.block)

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> str:
        if not self.more():
            raise StopIteration
        start, self.at = self.at, self.block.index(b"\n", self.at) + 1
        self.number += 1
        return decode(self.block[start : self.at])
