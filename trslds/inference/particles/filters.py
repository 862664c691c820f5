"""Run the filter that suits the emission family, with one draw of the parameters."""

import numpy as np
from numpy.random import Generator

from trslds import interruption
from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.inference.particles.channel_filter import filter_channels
from trslds.inference.particles.count_filter import filter_counts
from trslds.inference.particles.gaussian_filter import filter_gaussian
from trslds.inference.particles.particles import Filtered
from trslds.inference.particles.transition import Dynamics, Strata
from trslds.model.emissions.counts import CountFamily
from trslds.model.emissions.family import ChannelStep, GaussianStep
from trslds.model.parameters import Parameters
from trslds.numerics.streams import new_key
from trslds.spec import Spec
from trslds.trials import Trials

GAUSSIAN_PARTICLES = 32
COUNT_PARTICLES = 512
# The Gaussian filter holds a covariance for every particle and leaf.
_MOST_VALUES = 1 << 25
# States that each filter leaves at an origin, to forecast from.
PATHS = 4


def run_filter(
    spec: Spec, p: Parameters, trials: Trials, origins: Ints, particles: int | None, rng: Generator
) -> Filtered:
    """Each step's log density given the steps before it, and a sample of the state at the steps `origins`."""
    count = particle_count(spec, particles)
    slot = np.full(trials.n_steps, -1)
    slot[origins] = np.arange(len(origins))
    states = np.full((len(origins), PATHS, spec.latent_dim), np.nan)
    interrupted = np.frombuffer(interruption.flag(), np.uint8)
    noise = np.zeros((len(origins), spec.lags, trials.n_channels))
    out = Filtered(
        np.full(trials.n_steps, -np.inf), slot, states, np.zeros(states.shape[:2], np.int64), interrupted, noise
    )
    dynamics = Dynamics.of(spec.build_tree(), p)
    # One memory layout, so that nothing is compiled twice.
    y, u = (np.require(array, np.float64, ["C", "W"]) for array in (trials.values, trials.input_values))
    family = spec.build_family()
    key, step = new_key(rng), family.filter_step(p)
    if isinstance(step, ChannelStep):
        filter_channels(rng, key, dynamics, step, y, u, trials.offsets, count, out)
        interruption.check()
        return out
    dynamics = dynamics.with_strata()
    strata = Strata.drawn(np.random.default_rng(int(key)), dynamics, trials.n_steps)
    if isinstance(step, GaussianStep):
        filter_gaussian(rng, key, dynamics, strata, step, y, u, trials.offsets, count, out)
    else:
        filter_counts(rng, dynamics, strata, step, y, u, trials.offsets, count, out)
        assert isinstance(family, CountFamily)
        out.log_density[:] += family.log_coefficients(p, y)
    interruption.check()
    out.leaves[:] //= len(strata.log_shares)
    return out


def particle_count(spec: Spec, asked: int | None) -> int:
    if spec.build_family().counts:
        return asked or COUNT_PARTICLES
    if spec.leaves == 1 and not spec.student and not spec.lags:
        return 1  # the Kalman filter
    if asked is not None and asked > (most := _MOST_VALUES // (max(spec.leaves, spec.lags**2) * spec.latent_dim**2)):
        model = f"{spec.leaves} leaves and {spec.latent_dim} latent dimensions"
        raise InputError(f"particles is {asked}, but with {model} the most is {most}", "particles")
    return asked or GAUSSIAN_PARTICLES
