"""Recordings that were joined end to end. The jump between two is no dynamics, so each is a trial."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trslds.readers.faults import used
from trslds.readers.recording import Recording


def broken_at(recording: Recording, firsts: Iterable[float], what: str) -> Recording:
    """The recording's one trial, with a new one at each of these steps. `what` is how the file marks them."""
    (whole,) = recording.trials
    if not (cuts := sorted({int(first) for first in firsts if 1 <= first < len(whole)})):
        return recording
    start = 0 if recording.starts is None else recording.starts[0]
    return replace(
        recording,
        trials=np.split(whole, cuts),
        starts=start + np.array([0.0, *cuts]) * (recording.step or 1),
        clocked=recording.timed,
        notes=[*recording.notes, used(what, f"{len(cuts)} break{'s' * (len(cuts) > 1)} between trials")],
    )
