"""The likelihood of a block of counts under a `Link`, and its expansion in the signal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.model.emissions.family import Link
from trslds.numerics.compiled import TILE, bits_of, inlined, kernel, summing_kernel
from trslds.numerics.elementary import exp, log, log_sigmoid, sigmoid

Counts = NDArray[np.float32]  # exact up to the largest count allowed; NaN is missing


@inlined
def partition(logistic: bool, tilt: float) -> float:
    """G, as in `Link`. A rate past the range of floating point is infinite."""
    return -log_sigmoid(-tilt) if logistic else exp(tilt) if tilt < 700 else math.inf


@inlined
def moments_of(logistic: bool, tilt: float) -> tuple[float, float]:
    """G's first two derivatives."""
    mean = sigmoid(tilt) if logistic else partition(False, tilt)
    return mean, mean * sigmoid(-tilt) if logistic else mean


class Expansion(NamedTuple):
    """A block's log likelihood, without its coefficients, to second order in the signal. Each is (channel, step)."""

    value: Floats
    slope: Floats
    curvature: Floats


@inlined
def _load_partitions(signal: Floats, offset: float, logistic: bool, decays: Floats, out: Floats) -> None:
    """G at each step. For a logistic link, `decays` is left with exp(-|tilt|)."""
    if not logistic:
        for step in range(len(out)):
            out[step] = partition(False, signal[step] - offset)
        return
    # Each loop holds one series. Longer loops would wait on their own results.
    for step in range(len(out)):
        decays[step] = exp(-abs(signal[step] - offset))
    for step in range(len(out)):
        out[step] = max(signal[step] - offset, 0.0) + log(1 + decays[step])


@kernel
def expand(counts: Counts, signal: Floats, link: Link, out: Expansion) -> None:
    decays, partitions = np.ones(counts.shape[1]), np.empty(counts.shape[1])
    for channel in range(len(counts)):
        offset, base = link.offset[channel], link.base[channel]
        _load_partitions(signal[channel], offset, link.logistic, decays, partitions)
        for step in range(counts.shape[1]):
            count, tilt, larger = counts[channel, step], signal[channel, step] - offset, 1 / (1 + decays[step])
            tries, smaller = base + link.slope * count, decays[step] * larger
            mean = (larger if tilt > 0 else smaller) if link.logistic else partitions[step]
            variance = larger * smaller if link.logistic else mean
            out.value[channel, step] = count * tilt - tries * partitions[step] if count >= 0 else 0.0
            out.slope[channel, step] = count - tries * mean if count >= 0 else 0.0
            out.curvature[channel, step] = tries * variance if count >= 0 else 0.0


@summing_kernel
def _log_kernel(counts: Counts, signal: Floats, link: Link, channel: int, factors: Floats) -> float:
    """Over at most a tile of steps. A logistic G is max(tilt, 0) plus the log of a factor from 1 to 2, so the steps
    can share one logarithm, and one more for each binary digit of their counts."""
    offset, base, total, product, digits = link.offset[channel], link.base[channel], 0.0, 1.0, 0
    if not link.logistic:
        for step in range(len(counts)):
            count, tilt = counts[step], signal[step] - offset
            total += count * tilt - (base + link.slope * count) * partition(False, tilt) if count >= 0 else 0.0
        return total
    for step in range(len(counts)):
        factors[step] = 1 + exp(-abs(signal[step] - offset))
    for step in range(len(counts)):
        count, tilt = counts[step], signal[step] - offset
        total += count * tilt - (base + link.slope * count) * (0.0 if tilt < 0 else tilt) if count >= 0 else 0.0
        product *= factors[step] if count >= 0 else 1.0
        digits |= _digits_of(count)
    total, digit = total - base * math.log(product), 1
    while link.slope and digit <= digits:
        product = 1.0
        for step in range(len(counts)):
            product *= factors[step] if _digits_of(counts[step]) & digit else 1.0
        total, digit = total - link.slope * digit * math.log(product), 2 * digit
    return float(total)


@inlined
def _digits_of(count: float) -> int:
    """None for a missing count. The sum holds them in its lowest bits, which spares a conversion."""
    return int(bits_of((count if count >= 0 else 0.0) + 2.0**52) & (2**52 - 1))


@kernel
def log_kernels(counts: Counts, signal: Floats, link: Link) -> Floats:
    totals, factors = np.zeros(len(counts)), np.empty(TILE)
    for channel in range(len(counts)):
        for at in range(0, counts.shape[1], TILE):
            own, its_signal = counts[channel, at : at + TILE], signal[channel, at : at + TILE]
            totals[channel] += _log_kernel(own, its_signal, link, channel, factors)
    return totals
