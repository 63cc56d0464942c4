"""Finds rows and columns of totals, by their labels and by their sums."""

from typing import Any

import numpy as np

from .._base.inputs import NO_BOUND, Array
from .._base.table import Labels, Table
from .._base.totals import may_be_total, totals_among
from .._base.wording import option
from .advice import Refusal
from .grid import shown
from .options import Note

Sides = tuple[Labels, Labels]


def _adds_up(lines: Array, k: int) -> Array:
    """Where line k is the sum of the others."""
    twice, sums = 2 * lines[k], lines.sum(axis=0)
    return np.isclose(twice, sums, rtol=1e-9, atol=0) if lines.dtype.kind == "f" else twice == sums


def _sums_the_others(lines: Array, blank: Array | None, k: int) -> bool:
    """Sums are not checked where `blank` marks an empty cell."""
    return bool((_adds_up(lines, k) | (blank is not None and blank.any(axis=0))).all())


def _proportional(lines: Array) -> bool:
    values = lines.astype(np.float64)
    return bool(np.allclose(values * values.sum(), np.outer(values.sum(axis=1), values.sum(axis=0))))


def _labelled(lines: Array, blank: Array | None, labels: Labels) -> list[int]:
    """The lines whose labels say that they are totals, if only together with their sums."""
    if labels is None or len(lines) < 2:
        return []
    if sure := totals_among(labels):
        return sure
    ends = (
        k for k in (len(lines) - 1, 0) if may_be_total(labels[k]) or (not labels[k] and all(labels[1:-1]))
    )
    return [k for k in ends if len(lines) > 2 and _sums_the_others(lines, blank, k)][:1]


def _parents(labels: tuple[str, ...]) -> list[int]:
    """Lineages such as "Fungi|Ascomycota", as MetaPhlAn writes them, have a line for each rank."""
    parents = [label.rpartition("|")[0] for label in labels if "|" in label]
    nested = set(parents).intersection(labels) if parents else set()
    most = 2 * sum(parent in nested for parent in parents) >= len(labels)
    return [k for k, label in enumerate(labels) if label in nested] if most else []


def _detect(lines: Array, blank: Array | None, labels: Labels, kind: str, note: Note) -> list[int]:
    def name(k: int) -> str:
        label = labels[k] if labels else ""
        return f"the {kind} {shown(label)}" if label else f"the {'last' if k else 'first'} {kind}"

    changes, keep = ({"totals": kind}, {"totals": "both"}, {"totals": "none"}), option("totals", "none")
    if found := _parents(labels or ()):
        note(f"dropped the higher ranks, such as {name(found[0])}; pass {keep} to keep them")
        return found
    found, last = _labelled(lines, blank, labels), len(lines) - 1
    if wrong := [k for k in found if not _sums_the_others(lines, blank, k)]:
        raise Refusal(f"{name(wrong[0])} is labelled as totals, but is not the sum of the others", *changes)
    if not found and last > 1 and blank is None and lines[last].max() > 1 and _adds_up(lines, last).all():
        # About how unlikely it is that counts add up so by chance, in powers of ten.
        surprise = np.log10(1 + lines[last].astype(np.float64)).sum()
        if labels and surprise < 2:
            note(f"kept {name(last)}, the sum of the others; pass {option('totals', kind)} to drop it")
        elif labels or surprise < 3 or _proportional(lines):
            raise Refusal(f"{name(last)} is the sum of the others, so it may hold totals", *changes)
        else:
            found = [last]
    for k in found:
        note(f"dropped {name(k)}, which holds totals; pass {keep} to keep it")
    return found


def _summable(values: Array) -> Array:
    """In a type that holds twice the sum of any line."""
    overflows = values.dtype.kind == "i" and int(values.max()) * 2 * max(values.shape) > NO_BOUND
    return values.astype(object) if overflows else values


def find_totals(
    cells: Any, blank: Array | None, labels: Sides, choice: str | None, note: Note
) -> tuple[list[int], list[int]]:
    """The rows and the columns to drop. Those of a sparse table are told by their labels and `choice`."""
    dense = isinstance(cells, np.ndarray)
    values = _summable(cells) if dense and choice != "none" else cells
    found = []
    for kind, lines, gaps, names in (
        ("row", values, blank, labels[0]),
        ("column", values.T, None if blank is None else blank.T, labels[1]),
    ):
        if choice is None:
            found.append(_detect(lines, gaps, names, kind, note))
        elif choice in (kind, "both"):
            labelled = _labelled(lines, gaps, names) if dense else totals_among(names or ())
            found.append(labelled or [lines.shape[0] - 1])
        else:
            found.append([])
    return found[0], found[1]


def unconfirmed(values: Array, blank: Array, rows: list[int], cols: list[int]) -> Array:
    """The empty cells that no total shows to be 0. Those among the totals themselves do not count."""
    doubtful, values = blank.copy(), _summable(values)
    for lines, marks, totals in ((values, doubtful, rows), (values.T, doubtful.T, cols)):
        marks[totals] = False
        if len(totals) == 1:
            marks[:, _adds_up(lines, totals[0]) & (lines[totals[0]] > 0)] = False
    return doubtful


def drop(cells: Any, labels: Sides, rows: list[int], cols: list[int], mask: Array | None = None) -> Table:
    if not (rows or cols):
        return Table(cells, *labels, mask if mask is not None and mask.any() else None)
    kept = [np.delete(np.arange(size), lines) for size, lines in zip(cells.shape, (rows, cols), strict=True)]
    if not all(map(len, kept)):
        raise Refusal("nothing is left without the totals", {"totals": "none"})
    row_names, col_names = (
        side and tuple(side[k] for k in lines.tolist()) for side, lines in zip(labels, kept, strict=True)
    )
    cells = cells[np.ix_(*kept)] if isinstance(cells, np.ndarray) else cells.tocsr()[kept[0]][:, kept[1]]
    return drop(cells, (row_names, col_names), [], [], None if mask is None else mask[np.ix_(*kept)])


def without_totals(
    cells: Any, labels: Sides, choice: str | None, note: Note, mask: Array | None = None
) -> Table:
    return drop(cells, labels, *find_totals(cells, mask, labels, choice, note), mask)
