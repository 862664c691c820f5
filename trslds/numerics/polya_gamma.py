"""Exact Pólya-gamma draws of any shape and tilt, by one rejection sampler that vectorises.

The density of x = 4 PG(h, c) is an alternating series (Polson, Scott and Windle, 2013). Its first term is the
inverse Gaussian IG(2h / |c|, h²) times (1 + exp(-|c|))^h, and bounds the whole, since the two laws differ by
a compound Poisson part. So propose from that term and accept with probability

    sum over n of (-1)^n t[n],    t[n] = Γ(n + h) / (Γ(h + 1) n!) (2n + h) exp(-2n(n + h) / x).

The ratio t[n + 1] / t[n] falls with n, so once the terms shrink the partial sums bracket the limit. A large shape is
split into equal pieces, each accepted at least half the time, whose draws add up.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.numerics.compiled import TILE, inlined, kernel, lean_kernel
from trslds.numerics.elementary import exp, log, sin
from trslds.numerics.streams import Key, subkey, uniform

# Terms for the proposals that the first does not accept. The few that these leave undecided go on alone.
_VECTOR_TERMS = 8
# Past the point where Chernoff's bound leaves less mass than exp(-45), which no 52-bit uniform resolves, the
# series would lose itself in rounding. Proposals out there are rejected.
_TAIL_LOG_MASS = -45.0
_TAIL_SLOPE = -math.log(math.cos(math.sqrt(2)))
_LARGEST_TILT = 1e100

_REJECT, _UNDECIDED, _ACCEPT = 0.0, 0.5, 1.0


@inlined
def _verdict(x: float, shape: float, level: float, terms: int) -> float:
    """Compare `level` with the acceptance probability, as far as the given number of terms can tell."""
    rate = -2 / x
    decay, decay_step = exp(rate * (1 + shape)), exp(2 * rate)
    weight, term = decay, decay * (2 + shape)
    previous, total, sign = 1.0, 1.0, -1.0
    for n in range(1, terms):
        total += sign * term
        sign, previous = -sign, term
        decay *= decay_step
        weight *= (n + shape) * (1 / (n + 1)) * decay
        term = weight * (2 * n + 2 + shape)
    decided = (term <= previous) & (abs(level - total) >= term)
    return (_ACCEPT if level < total else _REJECT) if decided else _UNDECIDED


@inlined
def _chi_square(radial: float, angular: float) -> float:
    return -2 * log(radial) * sin(math.pi / 2 * angular) ** 2


@inlined
def _inverse_gaussian(square: float, level: float, shape: float, tilt: float) -> float:
    """Michael, Schucany and Haas's transform of a chi-square and a uniform, arranged to hold at a tilt of zero."""
    pull = shape * tilt
    root = pull + square + math.sqrt(square * (square + 2 * pull))
    smaller = level * (root + pull) <= root
    return 2 * shape * shape * (1.0 if smaller else root) / (root if smaller else pull * pull)


@inlined
def _within_reach(x: float, shape: float, tilt: float) -> bool:
    return shape * (tilt / 2 + _TAIL_SLOPE) - (tilt * tilt / 8 + 1) * x >= _TAIL_LOG_MASS


@inlined
def _first_verdict(x: float, shape: float, tilt: float, level: float, terms: int) -> float:
    verdict = _verdict(x, shape, level, terms)
    return verdict if _within_reach(x, shape, tilt) else _REJECT


class _Queue(NamedTuple):
    """Pieces that wait for a draw, with what each round makes of them."""

    owners: NDArray[np.uint64]  # the entries that they are pieces of
    shapes: Floats
    tilts: Floats
    proposals: Floats
    levels: Floats  # uniforms, to hold against the chance of acceptance
    verdicts: Floats


@lean_kernel
def _propose(key: Key, count: int, queue: _Queue) -> None:
    """With a verdict by the series' first term alone, which accepts most proposals."""
    _, shapes, tilts, proposals, levels, verdicts = queue
    # Each loop holds one series. Longer loops would wait on their own results.
    for slot in range(count):
        proposals[slot], verdicts[slot] = uniform(key, slot), uniform(key, TILE + slot)
    for slot in range(count):
        proposals[slot] = _chi_square(proposals[slot], verdicts[slot])
    for slot in range(count):
        proposals[slot] = _inverse_gaussian(proposals[slot], uniform(key, 2 * TILE + slot), shapes[slot], tilts[slot])
    for slot in range(count):
        levels[slot], verdicts[slot] = uniform(key, 3 * TILE + slot), -2 / proposals[slot] * (1 + shapes[slot])
    for slot in range(count):
        verdicts[slot] = exp(verdicts[slot])
    for slot in range(count):
        sure = levels[slot] <= 1 - (2 + shapes[slot]) * verdicts[slot]
        verdicts[slot] = _ACCEPT if sure & _within_reach(proposals[slot], shapes[slot], tilts[slot]) else _REJECT


