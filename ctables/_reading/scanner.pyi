from .._base.inputs import Array

EMPTY: int
IGNORED: int
LABEL: int
NUMBER: int
SPLIT_MARK: str

class Scanner:
    codes: Array
    values: Array
    lines: Array
    def __init__(self, roles: bytes, room: int, decimal: str | None) -> None: ...
    @property
    def rows(self) -> int: ...
    def scan(self, text: bytes, delimiter: str, at: int, line: int, last: int) -> tuple[int, int]: ...
    def take_words(self, field: int) -> bytes: ...
