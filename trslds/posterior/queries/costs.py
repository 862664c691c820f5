"""What a query will take, known before it starts. Work is counted in units of about one channel's value at one step."""

from typing import NamedTuple

from trslds.mcmc.paths import FIRST_PARTICLES, FIRST_SWEEPS
from trslds.posterior.snapshot import Snapshot

# What a step costs, however small the model.
_ANY_STEP = 32


class Cost(NamedTuple):
    values: int  # in the result
    work: int
    lower: str | None = None  # the argument that makes both smaller
    lower_work: str | None = None  # if another one makes the work smaller


def simulated_step(snapshot: Snapshot) -> int:
    """The work of taking one path one step on, and observing it."""
    spec, data = snapshot.spec, snapshot.data
    return _ANY_STEP + data.n_channels + (spec.latent_dim + spec.leaves) * (spec.latent_dim + data.n_inputs) // 4


def _window(snapshot: Snapshot) -> int:
    """The size of the states that one step's density spans."""
    return snapshot.spec.latent_dim * (max(snapshot.spec.lags, 1) + 1)


def filtered_step(snapshot: Snapshot) -> int:
    """The work of one step of one particle, which weighs every leaf. The terms were fitted to timings."""
    spec, channels, latent = snapshot.spec, snapshot.data.n_channels, snapshot.spec.latent_dim
    if snapshot.family.counts:
        return _ANY_STEP // 4 + (latent + 1) * (20 * spec.leaves + channels) // 32
    work = _ANY_STEP + spec.leaves * (7 * latent + latent**3 // 256) + channels * latent // 32
    if not spec.lags and not spec.student:
        return work
    window = _window(snapshot)
    return work + spec.leaves * window**2 // 20 + (window + channels) * (1 + window**2 // 512)


def swept_step(snapshot: Snapshot) -> int:
    """The work of one step of one sweep over the leaves and the states. The terms were fitted to timings."""
    spec, window = snapshot.spec, _window(snapshot)
    smoothing = (1 + 3 * snapshot.family.counts) * window**2 * (64 + window) // 768
    of_channels = snapshot.data.n_channels * (1 + bool(spec.lags or spec.student))
    return _ANY_STEP + spec.leaves * (4 + spec.latent_dim // 4 + spec.leaves // 32) + smoothing + of_channels


def inferred_step(snapshot: Snapshot, sweeps: int) -> int:
    """The work, for one step of new data, of finding a first path and then keeping so many sweeps."""
    filtering = 0 if snapshot.family.counts else FIRST_PARTICLES * filtered_step(snapshot)
    return filtering + (FIRST_SWEEPS + sweeps) * swept_step(snapshot)


def read_draws(snapshot: Snapshot) -> int:
    """The values in all draws of the tree's dynamics, which a summary of them goes through at most."""
    latent = snapshot.spec.latent_dim
    return sum(snapshot.counts) * 2 * snapshot.spec.leaves * latent * (2 * latent + snapshot.data.n_inputs + 1)
