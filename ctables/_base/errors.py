"""The package's own exceptions, and the remedies that a refusal offers."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

from .wording import option


class Remedy(NamedTuple):
    """One way past a refusal.

    "raise" and "lower" change the option `subject`, to `value` if that is known. "pass" sets it to `value`.
    "use" calls the function `subject`. "change" alters the problem, as `subject` says in words.
    """

    action: Literal["raise", "lower", "pass", "use", "change"]
    subject: str
    value: Any = None

    def __str__(self) -> str:
        if self.action == "pass":
            return f"use {option(self.subject, self.value)}"
        if self.action in ("raise", "lower"):
            return f"{self.action} {option(self.subject)}" + (f" to {self.value:.2g}" if self.value else "")
        return f"use {self.subject}" if self.action == "use" else self.subject


AUTO = Remedy("pass", "method", "auto")
INEXACT = Remedy("pass", "exact", False)
WEIGHTED = Remedy("use", "Sampler.weighted")
MERGE = Remedy("change", "merge rows or columns")


def explain(cause: str, remedies: Iterable[Remedy], word: Callable[[Remedy], str] = str) -> str:
    advice = ", or ".join(map(word, remedies))
    return f"{cause}; {advice}" if advice else cause


class InfeasibleError(ValueError):
    """No table has the given margins and bounds."""

    __module__ = "ctables"


class BudgetError(RuntimeError):
    """The request would cost too much time or memory.

    Attributes
    ----------
    cause : str
        What costs too much.
    remedies : tuple of (action, subject, value)
        What may help, the best first, such as `("raise", "max_memory", 3e9)`.
    """

    __module__ = "ctables"

    def __init__(self, *arguments: Any, remedies: Iterable[Remedy] = ()) -> None:
        super().__init__(*arguments)
        self.remedies = tuple(remedies)

    @property
    def cause(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        return explain(self.cause, self.remedies)


class TooManyCells(BudgetError):
    """An array does not fit, which no other method would change."""
