"""Checks SciPy distributions, and evaluates those of many cells with one call for each family."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .inputs import Array

UNDERFLOW = -690.0
"""A log density below this is lost to underflow if SciPy takes it as the log of the density."""

FLAT = "uniform weight"
"""The name of the family of `flat_laws`."""

_CHUNK = 2**17

# SciPy computes these as log(pmf) or log(pdf). Arguments are the standardised value and the shapes.
_LOG_FORMS: dict[str, Callable[..., Array]] = {
    "planck": lambda k, rate: np.log(-np.expm1(-rate)) - rate * k,
    "boltzmann": lambda k, rate, size: np.log(np.expm1(-rate) / np.expm1(-rate * size)) - rate * k,
    "dlaplace": lambda k, rate: np.log(np.tanh(rate / 2)) - rate * abs(k),
    "logser": lambda k, p: k * np.log(p) - np.log(-k * np.log1p(-p)),
    "laplace": lambda x: -abs(x) - np.log(2),
}


@dataclass(frozen=True, eq=False)
class Family:
    """One distribution at several sets of parameters."""

    distribution: Any
    name: str | None
    """Its name in scipy.stats, or None for a distribution of the user's."""
    parameters: dict[str, Array]

    def at(self, members: Array) -> dict[str, Array]:
        return {key: values[members] for key, values in self.parameters.items()}

    def log_density(self, members: Array, x: Array, discrete: bool) -> Array:
        parameters = self.at(members)
        if self.name not in _LOG_FORMS:
            return (self.distribution.logpmf if discrete else self.distribution.logpdf)(x, **parameters)
        low, high = self.distribution.support(**parameters)
        loc, scale = parameters.pop("loc"), parameters.pop("scale", 1.0)
        inside = _LOG_FORMS[self.name]((x - loc) / scale, *parameters.values()) - np.log(scale)
        return np.where((low <= x) & (x <= high), inside, -np.inf)


@dataclass(frozen=True, eq=False)
class Laws:
    """A law for each cell. The distinct laws are numbered family by family, and a number is a *kind*."""

    discrete: bool
    kinds: Array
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

    def quantile(self, kinds: Array, levels: Any) -> Array:
        return self._evaluate(lambda f, members, q: f.distribution.ppf(q, **f.at(members)), kinds, levels)

    def support(self, kinds: Array) -> tuple[Array, Array]:
        def end(side: int) -> Array:
            return self._evaluate(
                lambda f, members, _: f.distribution.support(**f.at(members))[side], kinds, 0
            )

        return end(0), end(1)

    def parameter(self, key: str, kinds: Array) -> Array:
        """A parameter that all the families have."""
        return np.concatenate([family.parameters[key] for family in self.families])[kinds]

    def family(self, kind: int) -> Family:
        return self.families[int(np.searchsorted(self.starts, kind, side="right")) - 1]

    def is_only(self, name: str) -> bool:
        return all(family.name == name for family in self.families)

    def describe(self, kind: int) -> str:
        family = self.family(kind)
        member = kind - self.starts[self.families.index(family)]
        shown = ", ".join(f"{key}={values[member]:g}" for key, values in family.parameters.items())
        return f"{family.name or type(family.distribution).__name__}({shown})"

    def knots(self, kind: int) -> Array:
        """The values of an `rv_discrete(values=...)`, or the bin edges of an `rv_histogram`."""
        family = self.family(kind)
        knots = np.asarray(
            getattr(family.distribution, "xk", getattr(family.distribution, "_hbins", ())), float
        )
        own = family.at(kind - self.starts[self.families.index(family)])
        return own.get("loc", 0.0) + own.get("scale", 1.0) * knots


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
    return Laws(discrete, np.zeros(shape, np.int64), (Family(_Flat(), FLAT, {}),), np.arange(2))


def is_continuous(law: Any) -> bool:
    """Whether a `law` argument, going by its first cell, is continuous. It need not be valid."""
    while isinstance(law, list | tuple | np.ndarray) and np.iterable(law) and len(law):
        law = law[0]
    return hasattr(getattr(law, "dist", law), "logpdf")


