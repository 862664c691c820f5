"""Unconstrained coordinates for the leaves' dynamics and noise, and their log posterior with x integrated out."""

import numpy as np

from trslds.arrays import Floats
from trslds.sampler.dynamics import departures, residual_maps
from trslds.sampler.emissions.gaussian import Gaussian
from trslds.sampler.moves.marginal import smooth
from trslds.sampler.problem import Problem
from trslds.sampler.state import State

# The metric takes one smoother pass for each coordinate, which caps their number.
MOST_COORDINATES = 300


def block_sizes(problem: Problem) -> tuple[int, int, int]:
    """How many coordinates go to Q, to S and to the dynamics. A block that would pass the cap is left to Gibbs."""
    of_noise = problem.leaves * problem.latent * (problem.latent + 1) // 2
    # Many channels pin x down, and S with it.
    few = isinstance(problem.emission, Gaussian) and problem.trials.n_channels <= 3 * problem.latent
    of_channels = problem.trials.n_channels * few
    of_dynamics = problem.leaves * problem.latent * problem.regressors
    if of_noise + of_channels > MOST_COORDINATES:
        return 0, 0, 0
    return of_noise, of_channels, of_dynamics * (of_noise + of_channels + of_dynamics <= MOST_COORDINATES)


class Coordinates:
    """Q = T L L' T' with L lower triangular and its diagonal in logs; log S; and dynamics that change by T Ξ U.

    T is each leaf's `axes` and U is `mixing`. Neither may depend on what the coordinates move.
    """

    def __init__(self, problem: Problem, state: State, omega: Floats, axes: Floats, mixing: Floats) -> None:
        self.problem, self.state, self.omega, self.axes, self.mixing = problem, state, omega, axes, mixing
        of_noise, of_channels, of_dynamics = block_sizes(problem)
        self.cuts = [of_noise, of_noise + of_channels]
        self.rows, self.columns = problem.emission.latent_pairs
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.evidence = None if of_channels else problem.emission.evidence(state)

        inverse = np.linalg.inv(axes)
        packed = np.linalg.cholesky(inverse @ state.noise @ inverse.mT)[:, self.rows, self.columns]
        packed[:, self.diagonal] = np.log(packed[:, self.diagonal])
        self.origin = np.concatenate(
            [packed.ravel(), np.log(state.spread[:of_channels].ravel()), np.zeros(of_dynamics)]
        )

    def state_at(self, position: Floats) -> tuple[State, Floats]:
        """The state, and each leaf's L."""
        state, (first, second) = self.state, self.cuts
        packed, triangles = position[:first].reshape(len(self.axes), -1).copy(), np.zeros_like(state.noise)
        packed[:, self.diagonal] = np.exp(packed[:, self.diagonal])
        triangles[:, self.rows, self.columns] = packed
        roots, dynamics = self.axes @ triangles, state.dynamics.copy()
        if second < len(position):
            change = position[second:].reshape(*self.axes.shape[:2], -1)
            dynamics[self.problem.tree.leaf_nodes] += self.axes @ change @ self.mixing
        spread = np.exp(position[first:second]) if second > first else state.spread
        return state._replace(noise=roots @ roots.mT, dynamics=dynamics, spread=spread), triangles

    def log_target(self, position: Floats) -> tuple[float, Floats]:
        """The log posterior density of the coordinates, and its gradient."""
        problem, emission, nodes = self.problem, self.problem.emission, self.problem.tree.leaf_nodes
        state, triangles = self.state_at(position)
        smoothed = smooth(problem, state, self.evidence or emission.evidence(state), self.omega, not self.evidence)
        known, identity = problem.regressors, np.eye(problem.latent)
        maps, whiteners = residual_maps(problem, state.dynamics), np.linalg.inv(self.axes @ triangles)
        cross, counts = maps @ smoothed.moments, smoothed.moments[:, known - 1, known - 1]

        # The inverse-Wishart prior with the Jacobian of L is L[i, i]^-(freedom + i) exp(-scatter tr Q⁻¹ / 2).
        pivots, powers = np.diagonal(triangles, 0, 1, 2), problem.noise_freedom + np.arange(problem.latent)
        value = smoothed.log_mass - np.sum(powers * np.log(pivots)) - problem.noise_scatter * np.sum(whiteners**2) / 2
        misfit = whiteners @ (cross @ maps.mT + problem.noise_scatter * identity) @ whiteners.mT
        slope = ((whiteners @ self.axes).mT @ misfit)[:, self.rows, self.columns]
        slope[:, self.diagonal] = slope[:, self.diagonal] * pivots - counts[:, None] - powers
        gradient = [slope.ravel()]

        if not self.evidence and isinstance(emission, Gaussian):
            of_channels, slope = emission.noise_target(state, smoothed.mean, smoothed.covariance)
            value += of_channels
            gradient.append(slope)
        if self.cuts[1] < len(position):
            away = departures(problem, state.dynamics)[nodes]
            pull = away / (state.dynamics_variance * problem.node_variance[nodes, None, None])
            value -= np.sum(away * pull) / 2
            slope = whiteners.mT @ whiteners @ cross[..., :known] - pull
            gradient.append((self.axes.mT @ slope @ self.mixing.T).ravel())
        return float(value), np.concatenate(gradient)
