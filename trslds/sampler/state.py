"""A chain's position, in standardised units and the chain's own latent frame."""

from typing import NamedTuple

from trslds.arrays import Floats, Ints


class State(NamedTuple):
    """Every linear map acts on the regressors [x, inputs, 1]. Pólya-gamma variables are redrawn, so none is kept."""

    x: Floats  # (latent, step)
    z: Ints  # (step,); the number of leaves at a trial's first step, which no leaf leads to
    dynamics: Floats  # (node, latent, regressor): [A, B, b]
    dynamics_variance: float  # prior variance of the root's entries
    noise: Floats  # (leaf, latent, latent): Q
    gates: Floats  # (gate, regressor): [R, W, r], then V where choices depend on the previous leaf
    loadings: Floats  # (channel, regressor): [C, F, d]
    spread: Floats  # the emission family's own parameter: S, the dispersions, or nothing
