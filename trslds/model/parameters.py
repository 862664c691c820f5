"""The model's parameters as they are stored and shown: in the user's units and the frame that all chains share.

    x[0] ~ N(initial_mean, initial_cov)
    logit[t] = R x[t-1] + r + W u[t] + V[:, z[t-1]]      one per gate; no V term at t = 1
    z[t] ~ the tree's leaf probabilities at logit[t]
    x[t] ~ N(x[t-1] + A[n] x[t-1] + b[n] + B[n] u[t], Q[z[t]])      n is the node of leaf z[t]
    signal[t] = C x[t] + d + F u[t]

y[t] is N(signal, S) for the Gaussian families, has success probability sigmoid(signal) for Bernoulli and binomial,
and has mean m = exp(signal) and variance m + m² / dispersion for the negative binomial.
"""

from typing import NamedTuple

from trslds.arrays import Floats
from trslds.spec import Family


class Parameters(NamedTuple):
    """One draw, or many along leading axes. What a model lacks is zero (R in an SLDS, V unless sticky) or empty."""

    A: Floats  # (node, latent, latent)
    b: Floats  # (node, latent)
    B: Floats  # (node, latent, input)
    Q: Floats  # (leaf, latent, latent)
    R: Floats  # (gate, latent)
    r: Floats  # (gate,)
    W: Floats  # (gate, input)
    V: Floats  # (gate, leaf)
    C: Floats  # (channel, latent)
    d: Floats  # (channel,)
    F: Floats  # (channel, input)
    S: Floats  # (channel,) variances, (channel, channel) for a full covariance, empty for counts
    dispersion: Floats  # (channel,) for the negative binomial, else empty
    initial_mean: Floats  # (latent,)
    initial_cov: Floats  # (latent, latent)


def parameter_dimensions(family: Family) -> dict[str, tuple[str, ...]]:
    """The names of each parameter's axes. The axis `none` has length zero."""
    noise = {"gaussian": ("channel",), "gaussian_full": ("channel", "channel_from")}
    return {
        "A": ("node", "latent", "latent_from"),
        "b": ("node", "latent"),
        "B": ("node", "latent", "input"),
        "Q": ("leaf", "latent", "latent_from"),
        "R": ("gate", "latent"),
        "r": ("gate",),
        "W": ("gate", "input"),
        "V": ("gate", "leaf"),
        "C": ("channel", "latent"),
        "d": ("channel",),
        "F": ("channel", "input"),
        "S": noise.get(family, ("none",)),
        "dispersion": ("channel",) if family == "negative_binomial" else ("none",),
        "initial_mean": ("latent",),
        "initial_cov": ("latent", "latent_from"),
    }
