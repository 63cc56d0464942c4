"""Reads the values of options: numbers, sizes and lists."""

import csv
import re
from argparse import ArgumentTypeError
from contextlib import suppress
from fractions import Fraction

_LONGEST = 4000  # digits; Python refuses more than 4300
_SIZE = re.compile(r"(?i)(.*?) ?(?:([kmgt])i?)?b?")


class TooLarge(ValueError):
    """A number that would take long even to write out."""


def number(text: str) -> int | Fraction:
    """A number, exactly. Raises ValueError if `text` is none."""
    if re.fullmatch(r"[-+]?[\d.]+[eE][-+]?0*[1-9]\d{3,}", text) or len(text) > _LONGEST:
        raise TooLarge(f"{text[:20]!r} has too many digits")
    try:
        value = Fraction(text)
    except ZeroDivisionError:
        raise ValueError(text) from None
    return value.numerator if value.denominator == 1 else value


def _non_negative(text: str) -> int | Fraction | None:
    try:
        return value if (value := number(text)) >= 0 else None
    except TooLarge as error:
        raise ArgumentTypeError(str(error)) from None
    except ValueError:
        return None


def margin(text: str) -> list[int | Fraction]:
    try:
        return [number(item) for item in re.split(r"\s*,\s*|\s+", text.strip())]
    except TooLarge as error:
        raise ArgumentTypeError(str(error)) from None
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers such as 3,2") from None


def whole(text: str) -> int:
    if not isinstance(value := _non_negative(text), int):
        raise ArgumentTypeError(f"{text!r} is not a non-negative whole number")
    return value


def size_in_bytes(text: str) -> int:
    """K, M, G and T are powers of 1024, with or without "iB" or "B"."""
    match = _SIZE.fullmatch(text)
    if not match or (value := _non_negative(match[1])) is None:
        raise ArgumentTypeError(f"{text!r} is not a size such as 4G, 500M or 2e9")
    return int(value * 1024 ** " kmgt".index((match[2] or " ").lower()))


def delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def names(text: str) -> list[str]:
    """Separated by commas. One that has a comma in it is in quotation marks."""
    with suppress(csv.Error):
        if len(fields := next(csv.reader([text], skipinitialspace=True), [])) in (2, 3):
            return fields
    raise ArgumentTypeError(f"{text!r} is not two or three fields such as gene,sample")
