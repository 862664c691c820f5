"""Joining steps into wider bins."""

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array

# Steps worked out from rounded times are no more exact than this.
_TOLERANCE = 2e-3
_VALUES_AT_ONCE = 1 << 20


def plan(step: float | None, options: ReadOptions) -> tuple[int, float | None]:
    """How many stored steps make a bin, and the bin's width in seconds."""
    width, factor = options.bin_width, options.rebin
    if step is None and width is not None and factor is None:
        raise InputError(
            f"the stored steps have no known width, so cannot be brought to {width:g} s. Give `sample_rate`: 1000 if "
            f"they are 1 ms steps to be joined, or {1 / width:.9g} if each is {width:g} s already. If the "
            "numbers are spike times, give `kind`",
            "sample_rate",
        )
    if width is None and factor is None:
        options.refuse("rebin_by", "steps that neither `rebin` nor `bin_width` joins")
    if step is None or width is None:
        return factor or 1, width if step is None else step * (factor or 1)
    whole = factor or max(round(width / step), 1)
    if abs(whole * step / width - 1) > _TOLERANCE:
        raise InputError(
            f"`bin_width` is {width:g} s, but the stored steps are {step:g} s, and {whole} of them make "
            f"{whole * step:g} s; give a whole multiple, or `rebin` alone, or correct the file with `sample_rate`",
            "bin_width",
        )
    return whole, width


def rebinned(trial: Array, factor: int, summed: bool) -> Floats:
    """A sum that lacks a step is missing, since it would be too low. A mean is of the steps that are there."""
    result = np.empty((len(trial) // factor, trial.shape[1]))
    at_once = max(_VALUES_AT_ONCE // (factor * trial.shape[1]), 1)
    for at in range(0, len(result), at_once):
        out = result[at : at + at_once]
        block = trial[at * factor : (at + len(out)) * factor].reshape(len(out), factor, -1)
        with np.errstate(invalid="ignore", over="ignore"):
            if summed:
                out[:] = block.sum(1, np.float64)
            else:
                known = ~np.isnan(block)
                out[:] = block.sum(1, np.float64, where=known) / known.sum(1)
        # Opposite infinities would cancel to NaN and pass for a missing value.
        out[np.isinf(block).any(1)] = np.inf
    return result
