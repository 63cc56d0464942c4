"""Reads one SciPy distribution, of the classic or the newer interface, as a family and its parameters."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .inputs import Array

# SciPy computes these as log(pmf) or log(pdf). Arguments are the standardised value and the shapes.
_LOG_FORMS: dict[str, Callable[..., Array]] = {
    "planck": lambda k, rate: np.log(-np.expm1(-rate)) - rate * k,
    "boltzmann": lambda k, rate, size: np.log(np.expm1(-rate) / np.expm1(-rate * size)) - rate * k,
    "dlaplace": lambda k, rate: np.log(np.tanh(rate / 2)) - rate * abs(k),
    "logser": lambda k, p: k * np.log(p) - np.log(-k * np.log1p(-p)),
    "laplace": lambda x: -abs(x) - np.log(2),
}

# Classes of the newer interface, as the name and the parameters of a classic distribution.
_CLASSIC_FORMS: dict[str, Callable[[Any], tuple[str, dict[str, Any]]]] = {
    "StandardNormal": lambda x: ("norm", {}),
    "Normal": lambda x: ("norm", {"loc": x.mu, "scale": x.sigma}),
    "Uniform": lambda x: ("uniform", {"loc": x.a, "scale": x.b - x.a}),
    "Binomial": lambda x: ("binom", {"n": x.n, "p": x.p}),
}

_GRID_VALUES = 2**18
_SEARCH_POINTS = 2**14


@dataclass(frozen=True, eq=False)
class Family:
    """One distribution at several sets of parameters, which are its *members*."""

    distribution: Any
    name: str | None
    """Its name in scipy.stats, or None for a distribution of the user's."""
    parameters: dict[str, Any]

    @property
    def key(self) -> Hashable:
        """The same for families that differ only in their parameters."""
        if self.name is None:
            return id(self.distribution)
        return self.name, repr(_settings(self.distribution))

    @property
    def has_cdf(self) -> bool:
        """Whether its CDF says more than the density does. SciPy's default only integrates that."""
        if isinstance(self.distribution, _Variable):
            return _has_cdf_formula(self.distribution.variable)
        return self._overrides("_cdf", "cdf")

    @property
    def is_listed(self) -> bool:
        """Whether the law is constant between its `knots`."""
        return type(self.distribution).__name__ in ("rv_histogram", "rv_sample")

    def at(self, members: Any) -> dict[str, Array]:
        return {key: values[members] for key, values in self.parameters.items()}

    def _overrides(self, *methods: str) -> bool:
        """Whether it is a classic distribution whose class redefines one of these."""
        kind = type(self.distribution)
        base = next(
            (base for base in kind.__mro__ if base.__name__ in ("rv_continuous", "rv_discrete")), kind
        )
        return any(getattr(kind, name, None) is not getattr(base, name, None) for name in methods)

    def _call(self, method: str, members: Array, x: Array) -> Array:
        """A public method that a class redefines may not take arrays of parameters."""
        function = getattr(self.distribution, method)
        if not self._overrides(method):
            return function(x, **self.at(members))
        return _by_member(lambda member, x: function(x, **self.at(member)), members, x)

    def log_density(self, members: Array, x: Array, discrete: bool) -> Array:
        if discrete and self.is_listed:  # SciPy would compare each x with every value
            values, x = self.distribution.xk, x - self.parameters["loc"][members]
            places = np.minimum(np.searchsorted(values, x), len(values) - 1)
            return np.log(self.distribution.pk[places] * (values[places] == x))
        if self.name not in _LOG_FORMS:
            plain, log = ("pmf", "logpmf") if discrete else ("pdf", "logpdf")
            if self._overrides(plain) and not self._overrides(log):
                return np.log(self._call(plain, members, x))  # levy_stable's logpdf lacks a shift of its pdf
            return self._call(log, members, x)
        distribution, parameters = self.distribution, self.at(members)
        low, high = distribution.support(**parameters)
        loc, scale = parameters.pop("loc"), parameters.pop("scale", 1.0)
        inside = _LOG_FORMS[self.name]((x - loc) / scale, *parameters.values()) - np.log(scale)
        return np.where((low <= x) & (x <= high), inside, -np.inf)

    def cdf(self, members: Array, x: Array) -> Array:
        return self._call("cdf", members, x)

    def quantile(self, members: Array, levels: Array) -> Array:
        is_own_density = self.name is None and "scale" in self.parameters
        if is_own_density and not self._overrides("_cdf", "cdf", "_ppf", "ppf"):
            return _by_member(self._rough_quantile, members, levels)
        return self._call("ppf", members, levels)

    def _rough_quantile(self, member: int, levels: Array) -> Array:
        """From the density on a wide grid. SciPy's default inverts an integral that skips narrow modes."""
        own, spread = self.at(member), np.geomspace(1e-12, 1e12, _SEARCH_POINTS)
        low, high = self.distribution.support(**own)
        spread *= own["scale"]
        grids = own["loc"] - spread, own["loc"] + spread, low + spread, high - spread
        x = np.unique(np.concatenate(grids))
        x = x[(low < x) & (x < high)]
        masses = np.exp(self.log_density(np.full(len(x), member), x, False)) * np.gradient(x)
        sums = np.cumsum(np.where(np.isfinite(masses), masses, 0))
        return x[np.searchsorted(sums, levels * sums[-1])]

    def knots(self, member: int) -> Array:
        """The values of an `rv_discrete(values=...)`, or the bin edges of an `rv_histogram`."""
        knots = getattr(self.distribution, "xk", getattr(self.distribution, "_hbins", ()))
        own = self.at(member)
        return own.get("loc", 0.0) + own.get("scale", 1.0) * np.asarray(knots, float)

    def describe(self, member: int) -> str:
        if isinstance(self.distribution, _Variable):
            return " ".join(str(self.distribution.variable).split())
        shown = ", ".join(f"{key}={value:g}" for key, value in self.at(member).items())
        return f"{self.name or type(self.distribution).__name__}({shown})"


