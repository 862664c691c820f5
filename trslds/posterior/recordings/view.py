"""One recording of a combined fit, as if it had been fitted alone with the whole fit's tree, labels and frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.recordings.members import Members
from trslds.posterior.snapshot import Snapshot
from trslds.store import DataSet, FitStore, Summary
from trslds.store.chunks import Values, select
from trslds.store.datasets import describe
from trslds.store.fits import Paths, Which
from trslds.store.layout import Layout
from trslds.store.objects import Memory


class _Store(FitStore):
    """For reading only. It holds the recording's data, and takes the draws from the whole store."""

    def __init__(self, whole: FitStore, recording: int) -> None:
        vars(self).update(vars(whole))
        members, own = Members.of(whole.data), whole.data.annotated_trials().recording(recording)
        if whole.data.recordings is not None and whole.data.recordings.kind == "separate":
            prefix = f"{members.names[recording]}/"
            own = replace(own, channel_names=tuple(name.removeprefix(prefix) for name in own.channel_names))
        self._whole, self.steps = whole, np.flatnonzero(members.of_trial.repeat(whole.data.lengths) == recording)
        self._places = {"trial": np.flatnonzero(members.of_trial == recording), "channel": members.channels[recording]}
        self._places["own_channel"] = np.arange(own.n_channels)
        self.data = DataSet(Memory(), describe(own), own)
        self.data.annotations.save(own.annotations)
        self.layout = Layout(self.data, whole.attributes)
        self.drift = whole.drift._replace(level=whole.drift.level[self._places["channel"]])

    def as_stored(self, names: Sequence[str], chains: Which, draws: Which) -> dict[str, Values]:
        found = self._whole.as_stored(names, chains, draws)
        for name in names:
            for axis, dimension in enumerate(self._whole.layout.variables[name].dimensions):
                if dimension in self._places:
                    found[name] = found[name].take(self._places[dimension], axis)
        return found

    def _among_all(self, steps: Which) -> Ints:
        return self.steps[select(steps, len(self.steps), "step")]

    def summary(self, chain: int, steps: Which = None) -> Summary:
        return self._whole.summary(chain, self._among_all(steps))

    def leaf_probability(self, chain: int, steps: Which = None) -> Floats:
        return self._whole.leaf_probability(chain, self._among_all(steps))

    def paths(self, chain: int, steps: Which = None) -> Paths:
        return self._whole.paths(chain, self._among_all(steps))


def snapshot_of_recording(whole: Snapshot, name: int | str) -> Snapshot:
    """By name, or else by its place among the recordings."""
    members = Members.of(whole.data)
    # A URL or a flag gives a place as text, too.
    places = {str(at): at for at in range(len(members.names))} if isinstance(name, str | int | np.integer) else {}
    places |= {str(known): at for at, known in enumerate(members.names) if isinstance(name, str)}
    if (recording := places.get(str(name))) is None:
        known = ", ".join(f"{known!r:.60}" for known in members.names[:20])
        raise InputError(f"there is no recording {name!r:.100}; this fit has {known}", "recording")
    if recording not in members.of_trial:
        raise InputError(f"no trial of recording {name!r} was fitted", "recording")
    store = _Store(whole.store, recording)
    return Snapshot(store, whole.counts, store.data.annotations.index(), members.names[recording], whole)
