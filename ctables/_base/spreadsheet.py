"""The apostrophe that keeps a label text in a spreadsheet."""

import re

# What a spreadsheet would run as a formula, or turn into a number, a date, a time or a truth value.
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
_CONVERTED = re.compile(
    rf"(?i)[-=+@'].*|true|false|#.*[!?a]|[($€£.]?\d[-+\d.,/: e]*(%|\)|[ap]m?)?"
    rf"|(\d+[-/ ]?)?{_MONTH}[-/ ]?\d[-/\d, ]*|\d+[-/ ]?{_MONTH}"
)
_UNCHANGED = re.compile(r"0|[1-9]\d{0,10}")


def marked(label: str) -> str:
    return "'" + label if _CONVERTED.fullmatch(label) and not _UNCHANGED.fullmatch(label) else label


def unmarked(text: str) -> str:
    """Undoes `marked`. Any other apostrophe is the label's own."""
    return text[1:] if text[:1] == "'" and marked(text[1:]) == text else text
