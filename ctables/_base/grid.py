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

    def steps(self, values: Array, rounding: np.ufunc = np.rint) -> Array:
        """Rounds to a step. Past 2**62 steps a value is NO_BOUND."""
        with np.errstate(over="ignore"):
            steps = rounding(np.ldexp(values, self.shift))
        return np.where(steps > 2.0**62, NO_BOUND, np.minimum(steps, 2.0**62).astype(np.int64))

    def within(self, lower: Array | None, upper: Array | None) -> tuple[Array | None, Array | None]:
        """Bounds rounded inwards. Where no step lies between the two, both are the next step above."""
        most = None if upper is None else self.steps(upper, np.floor)
        if lower is None:
            return None, most
        least = np.asarray(np.maximum(self.steps(lower, np.ceil), lower > 0))
        if most is not None and (narrow := (least > most) & (lower <= upper)).any():
            most = np.where(narrow, least, most)
        return least, most

    def margins(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The largest column takes up the rounding, so that the totals agree."""
        rows, cols = self.steps(rows), self.steps(cols)
        cols[np.argmax(cols)] += rows.sum() - cols.sum()
        return rows, cols

    def values(self, steps: Array, out: Array | None = None) -> Array:
        if abs(self.shift) < 1000:
            return np.multiply(steps.astype(np.float64), math.ldexp(1, -self.shift), out=out)
        return np.ldexp(steps.astype(np.float64), -self.shift, out=out)  # the step itself would underflow
