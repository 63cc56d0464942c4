from typing import Any, final

import numpy as np

from ..._base.inputs import Array
from ..._core import BitSource

HALVES: int
ANY_PIVOT: int
FREE: int
FORCED: int
PIECE: np.dtype[Any]
STEP: np.dtype[Any]

@final
class Program:
    def __init__(
        self,
        pieces: Array,
        starts: Array,
        steps: Array,
        groups: Array,
        totals: Array,
        discrete: bool,
        max_attempts: int,
        max_tries: int,
    ) -> None: ...
    def run(self, values: Array, log_densities: Array, source: BitSource) -> int | None: ...
