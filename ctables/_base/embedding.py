"""Where the C library's header and sources are, for programs that compile it in."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def get_include() -> str:
    """The folder that holds `ctables.h`."""
    return str(_PACKAGE / "include")


def get_sources() -> list[str]:
    """The C99 files to compile into a program that uses `ctables.h`. They need only libc and libm."""
    return sorted(str(path) for path in (_PACKAGE / "src").glob("*/*.c"))
