"""The particle filter, with one draw of the parameters. Each kind of emission has a module for its step:

- `weigh` gives each (particle, leaf) pair its log weight, and returns the log density that they all share besides;
- `move` turns the pairs that were chosen into the next particles, and corrects their weights;
- `leave` hands out a sample of the state.
"""

import math

import numpy as np
from numpy.random import Generator

from trslds import interruption
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.inference.particles import count_step, gaussian_step
from trslds.inference.particles.particles import Filtered, normalise, select
from trslds.inference.particles.proposals import Strata, with_strata
from trslds.inference.particles.transition import Dynamics, Moment
from trslds.model.emissions.counts import CountFamily
from trslds.model.emissions.family import GaussianEmission
from trslds.model.parameters import Parameters
from trslds.numerics.compiled import dispatched, kernel
from trslds.numerics.streams import Key, new_key, subkey
from trslds.spec import Spec
from trslds.trials import Trials

Step = gaussian_step.GaussianStep | count_step.CountStep
_weigh, _move, _leave = map(dispatched, ("weigh", "move", "leave"))

GAUSSIAN_PARTICLES = 32
COUNT_PARTICLES = 512
# The Gaussian step holds a potential for every particle.
_MOST_VALUES = 1 << 25
# States that each filter leaves at an origin, to forecast from.
PATHS = 4


@kernel
def _filter(
    step: Step, rng: Generator, key: Key, dynamics: Dynamics, y: Floats, u: Floats, offsets: Ints, count: int,
    out: Filtered,
) -> None:  # fmt: skip
    leaves = len(dynamics.offset) - 1
    scores, chosen = np.empty(count * leaves), np.empty(count, np.int64)
    for trial in range(len(offsets) - 1):
        log_weights = np.full(count, -math.log(count))
        for at in range(offsets[trial], offsets[trial + 1]):
            if out.interrupted[0]:
                return
            elapsed = at - offsets[trial]
            now = Moment(at, elapsed, y[at], u[at], 0 if elapsed else leaves, leaves if elapsed else 1)
            log_density = _weigh(step, rng, dynamics, now, log_weights, scores)
            log_density += select(rng, scores, now.width, log_weights, chosen)
            _move(step, rng, subkey(key, at), dynamics, now, chosen, log_weights)
            log_density += normalise(log_weights)
            if not math.isfinite(log_density):
                break
            out.log_density[at] = log_density
            if out.slot[at] >= 0:
                _leave(step, rng, now, log_weights, out)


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
    family, key = spec.build_family(), new_key(rng)
    if isinstance(emission := family.for_filter(p), GaussianEmission):
        step: Step = gaussian_step.GaussianStep.of(emission, dynamics, count)
    else:
        dynamics = with_strata(dynamics)
        strata = Strata.drawn(np.random.default_rng(int(key)), dynamics, trials.n_steps)
        step = count_step.CountStep.of(emission, dynamics, strata, count)
    _filter(step, rng, key, dynamics, y, u, trials.offsets, count, out)
    interruption.check()
    if isinstance(family, CountFamily):
        out.log_density[:] += family.log_coefficients(p, y)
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
