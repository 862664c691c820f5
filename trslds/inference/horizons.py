"""Predictions one or more steps ahead, from the filters' states, and their squared errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.inference.particles.filters import run_filter
from trslds.model.emissions.echo import Echo
from trslds.model.emissions.family import signal_of
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.model.rollout import Rollout
from trslds.spec import Spec
from trslds.trials import Trials, times_in_trials

_VALUES_AT_ONCE = 1 << 19
# Paths from each state that a filter leaves, under common random numbers. They come in antithetic pairs.
REPEATS = 4


class Origins(NamedTuple):
    """The steps that predictions start from, and what each filter knew there."""

    steps: Ints  # (origin,)
    states: Floats  # (draw, path, origin, latent); NaN where the filter had overflowed
    leaves: Ints  # (draw, path, origin); -1 at a trial's first step
    noise: Floats  # (draw, origin, lag, channel): the mean of the channels' latest noise
    elapsed: Ints  # (origin,): its trial's steps up to and with it

    def part(self, which: slice) -> "Origins":
        return Origins(
            self.steps[which],
            self.states[:, :, which],
            self.leaves[:, :, which],
            self.noise[:, which],
            self.elapsed[which],
        )


@dataclass(frozen=True)
class Predictor:
    """It is given the inputs and never y, so a prediction cannot see the steps that it predicts."""

    specs: Sequence[Spec]  # by draw
    draws: Parameters  # each as (draw, ...)
    ranges: Ranges  # by draw
    inputs: Floats  # (step, input)
    ceiling: Floats  # (channel,), or (step, channel) by origin: on expected counts
    drift: Floats  # (step, channel): going by the earlier steps alone

    @cached_property
    def _rollout(self) -> Rollout:
        return Rollout.of([spec.build_tree() for spec in self.specs], self.draws, self.ranges)

    def predict(self, origins: Origins, horizon: int, rng: Generator) -> tuple[Floats, Floats]:
        """The (origin, horizon, channel) expected y, and the (origin, horizon) share of paths that have escaped."""
        return self._predict(origins, range(horizon), rng, common=False)

    def predict_last(self, origins: Origins, horizon: int, seed: Sequence[int]) -> tuple[Floats, Floats]:
        """As `predict`, at the last step alone and with common random numbers, so no origin depends on the others."""
        (draws, paths, count, size), channels = origins.states.shape, self.draws.d.shape[1]
        by_path = max(horizon * max(size, self.inputs.shape[1]), channels)
        at_once = max(_VALUES_AT_ONCE // (draws * max(paths * REPEATS * by_path, horizon * channels)), 1)
        mean, escaped = np.empty((count, 1, channels)), np.empty((count, 1))
        for part in (slice(at, at + at_once) for at in range(0, count, at_once)):
            interruption.check()
            own, rng = origins.part(part), np.random.default_rng(seed)
            own = own._replace(states=own.states.repeat(REPEATS, 1), leaves=own.leaves.repeat(REPEATS, 1))
            mean[part], escaped[part] = self._predict(own, range(horizon - 1, horizon), rng, common=True)
        return mean[:, 0], escaped[:, 0]

    def _predict(self, origins: Origins, wanted: range, rng: Generator, common: bool) -> tuple[Floats, Floats]:
        """`wanted` counts the steps after the origin from 0."""
        (draws, paths, count, size), horizon = origins.states.shape, wanted.stop
        inputs = self.inputs[np.minimum(origins.steps[:, None] + np.arange(1, horizon + 1), len(self.inputs) - 1)]
        starts = np.arange(draws).repeat(paths * count), origins.states.reshape(-1, size), origins.leaves.ravel()
        xs, _, outside, _ = self._rollout.run(*starts, inputs, rng, shared=count * common)
        xs, inputs = xs.reshape(draws * paths, count, horizon, size)[:, :, wanted.start :], inputs[:, wanted.start :]
        family, mean = self.specs[0].build_family(), np.empty((count, len(wanted), self.draws.d.shape[1]))
        most = np.broadcast_to(self.ceiling, self.drift.shape)[origins.steps, None]
        at_once = max(_VALUES_AT_ONCE // (len(xs) * mean[:, 0].size), 1)
        for at in range(0, len(wanted), at_once):
            ahead = np.s_[..., at : at + at_once, :]
            states = xs[ahead].reshape(draws, -1, size)
            drive = np.tile(inputs[ahead].reshape(states.shape[1] // paths, -1), (paths, 1))
            with np.errstate(over="ignore"):
                expected = family.mean(signal_of(self.draws, states, drive))
            mean[ahead] = np.minimum(expected.reshape(len(xs), count, -1, mean.shape[2]), most).mean(0)
        mean += self.drift[origins.steps + 1, None]
        if self.specs[0].lags:
            mean += Echo(family, self.draws, origins.noise, origins.elapsed).run(horizon)[:, :, wanted.start :].mean(0)
        return mean, np.logical_or.accumulate(outside, 1)[:, wanted.start :].reshape(xs.shape[:3]).mean(0)


def filtered(
    predictor: Predictor, trials: Trials, origins: Ints, particles: int | None, streams: list[np.random.Generator]
) -> tuple[Floats, Origins]:
    """(filter, step) log densities, and what the filters knew at the origins."""
    density, states, leaves, noise = [], [], [], []
    for index, (spec, rng) in enumerate(zip(predictor.specs, streams, strict=True)):
        interruption.check()
        out = run_filter(spec, predictor.draws[index], trials, origins, particles, rng)
        density.append(out.log_density)
        noise.append(out.noise)
        states.append(out.states.swapaxes(0, 1))
        leaves.append(np.where(out.leaves == spec.leaves, -1, out.leaves).T)
    elapsed = times_in_trials(trials.lengths)[origins] + 1
    return np.array(density), Origins(origins, np.array(states), np.array(leaves), np.array(noise), elapsed)


class Errors(NamedTuple):
    """Sums of squares, as `Tally` keeps them."""

    horizon_miss: Floats
    horizon_spread: Floats
    channel_miss: Floats
    channel_spread: Floats
    escaped: Floats  # (horizon,): over the origins


def values_ahead(trials: Trials, origins: Ints, horizon: int) -> Floats:
    """(origin, horizon, channel), with NaN past the end of the origin's own trial."""
    targets, ends = origins[:, None] + np.arange(1, horizon + 1), np.searchsorted(trials.offsets, origins, "right")
    return np.where((targets < trials.offsets[ends, None])[..., None], trials.values[targets % trials.n_steps], np.nan)


