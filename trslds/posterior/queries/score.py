"""How well the posterior predicts new data."""

import hashlib
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from trslds.arrays import Ints
from trslds.inference.particles.filters import PATHS, particle_count
from trslds.posterior.consensus.pool import Pool, pool_of
from trslds.posterior.consensus.sample import sample, sample_size
from trslds.posterior.estimates import own_parameters
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost, filtered_step, inferred_step, simulated_step
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.ranges import ranges_of
from trslds.posterior.results import dataset, named
from trslds.posterior.scoring.baselines import learnt_steps
from trslds.posterior.scoring.co_smoothing import SWEEPS, co_smoothing
from trslds.posterior.scoring.comparison import compare, no_better
from trslds.posterior.scoring.options import FEWEST_FILTERS, ScoreOptions
from trslds.posterior.scoring.overlap import was_fitted
from trslds.posterior.scoring.scorer import MOST_ORIGINS, tally_draws
from trslds.posterior.scoring.tally import Tally
from trslds.posterior.snapshot import Snapshot
from trslds.trials import Trials

_USUAL = ScoreOptions()
_TOTALS = ("total_log_likelihood", "total_monte_carlo_error", "variance_explained", "bits_per_spike", "co_smoothing")


class Score(Reply):
    log_likelihood: Vector
    """(trial), with x and z integrated out."""
    monte_carlo_error: Vector
    """(trial)."""
    r2: Vector
    """(step): R² at each horizon."""
    r2_last_value: Vector
    """(step): the same for a baseline. `r2_ridge` stands beside it, or for counts `r2_smoothed_spikes`."""
    comparison: str
    """The model against the baselines, in words."""
    was_fitted: list[bool]
    """(trial): whether it repeats fitted data, and so is not held out."""
    variance_explained: float | None
    bits_per_spike: float | None
    co_smoothing: float | None
    """For counts: bits a spike on the `held_out` channels, whose rates are inferred from the others."""


def _cost(snapshot: Snapshot, new: Trials, horizon: int, filters: int | None, particles: int | None, **_: Any) -> Cost:
    filters = sample_size(snapshot, filters, FEWEST_FILTERS)
    filtering = new.n_steps * particle_count(snapshot.spec, particles) * filtered_step(snapshot)
    predicting = min(new.n_steps, MOST_ORIGINS) * PATHS * horizon * simulated_step(snapshot)
    baselines = learnt_steps(snapshot.data.n_steps, new.n_channels) * new.n_channels * horizon
    values = 3 * new.n_trials + 3 * horizon + new.n_channels
    smoothing = snapshot.family.counts * new.n_steps * inferred_step(snapshot, SWEEPS)
    work = filters * (filtering + predicting + smoothing) + baselines
    return Cost(values, work, "new", "particles" if filtering > predicting else "horizon")


@query(Score, _cost, verbs=("POST",), table=Rows(("step",), _TOTALS), like=ScoreOptions)
def score(
    snapshot: Snapshot,
    new: Any,
    *,
    inputs: Any = None,
    lengths: ArrayLike | None = None,
    horizon: int = _USUAL.horizon,
    filters: int | None = _USUAL.filters,
    particles: int | None = _USUAL.particles,
    held_out: OneOrMore | None = None,
    seed: Index = 0,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """How well the fit predicts new data: `log_likelihood` by trial, `r2` by horizon, and variance explained.

    Each trial is scored from its first step on. Simple baselines stand beside `r2`, and `comparison` says who wins.

    Args:
        held_out: For counts, the channels that `co_smoothing` predicts from the others. Every fourth, unless given.
    """
    trials = new_trials(snapshot, new, inputs, lengths)
    blocks = np.column_stack([trials.offsets[:-1], trials.offsets[1:]])
    options = ScoreOptions(horizon=horizon, filters=filters, particles=particles)
    pool, filters = pool_of(snapshot, chains), sample_size(snapshot, filters, FEWEST_FILTERS)
    bits = co_smoothing(snapshot, trials, held_out, pool, filters, seed)
    tally = tally_blocks(snapshot, trials, blocks, options, seed, pool)
    comparison, seen = compare(tally.r2, tally.baseline_r2), was_fitted(snapshot.store.trials, trials)
    if seen.any():
        which = named("trial", "trials", np.flatnonzero(seen).tolist())
        comparison = f"This score is not held out: the fit has seen {which}, wholly or in part. {comparison}".strip()
    variables = {
        "log_likelihood": ("trial", tally.log_likelihood),
        "monte_carlo_error": ("trial", tally.block_error),
        "steps": ("trial", tally.steps),
        "total_log_likelihood": sum(tally.log_likelihood),
        "total_monte_carlo_error": tally.total_error,
        "r2": ("step", tally.r2),
        **{name: ("step", r2) for name, r2 in tally.baseline_r2.items()},
        "escaped": ("step", tally.escaped),
        "comparison": comparison,
        "warning": comparison if seen.any() or no_better(tally.r2, tally.baseline_r2).any() else "",
        "was_fitted": ("trial", seen),
        "variance_explained": tally.variance_explained,
        "channel_variance_explained": ("channel", tally.channel_variance_explained),
        "bits_per_spike": tally.bits_per_spike,
        "co_smoothing": bits,
    }
    return dataset(
        snapshot, variables, {"step": np.arange(1, horizon + 1)}, {"filters": filters, "data": _digest(trials)}
    )


def _digest(trials: Trials) -> str:
    """Of each step's largest value, which neither the fit's inputs nor its order of the channels can change."""
    largest = np.empty(trials.n_steps)
    for steps, _, values in trials.blocks():
        largest[steps] = np.fmax.reduce(values, axis=1, initial=-np.inf)
    return hashlib.sha256(trials.lengths.tobytes() + largest.tobytes()).hexdigest()


def tally_blocks(
    snapshot: Snapshot, trials: Trials, blocks: Ints, options: ScoreOptions, seed: int, pool: Pool
) -> Tally:
    """Each chain's posterior mean stands in for its draws of the emission parameters.

    They are many, and a few draws cannot average over them: where a hundred channels drift, their scatter moves the
    score by hundreds of nats, more than the dynamics that are being compared.
    """
    drawn = sample(snapshot, pool, sample_size(snapshot, options.filters, FEWEST_FILTERS))
    means = [own_parameters(snapshot, chain).as_dict() for chain in drawn.chain.tolist()]
    emission = {name: np.array([mean[name] for mean in means]) for name in ("C", "d", "F", *snapshot.family.variables)}
    draws, specs = drawn.parameters(snapshot).replace(**emission), drawn.specs(snapshot)
    return tally_draws(
        specs, draws, ranges_of(snapshot, drawn.chain), trials, blocks, options, seed, snapshot.store.trials
    )
