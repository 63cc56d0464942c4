"""Checks SciPy distributions, and evaluates those of many cells with one call for each family."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .bounds import Labels, aligned
from .families import Family, has_density, is_single, private_copy, read_family
from .inputs import Array

UNDERFLOW = -690.0
"""A log density below this is lost to underflow if SciPy takes it as the log of the density."""

FLAT = "uniform weight"
"""The name of the family of `flat_laws`."""

_CHUNK = 2**17
_MAX_SHIFT = 2**53  # parameters are doubles
_BISECTIONS = 64


@dataclass(frozen=True, eq=False)
class Laws:
    """A law for each cell. The distinct laws are numbered family by family, and a number is a *kind*."""

    discrete: bool
    kinds: Array
    """Read-only, and no larger in memory than the argument that it came from."""
    families: tuple[Family, ...]
    starts: Array
    """The first kind of each family, and then the number of kinds."""

    def _by_family(self, kinds: Array) -> Iterator[tuple[Family, Array, Array]]:
        """Each family, with places in the flat `kinds` that belong to it and its members there."""
        numbers = np.searchsorted(self.starts, kinds, side="right") - 1
        order = np.argsort(numbers, kind="stable")
        ends = np.cumsum(np.bincount(numbers, minlength=len(self.families)))
        for family, start, places in zip(self.families, self.starts, np.split(order, ends), strict=False):
            for first in range(0, len(places), _CHUNK):
                chunk = places[first : first + _CHUNK]
                yield family, chunk, kinds[chunk] - start

    def _evaluate(self, function: Callable[[Family, Array, Array], Any], kinds: Array, x: Any) -> Array:
        kinds, x = np.broadcast_arrays(kinds, x)
        flat, result = x.ravel(), np.empty(x.size)
        with np.errstate(all="ignore"):
            for family, places, members in self._by_family(kinds.ravel()):
                result[places] = function(family, members, flat[places])
        return result.reshape(x.shape)

    def log_density(self, kinds: Array, x: Array) -> Array:
        """The log of each kind's mass or density at x. The two arrays broadcast."""
        logs = self._evaluate(lambda f, members, x: f.log_density(members, x, self.discrete), kinds, x)
        logs[np.isnan(logs)] = -np.inf  # SciPy's formulas give inf - inf far out in some tails
        return logs

    def cdf(self, kinds: Array, x: Array) -> Array:
        with warnings.catch_warnings():  # of poor accuracy, which the one caller allows for
            warnings.simplefilter("ignore")
            return self._evaluate(Family.cdf, kinds, x)

    def quantile(self, kinds: Array, levels: Any) -> Array:
        """Only a guide to where the mass lies."""
        return self._evaluate(Family.quantile, kinds, levels)

    def support(self, kinds: Array) -> tuple[Array, Array]:
        def end(side: int) -> Array:
            return self._evaluate(
                lambda f, members, _: f.distribution.support(**f.at(members))[side], kinds, 0
            )

        return end(0), end(1)

    def rules_out(self, kinds: Array, x: Array) -> Array:
        """Where x is impossible, and not just too unlikely for SciPy to compute. The arrays broadcast.

        A continuous law allows the ends of its support and of its gaps, as rounded data may lie there.
        """
        kinds, x = np.broadcast_arrays(kinds, np.asarray(x, np.float64))
        low, high = self.support(kinds)
        outside = np.asarray((x < low) | (x > high))
        doubtful = np.asarray(~outside & (self.log_density(kinds, x) == -np.inf))
        if not self.discrete:
            doubtful &= (low < x) & (x < high)
        if doubtful.any():
            outside[doubtful] = self._is_in_gap(kinds[doubtful], x[doubtful])
        return outside

    def _is_in_gap(self, kinds: Array, x: Array) -> Array:
        """Bisects towards a likely value, for where the density ends. One that underflows fades first."""
        distinct, inverse = np.unique(kinds, return_inverse=True)
        likely = self.quantile(distinct[:, None], [0.2, 0.5, 0.7])
        best = self.log_density(distinct[:, None], likely).argmax(axis=1)
        dead, alive = x, likely[inverse, best[inverse]]
        for _ in range(_BISECTIONS):
            middle = (dead + alive) // 2 if self.discrete else (dead + alive) / 2
            lives = self.log_density(kinds, middle) > -np.inf
            dead, alive = np.where(lives, dead, middle), np.where(lives, middle, alive)
        gap = self.log_density(kinds, alive) > UNDERFLOW
        for side in () if self.discrete else (-1, 1):
            gap &= self.log_density(kinds, x + side * 4 * np.spacing(x)) == -np.inf
        return gap

    def parameter(self, key: str, kinds: Array) -> Array:
        """A parameter that all the families have."""
        return np.concatenate([family.parameters[key] for family in self.families])[kinds]

    def family(self, kind: int) -> Family:
        return self.families[int(np.searchsorted(self.starts, kind, side="right")) - 1]

    def is_only(self, name: str) -> bool:
        return all(family.name == name for family in self.families)

    def _member(self, kind: int) -> int:
        return int(kind - self.starts[np.searchsorted(self.starts, kind, side="right") - 1])

    def describe(self, kind: int) -> str:
        return self.family(kind).describe(self._member(kind))

    def knots(self, kind: int) -> Array:
        return self.family(kind).knots(self._member(kind))

    def where(self, test: Callable[[Family], bool], kinds: Array) -> Array:
        """Which of these kinds belong to a family that passes the test."""
        return np.repeat([test(family) for family in self.families], np.diff(self.starts))[kinds]


