"""The limits on a file's size."""

MAX_BYTES = 2**30
MAX_CELLS = 200_000_000
UNPACKED = " once unpacked"


def _too_large(what: str) -> ValueError:
    return ValueError(
        f"{what}; the limit is {MAX_BYTES / 2**30:g} GiB and {MAX_CELLS:,} cells, or entries of a sparse "
        "file. Load a larger table yourself, and pass the array in Python"
    )


def check_bytes(size: int, when: str = "") -> None:
    if size > MAX_BYTES:
        raise _too_large(f"it is too large{when}")


def check_cells(count: int, what: str = "cells") -> None:
    if count > MAX_CELLS:
        raise _too_large(f"it has more than {MAX_CELLS:,} {what}")


def check_sparse(shape: tuple[int, ...], entries: int) -> None:
    if len(shape) != 2 or min(shape) < 1:
        raise ValueError(f"it holds an array of shape {shape}, and not one table")
    check_cells(entries, "entries")
    check_cells(max(shape), "rows or columns")
