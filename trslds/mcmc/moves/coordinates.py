"""Unconstrained coordinates for the leaves' dynamics and noise, and their log posterior with x integrated out.

So are the learnt centres of the noise's priors. Each follows its noise closely, and would hold it to a slow walk.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.inference.kalman.marginal import smooth
from trslds.inference.problem import Problem
from trslds.inference.residuals import leaf_counts
from trslds.model.state import State
from trslds.numerics.compiled import kernel
from trslds.numerics.factors import factored


def block_sizes(problem: Problem) -> tuple[int, int, int]:
    """How many coordinates go to Q, to S and to the dynamics."""
    of_noise = problem.leaves * problem.latent * (problem.latent + 1) // 2
    of_channels = problem.trials.n_channels * bool(problem.emission.collapsed)
    return of_noise, of_channels, problem.leaves * problem.latent * problem.regressors


@kernel
def _triangles(packed: Floats, leaves: int, latent: int) -> Floats:
    """Each leaf's L."""
    triangles, at = np.zeros((leaves, latent, latent)), 0
    for leaf in range(leaves):
        for row in range(latent):
            for column in range(row + 1):
                triangles[leaf, row, column] = packed[at] if column < row else math.exp(packed[at])
                at += 1
            if not 0 < triangles[leaf, row, row] < math.inf:
                raise FloatingPointError("a leaf's noise is out of range")
    return triangles


@kernel
def _packed(triangles: Floats) -> Floats:
    leaves, latent, _ = triangles.shape
    packed, at = np.empty(leaves * latent * (latent + 1) // 2), 0
    for leaf in range(leaves):
        for row in range(latent):
            for column in range(row + 1):
                packed[at] = triangles[leaf, row, column] if column < row else math.log(triangles[leaf, row, row])
                at += 1
    return packed


@kernel
def _of_triangles(triangles: Floats, slopes: Floats, counts: Floats, dof: float) -> tuple[float, Floats]:
    """The inverse-Wishart prior with the Jacobian of L is L[i, i]^-(freedom + i) exp(-tr(scatter Q⁻¹) / 2). This gives
    the log of the first factor; and the whole gradient, from the `slopes` in L of all the terms in Q⁻¹."""
    leaves, latent, _ = triangles.shape
    value, gradient, at = 0.0, np.empty(leaves * latent * (latent + 1) // 2), 0
    for leaf in range(leaves):
        for row in range(latent):
            for column in range(row + 1):
                gradient[at], at = slopes[leaf, row, column], at + 1
            pivot = triangles[leaf, row, row]
            gradient[at - 1] = gradient[at - 1] * pivot - counts[leaf] - (dof + row)
            value -= (dof + row) * math.log(pivot)
    return value, gradient


class Coordinates:
    """Q = T L L' T' with L lower triangular and its diagonal in logs; log S; and dynamics that change by T Ξ U.

    T is each leaf's `axes` and U is `mixing`. Neither may depend on what the coordinates move.
    """

    def __init__(self, problem: Problem, state: State, axes: Floats, mixing: Floats) -> None:
        self.problem, self.state, self.axes, self.mixing = problem, state, axes, mixing
        of_noise, of_channels, of_dynamics = block_sizes(problem)
        self.cuts = [of_noise, of_noise + of_channels]
        self.counts, self.dof = leaf_counts(problem, state.z), problem.prior.noise_law(state.scales)[0]
        self.evidence = None if of_channels else problem.emission.evidence(state)
        nodes = problem.tree.leaf_nodes
        self.parents = state.dynamics[problem.tree.parent_nodes[nodes]] * (problem.leaves > 1)
        self.ties = 1 / problem.prior.node_variance(state.scales)[nodes, None, None]

        inverse = np.linalg.inv(axes)
        packed = _packed(factored(inverse @ state.Q @ inverse.mT).root)
        variances = state.noise[problem.emission.collapsed] if of_channels else np.empty(0)
        self.origin = np.concatenate([packed, np.log(variances), np.zeros(of_dynamics)])

    def state_at(self, position: Floats) -> tuple[State, Floats]:
        """The state, and each leaf's L."""
        state, (first, second) = self.state, self.cuts
        triangles = _triangles(position, *state.Q.shape[:2])
        roots, dynamics = self.axes @ triangles, state.dynamics.copy()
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
        centre = noise.draw_centre(rng, factored(state.Q).inverse.sum(0), len(state.Q), state.scales.noise_weight)
        state = state._replace(scales=state.scales._replace(noise_centre=centre))
        return state if self.evidence else self.problem.emission.with_centre(rng, state)

    def log_target(self, position: Floats) -> tuple[float, Floats]:
        """The log posterior density of the coordinates, and its gradient."""
        problem, emission, nodes = self.problem, self.problem.emission, self.problem.tree.leaf_nodes
        state, triangles = self.state_at(position)
        smoothed = smooth(problem, state, self.evidence or emission.evidence(state), not self.evidence)
        whiteners, maps, _ = smoothed.noise
        cross, precision = maps @ smoothed.moments, (whiteners.mT @ whiteners).sum(0)
        value, scatter = problem.prior.noise.without_centre(precision, len(maps), state.scales.noise_weight)
        # In the units of the standard noise, which `axes` then leads to from those of L.
        misfit, axes = cross @ maps.mT + whiteners @ scatter @ whiteners.mT, whiteners @ self.axes
        of_pivots, slope = _of_triangles(triangles, axes.mT @ misfit @ (axes @ triangles), self.counts, self.dof)
        value, gradient = value + smoothed.log_normaliser + of_pivots, [slope]

        if not self.evidence:
            of_data, slope = emission.collapsed_target(state, smoothed.mean, smoothed.covariance)
            of_noise, pull = emission.collapsed_prior(state)
            value += of_data + of_noise
            gradient.append(slope + pull)
        of_prior = (departures := state.dynamics.take(nodes, 0) - self.parents) * self.ties
        value -= float(np.vdot(departures, of_prior)) / 2
        slope = axes.mT @ cross[..., : problem.regressors] - self.axes.mT @ of_prior
        return float(value), np.concatenate([*gradient, (slope @ self.mixing.mT).ravel()])