class _Flat:
    """Weight 1 on every non-negative value, with as much of SciPy's interface as a Family uses."""

    def logpdf(self, x: Array) -> Array:
        return np.zeros(len(x))

    logpmf = logpdf

    def ppf(self, levels: Array) -> Array:
        return np.zeros(len(levels))

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


def flat_laws(shape: tuple[int, ...], discrete: bool) -> Laws:
    """The cells of a uniform table."""
    return Laws(discrete, np.broadcast_to(np.int64(0), shape), (Family(_Flat(), FLAT, {}),), np.arange(2))


def is_continuous(law: Any) -> bool:
    """Whether a `law` argument, going by its first cell, is continuous. It need not be valid."""
    while isinstance(law, list | tuple | np.ndarray) and np.iterable(law) and len(law):
        law = law[0]
    return has_density(law)


def _cells_of(name: str, law: Any) -> Array:
    """A nested sequence as an array of its leaves."""
    if not isinstance(law, list | tuple | np.ndarray):
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, as scipy.stats.poisson(2) is, or a sequence of "
            f"them, not {law!r}"
        )
    cells = np.array(law, dtype=object)
    if cells.size == 0:
        raise ValueError(f"{name} must have at least one distribution, but is empty")
    if any(isinstance(cell, list | tuple | np.ndarray) for cell in cells.flat):
        raise ValueError(f"{name} must be rectangular, but its rows differ in length")
    return cells


Group = tuple[Family, dict[str, Any], Any]
"""A family, a flat array for each of its parameters, and the flat places of those cells."""


def _in_order(name: str, parameter: Any, labels: Labels, shape: tuple[int, ...] | None) -> Any:
    """A DataFrame or a Series is matched to a table by its labels, as a bound is."""
    if not hasattr(parameter, "iloc") or shape is None:
        return parameter
    values = parameter.to_numpy(np.float64, na_value=np.nan)
    places = type(parameter)(np.arange(values.size).reshape(values.shape), *parameter.axes)
    return values.ravel()[aligned(name, places, labels, (shape[0], shape[1]))]


