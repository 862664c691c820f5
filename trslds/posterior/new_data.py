"""Data that a query is given beside those that were fitted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trslds.errors import InputError
from trslds.posterior.snapshot import Snapshot
from trslds.readers import as_trials
from trslds.trials import Trials


def new_trials(snapshot: Snapshot, new: Any, inputs: Any = None, lengths: ArrayLike | None = None) -> Trials:
    """Whatever `trslds.fit` takes, unless the fitted model cannot describe it."""
    data, trials = snapshot.data, as_trials(new, inputs, lengths)
    for field, kind, new, fitted in (
        ("new", "channel", trials.channel_names, data.channel_names),
        ("inputs", "input", trials.input_names, data.input_names),
    ):
        if len(new) != len(fitted):
            raise InputError(f"the new data have {len(new)} {kind}s, but the fit has {len(fitted)}", field)
        unnamed = tuple(map(str, range(len(new))))
        if new != fitted and unnamed not in (new, fitted):
            at = next(index for index in range(len(new)) if new[index] != fitted[index])
            raise InputError(f"{kind} {at} is {new[at]!r} in the new data, but {fitted[at]!r} in the fit", field)
    if trials.bin_width and data.bin_width and not np.isclose(trials.bin_width, data.bin_width, rtol=1e-3, atol=0):
        raise InputError(f"the new data have bins of {trials.bin_width:g} s, but the fit {data.bin_width:g} s", "new")
    snapshot.family.check(trials)
    return trials
