"""Tries the options that may get past a fault, so that an error names only those that do."""

from collections.abc import Callable
from typing import Any

from .._base.wording import option

Change = dict[str, Any]
"""Keywords of `read_table`."""

_MOST_TRIED = 12
_MOST_NAMED = 3


class Refusal(ValueError):
    """A fault, with the changes of options that may get past it, the likeliest first."""

    def __init__(self, cause: str, *changes: Change) -> None:
        super().__init__(cause)
        self.changes = changes


def spelled(change: Change) -> str:
    first, *others = (option(name, value) for name, value in change.items())
    return f"{first} with {' and '.join(others)}" if others else first


def advice(refusal: Refusal, shape_with: Callable[[Change], tuple[int, ...]]) -> str:
    """The changes that give a table. One that only leads to the next fault is joined by those for that."""
    changes = list(refusal.changes)
    shapes: dict[str, str] = {}
    for change in changes:
        try:
            if max(shape := shape_with(change)) > 1:
                shapes[spelled(change)] = "{}x{}".format(*shape)
        except Refusal as further:
            joined = [change | more for more in further.changes if not change.keys() & more.keys()]
            changes += [] if shapes else [x for x in joined if x not in changes][: _MOST_TRIED - len(changes)]
        except ValueError:
            continue
        if len(shapes) == _MOST_NAMED:
            break
    sizes = list(shapes.values())[: 1 if len(set(shapes.values())) == 1 else None]
    return f"; pass {' or '.join(shapes)}, for a table of {' or '.join(sizes)}" if shapes else ""
