"""The labels that rows and columns of totals go by."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .warn import warn

_TOTAL = re.compile(
    r"(?i)(.*[ _.]|sub-?|row|col|grand)?(totals?|totale|totaal|totalt|totaux|total g\w+ral|summe|insgesamt"
    r"|gesamt(summe|ergebnis)?|summa|suma|razem|ogółem|celkem|yhteensä|összesen|toplam|i alt|итого|всего"
    r"|合计|总计|合計|總計|総計|합계|row.?sums?|col(umn)?.?sums?)( ?\(.*\))?[:.*]?"
)
_STEMS: tuple[str, ...] = (
    "tot",
    "sum",
    "gesam",
    "razem",
    "ogó",
    "celkem",
    "yhte",
    "össz",
    "toplam",
    "i alt",
    "итог",
    "всег",
)
_STEMS += ("计", "計", "합계")
"""Whatever `_TOTAL` matches has one of these in it."""
_MAYBE_TOTAL = re.compile(
    r"(?i)n|Σ|∑|計|.*\b(totals?|tot|sums?|all|overall|both|margin(al)?s?|ensemble|somm?[ae])\b.*"
)
_LOG_COINCIDENCE = math.log(1e5)
"""A line adds up by chance about once in the product of its cells. Beyond this, its label is not asked."""


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def totals_among(labels: Sequence[str]) -> list[int]:
    """The places of the labels for which `is_total` holds. It is quick for a million labels."""
    joined = "\n".join(labels).lower()
    stems = [stem for stem in _STEMS if stem in joined]
    return sorted(
        {k for stem in stems for k, text in enumerate(labels) if stem in text.lower() and is_total(text)}
    )


def may_be_total(label: str) -> bool:
    """Whether totals are often given this label, though a category may have it too."""
    return is_total(label) or _MAYBE_TOTAL.fullmatch(label) is not None


def warn_of_totals(table: Any, cells: Any) -> None:
    """pandas.crosstab(margins=True) adds a row and a column that are not data. `cells` may be sparse."""
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        return
    sums = {}
    for kind, label, lines in (("row", table.index[-1], cells), ("column", table.columns[-1], cells.T)):
        count = lines.shape[0]
        last = (np.arange(count) == count - 1).astype(np.float64) @ lines
        if count > 2 and last.any() and np.allclose(2 * last, np.ones(count) @ lines):
            sums[kind] = label, last
    for kind, (label, last) in sums.items():
        if len(sums) == 2 or may_be_total(str(label)) or np.log1p(last).sum() > _LOG_COINCIDENCE:
            warn(f"the {kind} {label!r} seems to hold totals, and is tested as data")