def _split(name: str, law: Any) -> tuple[Any, str | None, dict[str, Any]]:
    """A frozen distribution as its family, the family's name in scipy.stats, and its parameters."""
    from scipy import stats

    distribution = getattr(law, "dist", law)
    if not isinstance(distribution, stats.rv_discrete | stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, as scipy.stats.poisson(2) is, not {law!r}"
        )
    shapes = (distribution.shapes or "").replace(",", " ").split()
    if law is distribution and shapes:
        raise TypeError(
            f"{name} must be frozen: call {distribution.name} with its parameters ({', '.join(shapes)})"
        )
    defaults = {"loc": 0.0, "scale": 1.0} if isinstance(distribution, stats.rv_continuous) else {"loc": 0.0}
    keys = [*shapes, *defaults]
    given = defaults | dict(zip(keys, getattr(law, "args", ()), strict=False)) | getattr(law, "kwds", {})
    stock: Any = getattr(stats, distribution.name, None)
    if type(stock) is not type(distribution):
        return distribution, None, {key: given[key] for key in keys}
    if distribution.name == "poisson_binom":  # its one parameter is a vector
        if np.ndim(given["p"]) != 1:
            raise ValueError(f"{name} must be a sequence with one poisson_binom for each cell")
        values = np.arange(len(given["p"]) + 1)
        return stats.rv_discrete(values=(values, stock.pmf(values, given["p"]))), None, {"loc": given["loc"]}
    return stock, distribution.name, {key: given[key] for key in keys}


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


Group = tuple[Any, str | None, dict[str, Any], Any]
"""As from `_split`, with a flat array for each parameter, and then the flat places of those cells."""


def _group_one(name: str, law: Any) -> tuple[tuple[int, ...], list[Group]]:
    distribution, stock_name, parameters = _split(name, law)
    arrays = np.broadcast_arrays(*parameters.values(), 0.0)
    flat = {key: array.ravel() for key, array in zip(parameters, arrays, strict=False)}
    return arrays[-1].shape, [(distribution, stock_name, flat, np.arange(arrays[-1].size))]


def _group_many(name: str, law: Any) -> tuple[tuple[int, ...], list[Group]]:
    cells = _cells_of(name, law)
    seen: dict[int, tuple[Any, str | None, dict[str, Any]]] = {}
    groups: dict[int, Group] = {}
    for place, cell in enumerate(cells.flat):
        if id(cell) not in seen:
            label = f"{name}[{', '.join(map(str, np.unravel_index(place, cells.shape)))}]"
            seen[id(cell)] = _split(label, cell)
            if any(np.ndim(value) for value in seen[id(cell)][2].values()):
                raise ValueError(f"{label} is the law of one cell, but has an array for a parameter")
        distribution, stock_name, parameters = seen[id(cell)]
        group = groups.setdefault(
            id(distribution), (distribution, stock_name, {k: [] for k in parameters}, [])
        )
        for key, value in parameters.items():
            group[2][key].append(value)
        group[3].append(place)
    return cells.shape, list(groups.values())


def as_laws(name: str, law: Any, shape: tuple[int, ...] | None = None) -> Laws:
    """One frozen distribution or a nested sequence of them, broadcast to `shape` if that is given."""
    single = hasattr(law, "dist") or hasattr(law, "rvs")
    own_shape, groups = (_group_one if single else _group_many)(name, law)
    if len({is_continuous(group[0]) for group in groups}) > 1:
        raise ValueError(f"{name} must be all discrete or all continuous, but has both")
    kinds = np.empty(own_shape, np.int64)
    families, starts = [], [0]
    for distribution, stock_name, parameters, places in groups:
        columns = np.column_stack([*parameters.values(), np.zeros(len(places))]).astype(np.float64)
        distinct, members = np.unique(columns, axis=0, return_inverse=True)
        kinds.flat[places] = starts[-1] + members.ravel()
        families.append(Family(distribution, stock_name, dict(zip(parameters, distinct.T, strict=False))))
        starts.append(starts[-1] + len(distinct))
    try:
        kinds = np.array(np.broadcast_to(kinds, own_shape if shape is None else shape))
    except ValueError:
        raise ValueError(f"{name} has shape {own_shape}, which does not broadcast to {shape}") from None
    laws = Laws(not is_continuous(groups[0][0]), kinds, tuple(families), np.array(starts))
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
            fractional = (family.parameters.get("loc", np.zeros(1)) % 1 != 0) | (values % 1 != 0).any()
            if fractional.any():
                shown = laws.describe(start + fractional.argmax())
                raise ValueError(f"a discrete law must be on whole numbers, but {name} has {shown}")
