"""Counts and volumes that print, though they have more digits than Python will convert to text."""

from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from typing import Any

_PRINTABLE = 10**4300
_SPARE_DIGITS = 100


class LongCount(int):
    __slots__ = ()

    def __repr__(self) -> str:
        import gmpy2

        return str(gmpy2.mpz(int(self)).digits())

    def __format__(self, spec: str) -> str:
        if spec[-1:] in ("b", "o", "x", "X"):
            return super().__format__(spec)
        if "_" in spec:
            return self.__format__(spec.replace("_", ",")).replace(",", "_")
        return format(Decimal(repr(self)), spec.removesuffix("d"))


class LongVolume(Fraction):
    __slots__ = ()

    @property
    def numerator(self) -> int:
        return printable_count(super().numerator)

    @property
    def denominator(self) -> int:
        return printable_count(super().denominator)

    def __repr__(self) -> str:
        return f"Fraction({self.numerator}, {self.denominator})"

    def __str__(self) -> str:
        return f"{self.numerator}" if self.denominator == 1 else f"{self.numerator}/{self.denominator}"

    def __format__(self, spec: str) -> str:
        if not spec.endswith(tuple("eEfFgG%")):
            return format(str(self), spec)
        above, below = str(self.numerator), str(self.denominator)
        context = Context(len(above) + len(below) + _SPARE_DIGITS, Emin=MIN_EMIN, Emax=MAX_EMAX)
        return format(context.divide(Decimal(above), Decimal(below)), spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return LongVolume, (int(self.numerator), int(self.denominator))


def printable_count(value: Any) -> int:
    value = int(value)
    return value if value < _PRINTABLE else LongCount(value)


def printable_volume(value: Fraction) -> Fraction:
    return value if max(value.numerator, value.denominator) < _PRINTABLE else LongVolume(value)
