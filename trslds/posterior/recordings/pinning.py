"""Whether the data pin each recording's frame down, so that a leaf means the same in all."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model.units import Units
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.estimates import summarised
from trslds.posterior.queries.states import state_summary
from trslds.posterior.recordings.members import Members
from trslds.posterior.recordings.sharing import by_shared_data
from trslds.posterior.results import listed
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.search.aligning.frames import SAME_FRAME
from trslds.search.aligning.margin import CLEAR, margins
from trslds.search.aligning.windows import Path
from trslds.search.first_paths import own_components, own_path
from trslds.search.pilot import excerpt


class Pinning(NamedTuple):
    names: tuple[int | str, ...]
    pinned: Bools  # (recording,), as are the next three
    margin: Floats
    frame_sd: Floats
    shared_channels: Ints
    remedy: str

    def only(self, recording: int) -> "Pinning":
        own = slice(recording, recording + 1)
        figures = self.pinned[own], self.margin[own], self.frame_sd[own], self.shared_channels[own]
        return Pinning(self.names[own], *figures, self.remedy)

    @property
    def doubt(self) -> str:
        """Empty if all are pinned, as are `advice` and `warning`."""
        if not (loose := [repr(self.names[at]) for at in np.flatnonzero(~self.pinned)]):
            return ""
        return (
            f"The data do not pin down the frame of recording{'s' * (len(loose) > 1)} {listed(loose)}: a leaf there "
            "may stand for another one elsewhere, so do not compare them."
        )

    @property
    def advice(self) -> str:
        return self.doubt and f"To compare the recordings, fit again with {self.remedy}."

    @property
    def warning(self) -> str:
        return f"{self.doubt} {self.advice}".strip()


@remembered
def pinning(snapshot: Snapshot, pool: Pool, seed: int) -> Pinning:
    if snapshot.recording is not None:
        whole = pinning(snapshot.whole, pool, seed)
        return whole.only(whole.names.index(snapshot.recording))
    members = Members.of(snapshot.data)
    count, stored = len(members.names), snapshot.data.recordings
    shared = np.zeros(count, np.int64)
    if count == 1 or stored is None or stored.kind == "by_name":
        pinned, shared = (np.ones(1, bool), shared) if count == 1 else by_shared_data(snapshot, pool)
        margin, spread = np.full((2, count), np.nan)
        return Pinning(members.names, pinned, margin, spread, shared, "more shared channels or fewer latent dimensions")
    margin, spread, reference = _measured(snapshot, pool, np.random.default_rng(seed))
    pinned = ((margin > CLEAR) | (np.arange(len(shared)) == reference)) & (spread**2 < 1 - SAME_FRAME)
    remedy, recordings = "more trials or fewer latent dimensions", snapshot.store.trials.recordings
    if recordings is not None and recordings.anchors is None:
        remedy = "trial conditions to align by, more trials, or fewer latent dimensions"
    return Pinning(members.names, pinned, margin, spread, shared, remedy)


def mixed_frames(snapshot: Snapshot, pool: Pool) -> str:
    """A warning for any result that takes all the recordings together, unless all are pinned."""
    return "" if snapshot.data.recordings is None else pinning(snapshot, pool, 0).doubt


def _measured(snapshot: Snapshot, pool: Pool, rng: np.random.Generator) -> tuple[Floats, Floats, int]:
    """Each recording's margin and spread, and the one that the margins refer to."""
    latent, counts = snapshot.spec.latent_dim, snapshot.family.counts
    trials, steps = excerpt(snapshot.store.detrended())
    recordings, units = trials.recordings, Units.of(trials, counts)
    assert recordings is not None
    x, C = state_summary(snapshot, pool, steps).x_mean, summarised(snapshot, pool, "mean", "C")
    (margin, spread), paths = np.full((2, len(recordings.names)), np.nan), {}
    for at, (own_steps, channels, _) in enumerate(recordings.blocks()):
        if not len(own_steps):
            continue
        own, scale = (trials.recording(at), units.part(channels), counts, latent), units.channels.scale[channels, None]
        # The fit has bent x towards the shared dynamics. What the recording's own channels show of it favours no frame.
        shown = np.vstack([own_components(*own), own_path(rng, *own), np.ones(len(own_steps))]).T
        anchors = None if recordings.anchors is None else recordings.anchors[own_steps]
        inputs = units.inputs.apply(own[0].input_values).T
        paths[at] = Path((shown @ np.linalg.lstsq(shown, x[own_steps])[0]).T, inputs, own[0].lengths, anchors)
        changes = np.linalg.pinv(C.point[channels] / scale) @ ((C.draws[:, channels] - C.point[channels]) / scale)
        spread[at] = np.sqrt(np.mean(changes**2) * latent)
    reference = paths.pop(recordings.reference)
    margin[[*paths]] = [*margins(rng, reference, [*paths.values()])]
    return margin, spread, recordings.reference
