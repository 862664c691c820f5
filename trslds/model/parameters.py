"""The model's parameters as they are stored and shown: in the user's units and the frame that all chains share.

x[0] ~ N(initial_mean, initial_cov)
logit[t] = R x[t-1] + r + W u[t] + V[:, z[t-1]]      one per gate; no V term at t = 1
z[t] ~ the tree's leaf probabilities at logit[t]
x[t] ~ N(x[t-1] + A[n] x[t-1] + b[n] + B[n] u[t], Q[z[t]])      n is the node of leaf z[t]; or Student's noise
y[t] ~ the emission family at signal[t] = C x[t] + d + F u[t]
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from trslds.arrays import Floats


class Variable(NamedTuple):
    """How a parameter is stored. The axis `none` has length zero, and stands for what a model lacks."""

    axes: tuple[str, ...]
    description: str


SHARED_VARIABLES = {
    "A": Variable(("node", "latent", "latent_from"), "dynamics: x[t] = x[t-1] + A x[t-1] + b + B u[t] + noise"),
    "b": Variable(("node", "latent"), "offset of the dynamics"),
    "B": Variable(("node", "latent", "input"), "weights of the inputs in the dynamics"),
    "Q": Variable(("leaf", "latent", "latent_from"), "covariance of the state noise"),
    "R": Variable(("gate", "latent"), "hyperplanes: logit[t] = R x[t-1] + r + W u[t] + V[:, z[t-1]]"),
    "r": Variable(("gate",), "offset of the logits"),
    "W": Variable(("gate", "input"), "weights of the inputs in the logits"),
    "V": Variable(("gate", "leaf"), "what the previous leaf adds to the logits"),
    "C": Variable(("channel", "latent"), "emissions: signal[t] = C x[t] + d + F u[t]"),
    "d": Variable(("channel",), "offset of the signal"),
    "F": Variable(("channel", "input"), "weights of the inputs in the signal"),
    "initial_mean": Variable(("latent",), "mean of a trial's first state"),
    "initial_cov": Variable(("latent", "latent_from"), "covariance of a trial's first state"),
}
# Single numbers that only some models have.
OPTIONAL_VARIABLES = {
    "state_freedom": Variable((), "degrees of freedom of the state's noise; Q is then its scale matrix"),
    "stickiness": Variable((), "the logit by which each gate favours the previous leaf's side, on average"),
}


class Parameters:
    """One draw, or many along leading axes: `SHARED_VARIABLES` and the emission family's own, as attributes.

    What a model lacks is zero (R in an SLDS, V unless sticky) or empty.
    """

    def __init__(self, **values: Floats) -> None:
        vars(self).update(values)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Floats: ...

    def as_dict(self) -> dict[str, Floats]:
        return dict(vars(self))

    def replace(self, **values: Floats) -> "Parameters":
        return Parameters(**vars(self) | values)

    def __getitem__(self, draws: object) -> "Parameters":
        """Index the leading axes of all."""
        return self.map(lambda values: values[draws])  # type: ignore[call-overload]

    def has(self, name: str) -> bool:
        """Whether the model has this optional variable."""
        return name in vars(self) and vars(self)[name].size > 0

    __iter__ = None  # or indexing would make it iterate over the draws

    def map(self, function: Callable[[Floats], Floats]) -> "Parameters":
        return Parameters(**{name: function(values) for name, values in vars(self).items()})
