"""The fixed points, cycles and slow sets of the whole flow."""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from trslds.options import Number
from trslds.posterior.attractors.features import CURVE_POINTS, LONG_RUNS
from trslds.posterior.attractors.pooling import MOST_CHAINS, long_run, pooled_features
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.inputs import held_input
from trslds.posterior.queries.arguments import AnyVector, OneOrMore
from trslds.posterior.queries.costs import Cost, read_draws, simulated_step
from trslds.posterior.queries.declaration import Rows, query
from trslds.posterior.queries.replies import Matrix, Reply, Vector
from trslds.posterior.results import dataset, listed, provenance, time_unit
from trslds.posterior.snapshot import Snapshot


class Attractors(Reply):
    kind: list[str]
    """(feature): "stable point", "saddle", "unstable point", "cycle", "slow line" or "slow ring"."""
    support: Vector
    """(feature): the share of the chains whose flow has it."""
    period: Vector
    """(feature): of a cycle, or of the rotation about a fixed point, in `attrs.time_unit`."""
    x: Matrix
    """(feature, latent): a fixed point, or the centre of a curve."""
    summary: str


def _cost(snapshot: Snapshot, **_: Any) -> Cost:
    work = min(len(snapshot.drawn), MOST_CHAINS) * LONG_RUNS * long_run(snapshot) * simulated_step(snapshot) // 4
    return Cost(2 * CURVE_POINTS * snapshot.spec.latent_dim, read_draws(snapshot) + work, "chains")


@query(Attractors, _cost, table=Rows(("feature",)))
def attractors(
    snapshot: Snapshot,
    *,
    min_support: Annotated[float, Field(ge=0, le=1), Number] = 0.5,
    inputs: AnyVector | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """The features of the whole flow: fixed points, cycles, and slow lines or rings, each with its `support`.

    `curve` (feature, point, latent) traces a cycle, a line or a ring.

    Args:
        min_support: Features that a smaller share of the chains have are left out.
        inputs: The value at which each input is held. Its mean, unless given.
    """
    pool, (step, unit) = pool_of(snapshot, chains), time_unit(snapshot)
    found = [each for each in pooled_features(snapshot, pool, held_input(snapshot, inputs)) if each[1] >= min_support]
    curves = np.reshape([feature.curve for feature, _ in found], (len(found), CURVE_POINTS, snapshot.spec.latent_dim))
    kinds, periods = [feature.kind for feature, _ in found], step * np.array([feature.period for feature, _ in found])
    words = [
        f"a{'n' * kind.startswith('u')} {kind}" + f" with a period of {period:.3g} {unit}" * bool(period > 0)
        for kind, period in zip(kinds, periods, strict=True)
    ]
    variables = {
        "kind": ("feature", np.array(kinds, np.str_)),
        # As for a node, one chain shows no support.
        "support": ("feature", np.array([share if len(pool.independent) > 1 else np.nan for _, share in found])),
        "period": ("feature", periods),
        "x": (("feature", "latent"), curves.mean(1)),
        "curve": (("feature", "point", "latent"), curves),
        "summary": f"The flow has {listed(words)}." if words else "No feature of the flow was found by enough chains.",
    }
    return dataset(snapshot, variables, {}, provenance(snapshot, pool) | {"time_unit": unit})