@kernel
def _settle(x: float, shape: float, level: float) -> float:
    verdict, terms = _UNDECIDED, _VECTOR_TERMS
    while verdict == _UNDECIDED:
        terms *= 2
        verdict = _verdict(x, shape, level, terms)
    return verdict


@kernel
def draw_one(key: Key, tilt: float) -> float:
    """A single PG(1, tilt), for a loop that cannot wait for a batch."""
    at, size = 0, abs(tilt)
    while size < _LARGEST_TILT:
        x = _inverse_gaussian(_chi_square(uniform(key, at), uniform(key, at + 1)), uniform(key, at + 2), 1.0, size)
        level = uniform(key, at + 3)
        verdict = _first_verdict(x, 1.0, size, level, 2)
        if (_settle(x, 1.0, level) if verdict == _UNDECIDED else verdict) == _ACCEPT:
            return x / 4
        at += 4
    return math.nan


@lean_kernel
def _pay_out(count: int, queue: _Queue, out: Floats) -> int:
    """Add the accepted proposals to their owners. The other pieces move to the front. Returns how many those are."""
    owners, shapes, tilts, proposals, levels, verdicts = queue
    left = np.uint64(0)
    for slot in range(count):
        verdict, owner, proposal = verdicts[slot], owners[slot], proposals[slot]
        out[owner] += verdict * proposal / 4
        owners[left], shapes[left], tilts[left] = owner, shapes[slot], tilts[slot]
        proposals[left], levels[left] = proposal, levels[slot]
        left += np.uint64(verdict == _REJECT)
    return int(np.int64(left))


@lean_kernel
def _look_again(count: int, queue: _Queue) -> None:
    """Final verdicts, by as many terms as they need."""
    _, shapes, tilts, proposals, levels, verdicts = queue
    for slot in range(count):
        verdicts[slot] = _first_verdict(proposals[slot], shapes[slot], tilts[slot], levels[slot], _VECTOR_TERMS)
    for slot in range(count):
        if verdicts[slot] == _UNDECIDED:
            verdicts[slot] = _settle(proposals[slot], shapes[slot], levels[slot])


@kernel
def draw_polya_gamma(key: Key, shape: Floats, tilt: Floats, out: Floats) -> None:
    """out[i] ~ PG(shape[i], tilt[i]). A shape of zero gives zero. Any argument that is not finite makes all NaN."""
    size = len(out)
    # Until an entry is queued, `out` holds its number of pieces.
    broken = False
    for index in range(size):
        out[index] = np.ceil(shape[index])
        broken |= not (abs(tilt[index]) < _LARGEST_TILT) & (shape[index] >= 0) & (shape[index] < 1e12)
    if broken:
        out[:] = np.nan
        return
    several = False
    for index in range(size):
        several |= shape[index] > 1
    if several:
        for index in range(size):
            out[index] = exp(-abs(tilt[index]))
        for index in range(size):
            out[index] = np.ceil(shape[index] * min(1.0, max(1e-12, out[index] / math.log(2))))

    owners, rows = np.empty(TILE + 1, np.uint64), np.empty((5, TILE + 8))
    shapes, tilts, queue = rows[0], rows[1], _Queue(owners, rows[0], rows[1], rows[2], rows[3], rows[4])
    one, full, end = np.uint64(1), np.uint64(TILE), np.uint64(size)
    queued, source, pieces, piece_shape, batch = np.uint64(0), np.uint64(0), 0.0, 0.0, 0
    while queued or pieces or source < end:
        while queued < full and (pieces or source < end):
            while pieces and queued < full:
                owners[queued], shapes[queued], tilts[queued] = source - one, piece_shape, abs(tilt[source - one])
                queued, pieces = queued + one, pieces - 1
            for entry in range(source, min(end, source + (full - queued))):
                source, count, out[entry] = entry + one, out[entry], 0.0
                if count > 1:
                    pieces, piece_shape = count, shape[entry] / count
                    break
                owners[queued], shapes[queued], tilts[queued] = entry, shape[entry], abs(tilt[entry])
                queued += np.uint64(count > 0)
            if not several:
                break

        batch, proposed = batch + 1, np.int64(queued)
        _propose(subkey(key, batch), int(proposed), queue)
        doubtful = _pay_out(int(proposed), queue, out)
        _look_again(doubtful, queue)
        # Rejected pieces go round again with the next batch.
        queued = np.uint64(_pay_out(doubtful, queue, out))
