"""What a query will take, known before it starts. Work is counted in units of about one channel's value at one step."""

from typing import NamedTuple

from trslds.posterior.snapshot import Snapshot

# What a step costs, and what weighing a leaf adds, however small the model. Both were measured.
_ANY_STEP, _ANY_LEAF = 32, 12


class Cost(NamedTuple):
    values: int  # in the result
    work: int
    lower: str | None = None  # the argument that makes both smaller
    lower_work: str | None = None  # if another one makes the work smaller


def simulated_step(snapshot: Snapshot) -> int:
    """The work of taking one path one step on, and observing it."""
    spec, data = snapshot.spec, snapshot.data
    return _ANY_STEP + data.n_channels + (spec.latent_dim + spec.leaves) * (spec.latent_dim + data.n_inputs) // 4


def filtered_step(snapshot: Snapshot) -> int:
    """The work of one step of one particle or sweep, which weighs every leaf and updates a covariance."""
    spec = snapshot.spec
    work = simulated_step(snapshot) + spec.leaves * (_ANY_LEAF + spec.latent_dim**3 // 8)
    if not spec.lags and not spec.student:
        return work
    window = spec.latent_dim * (max(spec.lags, 1) + 1)
    return (
        2 * work + (spec.leaves + 3) * (_ANY_STEP + window**3 // 128) + snapshot.data.n_channels * (8 + window**2 // 32)
    )


def read_draws(snapshot: Snapshot) -> int:
    """The values in all draws of the tree's dynamics, which a summary of them goes through at most."""
    latent = snapshot.spec.latent_dim
    return sum(snapshot.counts) * 2 * snapshot.spec.leaves * latent * (2 * latent + snapshot.data.n_inputs + 1)
