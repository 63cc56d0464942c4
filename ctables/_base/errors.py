"""The package's own exceptions."""


class InfeasibleError(ValueError):
    """No table has the given margins and bounds."""

    __module__ = "ctables"


class BudgetError(RuntimeError):
    """The request would cost too much time or memory."""

    __module__ = "ctables"
