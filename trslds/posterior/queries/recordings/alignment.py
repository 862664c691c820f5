"""Whether the data pin each recording's frame down, so that a leaf means the same in all."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.model.units import Units
from trslds.posterior.alignment.modes import choose
from trslds.posterior.estimates import summarised
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.queries.states import state_summary
from trslds.posterior.recordings.members import Members
from trslds.posterior.results import dataset, listed, provenance
from trslds.posterior.snapshot import Snapshot, remembered
from trslds.search.aligning.frames import SAME_FRAME
from trslds.search.aligning.margin import CLEAR, margins
from trslds.search.aligning.windows import Path
from trslds.search.first_paths import own_components, own_path
from trslds.search.pilot import excerpt

# About the work of one search for a rival frame, for each latent dimension.
_A_SEARCH = 2_000_000


class Alignment(Reply):
    pinned: list[bool]
    """(recording): whether its states and leaves can be compared with the others'."""
    margin: Vector
    """(recording): the standard errors by which its frame beats the best other one, where no channel is shared."""
    frame_sd: Vector
    """(recording): the posterior spread of its frame, in standard deviations of x, where no channel is shared."""
    shared_channels: list[int]
    """(recording): its channels that another recording has too."""
    warning: str


def alignment_cost(snapshot: Snapshot, **_: Any) -> Cost:
    count = len(Members.of(snapshot.data).names)
    return Cost(
        4 * count + 1, len(probe_steps(snapshot)) + 5 * count + (count - 1) * snapshot.spec.latent_dim * _A_SEARCH
    )


@query(Alignment, alignment_cost, table=Rows(("recording",)))
def alignment(
    snapshot: Snapshot, *, seed: Index = 0, mode: Index | None = None, chains: OneOrMore | None = None
) -> xr.Dataset:
    """For combined recordings, whether each is `pinned` to the shared frame, and a `warning` if any is not.

    Without shared channels, a frame must beat its best rival by a clear `margin`, and vary little among the draws.
    """
    chosen = choose(snapshot, mode, chains)
    columns, warning = pinning(snapshot, chosen.chains, seed)
    variables = {name: ("recording", column) for name, column in columns.items()} | {"warning": warning}
    names = np.array(Members.of(snapshot.data).names)
    return dataset(snapshot, variables, {"recording": names}, provenance(snapshot, chosen))


@remembered
def pinning(snapshot: Snapshot, chains: tuple[int, ...], seed: int) -> tuple[dict[str, NDArray[Any]], str]:
    """The figures for each recording, and the warning, which the fit's verdict repeats."""
    members = Members.of(snapshot.data)
    holders = np.bincount(np.concatenate(members.channels))
    shared, sizes = np.array([np.sum(holders[own] > 1) for own in members.channels]), [*map(len, members.channels)]
    margin, spread = np.full((2, len(shared)), np.nan)
    pinned, advice = (
        (shared >= np.minimum(sizes, snapshot.spec.latent_dim)) | (len(shared) == 1),
        "more shared channels",
    )
    if len(shared) > 1 and not shared.any():
        margin, spread, reference = _measured(snapshot, chains, np.random.default_rng(seed))
        pinned = ((margin > CLEAR) | (np.arange(len(shared)) == reference)) & (spread**2 < 1 - SAME_FRAME)
        advice = "trial conditions to align by, more trials, or fewer latent dimensions"
    loose = [repr(name) for name, held in zip(members.names, pinned, strict=True) if not held]
    warning = loose and (
        f"The data do not pin down the frame of recording{'s' * (len(loose) > 1)} {listed(loose)}: a leaf there may "
        f"stand for another one elsewhere, so do not compare them. That needs {advice}."
    )
    return {"pinned": pinned, "margin": margin, "frame_sd": spread, "shared_channels": shared}, warning or ""


def _measured(snapshot: Snapshot, chains: tuple[int, ...], rng: np.random.Generator) -> tuple[Floats, Floats, int]:
    """Each recording's margin and spread, and the one that the margins refer to."""
    latent, counts = snapshot.spec.latent_dim, snapshot.family.counts
    trials, steps = excerpt(snapshot.store.trials, latent)
    recordings, units = trials.recordings, Units.of(trials, counts)
    assert recordings is not None
    x, C = state_summary(snapshot, chains, steps).x_mean, summarised(snapshot, chains, "mean", "C")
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
