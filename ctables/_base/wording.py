"""Spells the options that messages name: as Python keywords, or as whatever the caller's interface has."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Speller = Callable[[str, Any], str]


def as_keyword(name: str, value: Any = None) -> str:
    return name if value is None else f"{name}={value!r}"


_speller: ContextVar[Speller] = ContextVar("speller", default=as_keyword)


def option(name: str, value: Any = None) -> str:
    """`option("totals", "none")` is totals='none' in Python, and --totals none on the command line."""
    return _speller.get()(name, value)


@contextmanager
def spelled_by(speller: Speller) -> Iterator[None]:
    token = _speller.set(speller)
    try:
        yield
    finally:
        _speller.reset(token)
