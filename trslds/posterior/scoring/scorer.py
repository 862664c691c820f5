"""Score posterior draws on blocks of steps: one filter a draw, then the predictions from what the filters knew."""

import numpy as np

from trslds import interruption
from trslds.arrays import Ints
from trslds.filtering.filters import run_filter
from trslds.model.parameters import Parameters
from trslds.posterior.probe import Extent
from trslds.posterior.scoring.baselines import baseline_errors
from trslds.posterior.scoring.evidence import average, constant_rate
from trslds.posterior.scoring.horizons import Origins, Predictor, squared_errors
from trslds.posterior.scoring.options import ScoreOptions
from trslds.posterior.scoring.tally import Tally, filled_steps, storable
from trslds.spec import Spec
from trslds.trials import Trials

# R² rests on a random sample of origins where there are more than this.
MOST_ORIGINS = 1000


def tally_draws(
    spec: Spec,
    draws: Parameters,
    extent: Extent,
    trials: Trials,
    blocks: Ints,
    options: ScoreOptions,
    seed: int,
    fitted: Trials | None = None,
) -> Tally:
    """`blocks` (block, 2) holds the start and stop of each run of steps to score. The other steps warm the filters."""
    # The key keeps these streams apart from the chains', which have the same seed.
    picking, predicting, *filtering = np.random.default_rng([seed, 1]).spawn(2 + len(draws.d))
    scored = np.concatenate([np.arange(start, stop) for start, stop in blocks])
    origins = np.setdiff1d(scored, trials.offsets) - 1
    if len(origins) > MOST_ORIGINS:
        origins = np.sort(picking.choice(origins, MOST_ORIGINS, replace=False))
    starts = np.concatenate([[0], np.cumsum(blocks[:-1, 1] - blocks[:-1, 0])])

    runs, states, leaves, noise = [], [], [], []
    for index, rng in enumerate(filtering):
        interruption.check()
        out = run_filter(spec, draws[index], trials, origins, options.particles, rng)
        runs.append(np.add.reduceat(out.log_density[scored], starts))
        noise.append(out.noise)
        states.append(out.states.swapaxes(0, 1))
        leaves.append(np.where(out.leaves == spec.leaves, -1, out.leaves).T)
    steps = np.add.reduceat(filled_steps(trials)[scored], starts, dtype=np.int64)
    # A block with no values has probability one, which the filters would only estimate.
    evidence = average(np.where(steps > 0, runs, 0.0))

    predictor = Predictor(spec, draws, extent, trials.input_values)
    elapsed = origins + 1 - trials.offsets[np.searchsorted(trials.offsets, origins, "right") - 1]
    known = Origins(origins, np.array(states), np.array(leaves), np.array(noise), elapsed)
    errors = squared_errors(predictor, known, trials, options.horizon, predicting)
    spikes, baseline = constant_rate(spec, trials.values[scored])
    counts = spec.build_family().counts
    simple = {} if fitted is None else baseline_errors(fitted, counts, trials, origins, options.horizon)
    return Tally(
        log_likelihood=evidence.log_likelihood.tolist(),
        block_error=evidence.block_error.tolist(),
        total_error=evidence.total_error,
        steps=steps.tolist(),
        horizon_miss=storable(errors.horizon_miss),
        horizon_spread=errors.horizon_spread.tolist(),
        channel_miss=storable(errors.channel_miss),
        channel_spread=errors.channel_spread.tolist(),
        spikes=spikes,
        constant_rate_log_likelihood=baseline,
        baseline_miss={name: storable(miss) for name, miss in simple.items()},
    )
