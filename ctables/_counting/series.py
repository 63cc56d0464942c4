"""Plans that expand a generating function in gmpy2 integers: two rows, and the cycle sum."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import gmpy2
import numpy as np

from .tables import Limits, Plan, Tables, as_float, groups, log_binomial

Polynomial = dict[int, Any]
"""Coefficients by exponent. Several variables share one exponent, as its digits."""

_TERM_NANOSECONDS = 150
_TERM_BYTES = 350
_LONGEST_CYCLE = 40
_CYCLE_NANOSECONDS = 600  # for a product of two terms, in a dictionary that outgrows the caches
_POWER_PRODUCTS = 1.2  # what a product in `_power` counts for
_QUICK_PRODUCTS = 1e5
_STAGES = 6
_MOST_TYPES = 1e15
_MOST_UNITS = 2**21
"""The factorial of a larger total is one call that would keep Ctrl-C waiting."""


def _polled(items: Iterable[Any], limits: Limits, every: int = 256) -> Iterator[Any]:
    for k, item in enumerate(items):
        if limits.check is not None and k % every == 0:
            limits.check()
        yield item


def _multiply(a: Polynomial, b: Polynomial, limits: Limits, degree: int | None = None) -> Polynomial:
    """The product, up to this degree."""
    degree = max(a) + max(b) if degree is None else degree
    product: Polynomial = {}
    held = product.get
    for shift, factor in _polled(b.items(), limits, 1):
        for exponent, coefficient in a.items():
            if (exponent := exponent + shift) <= degree:
                product[exponent] = held(exponent, 0) + factor * coefficient
    return product


def _power(base: Polynomial, power: int, limits: Limits) -> Polynomial:
    """base^power, for a base with the constant term 1, from base * result' = power * base' * result.

    Its pending sums are as many as the terms of base^(power + 1), so it only suits a high power.
    """
    rest = [term for term in base.items() if term[0]]
    result: Polynomial = {}
    sums, waiting = {0: gmpy2.mpz(1)}, [0]
    for _ in _polled(itertools.count(), limits):
        if not waiting:
            break
        exponent = heapq.heappop(waiting)
        if coefficient := sums.pop(exponent) // max(exponent, 1):
            result[exponent] = coefficient
            for shift, factor in rest:
                if exponent + shift not in sums:
                    heapq.heappush(waiting, exponent + shift)
                term = (power * shift - exponent) * factor * coefficient
                sums[exponent + shift] = sums.get(exponent + shift, 0) + term
    return result


def _binomial_power(exponent: int, sign: int, power: int, degree: int) -> Polynomial:
    """(1 + sign z^exponent)^power, up to this degree."""
    terms, coefficient = {}, gmpy2.mpz(1)
    for k in range(min(power, degree // exponent) + 1):
        terms[k * exponent] = coefficient
        coefficient = sign * coefficient * (power - k) // (k + 1)
    return terms


Factors = list[tuple[int, int, int]]
"""The (exponent, sign, power) of each factor (1 + sign z^exponent)^power of a numerator."""


def _sparse_product(factors: Factors, degree: int, limits: Limits) -> Polynomial:
    product: Polynomial = {0: 1}
    for factor in factors:
        product = _multiply(product, _binomial_power(*factor, degree), limits, degree)
    return product


def _packed_product(factors: Factors, degree: int, limits: Limits) -> Polynomial:
    """The same, held as the digits of one integer."""
    slot = sum(power for _, _, power in factors) + 2
    length = slot * (degree + 1)
    packed = gmpy2.mpz(1)
    for exponent, sign, power in factors:
        for _ in _polled(range(power), limits, 1):
            shifted = gmpy2.f_mod_2exp(packed, length - slot * exponent) << slot * exponent
            packed = packed + shifted if sign > 0 else packed - shifted
    half = gmpy2.mpz(1) << slot - 1  # added to each digit, so that none is negative
    digits = gmpy2.unpack(gmpy2.f_mod_2exp(packed + gmpy2.pack([half] * (degree + 1), slot), length), slot)
    return {exponent: digit - half for exponent, digit in enumerate(digits)}


def _top_row(tables: Tables) -> tuple[int, list[tuple[int, int]]] | None:
    """With each top cell counted from its least value: their sum, and each one's step and greatest value."""
    target, ranges = tables.rows[0], []
    for c, top, bottom, top_even, bottom_even in zip(
        tables.cols, *tables.all_caps().tolist(), *tables.all_even().tolist(), strict=True
    ):
        low, high, step = max(0, c - bottom), min(c, top), 1
        if top_even or bottom_even:
            parity = 0 if top_even else c % 2
            low, high, step = low + (low - parity) % 2, high - (high - parity) % 2, 2
        if low > high or (top_even and bottom_even and c % 2):
            return None
        target -= low
        ranges.append((step, high - low))
    target = min(target, sum(high for _, high in ranges) - target)
    return None if target < 0 else (target, ranges)


