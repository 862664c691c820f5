"""Data that a query is given beside those that were fitted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trslds.errors import InputError
from trslds.posterior.recordings.placing import placed_by_name
from trslds.posterior.snapshot import Snapshot
from trslds.readers import as_trials
from trslds.trials import Trials


def new_trials(snapshot: Snapshot, new: Any, inputs: Any = None, lengths: ArrayLike | None = None) -> Trials:
    """Whatever `trslds.fit` takes, unless the fitted model cannot describe it."""
    data, trials = snapshot.data, as_trials(new, inputs, lengths)
    placed = _matched(snapshot, trials)
    for field, kind, new, fitted in (
        ("new", "channel", placed.channel_names, data.channel_names),
        ("inputs", "input", trials.input_names, data.input_names),
    ):
        if len(new) != len(fitted):
            raise InputError(f"the new data have {len(new)} {kind}s, but the fit has {len(fitted)}", field)
        if new != fitted and not (_unnamed(new) or _unnamed(fitted)):
            at = next(index for index in range(len(new)) if new[index] != fitted[index])
            raise InputError(f"{kind} {at} is {new[at]!r} in the new data, but {fitted[at]!r} in the fit", field)
    if trials.bin_width and data.bin_width and not np.isclose(trials.bin_width, data.bin_width, rtol=1e-3, atol=0):
        raise InputError(f"the new data have bins of {trials.bin_width:g} s, but the fit {data.bin_width:g} s", "new")
    snapshot.family.check(trials)
    return placed


def _matched(snapshot: Snapshot, trials: Trials) -> Trials:
    """A combined fit takes any of its channels by name, in any order."""
    own, fitted, is_whole = trials.channel_names, snapshot.data.channel_names, snapshot.data.recordings is not None
    if not (is_whole or snapshot.recording is not None) or own == fitted or _unnamed(own):
        return trials
    if is_whole and (unknown := {*own} - {*fitted}):
        advice = "ask one `recording` of it, or use `transfer` for new channels"
        raise InputError(f"the fit has no channel {min(unknown)!r:.80}; {advice}", "new")
    return placed_by_name(trials, fitted) if len({*own} & {*fitted}) == len(own) else trials


def _unnamed(names: tuple[str, ...]) -> bool:
    return names == tuple(map(str, range(len(names))))
