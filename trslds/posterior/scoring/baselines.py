"""The squared errors of simple predictors, which a model should beat."""

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.posterior.probe import spread_runs
from trslds.posterior.scoring.past import Past
from trslds.posterior.scoring.ridge import Ridge
from trslds.trials import Trials

# A longer recording is learnt from in runs that are spread through it.
_MOST_STEPS, _FEWEST_STEPS, _MOST_VALUES, _RUNS = 20_000, 2000, 1_000_000, 16


def learnt_steps(steps: int, channels: int) -> int:
    return min(steps, _MOST_STEPS, max(_MOST_VALUES // channels, _FEWEST_STEPS))


def baseline_errors(fitted: Trials, counts: bool, trials: Trials, origins: Ints, horizon: int) -> dict[str, Floats]:
    """(horizon,) for each baseline, over every value within `horizon` steps of an origin, in the origin's own trial.

    The baselines learn from `fitted` alone, and see `trials` only up to each origin.
    """
    sample = fitted.at_steps(spread_runs(fitted.n_steps, learnt_steps(fitted.n_steps, fitted.n_channels), _RUNS))
    values, lengths = sample.values, sample.lengths
    mean = np.nansum(values, 0) / np.maximum((~np.isnan(values)).sum(0), 1)
    new = Past(trials.values - mean, trials.lengths)
    room, latest = new.last[origins] - origins, new.latest[origins]
    ridge = Ridge(Past(values - mean, lengths), smooth=counts)
    errors = np.zeros((2, horizon))
    for ahead, predicted in enumerate(ridge.predictions(new, origins, min(horizon, int(room.max(initial=0)))), 1):
        inside = room >= ahead
        truth = new.values[origins[inside] + ahead]
        guesses = latest, np.maximum(predicted, -mean) if counts else predicted
        with np.errstate(over="ignore"):
            errors[:, ahead - 1] = [((truth - guess[inside]) ** 2).sum(where=~np.isnan(truth)) for guess in guesses]
    return {"last_value": errors[0], "smoothed_spikes" if counts else "ridge": errors[1]}
