"""What `drift="auto"` takes. Drift is told from a slow state by the gap in time scale between it and the dynamics."""

import numpy as np

from trslds.arrays import Floats
from trslds.model.drift import local_lines, session_steps
from trslds.model.units import Scaling
from trslds.search.rules.noise import WORTHWHILE
from trslds.trials import Trials

_FEWEST_STEPS, _MOST_VALUES, _ENOUGH_STEPS = 500, 200_000, 4000
# The bandwidth is the recording's span, halved up to so many times, or once more for a rough drift.
_HALVINGS = 5
# What a degree of freedom costs, in long-run variances: half as much again as under Mallows's Cp.
_CHARGE = 3
# A drift has this many times the variance that chance would give it.
_CLEAR = 16
# Neither of the next two halvings may take more than this share of what is left for the dynamics.
_GAP = 0.035
# A rough drift is followed more closely, while each halving takes less than the last but more than this share.
_ROUGH = 0.001
# In standard errors: an autocorrelation that shows dynamics.
_PLAIN = 4
# A jump's square exceeds these multiples of the drift's variance and of the usual square, over this share of the steps.
_JUMP, _UNUSUAL, _BRIEF = 2, 30, 1 / 64


def suggest_drift(trials: Trials) -> float:
    """The bandwidth in steps, or 0 where the channels do not drift or their slow changes may be the state's."""
    if trials.n_steps < _FEWEST_STEPS:
        return 0.0
    time = session_steps(trials)
    steps = np.argsort(time)[:: max(trials.n_steps // max(_MOST_VALUES // trials.n_channels, _ENOUGH_STEPS), 1)]
    steps = steps[steps < trials.n_steps - 2]
    y, *later = Scaling.of(trials.values).apply(trials.values[steps + np.arange(3)[:, None]])
    if np.isnan(y + sum(later)).all():
        return 0.0
    span, time = time.max() + 1, time[steps] / (time.max() + 1)
    lines = [np.where(np.isnan(y), y, local_lines(time * 2**times, y)) for times in range(_HALVINGS + 3)]
    changes = np.nanmean(np.diff(lines, axis=0) ** 2, (1, 2))
    # Under this kernel, stationary noise with a long-run variance of L spans changes by L / 24 h on halving to h.
    long_run, dof = 24 * changes[_HALVINGS] / 2 ** (_HALVINGS + 1), 1 + 2.0 ** np.arange(_HALVINGS + 1) / 2
    misses = [np.nanmean((y - line) ** 2) for line in lines[: _HALVINGS + 1]]
    drift = lines[best := int(np.argmin(misses + _CHARGE * long_run * dof))]
    variance = float(np.nanmean(drift**2))
    dynamics = max(abs(np.nanmean((y - drift) * (each - drift))) for each in later)
    clear = variance > max(_CLEAR * long_run * (1 + 2**best / 4), WORTHWHILE)
    apart = dynamics > max(changes[best : best + 2].max() / _GAP, _PLAIN * misses[best] / len(y) ** 0.5)
    if not (clear and apart) or _jumps(y, variance):
        return 0.0
    # An input that changes as slowly would lose its effect to the drift.
    inputs = Scaling.of(trials.input_values).apply(trials.input_values[steps])
    if (local_lines(time * 2**best, inputs).var(0) > 0.5).any():
        return 0.0
    while 0 < best <= _HALVINGS and _ROUGH * dynamics < changes[best] < changes[best - 1]:
        best += 1
    return float(span / 2**best)


def _jumps(y: Floats, variance: float) -> bool:
    """Whether the level changes at once, which is a leaf's work."""
    reach, totals = max(int(_BRIEF * len(y)), 1), np.nancumsum(y, 0)
    means = (totals[reach:] - totals[:-reach]) / reach
    squares = np.mean((means[reach:] - means[:-reach]) ** 2, 1)
    return bool(squares.max() > max(_JUMP * variance, _UNUSUAL * np.median(squares)))
