"""A path as pairs of states a little apart, which show both where it goes and how it moves there."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.trials import times_in_trials

# The two states of a window lie so far apart that this much of one step's autocorrelation is left.
_STILL_ALIKE = 0.8


class Path(NamedTuple):
    x: Floats  # (latent, step)
    inputs: Floats  # (input, step), standardised
    lengths: Ints  # (trial,)
    anchors: Ints | None  # (step,), as in `Recordings`

    def whitening(self) -> Floats:
        """The (latent, latent + 1) frame in which it is white. Directions without spread are left unscaled."""
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(self.x, bias=True)))
        matrix = axes.T / np.sqrt(np.where(variances > 1e-12 * variances[-1], variances, 1.0))[:, None]
        return np.column_stack([matrix, -matrix @ self.x.mean(1)])

    def moved(self, frame: Floats) -> "Path":
        return self._replace(x=frame[:, :-1] @ self.x + frame[:, -1:])

    def ends(self, lag: int) -> Ints:
        """The steps that have one so far before them in their trial."""
        return np.flatnonzero(times_in_trials(self.lengths) >= lag)

    def telling_lag(self, longest: int) -> int:
        """For a white path. Over a single step, noise would hide the motion."""

        def alike(lag: int) -> float:
            ends = self.ends(lag)
            return float(np.sum(self.x[:, ends] * self.x[:, ends - lag])) / len(ends)

        lag, enough = 1, _STILL_ALIKE * alike(1)
        while (longer := lag + max(lag // 2, 1)) <= longest and alike(longer) > enough:
            lag = longer
        return lag


class Windows(NamedTuple):
    """In the order of time."""

    states: Floats  # (window, 2, latent + 1): the earlier and the later [x, 1]
    inputs: Floats  # (window, input): their means in between
    anchors: Ints  # (window,), or -1

    @classmethod
    def of(cls, rng: np.random.Generator, path: Path, lag: int, most: int) -> "Windows":
        ends = path.ends(lag)
        ends = np.sort(rng.permutation(ends)[:most])
        points, totals = np.vstack([path.x, np.ones(path.x.shape[1])]).T, path.inputs.cumsum(1).T
        anchors = np.full(len(ends), -1) if path.anchors is None else path.anchors[ends]
        return cls(np.stack([points[ends - lag], points[ends]], 1), (totals[ends] - totals[ends - lag]) / lag, anchors)

    def thinned(self, most: int) -> "Windows":
        kept = slice(None, None, -(-len(self.states) // most))
        return Windows(self.states[kept], self.inputs[kept], self.anchors[kept])

    def points(self, frame: Floats) -> Floats:
        """(window, input + 2 latent), with the states in this (latent, latent + 1) frame."""
        moved = self.states.reshape(-1, frame.shape[1]) @ frame.T
        return np.hstack([self.inputs, moved.reshape(len(self.states), -1)])
