"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood, 2014), addressed by a counter.

A number depends on its key and its position alone. Loops over them vectorise, and the result is the same however
the work is shared among threads. Every key is fresh from the chain's NumPy generator.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import TILE, float_of, inlined, kernel, lean_kernel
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
def normal_of(radial: float, angular: float) -> float:
    """Box and Muller's transform of two uniforms."""
    return math.sqrt(-2 * log(radial)) * sin(math.pi * (angular - 0.5))


@inlined
def normal(key: Key, position: int) -> float:
    """From the uniforms at `position` and the next."""
    return normal_of(uniform(key, position), uniform(key, position + 1))


@lean_kernel
def to_normals(radial: Floats, angular: Floats) -> None:
    """Replace the radial uniforms. One at a time, a normal takes three times as long."""
    for index in range(len(radial)):
        radial[index] = normal_of(radial[index], angular[index])


@kernel
def fill_normal(key: Key, first: int, out: Floats) -> None:
    """The stream's standard normals from number `first` on."""
    # As `normal`, in two loops. One would wait on its own results.
    for index in range(len(out)):
        out[index] = -2 * log(uniform(key, 2 * (first + index)))
    for index in range(len(out)):
        out[index] = math.sqrt(out[index]) * sin(math.pi * (uniform(key, 2 * (first + index) + 1) - 0.5))


@inlined
def _gamma_is_kept(shock: float, level: float, middle: float, root: float) -> bool:
    return root > 0 and math.log(level) < shock**2 / 2 + middle * (1 - root**3 + 3 * math.log(root))


@kernel
def fill_gamma(key: Key, shape: float, out: Floats) -> None:
    """Standard gammas with a shape of 1 or more, by Marsaglia and Tsang's (2000) rejection from a cube."""
    if not 1 <= shape < math.inf:
        raise FloatingPointError("a gamma's shape is out of range")
    middle, levels = shape - 1 / 3, np.empty(TILE)
    scale, of_shocks, of_levels, of_retries = 1 / math.sqrt(9 * middle), subkey(key, 0), subkey(key, 1), subkey(key, 2)
    for at in range(0, len(out), TILE):
        shocks = out[at : at + TILE]
        fill_normal(of_shocks, at, shocks)
        for slot in range(len(shocks)):
            levels[slot] = uniform(of_levels, at + slot)
        for slot in range(len(shocks)):
            shock, level, tries = shocks[slot], levels[slot], 0
            # The first test is a bound that spares most draws the second.
            while not level < 1 - 0.0331 * shock**4 and not _gamma_is_kept(shock, level, middle, 1 + scale * shock):
                own = subkey(of_retries, at + slot)
                shock, level, tries = normal(own, 3 * tries), uniform(own, 3 * tries + 2), tries + 1
            shocks[slot] = middle * (1 + scale * shock) ** 3