def two_row_plans(tables: Tables, limits: Limits, rival: float, volume: bool = False) -> Iterator[Plan]:
    """Two rows, by inclusion and exclusion. With `volume`, the result is d! times the volume.

    The count is a coefficient of prod (1 - z^(high + step)) / (1 - z^step). Where steps are mixed,
    1 / (1 - z) is written (1 + z) / (1 - z^2), so that the denominator is a power.
    """
    if min(tables.shape) != 2:
        return
    if (top := _top_row(min(tables.both_ways(), key=lambda side: len(side.rows)))) is None:
        yield Plan(0, 0, lambda: gmpy2.mpz(0))
        return
    target, ranges = top
    n, steps = len(ranges), Counter(step for step, _ in ranges)
    exponents = [high if volume else high + step for step, high in ranges]
    factors = [(exponent, -1, power) for exponent, power in groups(exponents) if exponent <= target]
    if len(steps) == 2 and target:
        factors.append((1, 1, steps[1]))

    def run(expand: Callable[[Factors, int, Limits], Polynomial]) -> Any:
        numerator = expand(factors, target, limits)
        if volume:
            terms = _polled(numerator.items(), limits)
            return sum(coefficient * gmpy2.mpz(target - k) ** (n - 1) for k, coefficient in terms)
        return _over_power(numerator, target, max(steps), n, limits)

    size, slot = as_float(target) + 1, sum(power for _, _, power in factors) + 2
    words = 1 + (n * math.log2(target + 2) if volume else log_binomial(target + n - 1, n - 1) * 1.45) / 64
    product = 300 + 4 * words * (1 + slot / 64) ** 0.6
    afresh = product + 100 * words**1.4
    terms, work = 1.0, 0.0
    for exponent, _, power in factors:
        length = min(power, target // exponent) + 1
        work += terms * length * (_TERM_NANOSECONDS + slot / 8)
        terms = min(terms * length, size)
    last = afresh if volume else min(afresh, product + size / terms * (150 + 5 * words))
    yield Plan(
        work + terms * last, terms * (_TERM_BYTES + slot / 4) + 64 * words, partial(run, _sparse_product)
    )
    if target < 2**32:
        work = size * (slot * slot / 20 + (afresh if volume else product) + 400)
        yield Plan(work, size * (_TERM_BYTES + slot) + 64 * words, partial(run, _packed_product))


def _over_power(numerator: Polynomial, target: int, step: int, n: int, limits: Limits) -> Any:
    """The coefficient of z^target in numerator / (1 - z^step)^n."""
    total, ways, previous = gmpy2.mpz(0), gmpy2.mpz(1), 0
    for exponent in _polled(sorted(numerator, reverse=True), limits):
        rest, odd = divmod(target - exponent, step)
        if odd or not numerator[exponent]:
            continue
        if rest - previous <= n // 16 + 1:
            for k in range(previous + 1, rest + 1):
                ways = ways * (k + n - 1) // k
        else:
            ways = gmpy2.comb(gmpy2.mpz(rest + n - 1), min(n - 1, rest))
        total += numerator[exponent] * ways
        previous = rest
    return total


@cache
def _partitions(size: int, longest: int) -> int:
    """The number of partitions of `size` with no part above `longest`, for a small size."""
    return 1 if size == 0 else sum(_partitions(size - k, k) for k in range(1, min(size, longest) + 1))


def _cycle_types(sums: Sequence[int], longest: int) -> float:
    """At least as many as the cycle types that fit within the sums, with no cycle above `longest`."""
    sizes = np.array(sums)
    ways = np.zeros(int(sizes[sizes > 1].sum()) + 1)  # by the total length of the cycles so far
    ways[0] = 1
    for k in range(longest, 1, -1):
        beyond = k * (int((sizes // k).sum()) + 1)
        ways[beyond:] -= ways[:-beyond].copy()
        ways = np.resize(ways, (len(ways) // k + 1, k)).cumsum(axis=0).ravel()[: len(ways)]
        ways[int(sizes[sizes >= k].sum()) + 1 :] = 0
        if ways.sum() > _MOST_TYPES:
            return math.inf
    return float(ways.sum())


def _is_high_power(size: int, repeats: int, longest: int) -> bool:
    return repeats > 2 * min(size, longest)


def _expansion(side: tuple[int, ...], longest: int, rival: float) -> tuple[float, float]:
    """For one side of the cycle sum: the products of two terms that it takes, and the terms in the end."""
    sizes = sorted((size for size in side if size > 1), reverse=True)
    if not sizes or longest == 1:
        return 0.0, 1.0
    counts = {
        size: _partitions(size, longest) if size <= 100 else size ** (longest - 1) for size in set(sizes)
    }
    types, repeats = np.array([as_float(counts[size]) for size in sizes]), sizes.count(sizes[0])
    done = repeats if _is_high_power(sizes[0], repeats, longest) else 1
    if (types[0] + types[done:].sum()) * _TERM_NANOSECONDS > rival:
        return math.inf, math.inf
    if (last := _cycle_types(sizes, longest)) == math.inf:
        return math.inf, math.inf
    # The terms before each line come in. A few stages stand for all.
    is_quick = last * types.sum() < _QUICK_PRODUCTS
    stages = np.unique(np.linspace(done, len(sizes), 2 if is_quick else _STAGES).astype(int))
    terms = [*(_cycle_types(sizes[:stage], longest) for stage in stages[:-1]), last]
    products = np.interp(np.arange(done, len(sizes)), stages, terms) @ types[done:]
    return products + terms[0] * (_POWER_PRODUCTS * types[0] if done > 1 else longest), last


def cycle_plans(tables: Tables, limits: Limits, rival: float) -> Iterator[Plan]:
    """Sparse tables of any shape whose cells are alike."""
    longest = min(max(tables.rows), max(tables.cols))
    if not tables.alike or longest > _LONGEST_CYCLE or tables.total > _MOST_UNITS:
        return
    words = 1 + math.lgamma(tables.total + 1) / 44
    time, memory, terms = 200 * words**1.2, 64 * words, []
    for side in {tuple(sorted(tables.rows)), tuple(sorted(tables.cols))}:
        products, last = _expansion(side, longest, rival)
        side_words = 1 + sum(math.lgamma(size + 1) for size in side) / 44
        line_words = math.lgamma(side[-1] + 1) / 44
        time += products * (_CYCLE_NANOSECONDS + side_words * (1 + line_words**0.6))
        memory += last * (_TERM_BYTES + 8 * words)
        terms.append(last)
    time += min(terms) * (500 * longest + 8 * words**1.4)
    yield Plan(time, memory, partial(_cycle_sum, tables, longest, limits))


def _permutations(size: int, bases: dict[int, int]) -> Polynomial:
    """The permutations of `size` units by cycle type. The k-cycles are a digit, of base `bases[k]`."""
    types, place = [(0, size, gmpy2.mpz(1))], 1
    for k, base in bases.items():
        grown = []
        for exponent, left, ways in types:
            for cycles in range(left // k + 1):
                rest = left - k * cycles
                grown.append((exponent + cycles * place, rest, ways))
                ways = ways * math.perm(rest, k) // (k * (cycles + 1))
        types, place = grown, place * base
    return {exponent: ways for exponent, _, ways in types}


def _cycle_sum(tables: Tables, longest: int, limits: Limits) -> Any:
    """Sums over the cycle types of the permutations that keep each unit within its row, or its column."""
    beyond = tables.common_cap + 1
    bases = {k: (tables.total // k + 1) | 1 for k in range(2, longest + 1)}  # odd ones hash well
    sides: dict[tuple[tuple[int, int], ...], Polynomial] = {}
    keys = [tuple(groups(side)) for side in (tables.rows, tables.cols)]
    for key in set(keys):
        (size, repeats), *rest = key
        if _is_high_power(size, repeats, longest):
            product = _power(_permutations(size, bases), repeats, limits)
        else:
            product, rest = {0: 1}, list(key)
        for size, repeats in rest:
            if len(line := _permutations(size, bases)) > 1:
                for _ in range(repeats):
                    product = _multiply(product, line, limits)
        sides[key] = product

    @cache
    def weight(k: int, cycles: int) -> Any:
        return gmpy2.fac(cycles) * gmpy2.mpz(k if k % beyond else k * (1 - beyond)) ** cycles

    by_length: Counter[int] = Counter()  # the terms, by the total length of their cycles above 1
    for exponent, ways in _polled(sides[keys[0]].items(), limits):
        if ways := ways * sides[keys[1]].get(exponent, 0):
            length = 0
            for k, base in bases.items():
                exponent, cycles = divmod(exponent, base)
                ways *= weight(k, cycles)
                length += k * cycles
            by_length[length] += ways
    total, most = gmpy2.mpz(0), max(by_length)
    for length in range(most + 1):  # Horner's rule for the factorials of the numbers of 1-cycles
        total = total * (tables.total - length + 1) + by_length[length]
    total *= weight(1, tables.total - most)
    return total // math.prod(gmpy2.fac(size) ** repeats for key in keys for size, repeats in key)
