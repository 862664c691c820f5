"""A path as EM sees it, and the linear systems that groups of its transitions follow."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln

from trslds.arrays import Bools, Floats, Ints
from trslds.inference.problem import Problem
from trslds.model.hyperpriors import FIRST_DOF
from trslds.numerics.compiled import TILE, kernel
from trslds.numerics.factors import factored
from trslds.numerics.tiles import ROW, add_moments, whitened_squares

_NEGLIGIBLE = 1e-3


@kernel
def weighted_moments(rows: Floats, weights: Floats, negligible: float) -> Floats:
    """(group, ·, ·): the sums of products of (step, ·) rows under (step, group) weights, most of which are skipped."""
    side, moments = rows.shape[1], np.zeros((weights.shape[1], rows.shape[1], rows.shape[1]))
    tile, slots, own = np.empty((side, ROW)), np.empty(TILE + 1, np.int64), np.empty(TILE + 1)
    for group in range(len(moments)):
        count = 0
        for step in range(len(rows)):
            slots[count], own[count] = step, weights[step, group]
            count += own[count] > negligible
            if count == TILE or step == len(rows) - 1:
                for at in range(count):
                    for i in range(side):
                        tile[i, at] = rows[slots[at], i]
                add_moments(tile, own, count, moments[group])
                count = 0
    return moments


@kernel
def _squares(rows: Floats, whiteners: Floats, least: Floats) -> Floats:
    """(leaf, step): of (step, ·) rows under (leaf, ·, ·) lower triangles, with each leaf's `least` added."""
    (steps, side), squares = rows.shape, np.empty((len(whiteners), len(rows)))
    tile, own = np.zeros((side, ROW)), np.empty(ROW)
    for first in range(0, steps, TILE):
        count = min(TILE, steps - first)
        for at in range(count):
            for i in range(side):
                tile[i, at] = rows[first + at, i]
        for leaf in range(len(whiteners)):
            whitened_squares(whiteners[leaf], tile, count, own)
            for at in range(count):
                squares[leaf, first + at] = own[at] + least[leaf]
    return squares


class Transitions(NamedTuple):
    """Each row is [1, inputs, x[t - 1], x[t] - x[t - 1]], whitened in that order.

    So a leaf with no weights and unit noise is the one linear system that fits the whole path.
    """

    rows: Floats  # (transition, ·)
    posterior_cov: Floats  # (·, ·): a row's covariance, where the path is only a posterior mean
    steps: Ints  # (transition,): the step that each leads to
    starts: Bools  # (transition,): whether it is its trial's first
    latent: int
    gate_width: int  # the first columns, which the gates read
    markov: bool
    dof: float  # of the noise, infinite where it is Gaussian

    @classmethod
    def of(cls, problem: Problem, x: Floats, posterior_cov: Floats | None = None) -> "Transitions":
        """`posterior_cov` is laid out as `leaf_moments`."""
        latent, width, spec = problem.latent, problem.regressors, problem.spec
        steps = np.setdiff1d(np.arange(problem.steps), problem.firsts)
        order = np.r_[width - 1 : latent - 1 : -1, :latent, width : width + latent]
        rows = np.concatenate([x[:, steps - 1], problem.known[:, steps], x[:, steps] - x[:, steps - 1]])[order].T
        posterior_cov = np.zeros((len(order),) * 2) if posterior_cov is None else posterior_cov[np.ix_(order, order)]
        moments = rows.T @ rows / len(rows) + posterior_cov
        # Inputs may repeat one another, and a short path need not fill its space.
        whitener = np.linalg.inv(np.linalg.cholesky(moments + np.diag(1e-10 * moments.diagonal() + 1e-20)))
        return cls(
            rows @ whitener.T,
            whitener @ posterior_cov @ whitener.T,
            steps,
            np.isin(steps - 1, problem.firsts),
            latent,
            width if spec.recurrent else width - latent,
            spec.markov,
            FIRST_DOF if spec.student else math.inf,
        )

    @property
    def x(self) -> Floats:
        """(transition, latent): where each begins."""
        return self.rows[:, -2 * self.latent : -self.latent]

    def part(self, chosen: Ints) -> "Transitions":
        return self._replace(rows=self.rows[chosen], steps=self.steps[chosen], starts=self.starts[chosen])

    def by_step(self, labels: Ints, steps: int) -> Ints:
        """A trial's first step takes the label of the next transition."""
        return labels.take(np.searchsorted(self.steps, np.arange(steps)), mode="clip")

    def moments(self, weights: Floats) -> Floats:
        """(leaf, ·, ·): the rows' sums of products under (transition, leaf) weights."""
        moments = weighted_moments(self.rows, np.ascontiguousarray(weights), _NEGLIGIBLE)
        # The first column is all ones.
        return np.asarray(moments + moments[:, :1, :1] * self.posterior_cov)


class Systems:
    """Each leaf's conjugate posterior, under a prior that is worth one transition of the whole path."""

    def __init__(self, path: Transitions, moments: Floats, counts: Floats | None = None) -> None:
        latent, width = path.latent, moments.shape[-1] - path.latent
        self._path, self._moments, self._counts = path, moments, moments[:, 0, 0] if counts is None else counts
        root, self._whitener, _ = factored(moments + np.eye(width + latent))
        logs, self._dof = np.log(root.diagonal(0, 1, 2)), self._counts + latent + 2
        halves, volume = (self._dof[:, None] - np.arange(latent)) / 2, logs[:, width:].sum(1)
        self.evidence: Floats = (
            np.sum(gammaln(halves) - gammaln(halves - self._counts[:, None] / 2), 1)
            - latent * (logs[:, :width].sum(1) + self._counts * math.log(math.pi) / 2)
            - self._dof * volume
        )
        self._log_norms = (digamma(halves).sum(1) - latent * math.log(math.pi)) / 2 - volume

    def fits(self) -> tuple[Floats, Floats | float, float]:
        """The (transition, leaf) expected log densities and Student's weights; and how far, in nats, the posterior
        has come from the prior."""
        path, side = self._path, self._moments.shape[1]
        scales = np.where(np.arange(side) < side - path.latent, path.latent, self._dof[:, None])
        whiteners = np.multiply(np.sqrt(scales)[..., None], self._whitener, order="C")
        precisions = whiteners.mT @ whiteners
        expected = self._counts @ self._log_norms - np.sum(precisions * self._moments) / 2
        squares = _squares(path.rows, whiteners, np.sum(precisions * path.posterior_cov, (1, 2))).T
        distance = float(expected - self.evidence.sum())
        if path.dof == math.inf:
            return self._log_norms - squares / 2, 1.0, distance
        power = path.dof + path.latent
        return (
            self._log_norms - power / 2 * np.log1p(squares / path.dof),
            power / (path.dof + squares),
            distance,
        )
