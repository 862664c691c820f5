"""Finding the features of one chain's flow. Lengths are in standard deviations of the states, and times in steps."""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from trslds.arrays import Floats
from trslds.model.rollout import Rollout, mean_field
from trslds.posterior.flow import Flow

CURVE_POINTS = 48
STARTS, LONG_RUNS = 200, 12
_NEWTON_STEPS, _LONGEST_STEP, _NUDGE = 30, 0.5, 1e-5
# Fixed points this close are one, and an orbit this small is a point.
_SAME, _SMALL = 0.1, 0.25
# A set is slow if drifting across it takes this many times as long as falling onto it.
_SEPARATION = 20
# A slow ring is a cycle instead if its drift outweighs diffusion by this Péclet number.
_DRIFTING = 3
# The widest gap in a line or ring, as a share of its length.
_GAP = 0.25


class Feature(NamedTuple):
    kind: str
    curve: Floats  # (CURVE_POINTS, latent); a fixed point repeats itself
    period: float = math.nan

    @property
    def centre(self) -> Floats:
        return np.asarray(self.curve.mean(0))


def fixed_points(flow: Flow, states: Floats) -> list[Feature]:
    """Zeros of the expected step, by Newton's method from the leaves' own fixed points and from some states."""
    latent = states.shape[1]
    of_leaves = -np.linalg.pinv(flow.weights[..., :latent]) @ flow.offsets[..., None]
    # Unstable points lie between the states, and not among them.
    x = np.concatenate([of_leaves[..., 0], states, (states[1:] + states[:-1]) / 2])
    for _ in range(_NEWTON_STEPS):
        nudged = x[:, None] + _NUDGE * np.eye(latent + 1, latent)
        steps = flow.step(nudged.reshape(-1, latent), bounded=False)[0].reshape(nudged.shape)
        jacobian = (steps[:, :-1] - steps[:, -1:]).mT / _NUDGE
        change = -(np.linalg.pinv(jacobian) @ steps[:, -1, :, None])[..., 0]
        length = np.linalg.norm(change, axis=1)
        x = x + change * (_LONGEST_STEP / np.maximum(length, _LONGEST_STEP))[:, None]
    found: list[Feature] = []
    at_rest = (length < _NUDGE) & (np.linalg.norm(steps[:, -1], axis=1) < _NUDGE) & ~flow.ranges.outside(x)
    for point, own in zip(x[at_rest], jacobian[at_rest], strict=True):
        if all(np.linalg.norm(point - other.centre) > _SAME for other in found):
            values = 1 + np.linalg.eigvals(own)
            stable, turning = np.abs(values) < 1, values[values.imag > 0]
            kind = "stable point" if stable.all() else "saddle" if stable.any() else "unstable point"
            period = 2 * math.pi / np.angle(turning[np.abs(turning).argmax()]) if len(turning) else math.nan
            found.append(Feature(kind, np.tile(point, (CURVE_POINTS, 1)), float(period)))
    return found


def cycles(rollout: Rollout, states: Floats, u: Floats, steps: int) -> list[Feature]:
    """The periodic orbits on which long runs end."""
    found: list[Feature] = []
    for path in mean_field(rollout, states, u, steps)[:, steps // 2 :]:
        earlier, later = (np.linalg.norm(half.std(0)) for half in np.array_split(path, 2))
        if np.isfinite(later) and later > max(_SMALL, 0.95 * earlier) and (period := _period(path)):
            times = np.linspace(0, period, CURVE_POINTS, endpoint=False)
            curve = np.column_stack([np.interp(times, np.arange(len(path)), axis) for axis in path.T])
            if all(np.linalg.norm(curve.mean(0) - other.centre) > _SMALL for other in found):
                found.append(Feature("cycle", curve, period))
    return found


def _period(path: Floats) -> float:
    """From the first high peak of the autocorrelation, refined by the last. Zero if the path does not repeat itself."""
    centred, half = path - path.mean(0), len(path) // 2
    products = fftconvolve(centred, centred[half - 1 :: -1], "valid", axes=0).sum(1)
    correlation = products / products[0]
    peaks = 1 + np.flatnonzero(
        (correlation[1:-1] > np.maximum(correlation[:-2], 0.8)) & (np.diff(correlation)[1:] <= 0)
    )
    # A chaotic orbit can come close to itself once, but not all the way along.
    if len(peaks) < 2 or np.ptp(np.diff(peaks, prepend=0)) > 2 + peaks[0] / 10 or half - peaks[-1] > 1.2 * peaks[0] + 2:
        return 0.0
    return float(peaks[-1] / len(peaks))


def slow_sets(flow: Flow, rollout: Rollout, states: Floats, u: Floats, most_steps: int) -> list[Feature]:
    """A line or ring onto which the states fall quickly, and along which they then hardly move."""
    latent, shares = states.shape[1], flow.ranges.shares
    if latent == 1:
        return []
    second = np.sort(np.abs(1 + np.linalg.eigvals(flow.weights[..., :latent])))[:, -2]
    # The rate of falling is that of the second slowest mode.
    if (rate := -math.log(max(shares @ second, 0.1))) < 6 / most_steps:
        return []
    steps = math.ceil(3 / rate)
    paths = mean_field(rollout, states, u, 2 * steps)
    if len(paths := paths[np.isfinite(paths[:, -1, 0])]) <= len(states) / 2 + 1:
        return []
    fallen = paths[:, steps - 1]
    # By the farthest that each gets, since a fast cycle may end just where it began.
    speed = np.median(np.linalg.norm(paths[:, steps:] - fallen[:, None], axis=2).max(1)) / steps
    size = np.linalg.norm(fallen.std(0))
    if size < 2 * _SMALL or size * rate < _SEPARATION * speed:
        return []
    left, lengths, _ = np.linalg.svd(fallen - fallen.mean(0), full_matrices=False)
    plane = left[:, :2] * lengths[:2] @ [1, 1j]
    if lengths[1] > lengths[0] / 3 and np.quantile(np.abs(plane), 0.05) > np.median(np.abs(plane)) / 3:
        diffusion = shares @ np.square(rollout.noise[0]).sum((1, 2)) / latent
        kind, place, length = "slow ring", np.angle(plane), 2 * math.pi
        if speed * size > _DRIFTING * diffusion:
            return []
    else:
        kind, place, length = "slow line", plane.real, np.ptp(plane.real)
    if np.diff(np.sort(place), append=place.min() + length).max() > _GAP * length:
        return []
    apart = np.linspace(0, length, CURVE_POINTS)[:, None] + place.min() - place
    apart = np.angle(np.exp(1j * apart)) if kind == "slow ring" else apart
    weights = np.exp(-((apart / (length / 24)) ** 2) / 2)
    return [Feature(kind, weights @ fallen / weights.sum(1, keepdims=True))]
