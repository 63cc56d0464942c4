"""Distances from the counts that independent rows and columns would be expected to give."""

import math
from typing import Any

import numpy as np

from ..._base.inputs import Array
from ..._base.wording import option
from .. import scores
from ..observed import Observed
from ..stacks import Stack, diagonals
from .base import EPSILON, BuiltIn

_LOOKUP_CELL, _LOOKUP_TOTAL = 2**16, 2**20


def check_whole(name: str, observed: Observed) -> None:
    if observed.problem.real:
        raise ValueError(f"{option('statistic', name)} is for integer tables, and this one is real")


class _Divergence(BuiltIn):
    kind: int

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.spread = math.sqrt(observed.entries + self.rows.size)
        """How rounding errors add up over the terms."""
        self.share = 0.5 if observed.is_pairing else 1.0
        """The table of a pairing has each pair twice, and so twice the distance of its genotypes."""

    def __call__(self, tables: Stack) -> Array:
        return self.share * self._sums(tables)

    def _sums(self, tables: Stack) -> Array:
        return self.summed(scores.divergence(tables, self.kind, self.rows, self.cols, self.totals))

    def tolerance(self, observed: Array, null: Stack) -> Any:
        subtracting = math.sqrt(self.total) * math.sqrt(observed) + EPSILON * self.total
        return 64 * EPSILON * ((1 + self.spread) * observed + subtracting)


class Pearson(_Divergence):
    name, title, kind = "chi2", "Pearson's chi-square", scores.PEARSON
    description = "Pearson's chi-square; large far from independence"


class _Likelihood(_Divergence):
    """`factor` times the sum of `term` over the cells and the total, less its sum over the margins."""

    factor: float

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        largest = np.minimum(self.rows.max(axis=1), self.cols.max(axis=1)).max()
        margins = np.concatenate([self.rows.ravel(), self.cols.ravel()])
        self.terms, self.offset = None, 0.0
        if not observed.problem.real and largest < _LOOKUP_CELL and self.total < _LOOKUP_TOTAL:
            self.terms = self._term(np.arange(largest + 1))
            self.offset = math.fsum(self._term(self.totals)) - math.fsum(self._term(margins))
        elif self.kind == scores.FACTORIAL:
            rest = scores.stirling_rest
            self.offset = math.fsum(map(rest, self.totals)) - math.fsum(map(rest, margins))

    def _term(self, x: Array) -> Array:
        if self.kind == scores.FACTORIAL:
            return np.array([math.lgamma(value + 1) for value in x.tolist()])
        return x * np.log(np.maximum(x, 1))

    def _sums(self, tables: Stack) -> Array:
        if self.terms is None:
            sums = super()._sums(tables)
        else:
            sums = self.summed(scores.sum_terms(tables, self.terms))
        return self.factor * np.maximum(sums + self.offset, 0)

    def tolerance(self, observed: Array, null: Stack) -> Any:
        if self.terms is None:
            return super().tolerance(observed + abs(self.offset), null)
        return 8 * EPSILON * (4 + self.spread) * self.total * math.log1p(self.total)


class LikelihoodRatio(_Likelihood):
    name, title, kind, factor = "g", "G statistic", scores.DEVIANCE, 2.0
    description = "the likelihood ratio statistic G; large far from independence"


class Fisher(_Likelihood):
    name, title, kind, factor = "fisher", "-log(hypergeometric probability)", scores.FACTORIAL, 1.0
    description = "minus the log of the table's probability under independence"

    def __init__(self, observed: Observed) -> None:
        check_whole(self.name, observed)
        super().__init__(observed)

    def __call__(self, tables: Stack) -> Array:
        values = super().__call__(tables)
        if self.share == 1:
            return values
        loops = self.summed(_halving(diagonals(tables)).sum(axis=1))
        return np.maximum(values + loops - _halving(self.totals).sum(), 0)


def _halving(counts: Array) -> Array:
    """log(2^h h!) - log(x!) / 2, for even counts x = 2 h: what the probability of a pairing has for a
    diagonal cell or the total, beyond the root of that of its table under independence."""
    distinct, places = np.unique(counts.ravel(), return_inverse=True)
    terms = [scores.stirling_rest(x / 2) - scores.stirling_rest(x) / 2 for x in distinct.tolist()]
    return np.take(terms, places).reshape(counts.shape)
