"""Which trials of a score are not new to the fit."""

import numpy as np

from trslds import interruption
from trslds.arrays import Bools, Ints
from trslds.trials import Trials

# A trial whose values change less often than this, such as a short and nearly silent one, may recur by chance.
_FEWEST_CHANGES = 32
_ROWS_AT_ONCE = 1 << 12
_MISSING = np.float64(1e300)


def was_fitted(fitted: Trials, new: Trials) -> Bools:
    """(trial,): whether it is a stretch of the fitted data, or holds a whole fitted trial."""
    old_marks, new_marks = _marks(fitted), _marks(new)
    if old_marks == new_marks:
        return np.ones(new.n_trials, bool)
    found = _found_in(new, new_marks, old_marks) >= 0
    places = _found_in(fitted, old_marks, new_marks)
    found[np.searchsorted(new.offsets, places[places >= 0], "right") - 1] = True
    return found


def _marks(trials: Trials) -> bytes:
    """Eight bytes for each step, which are the same for the same values."""
    weights = np.random.default_rng(0).integers(0, 1 << 63, trials.n_channels, np.uint64) | np.uint64(1)
    marks = np.zeros(trials.n_steps, np.uint64)
    for steps, channels, values in trials.blocks():
        for rows in (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(steps), _ROWS_AT_ONCE)):
            # A missing value adds nothing, so a recording has the same marks whether or not it is padded.
            bits = np.nan_to_num(values[rows] + 0.0, nan=_MISSING).view(np.uint64) ^ _MISSING.view(np.uint64)
            # Whole numbers differ in their high bits only, which a product would lose.
            marks[steps[rows]] = (bits ^ (bits >> np.uint64(32))) @ weights[channels]
    return marks.tobytes()


def _found_in(trials: Trials, marks: bytes, others: bytes) -> Ints:
    """(trial,): the step of `others` at which it begins, or -1."""
    places, offsets = np.full(trials.n_trials, -1), trials.offsets
    for steps, _, values in trials.blocks():
        for trial in np.flatnonzero(np.isin(offsets[:-1], steps)):
            interruption.check()
            own = values[np.searchsorted(steps, offsets[trial]) :][: trials.lengths[trial]]
            if (np.abs(np.diff(own, axis=0)) > 0).sum() >= _FEWEST_CHANGES:
                places[trial] = others.find(marks[8 * offsets[trial] : 8 * offsets[trial + 1]]) // 8
    return places
