"""What a chain hands over for each draw that it keeps."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters

# The Metropolis proposals whose acceptance a new store records.
PROPOSALS = (
    "frame",
    "hyperplane_stretch",
    "hyperplane_walk",
    "emission",
    "hamiltonian",
    "switch",
    "loadings",
    "path",
)
OF_RECORDINGS = "recording_frame"  # one more, where recordings share no channel


class Draw(NamedTuple):
    """Steps lie end to end, as in `Trials`. No leaf leads to a trial's first step, so it repeats the second's."""

    parameters: Parameters
    x: Floats  # (step, latent), in the shared frame
    z: Ints  # (step,)
    log_joint: float
    occupancy: Floats  # (leaf,): each leaf's share of the transitions
    transitions: Floats  # (leaf, leaf): how often the row's leaf was followed by the column's
    acceptance: Mapping[str, float] = MappingProxyType({})  # the share accepted, of those `PROPOSALS` that were made
    divergent: bool = False  # whether the Hamiltonian trajectory diverged
    ends: Mapping[str, Floats] = MappingProxyType({})  # what else a forecast needs to know of each trial's end
    log_likelihood: float = math.nan  # of the standardised data, with x and z integrated out; few draws have it
