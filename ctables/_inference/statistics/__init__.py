"""Test statistics, as picklable functions of a stack of tables that all have the observed margins."""

from .arrays import Cells, Pairs
from .base import BuiltIn, Statistic
from .binary import Cooccurrence, CScore, Nodf
from .cmh import MantelHaenszel
from .correlations import Trend
from .custom import Custom
from .divergences import Fisher, LikelihoodRatio, Pearson
from .networks import Assortativity, Reciprocity, Triangles
from .quasi import Quasi

BUILT_IN: dict[str, type[BuiltIn]] = {
    kind.name: kind
    for kinds in (
        (Pearson, LikelihoodRatio, Fisher, MantelHaenszel, Trend, Quasi),
        (CScore, Cooccurrence, Nodf, Triangles, Assortativity, Reciprocity, Cells, Pairs),
    )
    for kind in kinds
}
NAMES = tuple(BUILT_IN)
ARRAYS = {kind.name: kind for kind in (Cells, Pairs)}
DESCRIPTIONS = {name: kind.description for name, kind in BUILT_IN.items()}

__all__ = ["ARRAYS", "BUILT_IN", "DESCRIPTIONS", "NAMES", "BuiltIn", "Custom", "Statistic"]
