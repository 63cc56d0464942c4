"""Puts real margins and bounds on a grid of integers that is finer than a double can resolve."""

import math
from dataclasses import dataclass

import numpy as np

from .inputs import NO_BOUND, Array


@dataclass(frozen=True)
class Grid:
    """A step is 2**-shift."""

    shift: int

    @classmethod
    def spanning(cls, total: float, bits: int) -> "Grid":
        """The grid on which `total` is between 2**(bits - 1) and 2**bits steps."""
        return cls(bits - math.frexp(total)[1])

    def steps(self, values: Array) -> Array:
        """Rounds to the nearest step. Past 2**62 steps a value is NO_BOUND."""
        with np.errstate(over="ignore"):
            steps = np.rint(np.ldexp(values, self.shift))
        return np.where(steps > 2.0**62, NO_BOUND, np.minimum(steps, 2.0**62).astype(np.int64))

    def margins(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The largest column takes up the rounding, so that the totals agree."""
        rows, cols = self.steps(rows), self.steps(cols)
        cols[np.argmax(cols)] += rows.sum() - cols.sum()
        return rows, cols

    def values(self, steps: Array, out: Array | None = None) -> Array:
        if abs(self.shift) < 1000:
            return np.multiply(steps.astype(np.float64), math.ldexp(1, -self.shift), out=out)
        return np.ldexp(steps.astype(np.float64), -self.shift, out=out)  # the step itself would underflow
