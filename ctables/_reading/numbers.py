"""Numbers as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from decimal import Decimal
from functools import lru_cache

from .._base.wording import option
from .advice import Refusal
from .grid import shown
from .options import Note

Number = int | float

_LONGEST = 400
_MISSING = re.compile(
    r"(?i)|n[/.]?a\.?|<na>|[-+]?nan|null|[-\u2013\u2014.?*:]+|#[a-z/0]+[!?]?|[-+]?inf(inity)?"
)
LEFT_OUT = ("na", "n/a", "#n/a", "<na>", "nan", ".")
"""What stands for a missing cell, in lower case."""

TRUTHS = {"false": "0", "true": "1"}

_OTHER_MARK = {".": ",", ",": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{_OTHER_MARK[decimal]} '\u2019]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}|\d*"
    return re.compile(rf"([-+]?)({whole})(?:[{decimal}](\d*))?([eE][-+]?\d{{1,3}})?")


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def parse(text: str, decimal: str) -> Number | None:
    """The value of `text` if `decimal` is the decimal mark: an exact integer where it is whole."""
    if len(text) > _LONGEST or text[:1].isalpha():
        return None
    if text.isdecimal():
        return int(text)
    if not text.isascii():
        if any(unicodedata.category(char) == "No" for char in text):  # a footnote's superscript is no digit
            return None
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    match = _PATTERNS[decimal].fullmatch(text)
    if not match or not (match[2] or match[3]) or (decimal == "," and "," in match[2]):
        return None
    value = Decimal(f"{match[1]}{re.sub(r'[^0-9]', '', match[2])}.{match[3] or 0}{match[4] or ''}")
    if not math.isfinite(value):
        return None
    return int(value) if value == int(value) else float(value)


@lru_cache(maxsize=4096)
def rough_value(text: str) -> Number | None:
    """The value of `text` under either decimal mark, which is enough to tell numbers from labels."""
    value = parse(text, ".")
    return parse(text, ",") if value is None else value


def is_number(text: str) -> bool:
    return rough_value(text) is not None


def is_missing(text: str) -> bool:
    """Whether `text` is empty, or is what programs write in place of a number."""
    return not text.isdecimal() and _MISSING.fullmatch(text) is not None


def is_text(text: str) -> bool:
    return not is_number(text) and not is_missing(text)


def is_numeric(cells: Collection[str]) -> bool:
    return sum(map(is_number, cells)) > sum(map(is_text, cells))


def read_numbers(
    texts: Collection[str], decimal: str | None, delimiter: str, find: Callable[[str], str], note: Note
) -> dict[str, Number | None]:
    """The value of each text under the one decimal mark of the file. `find` gives a text's position."""
    if decimal is not None:
        return {text: parse(text, decimal) for text in texts}
    usual = "," if delimiter == ";" else "."
    values = {text: parse(text, usual) for text in texts}
    others = {text: parse(text, _OTHER_MARK[usual]) for text in texts if not text.isdecimal()}
    differing = [text for text, value in others.items() if value != values[text]]
    only_usual = [text for text in differing if others[text] is None]
    only_other = [text for text in differing if values[text] is None]
    if only_usual and only_other:
        first, second = only_usual[0], only_other[0]
        raise ValueError(
            f"{shown(first)} at {find(first)} and {shown(second)} at {find(second)} "
            "use different decimal marks; write them alike"
        )
    if only_other:
        return values | others
    if not differing or only_usual or delimiter == ",":
        return values
    # Every cell that tells the two marks apart looks like 1.234 or 1,234.
    marked = [text for text in differing if usual in text]
    example = (marked or differing)[0]
    if marked and len(marked) < len(texts):
        cause = f"{find(example)}: {shown(example)} may have a decimal mark or a thousands separator"
        raise Refusal(cause, {"decimal": "."}, {"decimal": ","})
    note(
        f"read {shown(example)} as {values[example]}; if that is wrong, pass "
        f"{option('decimal', _OTHER_MARK[usual])}"
    )
    return values
