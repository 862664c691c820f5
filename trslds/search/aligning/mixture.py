"""A Gaussian mixture over one recording's windows, and the frames in which another's fit it best.

Each component is a local linear system, so the mixture stands in for a tree that has not been found yet. A frame is
judged by the likelihood of the other recording's windows, with its Jacobian, as a speaker's transform is in speech
recognition.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from trslds.arrays import Floats, Ints
from trslds.search.aligning.windows import Windows

_MOST_COMPONENTS, _WINDOWS_A_VARIABLE = 16, 10
_ROUNDS = 15
# Of a white path's variance. Recordings differ in their noise, so no finer detail should decide.
_RIDGE = 0.003


class Mixture(NamedTuple):
    log_weights: Floats  # (anchor + 1, component): given each anchor, and in the last row given none
    means: Floats  # (component, variable)
    whiteners: Floats  # (component, variable, variable)

    @classmethod
    def fitted(cls, rng: np.random.Generator, windows: Windows, most: int = _MOST_COMPONENTS) -> "Mixture":
        latent = windows.states.shape[2] - 1
        points = windows.points(np.eye(latent, latent + 1))
        count = int(np.clip(len(points) // (_WINDOWS_A_VARIABLE * points.shape[1]), 1, most))
        seeds = points[rng.permutation(len(points))[:count]]
        nearest = np.argmin(np.sum(seeds**2, 1) - 2 * points @ seeds.T, 1)
        shares, no_anchors = np.eye(count)[nearest].T, np.full(len(points), -1)
        for _ in range(_ROUNDS * (count > 1)):
            shares = cls._given(points, shares, no_anchors)._weighed(points, no_anchors)[1][:count]
        return cls._given(points, shares, windows.anchors)

    @classmethod
    def _given(cls, points: Floats, shares: Floats, anchors: Ints) -> "Mixture":
        """A last, broad component takes the windows of places that this recording never went to."""
        shares = np.vstack([shares, np.ones(len(points))]) if len(shares) > 1 else shares
        # Each component has one more window, which lies as all of them do.
        shares = shares + 1 / len(points)
        totals = shares.sum(1)
        means = shares @ points / totals[:, None]
        moments = (shares[:, None] * points.T) @ points / totals[:, None, None]
        covariances = moments - means[:, :, None] * means[:, None] + _RIDGE * np.eye(points.shape[1])
        shares[-1] /= len(shares)
        overall = shares.sum(1) / shares.sum()
        weights = np.tile(overall, (anchors.max() + 2, 1))
        np.add.at(weights, anchors[anchors >= 0], shares.T[anchors >= 0])
        log_weights = np.log(weights / weights.sum(1, keepdims=True))
        return cls(log_weights, means, np.asarray(np.linalg.inv(np.linalg.cholesky(covariances)), np.float64))

    def _weighed(self, points: Floats, anchors: Ints) -> tuple[Floats, Floats, Floats]:
        """Each window's log density, the components' (component, window) shares of it, and their whitened windows."""
        white = self.whiteners @ points.T - self.whiteners @ self.means[..., None]
        rows = np.where(anchors < len(self.log_weights), anchors, -1)
        volumes = np.log(self.whiteners.diagonal(0, 1, 2)).sum(1)
        terms = (self.log_weights[rows] + volumes).T - np.einsum("kvn,kvn->kn", white, white) / 2
        shares = np.exp(terms - (largest := terms.max(0)))
        return largest + np.log(totals := shares.sum(0)), shares / totals, white

    def _of_first(self, variables: int, points: Floats, anchors: Ints) -> tuple[Floats, Floats]:
        """The log densities of the windows' first variables alone, and their (window, variable) slopes."""
        part = self._replace(means=self.means[:, :variables], whiteners=self.whiteners[:, :variables, :variables])
        densities, shares, white = part._weighed(points[:, :variables], anchors)
        slopes = np.zeros_like(points)
        slopes[:, :variables] = -(white * shares[:, None]).reshape(-1, len(points)).T @ np.concatenate(part.whiteners)
        return densities, slopes

    def judge(self, windows: Windows, frame: Floats, motion_only: bool) -> tuple[Floats, Floats]:
        """The (window,) log densities in this frame, up to a constant, and the slope of their mean.

        With `motion_only` the earlier state is taken as given, so it does not matter where a recording spends its time.
        """
        latent, points = len(frame), windows.points(frame)
        densities, slopes = self._of_first(points.shape[1], points, windows.anchors)
        if motion_only:
            given = self._of_first(points.shape[1] - latent, points, windows.anchors)
            densities, slopes = densities - given[0], slopes - given[1]
        slope = slopes[:, -2 * latent :].reshape(-1, latent).T @ windows.states.reshape(-1, latent + 1) / len(points)
        slope[:, :-1] += (2 - motion_only) * np.linalg.inv(frame[:, :-1]).T
        return densities + (2 - motion_only) * np.linalg.slogdet(frame[:, :-1])[1], slope

    def climb(self, windows: Windows, frame: Floats, steps: int, motion_only: bool = False) -> tuple[float, Floats]:
        """A better frame nearby, behind its mean log density."""

        def cost(flat: Floats) -> tuple[float, Floats]:
            densities, slope = self.judge(windows, flat.reshape(frame.shape), motion_only)
            return -densities.mean(), -slope.ravel()

        found = minimize(cost, frame.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": steps, "ftol": 1e-5})
        return -float(found.fun), found.x.reshape(frame.shape)
