"""Finds rows and columns of totals, by their labels and by their sums."""

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.table import Labels
from .._base.totals import is_total, may_be_total
from .._base.wording import option
from .grid import Note, shown

CHOICES = ("none", "row", "column", "both")


def _sums_the_others(lines: Array, blank: Array, k: int) -> bool:
    twice, sums = 2 * lines[k], lines.sum(axis=0)
    equal = np.isclose(twice, sums, rtol=1e-9, atol=0) if lines.dtype.kind == "f" else twice == sums
    return bool((equal | blank.any(axis=0)).all())


def _proportional(lines: Array) -> bool:
    values = lines.astype(np.float64)
    return bool(np.allclose(values * values.sum(), np.outer(values.sum(axis=1), values.sum(axis=0))))


def _labelled(lines: Array, blank: Array, labels: Labels) -> list[int]:
    """The lines whose labels say that they are totals, if only together with their sums."""
    if labels is None or len(lines) < 2:
        return []
    if sure := [k for k, label in enumerate(labels) if is_total(label)]:
        return sure
    ends = (
        k for k in (len(lines) - 1, 0) if may_be_total(labels[k]) or (not labels[k] and all(labels[1:-1]))
    )
    return [k for k in ends if len(lines) > 2 and _sums_the_others(lines, blank, k)][:1]


def _detect(lines: Array, blank: Array, labels: Labels, kind: str, note: Note) -> list[int]:
    def name(k: int) -> str:
        return (
            f"the {kind} {shown(labels[k])}"
            if labels and labels[k]
            else f"the {'last' if k else 'first'} {kind}"
        )

    advice = (
        f"pass {option('totals', kind)} to drop it ({option('totals', 'both')} for a row and a "
        f"column), or {option('totals', 'none')} to keep it"
    )
    if found := _labelled(lines, blank, labels):
        for k in found:
            if not _sums_the_others(lines, blank, k):
                raise ValueError(
                    f"{name(k)} is labelled as totals, but is not the sum of the others; {advice}"
                )
    else:
        last = len(lines) - 1
        if last < 2 or blank.any() or lines[last].max() <= 1 or not _sums_the_others(lines, blank, last):
            return []
        # About how unlikely it is that counts add up so by chance, in powers of ten.
        surprise = np.log10(1 + lines[last].astype(np.float64)).sum()
        if labels and surprise < 2:
            note(
                f"kept {name(last)}, though it is the sum of the others; pass {option('totals', kind)} to "
                f"drop it"
            )
            return []
        if labels or surprise < 3 or _proportional(lines):
            raise ValueError(f"{name(last)} is the sum of the others, so it may hold totals; {advice}")
        found = [last]
    for k in found:
        note(f"dropped {name(k)}, which holds totals; pass {option('totals', 'none')} to keep it")
    return found


def find_totals(
    values: Array, blank: Array, labels: tuple[Labels, Labels], choice: str | None, note: Note
) -> tuple[list[int], list[int]]:
    """The rows and the columns to drop. `blank` marks empty cells, where sums are not checked."""
    if values.dtype.kind in "iu":
        values = values.astype(np.int64 if int(values.max()) * 2 * max(values.shape) <= NO_BOUND else object)
    found = []
    for kind, lines, gaps, names in (
        ("row", values, blank, labels[0]),
        ("column", values.T, blank.T, labels[1]),
    ):
        if choice is None:
            found.append(_detect(lines, gaps, names, kind, note))
        else:
            found.append(
                (_labelled(lines, gaps, names) or [len(lines) - 1]) if choice in (kind, "both") else []
            )
    return found[0], found[1]
