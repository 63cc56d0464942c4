"""Remedies that raise a limit, offered only as far as a user could follow them."""

import os

from .errors import Remedy

_USUAL_MEMORY = 2**34
_LONGEST_WAIT = 4e12  # nanoseconds: about an hour, as in src/choose/predict.h


def _machine_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        return _USUAL_MEMORY


def _rounded_up(value: float) -> float:
    """To the two digits that a message shows."""
    return float(f"{1.1 * value:.2g}")


def more_memory(need: float) -> list[Remedy]:
    """Nothing, unless this machine has that many bytes."""
    return [Remedy("raise", "max_memory", _rounded_up(need))] if 1.1 * need < _machine_memory() else []


def more_attempts(attempts: float, nanoseconds: float) -> list[Remedy]:
    """Nothing, unless one table would then come within about an hour."""
    return [Remedy("raise", "max_attempts", _rounded_up(attempts))] if nanoseconds < _LONGEST_WAIT else []
