"""The priors: the options that set them, and the laws that follow for one model."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from trslds.arrays import Floats
from trslds.model import hyperpriors
from trslds.model.state import Scales, State
from trslds.model.tree import Tree
from trslds.numerics.distributions import normal_log_density
from trslds.options import Number, Options

Scale = Annotated[float, Field(ge=1e-12, le=1e12), Number]

# The scales of the paper's model, which suit noiseless simulations.
_FIXED = {
    "state_noise": 1e-4,
    "state_noise_weight": 1.0,
    "hyperplane_scale": 100.0,
    "stickiness": 0.0,
    "emission_scale": 2.0,
    "observation_noise": 1e-3,
    "observation_noise_weight": 1.0,
}
MOST_SWITCH_COST = 60.0


class Priors(Options):
    """The priors, on standardised data and inputs, so that they mean the same in any units."""

    dynamics_scale: Scale | None = None
    """Standard deviation of each entry of the root's dynamics. Learnt, unless given."""
    state_noise: Scale | None = None
    """Prior mean of each leaf's noise variance Q. Learnt, unless given."""
    state_noise_weight: Scale | None = None
    """The number of steps that the prior on Q is worth. Learnt with `state_noise`, or else 1, unless given."""
    hyperplane_scale: Scale | None = None
    """Standard deviation of each hyperplane's weights and offset. Learnt for each gate, unless given."""
    transition_scale: Scale = 4.0
    """Standard deviation of the logit that the previous leaf adds, and of every logit weight in an SLDS."""
    stickiness: Annotated[float, Field(ge=-100, le=100), Number] | None = None
    """The logit by which each gate favours the side of the previous leaf, on average. Learnt, unless given."""
    switch_cost: Annotated[float, Field(ge=0, le=MOST_SWITCH_COST), Number] = 0.0
    """The nats that each change of leaf costs in a sticky model, whatever the gates say. `dwell` sets it."""
    emission_scale: Scale | None = None
    """Standard deviation of each emission weight and offset. Learnt, unless given."""
    observation_noise: Scale | None = None
    """Prior mean of each Gaussian channel's noise variance. Learnt, unless given."""
    observation_noise_weight: Scale | None = None
    """The number of steps that the prior on the observation noise is worth. As for `state_noise_weight`."""
    dispersion: Scale = 5.0
    """Median of the log-normal prior on each negative binomial channel's dispersion."""
    initial_scale: Scale = 1.0
    """Standard deviation of a trial's first state."""

    def fixed(self) -> Self:
        """With the paper's model's values for the scales that are open."""
        return self.model_copy(update={name: value for name, value in _FIXED.items() if getattr(self, name) is None})


class Prior:
    """The law of the dynamics, Q and the gates. The emission family has that of its own parameters."""

    def __init__(
        self, priors: Priors, tree: Tree, lam: float, latent: int, inputs: int, *, recurrent: bool, markov: bool,
        student: bool,
    ) -> None:  # fmt: skip
        self.priors, self.tree, self.lam = priors, tree, lam
        self.latent, self.regressors = latent, latent + inputs + 1
        self.recurrent, self.markov, self.student = recurrent, markov, student
        self.gate_width = self.regressors + tree.n_leaves * markov
        # In an SLDS the weights on x stay at zero.
        self.free_weights = slice(0 if recurrent else latent, None)
        self._fixed_gate_variance = np.full((tree.n_gates, self.gate_width), priors.transition_scale**2)
        self.noise = hyperpriors.PooledNoise(latent, priors.state_noise, priors.state_noise_weight)
        self.learns_hyperplanes = recurrent and priors.hyperplane_scale is None
        self.learns_stickiness = markov and priors.stickiness is None
        self.learns_first_state = priors != priors.fixed() and priors.initial_scale == Priors().initial_scale

    def first_scales(self) -> Scales:
        priors = self.priors
        return Scales(
            (priors.dynamics_scale or 0.1) ** 2,
            self.lam,
            *self.noise.first(1e-4),
            np.full(self.tree.n_gates, (priors.hyperplane_scale or 100.0) ** 2),
            priors.stickiness or 0.0,
            hyperpriors.FIRST_DOF,
        )

    def node_variance(self, scales: Scales) -> Floats:
        """(node,): of each entry of a node's dynamics about its parent's."""
        return scales.dynamics_variance * float(scales.lam) ** self.tree.depths

    def noise_law(self, scales: Scales) -> tuple[float, Floats]:
        """The degrees of freedom and the (latent, latent) scatter matrix of each Q's inverse-Wishart law."""
        return self.noise.law(scales.noise_centre, scales.noise_weight)

    def gate_mean(self, scales: Scales) -> Floats:
        """(gate, weight)"""
        mean = np.zeros((self.tree.n_gates, self.gate_width))
        if self.markov:
            mean[:, self.regressors :] = scales.stickiness * self.tree.turns.T
        return mean

    def gate_variance(self, scales: Scales) -> Floats:
        """(gate, weight)"""
        variance, own = self._fixed_gate_variance.copy(), scales.hyperplane_variance[:, None]
        if self.recurrent:
            variance[:, : self.regressors] = own / (1 + own / hyperpriors.SHARPEST) if self.learns_hyperplanes else own
        return variance

    def gate_law(self, scales: Scales) -> Floats:
        """(gate, 2, weight): the means and the variances."""
        return np.concatenate([self.gate_mean(scales)[:, None], self.gate_variance(scales)[:, None]], 1)

    def log_density(self, state: State) -> float:
        """Up to a constant, where scales are learnt."""
        scales, free = state.scales, self.free_weights
        away, variance = state.gates - self.gate_mean(scales), self.gate_variance(scales)
        total = (
            normal_log_density(self.tree.departures(state.dynamics), self.node_variance(scales)[:, None, None])
            + self.noise.log_density(state.Q, scales.noise_centre, scales.noise_weight)
            + normal_log_density(away[:, free], variance[:, free])
        )
        if self.priors.dynamics_scale is None:
            total += hyperpriors.DYNAMICS.log_density(scales.dynamics_variance)
        if self.learns_hyperplanes:
            total += hyperpriors.HYPERPLANE.log_density(scales.hyperplane_variance)
            total += self.regressors * float(np.log(variance[:, 0] / scales.hyperplane_variance).sum()) / 2
        if self.learns_stickiness:
            total += normal_log_density(np.array(scales.stickiness), hyperpriors.STICKINESS_VARIANCE)
        return total + (hyperpriors.dof_log_density(scales.state_freedom) if self.student else 0.0)
