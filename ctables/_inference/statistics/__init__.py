"""Test statistics, as picklable functions of a stack of tables that all have the observed margins."""

from .arrays import Cells, Pairs
from .base import BuiltIn, Statistic
from .binary import Cooccurrence, CScore, Nodf
from .cmh import MantelHaenszel
from .custom import Custom
from .divergences import Fisher, LikelihoodRatio, Pearson

BUILT_IN: dict[str, type[BuiltIn]] = {
    kind.name: kind
    for kind in (Pearson, LikelihoodRatio, Fisher, MantelHaenszel, CScore, Cooccurrence, Nodf, Cells, Pairs)
}
NAMES = tuple(BUILT_IN)
ARRAYS = (Cells.name, Pairs.name)
DESCRIPTIONS = {name: kind.description for name, kind in BUILT_IN.items()}

__all__ = ["ARRAYS", "BUILT_IN", "DESCRIPTIONS", "NAMES", "Custom", "Statistic"]