def _group_one(
    name: str, law: Any, labels: Labels, shape: tuple[int, ...] | None
) -> tuple[tuple[int, ...], list[Group]]:
    family = read_family(name, law)
    given = (_in_order(f"the {key} of {name}", x, labels, shape) for key, x in family.parameters.items())
    arrays = np.broadcast_arrays(*given, 0.0)
    flat = {key: array.ravel() for key, array in zip(family.parameters, arrays, strict=False)}
    return arrays[-1].shape, [(family, flat, np.arange(arrays[-1].size))]


def _group_many(name: str, law: Any) -> tuple[tuple[int, ...], list[Group]]:
    cells = _cells_of(name, law)
    seen: dict[int, tuple[Family, Group]] = {}
    groups: dict[Hashable, Group] = {}
    for place, cell in enumerate(cells.flat):
        if id(cell) not in seen:
            label = f"{name}[{', '.join(map(str, np.unravel_index(place, cells.shape)))}]"
            family = read_family(label, cell)
            if any(np.ndim(value) for value in family.parameters.values()):
                raise ValueError(f"{label} is the law of one cell, but has an array for a parameter")
            empty: Group = family, {key: [] for key in family.parameters}, []
            seen[id(cell)] = family, groups.setdefault(family.key, empty)
        family, (_, parameters, places) = seen[id(cell)]
        for key, value in family.parameters.items():
            parameters[key].append(value)
        places.append(place)
    return cells.shape, list(groups.values())


def as_laws(name: str, law: Any, shape: tuple[int, ...] | None = None, labels: Labels = (None, None)) -> Laws:
    """One distribution or a nested sequence of them, broadcast to `shape` if that is given."""
    own_shape, groups = _group_one(name, law, labels, shape) if is_single(law) else _group_many(name, law)
    continuous = {has_density(family.distribution) for family, _, _ in groups}
    if len(continuous) > 1:
        raise ValueError(f"{name} must be all discrete or all continuous, but has both")
    kinds = np.empty(own_shape, np.int64)
    families, starts = [], [0]
    for family, parameters, places in groups:
        columns = np.column_stack([*parameters.values(), np.zeros(len(places))]).astype(np.float64)
        distinct, members = np.unique(columns, axis=0, return_inverse=True)
        kinds.flat[places] = starts[-1] + members.ravel()
        by_member = dict(zip(parameters, distinct.T, strict=False))
        families.append(Family(private_copy(family), family.name, by_member))
        starts.append(starts[-1] + len(distinct))
    try:
        kinds = np.broadcast_to(kinds, own_shape if shape is None else shape)
    except ValueError:
        raise ValueError(f"{name} has shape {own_shape}, which does not broadcast to {shape}") from None
    laws = Laws(not continuous.pop(), kinds, tuple(families), np.array(starts))
    _check_parameters(name, laws)
    return laws


def _check_parameters(name: str, laws: Laws) -> None:
    low, _ = laws.support(np.arange(laws.starts[-1]))
    for family, start, end in zip(laws.families, laws.starts, laws.starts[1:], strict=False):
        invalid = np.isnan(low[start:end])
        for key in family.parameters.keys() & {"loc", "scale", "mu"}:
            invalid |= ~np.isfinite(family.parameters[key])
        if invalid.any():
            raise ValueError(f"{name} has invalid parameters: {laws.describe(start + invalid.argmax())}")
        if laws.discrete:
            values = np.asarray(getattr(family.distribution, "xk", 0))
            shifts = family.parameters.get("loc", np.zeros(1))
            if (far := abs(shifts) >= _MAX_SHIFT).any():
                shown = laws.describe(start + far.argmax())
                raise ValueError(f"the loc of a discrete law must be below 2**53, but {name} has {shown}")
            fractional = (shifts % 1 != 0) | (values % 1 != 0).any()
            if fractional.any():
                shown = laws.describe(start + fractional.argmax())
                raise ValueError(f"a discrete law must be on whole numbers, but {name} has {shown}")
