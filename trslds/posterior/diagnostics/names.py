"""The quantities that `diagnostics` checks, as a reader would call them."""

import re

_WORDS = {
    "log_joint": "log density of data and model",
    "state_noise": "log determinant of the state noise",
    "divergence": "expansion of the flow",
    "emission_gain": "size of the loadings",
    "observation_noise": "log variance of the channels' noise",
    "channel_memory": "memory of the channels' noise",
    "channel_freedom": "log degrees of freedom of the channels",
    "state_freedom": "log degrees of freedom of the state",
    "dispersion": "log dispersion of the counts",
    "switch_rate": "rate of switching",
    "A": "effect of axis {1} on axis {0}",
    "b": "drift along axis {0}",
    "B": "effect of input {1} on axis {0}",
    "Q": "state noise, axis {0} with axis {1}",
    "occupancy": "share of the time",
    "stays": "steps that stay in it",
    "sharpness": "sharpness",
    "offset": "position",
    "normal": "tilt towards axis {0}",
    "W": "effect of input {0}",
}


def in_words(quantity: str) -> str:
    """As "leaf 0: drift along axis 1" for "b[leaf 0, 1]". A name that is not known stays as it is."""
    found = re.fullmatch(r"(\w+)(?:\[(\w+ \d+)((?:, \d+)*)\])?", quantity)
    if found is None or found[1] not in _WORDS:
        return quantity
    words = _WORDS[found[1]].format(*(found[3] or "").split(", ")[1:])
    return f"{found[2].replace('gate', 'boundary')}: {words}" if found[2] else words
