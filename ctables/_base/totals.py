"""The labels that rows and columns of totals go by."""

import re
import warnings
from typing import Any

import numpy as np

from .inputs import Array

_TOTAL = re.compile(
    r"(?i)(.*[ _.]|sub-?|row|col|grand)?(totals?|totale|totaal|totalt|totaux|total g\w+ral|summe|insgesamt"
    r"|gesamt(summe|ergebnis)?|summa|suma|razem|ogółem|celkem|yhteensä|összesen|toplam|i alt|итого|всего"
    r"|合计|总计|合計|總計|総計|합계|row.?sums?|col(umn)?.?sums?)( ?\(.*\))?[:.*]?"
)
_MAYBE_TOTAL = re.compile(
    r"(?i)n|Σ|∑|計|.*\b(totals?|tot|sums?|all|overall|both|margin(al)?s?|ensemble|somm?[ae])\b.*"
)


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(label) is not None


def may_be_total(label: str) -> bool:
    """Whether totals are often given this label, though a category may have it too."""
    return is_total(label) or _MAYBE_TOTAL.fullmatch(label) is not None


def warn_of_totals(table: Any, cells: Array) -> None:
    """pandas.crosstab(margins=True) adds a row and a column that are not data."""
    if hasattr(table, "columns") and hasattr(table, "index"):
        for kind, label, lines in (("row", table.index[-1], cells), ("column", table.columns[-1], cells.T)):
            if len(lines) > 2 and may_be_total(str(label)) and np.allclose(2 * lines[-1], lines.sum(axis=0)):
                warnings.warn(
                    f"the {kind} {label!r} seems to hold totals, and is tested as data", stacklevel=3
                )
