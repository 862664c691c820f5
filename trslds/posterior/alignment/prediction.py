"""How well groups of chains predict the fitted data many steps ahead, and the weights that pool them best.

Density alone is a poor judge: it rewards one-step fit, and the densest tree can forecast far worse than another.
Each prediction starts from a stored path and runs under that draw's parameters. These states have seen the steps
ahead, so the errors rank modes but flatter them all; `score` on new data is the honest measure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from trslds.arrays import Floats, Ints
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.rollout import Rollout
from trslds.posterior.probe import extent, probe_steps
from trslds.posterior.runaways import Runaways
from trslds.posterior.snapshot import Snapshot

HORIZON = 30
_LEADS = 5  # horizons scored, evenly spaced up to HORIZON
_ORIGINS = 800
_PATHS = 48  # from each origin, for each group
_VALUES_AT_ONCE = 1 << 21
_BLOCKS = 20  # neighbouring origins share their errors, so standard errors are taken over blocks of them
_WORST_ERROR = 1e6  # in standard deviations; a prediction that overflows counts as this far out


class Prediction(NamedTuple):
    error: Floats  # (group,): mean squared error, in units of each channel's variance
    behind: Floats  # (group,): standard errors by which the group trails the one with the least error
    weight: Floats  # (group,): the mixture with the least error (stacking)


def compare(snapshot: Snapshot, groups: Sequence[Sequence[int]]) -> Prediction:
    origins, ahead, leads = _origins(snapshot)
    observed = snapshot.data.values(ahead[:, leads].ravel()).reshape(len(origins), len(leads), -1)
    seen = np.isfinite(observed) & (ahead[:, leads] == origins[:, None] + leads + 1)[..., None]
    spread = np.ma.masked_array(observed, ~seen).std((0, 1)).filled(0)
    # A constant channel's spread is rounding error.
    seen &= spread > 1e-12 * np.abs(np.where(seen, observed, 0)).max((0, 1))
    if not seen.any():
        return Prediction(np.full(len(groups), np.nan), np.zeros(len(groups)), np.full(len(groups), 1 / len(groups)))
    inputs = snapshot.data.input_values(ahead.ravel()).reshape(*ahead.shape, snapshot.data.n_inputs)
    misses = np.array([(_predict(snapshot, group, origins, inputs, leads) - observed)[seen] for group in groups])
    misses = np.nan_to_num(misses / np.broadcast_to(spread, seen.shape)[seen], nan=np.inf)
    misses = misses.clip(-_WORST_ERROR, _WORST_ERROR)
    error = (misses**2).mean(1)
    excess = misses**2 - misses[error.argmin()] ** 2
    blocks = np.array([block.mean(1) for block in np.array_split(excess, min(_BLOCKS, excess.shape[1]), axis=1)])
    uncertainty = blocks.std(0) / np.sqrt(max(len(blocks) - 1, 1))
    behind = np.divide(error - error.min(), uncertainty, out=np.zeros(len(groups)), where=uncertainty > 0)
    return Prediction(error, behind, stack(misses))


def stack(misses: Floats) -> Floats:
    """The weights, not negative and summing to 1, under which (group, case) errors have the least sum of squares."""
    factor = np.asarray(np.linalg.qr(misses.T, mode="r"))
    factor /= np.linalg.norm(factor, axis=0).min() or 1
    # The objective is homogeneous, so a soft constraint on the sum gives the right direction exactly.
    weight = nnls(np.vstack([factor, np.ones(len(misses))]), np.r_[np.zeros(len(factor)), 1.0])[0]
    return np.asarray(weight / weight.sum())


def _origins(snapshot: Snapshot) -> tuple[Ints, Ints, Ints]:
    """Steps to predict from, the (origin, lead) steps after each up to its trial's last, and the leads to score."""
    steps, offsets = probe_steps(snapshot), snapshot.data.offsets
    last = offsets[np.searchsorted(offsets, steps, "right")] - 1
    horizon = int(np.clip((last - steps).max() // 2, 1, HORIZON))
    leads = np.unique(np.ceil(np.linspace(0, horizon, _LEADS + 1)[1:]).astype(np.int64)) - 1
    usable = np.flatnonzero(last - steps > leads[0]) if (last > steps).any() else np.arange(1)
    chosen = np.sort(np.random.default_rng(0).permutation(usable)[:_ORIGINS])
    return steps[chosen], np.minimum(steps[chosen, None] + np.arange(1, horizon + 1), last[chosen, None]), leads


def _predict(snapshot: Snapshot, chains: Sequence[int], origins: Ints, inputs: Floats, leads: Ints) -> Floats:
    """(origin, lead, channel), trimmed as a forecast is."""
    p, x, z = _starts(snapshot, chains, origins)
    rollout, region, rng = Rollout.of(snapshot.tree, p), extent(snapshot), np.random.default_rng(0)
    draw = np.arange(_PATHS) * len(x) // _PATHS
    by_path = p[draw]
    first = np.isin(origins, snapshot.data.offsets)
    width = len(leads) * snapshot.data.n_channels + inputs.shape[1] * (x.shape[2] + inputs.shape[2])
    at_once = max(1, _VALUES_AT_ONCE // (_PATHS * width))
    means = []
    for at in range(0, len(origins), at_once):
        part = slice(at, at + at_once)
        drive, start, previous = inputs[part], x[draw, part], np.where(first[part], -1, z[draw, part])
        xs, _ = rollout.run(draw.repeat(len(drive)), start.reshape(-1, x.shape[2]), previous.ravel(), drive, rng)
        ahead = xs[:, leads].reshape(_PATHS, -1, x.shape[2])
        signal = signal_of(by_path, ahead, drive[:, leads].reshape(ahead.shape[1], drive.shape[2]))
        runaways = Runaways.among(region.radius(ahead), region.reach)
        means.append(runaways.mean(snapshot.family.mean(signal)))
    mean = np.concatenate(means).reshape(len(origins), len(leads), -1)
    return mean + _echo(snapshot, chains, origins, leads) if snapshot.spec.lags else mean


def _echo(snapshot: Snapshot, chains: Sequence[int], origins: Ints, leads: Ints) -> Floats:
    """(origin, lead, channel): what the channels' own noise carries ahead. That at a missing value counts as zero."""
    data, lags = snapshot.data, snapshot.spec.lags
    firsts = data.offsets[np.searchsorted(data.offsets, origins, "right") - 1]
    steps = np.maximum(origins[:, None] - np.arange(lags), firsts[:, None]).ravel()
    (p, x, _), y, u = _starts(snapshot, chains, steps), data.values(steps), data.input_values(steps)
    total = np.zeros((len(origins), len(leads), data.n_channels))
    for path in range(len(x)):
        past = np.nan_to_num(y - signal_of(p[path], x[path], u)).reshape(len(origins), lags, -1)
        total += Echo(snapshot.family, p[path], past, origins + 1 - firsts).run(leads[-1] + 1)[:, leads]
    return total / len(x)


def _starts(snapshot: Snapshot, chains: Sequence[int], origins: Ints) -> tuple[Parameters, Floats, Ints]:
    """Each stored path's parameters (path, ...), and its states (path, origin, latent) and leaves at the origins."""
    paths = {chain: snapshot.store.paths(chain, origins) for chain in chains[:_PATHS]}
    draws = [snapshot.read(snapshot.parameter_names, chain, stored.draws) for chain, stored in paths.items()]
    return (
        Parameters(**{name: np.concatenate([part[name] for part in draws]) for name in draws[0]}),
        np.concatenate([stored.x for stored in paths.values()]),
        np.concatenate([stored.z for stored in paths.values()]),
    )
