"""Unconstrained coordinates for the leaves' dynamics and noise, and their log posterior with x integrated out.

So are the learnt centres of the noise's priors. Each follows its noise closely, and would hold it to a slow walk.
"""

import numpy as np

from trslds.arrays import Floats
from trslds.model.state import State
from trslds.sampler.dynamics import leaf_counts, residual_maps
from trslds.sampler.moves.marginal import smooth
from trslds.sampler.problem import Problem


def block_sizes(problem: Problem) -> tuple[int, int, int]:
    """How many coordinates go to Q, to S and to the dynamics."""
    of_noise = problem.leaves * problem.latent * (problem.latent + 1) // 2
    of_channels = problem.trials.n_channels * bool(problem.emission.collapsed)
    return of_noise, of_channels, problem.leaves * problem.latent * problem.regressors


class Coordinates:
    """Q = T L L' T' with L lower triangular and its diagonal in logs; log S; and dynamics that change by T Ξ U.

    T is each leaf's `axes` and U is `mixing`. Neither may depend on what the coordinates move.
    """

    def __init__(self, problem: Problem, state: State, axes: Floats, mixing: Floats) -> None:
        self.problem, self.state, self.axes, self.mixing = problem, state, axes, mixing
        of_noise, of_channels, of_dynamics = block_sizes(problem)
        self.cuts = [of_noise, of_noise + of_channels]
        self.rows, self.columns = np.tril_indices(problem.latent)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.counts = leaf_counts(problem, state.z)
        self.evidence = None if of_channels else problem.emission.evidence(state)

        inverse = np.linalg.inv(axes)
        packed = np.linalg.cholesky(inverse @ state.Q @ inverse.mT)[:, self.rows, self.columns]
        packed[:, self.diagonal] = np.log(packed[:, self.diagonal])
        variances = state.noise[problem.emission.collapsed] if of_channels else np.empty(0)
        self.origin = np.concatenate([packed.ravel(), np.log(variances), np.zeros(of_dynamics)])

    def state_at(self, position: Floats) -> tuple[State, Floats]:
        """The state, and each leaf's L."""
        state, (first, second) = self.state, self.cuts
        packed, triangles = position[:first].reshape(len(self.axes), -1).copy(), np.zeros_like(state.Q)
        packed[:, self.diagonal] = np.exp(packed[:, self.diagonal])
        triangles[:, self.rows, self.columns] = packed
        roots, dynamics = self.axes @ triangles, state.dynamics.copy()
        if second < len(position):
            change = position[second:].reshape(*self.axes.shape[:2], -1)
            dynamics[self.problem.tree.leaf_nodes] += self.axes @ change @ self.mixing
        if second > first:
            state = state._replace(
                noise={**state.noise, self.problem.emission.collapsed: np.exp(position[first:second])}
            )
        return state._replace(Q=roots @ roots.mT, dynamics=dynamics), triangles

    def landed(self, rng: np.random.Generator, position: Floats) -> State:
        """The state, with the centres drawn back in."""
        state, noise = self.state_at(position)[0], self.problem.prior.noise
        centre = noise.draw_centre(rng, np.linalg.inv(state.Q).sum(0), len(state.Q), state.scales.noise_weight)
        state = state._replace(scales=state.scales._replace(noise_centre=centre))
        return state if self.evidence else self.problem.emission.with_centre(rng, state)

    def log_target(self, position: Floats) -> tuple[float, Floats]:
        """The log posterior density of the coordinates, and its gradient."""
        problem, emission, nodes = self.problem, self.problem.emission, self.problem.tree.leaf_nodes
        state, triangles = self.state_at(position)
        smoothed = smooth(problem, state, self.evidence or emission.evidence(state), not self.evidence)
        width, freedom = problem.regressors, problem.prior.noise_law(state.scales)[0]
        maps, whiteners = residual_maps(problem, state.dynamics), np.linalg.inv(self.axes @ triangles)
        cross, counts = maps @ smoothed.moments, self.counts

        # The inverse-Wishart prior with the Jacobian of L is L[i, i]^-(freedom + i) exp(-tr(scatter Q⁻¹) / 2).
        pivots, powers = np.diagonal(triangles, 0, 1, 2), freedom + np.arange(problem.latent)
        precisions = whiteners.mT @ whiteners
        value, scatter = problem.prior.noise.without_centre(precisions.sum(0), len(counts), state.scales.noise_weight)
        value += smoothed.log_mass - np.sum(powers * np.log(pivots))
        misfit = whiteners @ (cross @ maps.mT + scatter) @ whiteners.mT
        slope = ((whiteners @ self.axes).mT @ misfit)[:, self.rows, self.columns]
        slope[:, self.diagonal] = slope[:, self.diagonal] * pivots - counts[:, None] - powers
        gradient = [slope.ravel()]

        if not self.evidence:
            of_data, slope = emission.collapsed_target(state, smoothed.mean, smoothed.covariance)
            of_noise, pull = emission.collapsed_prior(state)
            value += of_data + of_noise
            gradient.append(slope + pull)
        if self.cuts[1] < len(position):
            departures = problem.tree.departures(state.dynamics)[nodes]
            of_prior = departures / problem.prior.node_variance(state.scales)[nodes, None, None]
            value -= np.sum(departures * of_prior) / 2
            slope = precisions @ cross[..., :width] - of_prior
            gradient.append((self.axes.mT @ slope @ self.mixing.mT).ravel())
        return float(value), np.concatenate(gradient)
