from .._base.inputs import Array
from .._base.problem import Problem
from .._base.sparse import SparseStack
from .._core import BitSource, Kernel

def forecast(problem: Problem) -> tuple[int, float]: ...
def advance(
    problem: Problem, rounds: int, table: SparseStack, count: int, room: int, source: BitSource
) -> tuple[Array, Array, Array]: ...
def log_weight(kernel: Kernel, table: SparseStack, source: BitSource) -> float: ...
