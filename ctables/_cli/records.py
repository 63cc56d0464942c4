"""Results as JSON, CSV and TSV."""

import json
import math
import re
from typing import Any

from .._base.spreadsheet import marked

SEPARATORS = {"csv": ",", "tsv": "\t"}


def csv_label(label: str, separator: str = ",") -> str:
    """A field that a spreadsheet shows as this text. A leading apostrophe is its mark for text."""
    label, special = marked(label), r'^#|["\t\r\n]' if separator == "\t" else r'^#|[",;|\t\r\n]'
    return '"' + label.replace('"', '""') + '"' if re.search(special, label) else label


def byte_order_mark(form: str, path: str | None, *labels: Any) -> str:
    """Without it, Excel takes UTF-8 for a legacy code page."""
    plain = all(label.isascii() for side in labels for label in side or ())
    return "\ufeff" if form == "csv" and path not in (None, "-") and not plain else ""


def finite(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, tuple):
        return tuple(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def record(form: str, fields: dict[str, Any], text: str) -> str:
    """One result, as a line of JSON, as a header and a line, or in words. A tuple is an interval."""
    if form == "json":
        return json.dumps({name: finite(value) for name, value in fields.items()}) + "\n"
    if form == "text":
        return text + "\n"
    flat: dict[str, Any] = {}
    for name, value in fields.items():
        if isinstance(value, tuple):
            flat[f"{name}_low"], flat[f"{name}_high"] = value
        elif name == "shape":
            flat["rows"], flat["columns"] = value
        else:
            flat[name] = value
    return "".join(SEPARATORS[form].join(map(str, line)) + "\n" for line in (flat, flat.values()))