def _by_member(function: Callable[[int, Array], Array], members: Array, x: Array) -> Array:
    result = np.empty(len(x))
    for member in np.unique(members):
        result[members == member] = function(member, x[members == member])
    return result


def _settings(distribution: Any) -> list[tuple[str, Any]]:
    """What can be set on an instance, such as the `parameterization` of levy_stable."""
    items = vars(distribution).items()
    return sorted((key, value) for key, value in items if key[0] != "_" and not callable(value))


class _Variable:
    """An object of the newer interface, with as much of the classic one as a Family uses.

    Its parameters cannot be given with each call, so `member` is a flat index into their shape.
    """

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.shape = np.broadcast_shapes(*map(np.shape, variable.support()))

    def _call(self, method: str, x: Array, member: Array) -> Array:
        """Lays the arguments out in a grid with one column for each member."""
        function, x = getattr(self.variable, method), x.astype(np.float64)
        if not self.shape:
            return function(x)
        columns, width = member.astype(np.intp), int(np.prod(self.shape))
        order, rows = np.argsort(columns, kind="stable"), np.empty_like(columns)
        rows[order] = np.arange(len(x)) - np.searchsorted(columns[order], columns[order])
        result, height = np.empty(len(x)), _GRID_VALUES // width + 1
        for first in range(0, rows.max() + 1, height):
            part = (first <= rows) & (rows < first + height)
            places = rows[part] - first, columns[part]
            grid = np.full((places[0].max() + 1, width), x[0])
            grid[places] = x[part]
            result[part] = function(grid.reshape(-1, *self.shape)).reshape(grid.shape)[places]
        return result

    def logpdf(self, x: Array, member: Array) -> Array:
        return self._call("logpdf", x, member)

    def logpmf(self, x: Array, member: Array) -> Array:
        return self._call("logpmf", x, member)

    def cdf(self, x: Array, member: Array) -> Array:
        return self._call("cdf", x, member)

    def ppf(self, levels: Array, member: Array) -> Array:
        return self._call("icdf", levels, member)

    def support(self, member: Array) -> list[Array]:
        ends = self.variable.support()
        return [np.broadcast_to(end, self.shape).ravel()[member.astype(np.intp)] for end in ends]


