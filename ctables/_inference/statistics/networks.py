"""Statistics of square tables that are read as networks."""

from typing import Any

import numpy as np

from ..._base.bounds import check_order
from ..._base.inputs import Array
from ..._base.warn import warn
from ..._base.wording import option
from .. import scores
from ..observed import Observed
from ..stacks import Stack, diagonals
from .base import EPSILON, BuiltIn
from .correlations import Correlation, inverse


class _OfNetwork(BuiltIn):
    needs_empty_lines = True

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        for frame in {id(frame): frame for frame in observed.frames}.values():
            if frame.shape[0] != frame.shape[1]:
                raise ValueError(
                    "{} needs a square table, but this one is {}x{}".format(self.named, *frame.shape)
                )
            check_order(self.named, frame.labels)
        problem, tables = observed.problem, observed.tables
        simple = tables.values.max(initial=0) == 1 and not problem.real and not diagonals(tables).any()
        if simple and problem.law == "uniform" and not observed.is_graph:
            warn(
                "the table is a simple graph, but the null tables may have loops or repeated edges; "
                f"pass {option('upper', 1)} and {option('zero_diagonal', True)}"
            )


class Triangles(_OfNetwork):
    name, title = "triangles", "triangles"
    description = "for a network, the triples of nodes that are all linked, in either direction"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self.symmetric = observed.problem.symmetric
        self.ranks = np.argsort(np.argsort(-(self.rows + self.cols).sum(axis=0))).astype(np.int32)

    def __call__(self, tables: Stack) -> Array:
        return self.summed(scores.triangles(tables, self.ranks, self.symmetric))


class Reciprocity(_OfNetwork):
    name, title = "reciprocity", "reciprocity"
    description = "for a directed network, the share of the links that are returned"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        if observed.problem.symmetric:
            raise ValueError(f"{self.named} is for directed networks: an undirected one returns every link")
        self.terms = observed.entries if observed.problem.real else self.strata

    def __call__(self, tables: Stack) -> Array:
        return self.summed(scores.reciprocity(tables))

    def tolerance(self, observed: Array, null: Stack) -> Any:
        return 8 * EPSILON * np.sqrt(self.terms) * observed


class Assortativity(_OfNetwork, Correlation):
    name, title = "assortativity", "degree assortativity"
    description = "for a network, the correlation of the degrees at the two ends of a link"

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        unit = 2.0 ** -np.frexp(self.total)[1]  # so that the squares of real sums stay in range
        (rows, across), (cols, down) = (self._centred(unit * sums, sums) for sums in (self.rows, self.cols))
        scale = inverse(np.sqrt(across) * np.sqrt(down))
        if not scale.any():
            raise ValueError(f"{self.named} is not defined, as all links start or end at nodes of one degree")
        self.factors, self.largest = (rows * scale[:, np.newaxis], cols), self.strata
