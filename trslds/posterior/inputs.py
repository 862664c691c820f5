"""The inputs under which the model is run forward."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.posterior.snapshot import Snapshot, remembered


@remembered
def mean_input(snapshot: Snapshot) -> Floats:
    """(input,), over the fitted steps."""
    return np.asarray(snapshot.data.input_values().mean(0)) if snapshot.data.n_inputs else np.empty(0)


def input_schedule(snapshot: Snapshot, given: Any, trials: int, steps: int) -> Floats:
    """(trial, step, input) from a query's `inputs`."""
    shape = (trials, steps, snapshot.data.n_inputs)
    if given == "mean" or (given is None and not shape[2]):
        return np.broadcast_to(mean_input(snapshot), shape)
    if not shape[2]:
        raise InputError("inputs were given, but the model was fitted without any", "inputs")
    rule = f'give (trial, step, input) = {shape}, (step, input) = {shape[1:]} for all trials, or "mean"'
    if given is None:
        raise InputError(f"the model has inputs, so it needs their future values: {rule}", "inputs")
    try:
        values = np.array(given, np.float64)
    except ValueError:
        raise InputError(f"inputs has rows of different lengths: {rule}", "inputs") from None
    if values.shape not in (shape, shape[1:]):
        raise InputError(f"inputs has shape {values.shape}: {rule}", "inputs")
    return np.broadcast_to(values, shape)


def held_input(snapshot: Snapshot, inputs: ArrayLike | None) -> Floats:
    """(input,): the values that were given, or else the means."""
    if inputs is not None and np.size(inputs) != snapshot.data.n_inputs:
        raise InputError(f"inputs has {np.size(inputs)} values, but this fit needs {snapshot.data.n_inputs}", "inputs")
    return mean_input(snapshot) if inputs is None else np.array(inputs, np.float64)