def _has_cdf_formula(variable: Any) -> bool:
    if hasattr(variable, "components"):
        return all(map(_has_cdf_formula, variable.components))
    if hasattr(variable, "_dist"):  # a transformation of that variable
        return _has_cdf_formula(variable._dist)
    try:
        variable.cdf(0.0, method="formula")
    except NotImplementedError:
        return False
    return True


def _is_newer(law: Any) -> bool:
    return hasattr(law, "iccdf")


def is_single(law: Any) -> bool:
    """Whether it is meant as one distribution, and not a sequence of them."""
    return hasattr(law, "dist") or hasattr(law, "rvs") or _is_newer(law)


def has_density(law: Any) -> bool:
    """Whether one distribution is continuous. It need not be valid."""
    law = law.variable if isinstance(law, _Variable) else law
    if _is_newer(law):  # these have both logpdf and logpmf
        return all(kind.__name__ != "DiscreteDistribution" for kind in type(law).__mro__)
    return hasattr(getattr(law, "dist", law), "logpdf")


def _shapes(distribution: Any) -> list[str]:
    return (distribution.shapes or "").replace(",", " ").split()


def _classic_form(variable: Any) -> tuple[Any, dict[str, Any]] | None:
    """The classic distribution behind one of SciPy's own newer objects, which may have a closed form."""
    from scipy import stats

    kind = type(variable)
    if not kind.__module__.startswith("scipy."):
        return None
    if kind.__name__ in _CLASSIC_FORMS:
        name, parameters = _CLASSIC_FORMS[kind.__name__](variable)
        return getattr(stats, name), parameters
    for formula in vars(kind).values():  # make_distribution lends the class the methods of its argument
        source = getattr(formula, "__self__", None)
        if isinstance(source, stats.rv_discrete | stats.rv_continuous):
            parameters = {key: getattr(variable, key) for key in _shapes(source)}
            ends = zip(source.support(**parameters), variable.support(), strict=True)
            return (source, parameters) if all(np.all(a == b) for a, b in ends) else None
    return None


def read_family(name: str, law: Any) -> Family:
    """The parameters are as the user gave them: numbers, or arrays that broadcast."""
    from scipy import stats

    if _is_newer(law):
        if isinstance(law, type):
            raise TypeError(f"{name} is a class of distributions: call it with its parameters")
        if classic := _classic_form(law):
            return _read_classic(name, *classic)
        variable = _Variable(law)
        return Family(variable, None, {"member": np.arange(np.prod(variable.shape)).reshape(variable.shape)})
    distribution = getattr(law, "dist", law)
    if not isinstance(distribution, stats.rv_discrete | stats.rv_continuous):
        raise TypeError(
            f"{name} must be a frozen SciPy distribution, as scipy.stats.poisson(2) is, not {law!r}"
        )
    shapes = _shapes(distribution)
    if law is distribution and shapes:
        raise TypeError(
            f"{name} must be frozen: call {distribution.name} with its parameters ({', '.join(shapes)})"
        )
    given = dict(zip([*shapes, "loc", "scale"], getattr(law, "args", ()), strict=False))
    return _read_classic(name, distribution, given | getattr(law, "kwds", {}))


def _read_classic(name: str, distribution: Any, given: dict[str, Any]) -> Family:
    from scipy import stats

    defaults = {"loc": 0.0, "scale": 1.0} if isinstance(distribution, stats.rv_continuous) else {"loc": 0.0}
    parameters = {key: (defaults | given)[key] for key in [*_shapes(distribution), *defaults]}
    stock: Any = getattr(stats, str(distribution.name), None)
    if type(stock) is not type(distribution) or (stock.a, stock.b) != (distribution.a, distribution.b):
        return Family(distribution, None, parameters)
    if distribution.name == "poisson_binom":  # its one parameter is a vector
        if np.ndim(given["p"]) != 1:
            raise ValueError(f"{name} must be a sequence with one poisson_binom for each cell")
        values = np.arange(len(given["p"]) + 1)
        masses = stats.rv_discrete(values=(values, stock.pmf(values, given["p"])))
        return Family(masses, None, {"loc": parameters["loc"]})
    return Family(distribution, distribution.name, parameters)


def private_copy(family: Family) -> Any:
    """Its distribution, safe from later changes to the settings of SciPy's own."""
    return family.distribution if family.name is None else copy.copy(family.distribution)
