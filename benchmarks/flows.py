"""The first exact table of 60 zones with 10,000 trips from each, and none within a zone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Record, seconds
from scipy import stats

import ctables

_ZONES, _TRIPS = 60, 10_000


def first_table() -> Iterator[Record]:
    """The zones of the gravity models lie at random in a unit square, at distances d."""
    places = np.random.default_rng(0).random((_ZONES, 2))
    distance = np.hypot(*(places[:, None] - places).T) + np.eye(_ZONES)
    laws = {
        "uniform": "uniform",
        "hypergeometric": "hypergeometric",
        "Poisson, exp(-5 d)": stats.poisson(np.exp(-5 * distance)),
        "Poisson, 1 / d^2": stats.poisson(distance**-2),
    }
    sums = np.full(_ZONES, _TRIPS)
    for name, law in laws.items():
        draw = partial(ctables.sample, sums, sums, law=law, zero_diagonal=True, rng=0)
        yield {"law": name, "set-up and first table, s": seconds(draw)}
