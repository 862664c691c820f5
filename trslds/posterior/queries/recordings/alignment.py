"""Which recordings can be compared."""

from typing import Any

import numpy as np
import xarray as xr

from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.probe import probe_steps
from trslds.posterior.queries.arguments import Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Reply, Vector
from trslds.posterior.recordings.members import Members
from trslds.posterior.recordings.pinning import pinning
from trslds.posterior.results import dataset, provenance
from trslds.posterior.snapshot import Snapshot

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
    """(recording): its channels that hold data in another recording too."""
    warning: str


def alignment_cost(snapshot: Snapshot, **_: Any) -> Cost:
    count = len(Members.of(snapshot.data).names)
    return Cost(
        4 * count + 1, len(probe_steps(snapshot)) + 5 * count + (count - 1) * snapshot.spec.latent_dim * _A_SEARCH
    )


@query(Alignment, alignment_cost, table=Rows(("recording",)))
def alignment(snapshot: Snapshot, *, seed: Index = 0, chains: OneOrMore | None = None) -> xr.Dataset:
    """For combined recordings, whether each is `pinned` to the shared frame, and a `warning` if any is not.

    Without shared channels, a frame must beat its best rival by a clear `margin`, and vary little among the draws.
    """
    pool = pool_of(snapshot, chains)
    found = pinning(snapshot, pool, seed)
    columns = {
        name: ("recording", getattr(found, name)) for name in ("pinned", "margin", "frame_sd", "shared_channels")
    }
    coords = {"recording": np.array(found.names)}
    return dataset(snapshot, columns | {"warning": found.warning}, coords, provenance(snapshot, pool))
