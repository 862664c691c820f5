"""What all answers share: coordinates, the note of which chains they rest on, and a bound on their size."""

from collections.abc import Mapping, Sequence
from math import floor, prod
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from trslds.arrays import Bools, Ints
from trslds.errors import InputError
from trslds.model.tree import Tree
from trslds.posterior.consensus.pool import Pool
from trslds.posterior.snapshot import Snapshot
from trslds.store import DataSet
from trslds.trials import Trials, times_in_trials

MOST_VALUES = 100_000_000


def dataset(
    snapshot: Snapshot, variables: Mapping[str, Any], coords: Mapping[str, Any], attrs: Mapping[str, Any]
) -> xr.Dataset:
    """With the data's names on the axes that have them, and seconds beside steps where the bin width is known."""
    data, result = snapshot.data, xr.Dataset(variables, coords, dict(attrs))
    names = {"channel": data.channel_names, "channel_from": data.channel_names, "input": data.input_names}
    labels: dict[str, Any] = {axis: np.array(names[axis], np.str_) for axis in names if axis in result.dims}
    if data.bin_width is not None:
        result.attrs["bin_width"] = data.bin_width
        for axis in coords.keys() & {"time", "step"}:
            labels["seconds"] = axis, attrs.get("origin", 0) + coords[axis] * data.bin_width
    numbered = {str(axis): np.arange(size) for axis, size in result.sizes.items() if axis not in result.coords}
    return result.assign_coords(numbered | labels)


def by_trial(
    snapshot: Snapshot,
    values: Mapping[str, tuple[tuple[str, ...], NDArray[Any]]],
    source: DataSet | Trials,
    trials: Ints,
    time: Ints,
    attrs: Mapping[str, Any],
    pad: bool,
) -> xr.Dataset:
    """From each variable's further axes and its (step, ...) values at the steps of `time` that the `trials` have.

    With `pad` they are laid out by trial and time. Otherwise they stay end to end, with `trial` and `time` beside them.
    """
    lengths = source.lengths[trials]
    if pad:
        exists = time < lengths[:, None]
        variables = {
            name: (("trial", "time", *axes), padded(own, exists, -1 if own.dtype.kind == "i" else np.nan))
            for name, (axes, own) in values.items()
        }
        found = dataset(snapshot, variables | {"lengths": ("trial", lengths)}, {"trial": trials, "time": time}, attrs)
        return in_time(found, source)
    spans = np.searchsorted(time, lengths)
    variables = {name: (("step", *axes), own) for name, (axes, own) in values.items()}
    found = dataset(snapshot, variables | {"lengths": ("step", lengths.repeat(spans))}, {}, attrs)
    return in_time(
        found.assign_coords(trial=("step", trials.repeat(spans)), time=("step", time[times_in_trials(spans)])), source
    )


def in_time(result: xr.Dataset, source: DataSet | Trials) -> xr.Dataset:
    """A result by trial and time, with the `source`'s own times. `seconds` is by trial too, if theirs differ."""
    width, trials, time = result.attrs.get("bin_width"), result["trial"].variable, result["time"].variable
    # New data that lack a bin width count in the fit's steps.
    scale = width if width and source.bin_width is None else 1
    alike = np.ptp(source.origins) < (source.bin_width or 1) * (1 - 1e-6)
    result = result.assign(start_time=(trials.dims, source.start_times[trials.values] * scale))
    result = result.assign_attrs(origin=source.lineup.origin * scale)
    if width is None:
        return result
    origins = result.attrs["origin"] if alike else xr.Variable(trials.dims, source.origins[trials.values] * scale)
    return result.assign_coords(seconds=origins + width * time.to_base_variable())


def padded(values: NDArray[Any], exists: Bools, fill: float = np.nan) -> NDArray[Any]:
    """(trial, time, ...) from (step, ...) values, one for each place that `exists`."""
    out = np.full((*exists.shape, *values.shape[1:]), fill, values.dtype)
    out[exists] = values
    return out


def steps_held(lengths: Ints, pad: bool) -> int:
    """The steps in an answer about trials of these lengths, with any padding."""
    return len(lengths) * int(lengths.max()) if pad else int(lengths.sum())


def provenance(snapshot: Snapshot, pool: Pool) -> dict[str, Any]:
    draws = sum(snapshot.counts[chain] for chain in pool.chains)
    return {
        "chains": list(pool.chains),
        "central_chain": pool.central,
        "draws": draws,
        "provisional": int(snapshot.provisional),
    }


def time_unit(snapshot: Snapshot) -> tuple[float, str]:
    """The length of a step, and the unit that it is in."""
    width = snapshot.data.bin_width
    return (1.0, "steps") if width is None else (width, "seconds")


def nodes_at(tree: Tree, depth: int | None) -> tuple[int, Ints]:
    """The depth, and the nodes that partition the space there."""
    height = tree.height
    if depth is not None and depth > height:
        raise InputError(f"depth is {depth}, but this tree runs from depth 0 (the root) to {height}", "depth")
    depth = height if depth is None else depth
    return depth, np.array(tree.nodes_at(depth), np.int64)


def leaf_of_nodes(tree: Tree) -> Ints:
    """(node,): each node's number as a leaf, or -1 for an inner node."""
    leaf = np.full(tree.n_nodes, -1)
    leaf[tree.leaf_nodes] = np.arange(tree.n_leaves)
    return leaf


def name_of(node: int, leaf: int) -> str:
    """What every table, figure and sentence calls a node. `leaf` is its number as a leaf, or -1."""
    return f"leaf {leaf}" if leaf >= 0 else f"node {node}" if node else "root"


def node_name(tree: Tree, node: int) -> str:
    return name_of(node, leaf_of_nodes(tree)[node])


def check_size(shape: Sequence[int], field: str, first_advice: str = "") -> None:
    if prod(shape) > MOST_VALUES:
        size = " × ".join(map(str, shape))
        advice = f"{first_advice}ask for less"
        raise InputError(f"the answer would hold {size} values, and the most is {MOST_VALUES:,}: {advice}", field)


def percent(share: float) -> str:
    """Rounded down, so that a repeatability never seems to reach a bar that it misses."""
    return f"{floor(round(100 * share, 6))}%"


def listed(items: Sequence[Any]) -> str:
    """As "1, 2 and 3"."""
    words = [str(item) for item in items]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def named(one: str, many: str, numbers: Sequence[int]) -> str:
    """As "chain 1" or "chains 1 and 3", cut short if there are many."""
    shown = [*numbers[:6], *([f"{len(numbers) - 6} more"] if len(numbers) > 6 else [])]
    return f"{one if len(numbers) == 1 else many} {listed(shown)}"
