"""The draws themselves, one variable at a time or all together for ArviZ."""

from collections.abc import Sequence
from importlib import import_module, metadata
from math import prod
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from trslds import interruption
from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.options import Number
from trslds.posterior.consensus.pool import aligned, named_chains, pool_of
from trslds.posterior.queries.arguments import DrawName, Index, OneOrMore
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Reply
from trslds.posterior.results import check_size, dataset, in_time
from trslds.posterior.snapshot import Snapshot, indices
from trslds.store.chunks import Array
from trslds.version import __version__

_PATHS = {"x": ("chain", "draw", "trial", "time", "latent"), "z": ("chain", "draw", "trial", "time")}


class Draws(Reply):
    """The variable comes under its own name, as (chain, draw, ...)."""

    draw_count: list[int]
    """(chain): a chain with fewer draws than the others is padded."""


def _array(snapshot: Snapshot, name: str) -> Array:
    if name not in (variables := snapshot.store.layout.variables):
        raise InputError(f"this fit's model has no variable {name!r}", "name")
    return variables[name]


def _path_shape(snapshot: Snapshot, name: str, trials: OneOrMore | None) -> tuple[int, ...]:
    lengths = snapshot.data.lengths[indices(trials, snapshot.data.n_trials, "trial")]
    return len(lengths), int(lengths.max()), *[snapshot.spec.latent_dim] * (name == "x")


def _cost(snapshot: Snapshot, name: str, start: int, stop: int | None, thin: int, **given: Any) -> Cost:
    chains, rows = len(given["chains"] or snapshot.counts), range(max(snapshot.counts))[start:stop]
    if name in _PATHS:
        kept = rows[: snapshot.store.layout.n_paths : thin]
        values = chains * len(kept) * prod(_path_shape(snapshot, name, given["trials"]))
        return Cost(values, values, "trials")
    values = chains * len(rows[::thin]) * prod(_array(snapshot, name).row_shape)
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
    trials: OneOrMore | None = None,
    chains: OneOrMore | None = None,
) -> xr.Dataset:
    """One variable by (chain, draw, ...), with leaves matched. All chains, unless told, even those not `pooled`.

    A chain with fewer draws than the others is padded with NaN, or -1 for labels. One that is `partly_matched` nests
    its leaves otherwise than the central tree, so some of its inner nodes and gates have no counterpart there.
    The whole paths `x` and `z` are kept of up to eight draws of each chain, whose numbers are in `draw`.

    Args:
        name: The variable.
        start: The first draw.
        stop: The draw to stop before.
        thin: Keep one draw in this many.
        aligned: Name each chain's leaves as the central tree's. Otherwise the draws come as stored, with `parents`.
        trials: For `x` and `z`, these trials only.
    """
    named = named_chains(snapshot, chains)
    counts = np.array(snapshot.counts)[list(named)]
    most = int(counts.max())
    if stop is not None and stop <= start:
        raise InputError(f"stop ({stop}) must be above start ({start})", "stop")
    if start >= most:
        raise InputError(f"start is {start}, but these chains have at most {most} draws", "start")
    rows, coords = np.arange(start, min(stop or most, most)), {"chain": np.array(named)}
    variables: dict[str, Any] = {}
    if name in _PATHS:
        check_size(
            (len(named), -(-snapshot.store.layout.n_paths // thin), *_path_shape(snapshot, name, trials)), "trials"
        )
        kept = np.concatenate([snapshot.store.paths(chain, [0]).draws for chain in named])
        coords |= {
            "draw": np.intersect1d(rows, kept)[::thin],
            "trial": indices(trials, snapshot.data.n_trials, "trial"),
        }
        variables[name] = _PATHS[name], _paths(snapshot, name, named, coords["draw"], coords["trial"], aligned)
        coords["time"] = np.arange(variables[name][1].shape[3])
    elif trials is not None:
        raise InputError(f"trials applies to the paths 'x' and 'z', not to {name!r}", "trials")
    else:
        coords["draw"] = rows[::thin]
        variables[name] = _array(snapshot, name).dimensions, _stacked(snapshot, name, named, coords["draw"], aligned)
    variables["draw_count"] = "chain", counts
    pool = pool_of(snapshot)
    variables["pooled"] = "chain", [chain in pool.chains for chain in named]
    if aligned:
        variables["partly_matched"] = "chain", [pool.members[chain].naming.kind == "partial" for chain in named]
    else:
        variables["parents"] = ("chain", "node"), [pool.members[chain].tree.parents for chain in named]
    found = dataset(snapshot, variables, coords, {})
    return in_time(found, snapshot.data) if name in _PATHS else found


def _paths(snapshot: Snapshot, name: str, chains: Sequence[int], rows: Ints, trials: Ints, align: bool) -> NDArray[Any]:
    data, shape = snapshot.data, _path_shape(snapshot, name, trials.tolist())
    values, time = np.full((len(chains), len(rows), *shape), np.nan if name == "x" else -1), np.arange(shape[1])
    exists = time < data.lengths[trials, None]
    for of_chain, chain in zip(values, chains, strict=True):
        interruption.check()
        kept = snapshot.store.paths(chain, (data.offsets[trials, None] + time)[exists])
        z = pool_of(snapshot).members[chain].naming.labels(kept.z) if align else kept.z
        for draw, path in zip(kept.draws, kept.x if name == "x" else z, strict=True):
            if draw in rows:
                of_chain[np.searchsorted(rows, draw), exists] = path
    return values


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
