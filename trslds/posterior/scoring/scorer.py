"""Score posterior draws on blocks of steps: one filter a draw, then the predictions from what the filters knew."""

from collections.abc import Sequence

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.horizons import Predictor, filtered, squared_errors
from trslds.inference.parts import draws_on_channels, on_channels, parts
from trslds.model.parameters import Parameters
from trslds.model.ranges import Ranges
from trslds.posterior.ceiling import largest_counts
from trslds.posterior.scoring.baselines import baseline_errors
from trslds.posterior.scoring.evidence import average, constant_rate
from trslds.posterior.scoring.options import ScoreOptions
from trslds.posterior.scoring.tally import Tally, filled_steps, storable
from trslds.spec import Spec
from trslds.trials import Trials

# R² rests on a random sample of origins where there are more than this.
MOST_ORIGINS = 1000


def tally_draws(
    specs: Sequence[Spec],
    draws: Parameters,
    ranges: Ranges,
    trials: Trials,
    blocks: Ints,
    options: ScoreOptions,
    seed: int,
    fitted: Trials | None = None,
) -> Tally:
    """`blocks` (block, 2) holds the start and stop of each run of steps to score. The other steps warm the filters.

    `specs` holds each draw's options, which differ in their trees alone."""
    spec, family = specs[0], specs[0].build_family()
    # The key keeps these streams apart from the chains', which have the same seed.
    picking, predicting, *filtering = np.random.default_rng([seed, 1]).spawn(2 + len(draws.d))
    scored = np.concatenate([np.arange(start, stop) for start, stop in blocks])
    origins = np.setdiff1d(scored, trials.offsets) - 1
    if len(origins) > MOST_ORIGINS:
        origins = np.sort(picking.choice(origins, MOST_ORIGINS, replace=False))
    starts = np.concatenate([[0], np.cumsum(blocks[:-1, 1] - blocks[:-1, 0])])

    density, is_scored = np.empty((len(filtering), trials.n_steps)), np.isin(np.arange(trials.n_steps), scored)
    by_horizon, by_channel = np.zeros((3, options.horizon)), np.zeros((2, trials.n_channels))
    simple, constant = dict[str, Floats](), np.zeros(2)
    detrended, drift = spec.build_drift(fitted or trials).apart(trials, causal=True)
    for (steps, channels, own), rest, offset in zip(parts(trials), parts(detrended), parts(drift), strict=True):
        taught = None if fitted is None else on_channels(fitted, channels)
        most = np.full(len(channels), np.inf) if taught is None else largest_counts(family, taught)
        its_draws = draws_on_channels(spec, draws, channels)
        predictor = Predictor(specs, its_draws, ranges, own.input_values, most, offset.trials.values)
        its_origins = np.flatnonzero(np.isin(steps, origins))
        density[:, steps], known = filtered(predictor, rest.trials, its_origins, options.particles, filtering)
        errors = squared_errors(predictor, known, own, options.horizon, predicting)
        by_horizon += errors.horizon_miss, errors.horizon_spread, errors.escaped
        by_channel[:, channels] += errors.channel_miss, errors.channel_spread
        constant += constant_rate(spec, own.values[is_scored[steps]])
        if taught is not None:
            for name, miss in baseline_errors(taught, family.counts, own, its_origins, options.horizon).items():
                simple[name] = simple.get(name, 0.0) + miss
    steps = np.add.reduceat(filled_steps(trials)[scored], starts, dtype=np.int64)
    # A block with no values has probability one, which the filters would only estimate.
    evidence = average(np.where(steps > 0, [np.add.reduceat(run[scored], starts) for run in density], 0.0))
    return Tally(
        log_likelihood=evidence.log_likelihood.tolist(),
        block_error=evidence.block_error.tolist(),
        total_error=evidence.total_error,
        steps=steps.tolist(),
        horizon_miss=storable(by_horizon[0]),
        horizon_spread=by_horizon[1].tolist(),
        channel_miss=storable(by_channel[0]),
        channel_spread=by_channel[1].tolist(),
        escaped=(by_horizon[2] / max(len(origins), 1)).tolist(),
        spikes=constant[0],
        constant_rate_log_likelihood=constant[1],
        baseline_miss={name: storable(miss) for name, miss in simple.items()},
    )
