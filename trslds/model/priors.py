"""The priors: the options that set them, and the laws that follow for one model."""

from typing import Annotated

import numpy as np
from pydantic import Field

from trslds.arrays import Floats
from trslds.model.state import Scales, State
from trslds.model.tree import Tree
from trslds.numerics.distributions import inverse_gamma_log_density, inverse_wishart_log_density, normal_log_density
from trslds.options import Number, Options

Scale = Annotated[float, Field(ge=1e-12, le=1e12), Number]

# The inverse-gamma prior on the root's variance, where that is learnt.
VARIANCE_SHAPE, VARIANCE_SCALE = 2.0, 0.02


class Priors(Options):
    """The priors, on standardised data and inputs, so that they mean the same in any units."""

    dynamics_scale: Scale | None = None
    """Standard deviation of each entry of the root's dynamics. Learnt, unless given."""
    state_noise: Scale = 1e-4
    """Prior mean of each leaf's noise variance Q."""
    state_noise_weight: Scale = 1.0
    """The number of steps that the prior on Q is worth."""
    hyperplane_scale: Scale = 100.0
    """Standard deviation of each hyperplane's weights and offset."""
    transition_scale: Scale = 4.0
    """Standard deviation of the logit that the previous leaf adds, and of every logit weight in an SLDS."""
    emission_scale: Scale = 2.0
    """Standard deviation of each emission weight and offset."""
    observation_noise: Scale = 1e-3
    """Prior mean of each Gaussian channel's noise variance."""
    observation_noise_weight: Scale = 1.0
    """The number of steps that the prior on the observation noise is worth."""
    dispersion: Scale = 5.0
    """Median of the log-normal prior on each negative binomial channel's dispersion."""
    initial_scale: Scale = 1.0
    """Standard deviation of a trial's first state."""


class Prior:
    """The law of the dynamics, Q and the gates. The emission family has that of its own parameters."""

    def __init__(
        self, priors: Priors, tree: Tree, lam: float, latent: int, inputs: int, *, recurrent: bool, markov: bool
    ) -> None:
        self.priors, self.tree, self.lam = priors, tree, lam
        self.latent, self.regressors = latent, latent + inputs + 1
        self.recurrent, self.markov = recurrent, markov
        self.gate_width = self.regressors + tree.n_leaves * markov
        # In an SLDS the weights on x stay at zero.
        self.free_weights = slice(0 if recurrent else latent, None)

    def first_scales(self) -> Scales:
        return Scales((self.priors.dynamics_scale or 0.1) ** 2)

    def node_variance(self, scales: Scales) -> Floats:
        """(node,): of each entry of a node's dynamics about its parent's."""
        return scales.dynamics_variance * np.power(self.lam, self.tree.depths, dtype=np.float64)

    def noise_law(self, scales: Scales) -> tuple[float, Floats]:
        """The degrees of freedom and the (latent, latent) scatter matrix of each Q's inverse-Wishart law."""
        weight = self.priors.state_noise_weight
        return self.latent + 1 + weight, weight * self.priors.state_noise * np.eye(self.latent)

    def gate_variance(self, scales: Scales) -> Floats:
        """(gate, weight)"""
        variance = np.full((self.tree.n_gates, self.gate_width), self.priors.transition_scale**2)
        if self.recurrent:
            variance[:, : self.regressors] = self.priors.hyperplane_scale**2
        return variance

    def log_density(self, state: State) -> float:
        scales, free = state.scales, self.free_weights
        total = (
            normal_log_density(self.tree.departures(state.dynamics), self.node_variance(scales)[:, None, None])
            + inverse_wishart_log_density(state.Q, *self.noise_law(scales))
            + normal_log_density(state.gates[:, free], self.gate_variance(scales)[:, free])
        )
        if self.priors.dynamics_scale is None:
            total += inverse_gamma_log_density(scales.dynamics_variance, VARIANCE_SHAPE, VARIANCE_SCALE)
        return total
