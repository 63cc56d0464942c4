from typing import Any

from ._sampling.sampler import Sampler

class Stream:
    def __init__(self, sampler: Sampler, rng: Any = None) -> None: ...
    @property
    def m(self) -> int: ...
    @property
    def n(self) -> int: ...
