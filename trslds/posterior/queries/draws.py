"""The draws themselves, one variable at a time or all together for ArviZ."""

from collections.abc import Sequence
from importlib import import_module, metadata
from math import prod
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.options import Number
from trslds.posterior.consensus.pool import aligned, named_chains, pool_of
from trslds.posterior.queries.arguments import DrawName, Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Reply
from trslds.posterior.results import dataset
from trslds.posterior.snapshot import Snapshot
from trslds.store.chunks import Array
from trslds.version import __version__


class Draws(Reply):
    """The variable comes under its own name, as (chain, draw, ...)."""

    draw_count: list[int]
    """(chain): a chain with fewer draws than the others is padded."""


def _array(snapshot: Snapshot, name: str) -> Array:
    if name not in (variables := snapshot.store.layout.variables):
        raise InputError(f"this fit's model has no variable {name!r}", "name")
    return variables[name]


def _cost(
    snapshot: Snapshot, name: str, start: int, stop: int | None, thin: int, chains: list[int] | None, **_: Any
) -> Cost:
    rows = len(range(max(snapshot.counts))[start:stop:thin])
    values = len(chains or snapshot.counts) * rows * prod(_array(snapshot, name).row_shape)
    return Cost(values, values, "thin")


@query(Draws, _cost)
def draws(
    snapshot: Snapshot,
    name: DrawName,
    *,
    start: Index = 0,
    stop: Index | None = None,
    thin: Annotated[int, Field(ge=1, lt=2**31), Number] = 1,
    aligned: bool = True,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """One variable by (chain, draw, ...), with leaves matched. All chains, unless told, even those not `pooled`.

    A chain with fewer draws than the others is padded with NaN, or -1 for labels. One that is `partly_matched` nests
    its leaves otherwise than the central tree, so some of its inner nodes and gates have no counterpart there.

    Args:
        name: The variable.
        start: The first draw.
        stop: The draw to stop before.
        thin: Keep one draw in this many.
        aligned: Name each chain's leaves as the central tree's. Otherwise the draws come as stored, with `parents`.
    """
    named = named_chains(snapshot, chains)
    counts = np.array(snapshot.counts)[list(named)]
    most = int(counts.max())
    if stop is not None and stop <= start:
        raise InputError(f"stop ({stop}) must be above start ({start})", "stop")
    if start >= most:
        raise InputError(f"start is {start}, but these chains have at most {most} draws", "start")
    rows = np.arange(start, min(stop or most, most), thin)
    variables: dict[str, Any] = {
        name: (
            _array(snapshot, name).dimensions,
            _stacked(snapshot, name, named, rows, aligned),
        ),
        "draw_count": ("chain", counts),
    }
    pool = pool_of(snapshot)
    variables["pooled"] = "chain", [chain in pool.chains for chain in named]
    if aligned:
        variables["partly_matched"] = "chain", [pool.members[chain].naming.kind == "partial" for chain in named]
    else:
        variables["parents"] = ("chain", "node"), [pool.members[chain].tree.parents for chain in named]
    return dataset(snapshot, variables, {"chain": np.array(named), "draw": rows}, {})


def _stacked(snapshot: Snapshot, name: str, chains: Sequence[int], rows: Ints, align: bool) -> NDArray[Any]:
    array = snapshot.store.layout.variables[name]
    values = np.full((len(chains), len(rows), *array.row_shape), array.fill, np.result_type(array.dtype, np.int64))
    for index, chain in enumerate(chains):
        own = rows[rows < snapshot.counts[chain]]
        read = aligned(snapshot, pool_of(snapshot), [name], chain, own) if align else snapshot.read([name], chain, own)
        values[index, : len(own)] = read[name]
    return values


def to_arviz(snapshot: Snapshot, named: OneOrMore | None) -> Any:
    """Chains are cut to the shortest. What the model lacks is left out, since a constant has no R-hat."""
    chains = named_chains(snapshot, named)
    rows = np.arange(min(snapshot.counts[chain] for chain in chains))
    spec, store = snapshot.spec, snapshot.store
    lacking = {"R": not spec.recurrent, "V": not spec.markov, "occupancy": spec.leaves == 1}
    names = [name for name in (*snapshot.parameter_names, "occupancy") if not lacking.get(name)]
    coords = {"chain": np.array(chains), "draw": rows}
    attrs = {"inference_library": "trslds", "inference_library_version": __version__}

    def group(sources: dict[str, str]) -> xr.Dataset:
        stacked = {key: (name, _stacked(snapshot, name, chains, rows, True)) for key, name in sources.items()}
        variables = {key: (store.dimensions(name), values) for key, (name, values) in stacked.items() if values.size}
        return dataset(snapshot, variables, coords, attrs)

    posterior, statistics = group({name: name for name in names}), group({"lp": "log_joint"})
    posterior.attrs["pooled"] = [int(chain in pool_of(snapshot).chains) for chain in chains]
    groups = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
    return import_module("arviz").InferenceData.from_datatree(groups) if _old_arviz() else groups


def _old_arviz() -> bool:
    """Before 1.0, ArviZ takes only its own container, which arviz_stats takes too."""
    try:
        return metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        return False
