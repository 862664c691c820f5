"""The draws themselves, one variable at a time or all together for ArviZ."""

from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.model.parameters import Parameters
from trslds.posterior.alignment.modes import aligned, matching, mode_of_chains, named_chains
from trslds.posterior.queries.arguments import ChainsQuery, DrawsQuery
from trslds.posterior.results import dataset
from trslds.posterior.snapshot import Snapshot
from trslds.version import __version__


def draws(snapshot: Snapshot, query: DrawsQuery) -> xr.Dataset:
    """A chain with fewer draws than the others is padded with NaN, or -1 for labels."""
    chains = named_chains(snapshot, query)
    counts = np.array(snapshot.counts)[list(chains)]
    most = int(counts.max())
    if query.stop is not None and query.stop <= query.start:
        raise InputError(f"stop ({query.stop}) must be above start ({query.start})", "stop")
    if query.start >= most:
        raise InputError(f"start is {query.start}, but these chains have at most {most} draws", "start")
    rows = np.arange(query.start, min(query.stop or most, most), query.thin)
    variables: dict[str, Any] = {
        query.name: (
            snapshot.store.dimensions(query.name),
            _stacked(snapshot, query.name, chains, rows, query.aligned),
        ),
        "draw_count": ("chain", counts),
    }
    if query.aligned:
        relabellings = matching(snapshot).relabellings
        variables["mode"] = "chain", mode_of_chains(snapshot)[list(chains)]
        variables["partly_matched"] = "chain", [relabellings[chain].kind == "partial" for chain in chains]
    return dataset(snapshot, variables, {"chain": np.array(chains), "draw": rows}, {})


def _stacked(snapshot: Snapshot, name: str, chains: Sequence[int], rows: Ints, align: bool) -> NDArray[Any]:
    array = snapshot.store.layout.variables[name]
    values = np.full((len(chains), len(rows), *array.row_shape), array.fill, np.result_type(array.dtype, np.int64))
    for index, chain in enumerate(chains):
        own = rows[rows < snapshot.counts[chain]]
        read = aligned(snapshot, [name], chain, own) if align else snapshot.read([name], chain, own)
        values[index, : len(own)] = read[name]
    return values


def to_arviz(snapshot: Snapshot, query: ChainsQuery) -> Any:
    """Chains are cut to the shortest. What the model lacks is left out, since a constant has no R-hat."""
    chains = named_chains(snapshot, query)
    rows = np.arange(min(snapshot.counts[chain] for chain in chains))
    spec, store = snapshot.spec, snapshot.store
    lacking = {"R": not spec.recurrent, "V": not spec.markov, "occupancy": spec.leaves == 1}
    names = [name for name in (*Parameters._fields, "occupancy") if not lacking.get(name)]
    coords = {"chain": np.array(chains), "draw": rows}
    attrs = {"inference_library": "trslds", "inference_library_version": __version__}

    def group(sources: dict[str, str]) -> xr.Dataset:
        stacked = {key: (name, _stacked(snapshot, name, chains, rows, True)) for key, name in sources.items()}
        variables = {key: (store.dimensions(name), values) for key, (name, values) in stacked.items() if values.size}
        return dataset(snapshot, variables, coords, attrs)

    posterior, statistics = group({name: name for name in names}), group({"lp": "log_joint"})
    posterior.attrs["mode"] = mode_of_chains(snapshot)[list(chains)].tolist()
    groups = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})
    return import_module("arviz").InferenceData.from_datatree(groups) if _old_arviz() else groups


def _old_arviz() -> bool:
    """Before 1.0, ArviZ takes only its own container, which arviz_stats takes too."""
    try:
        return metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        return False
