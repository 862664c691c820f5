"""Every unknown of the model, in standardised units and one chain's own latent frame."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trslds.arrays import Floats, Ints


class Scales(NamedTuple):
    """What the priors of the other unknowns depend on."""

    dynamics_variance: float  # τ², of each entry of the root's dynamics
    lam: float
    noise_centre: Floats  # (latent, latent): the prior mean of each Q
    noise_weight: float
    hyperplane_variance: Floats  # (gate,)
    stickiness: float  # the logit by which each gate favours the side of the previous leaf, on average
    state_freedom: float  # of the state's noise, where that is Student's


class State(NamedTuple):
    """Every linear map acts on the regressors [x, inputs, 1].

    The fields from `omega` on make the model conditionally Gaussian. Each sweep makes them anew, and none is stored.
    """

    x: Floats  # (latent, step)
    z: Ints  # (step,); the number of leaves at a trial's first step, which no leaf leads to
    dynamics: Floats  # (node, latent, regressor): [A, B, b]
    Q: Floats  # (leaf, latent, latent)
    gates: Floats  # (gate, regressor): [R, W, r], then V where choices depend on the previous leaf
    loadings: Floats  # (channel, regressor): [C, F, d]
    noise: Mapping[str, Floats]  # the emission family's own unknowns, such as S
    scales: Scales
    omega: Floats | None = None  # (gate, step): the gates' Pólya-gamma variables, zero off a step's way down the tree
    auxiliary: Any = None  # the emission family's counterpart
    tau: Floats | None = None  # (step,): the factors on Q⁻¹ that make Student's noise Gaussian; None stands for ones
    evidence: Any = None  # what y says of x, where the Hamiltonian move leaves that to the state block after it
