"""Warnings that point at the user's own call."""

import sys
import warnings


def warn(message: str) -> None:
    """A UserWarning from the nearest frame outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "ctables":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
