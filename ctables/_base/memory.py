"""Allocations whose size the user chose."""

import math
from typing import Any

import numpy as np

from .errors import Remedy, TooManyCells
from .inputs import Array


def allocate(shape: tuple[int, ...], dtype: Any, what: str, *remedies: Remedy) -> Array:
    """`numpy.empty`, or a refusal that starts with `what`, a plural."""
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError):
        size = np.dtype(dtype).itemsize * math.prod(shape)
        need = f"{size / 2**30:.3g} GiB" if size < 2**80 else "more memory than any machine has"
        raise TooManyCells(f"{what} need {need}", remedies=remedies) from None
