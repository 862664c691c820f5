"""What a chain hands over for each draw that it keeps."""

from typing import NamedTuple

from trslds.arrays import Floats, Ints
from trslds.model.parameters import Parameters


class Draw(NamedTuple):
    """Steps lie end to end, as in `Trials`. No leaf leads to a trial's first step, so it repeats the second's."""

    parameters: Parameters
    x: Floats  # (step, latent), in the shared frame
    z: Ints  # (step,)
    log_joint: float
    occupancy: Floats  # (leaf,): each leaf's share of the transitions
    transitions: Floats  # (leaf, leaf): how often the row's leaf was followed by the column's