def squared_errors(predictor: Predictor, origins: Origins, trials: Trials, horizon: int, rng: Generator) -> Errors:
    """Over every value that lies within `horizon` steps of an origin, in the origin's own trial."""
    y, channels = trials.values, trials.n_channels
    trial = np.searchsorted(trials.offsets, origins.steps, "right") - 1
    trial_means = _means(y, trials.offsets[:-1])
    miss, spread = np.zeros((horizon, channels)), np.zeros((horizon, channels))
    (draws, paths, count, size), escaped = origins.states.shape, np.zeros(horizon)
    at_once = max(_VALUES_AT_ONCE // (draws * paths * horizon * max(channels, size, trials.n_inputs)), 1)
    for at in range(0, count, at_once):
        interruption.check()
        part = slice(at, at + at_once)
        known = ~np.isnan(truth := values_ahead(trials, origins.steps[part], horizon))
        predicted, outside = predictor.predict(origins.part(part), horizon, rng)
        escaped += outside.sum(0)
        with np.errstate(over="ignore"):
            miss += ((truth - predicted) ** 2).sum(0, where=known)
        spread += _squares(truth, trial_means[trial[part], None]).sum(0, where=known)
    following = y[origins.steps + 1]
    about_mean = np.nansum(_squares(following, _means(following, np.array([0]))), 0) if count else np.zeros(channels)
    return Errors(miss.sum(1), spread.sum(1), miss[0], about_mean, escaped)


def _means(y: Floats, starts: Ints) -> Floats:
    """(stretch, channel): the mean of the values that are present."""
    present = ~np.isnan(y)
    sums, counts = np.add.reduceat(np.where(present, y, 0), starts), np.add.reduceat(present, starts, dtype=np.int64)
    return np.asarray(sums / np.maximum(counts, 1))


def _squares(y: Floats, mean: Floats) -> Floats:
    """A constant channel has no spread, although its mean may be off by rounding."""
    return np.where(np.abs(y - mean) <= 1e-13 * np.abs(mean), 0.0, (y - mean) ** 2)
