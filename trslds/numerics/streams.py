"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood, 2014), addressed by a counter.

A number depends on its key and its position alone. Loops over them vectorise, and the result is the same however
the work is shared among threads. Every key is fresh from the chain's NumPy generator.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import float_of, inlined, kernel
from trslds.numerics.elementary import log, sin

Key = np.uint64

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


def new_key(rng: np.random.Generator) -> Key:
    return np.uint64(rng.bit_generator.random_raw())


@inlined
def subkey(key: Key, position: int) -> Key:
    """64 random bits, which serve as the key of a further stream too."""
    word = key + np.uint64(position) * _STRIDE
    word = (word ^ (word >> np.uint64(30))) * _FIRST_MIX
    word = (word ^ (word >> np.uint64(27))) * _SECOND_MIX
    return word ^ (word >> np.uint64(31))


@inlined
def uniform(key: Key, position: int) -> float:
    """Strictly between 0 and 1."""
    one_to_two: float = float_of(np.int64(subkey(key, position) >> np.uint64(12)) | (1023 << 52))
    return one_to_two - (1 - 2.0**-53)


@inlined
def normal(key: Key, position: int) -> float:
    """Box and Muller's transform of the uniforms at `position` and the next."""
    return math.sqrt(-2 * log(uniform(key, position))) * sin(math.pi * (uniform(key, position + 1) - 0.5))


@kernel
def fill_normal(key: Key, first: int, out: Floats) -> None:
    """The stream's standard normals from number `first` on."""
    for index in range(len(out)):
        out[index] = normal(key, 2 * (first + index))
