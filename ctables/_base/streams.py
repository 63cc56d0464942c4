"""Seeding. A call draws one key, and block k of its tables uses stream k of that key."""

import os
import struct
from typing import Any

import numpy as np

Key = tuple[int, int, int, int]


def draw_key(rng: Any) -> Key:
    """256 bits from whatever `numpy.random.default_rng` takes. NumPy holds the generator's lock."""
    if rng is None:  # what NumPy would do, without its slow seed sequence
        return struct.unpack("4Q", os.urandom(32))
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a NumPy generator, not {rng!r}: {error}") from None
    if isinstance(generator.bit_generator, np.random.PCG64):
        words = generator.bit_generator.random_raw(4)
    else:  # raw words of other generators may be shorter than 64 bits
        words = generator.integers(0, 2**64, 4, dtype=np.uint64)
    return tuple(words.tolist())
