"""The kinds of argument that queries share. Once checked, all are plain JSON values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field

from trslds.model.emissions import all_variables
from trslds.model.parameters import OPTIONAL_VARIABLES, SHARED_VARIABLES
from trslds.options import Number, Options
from trslds.spec import MAX_LATENT_DIM

MAX_STEPS = 1_000_000


def _listed(value: Any) -> Any:
    """Take one index for a list of one, and NumPy's values for Python's."""
    value = _plain(value)
    return [value] if isinstance(value, int) else list(value) if isinstance(value, range) else value


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


Index = Annotated[int, Field(ge=0, lt=2**63), Number]
Indices = Annotated[list[Index], Field(min_length=1), BeforeValidator(_listed)]
Steps = Annotated[int, Field(ge=1, le=MAX_STEPS), Number]
Horizon = Annotated[int, Field(ge=1, le=2000), Number]
Level = Annotated[float, Field(gt=0, lt=1), Number]
Value = Annotated[float, Field(ge=-1e150, le=1e150), Number]
Vector = Annotated[list[Value], BeforeValidator(_plain)]
Inputs = Annotated[list[list[list[Value]]] | list[list[Value]] | Literal["mean"], BeforeValidator(_plain)]
Coordinate = Annotated[float, Field(ge=-1e6, le=1e6), Number]
Point = Annotated[list[Coordinate], Field(max_length=MAX_LATENT_DIM), BeforeValidator(_plain)]
Points = Annotated[list[list[Coordinate]], Field(min_length=1), BeforeValidator(_plain)]
Estimate = Literal["mean", "densest"]

if TYPE_CHECKING:
    DrawName = str
else:
    DrawName = Literal[
        *SHARED_VARIABLES,
        *OPTIONAL_VARIABLES,
        *all_variables(),
        "log_joint",
        "occupancy",
        "transitions",
        "x_last",
        "z_last",
        "x",
        "z",
    ]


class CheckedAs(NamedTuple):
    """Marks a type that callers may give, and names the narrower one that it is checked as and turned into."""

    kind: Any


OneOrMore = Annotated[int | Sequence[int], CheckedAs(Indices)]
AnyInputs = Annotated[ArrayLike | Literal["mean"], CheckedAs(Inputs)]
AnyPoint = Annotated[ArrayLike, CheckedAs(Point)]
AnyPoints = Annotated[ArrayLike, CheckedAs(Points)]
AnyVector = Annotated[ArrayLike, CheckedAs(Vector)]

# For arguments that mean the same in every query, unless its docstring says otherwise.
USUAL_DESCRIPTIONS = {
    "chains": "Pool these chains only, under the tree that is central among them.",
    "trials": "These trials only.",
    "recording": "Of combined recordings, this one alone, by its name or its place from 0.",
    "depth": "0 is the root. The leaves, unless given.",
    "estimate": "The posterior mean, or the central chain's draw with the highest log joint.",
    "level": "The probability in each interval.",
    "padded": "Pad short trials to the longest. Otherwise the recorded steps lie end to end, on the one axis `step`.",
    "seed": "The same seed gives the same answer.",
}


class ChainsQuery(Options):
    chains: Indices | None = None
