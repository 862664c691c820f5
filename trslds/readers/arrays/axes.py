"""Which stored axis is time, which the channels and which the trials."""

import math
from itertools import permutations

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.points import point_names
from trslds.readers.faults import listing, quoted
from trslds.readers.names import is_time_name, plain
from trslds.readers.recording import Array

Order = tuple[str, ...]
STANDARD = ("trial", "time", "channel")
_MOST_POINTS = 10_000
_ROLES = {
    "trial": ("trial", "sequence", "episode", "batch"),
    "time": ("t", "step", "frame", "sample", "bin", "timestep"),
    "channel": ("channel", "unit", "neuron", "cell", "roi", "electrode", "feature", "input", "variable"),
}


def role(dim: str) -> str | None:
    if is_time_name(dim):
        return "time"
    return next((name for name, words in _ROLES.items() if plain(dim).removesuffix("s") in words), None)


def stated_order(entry: Entry, axes: str | None, field: str) -> tuple[Entry, Order | None]:
    """The order that the user or the file's own dimension names give. Cells that are channels become one array."""
    ndim = _ndim(entry, field, axes is not None)
    if axes is None:
        return entry, _order_of_dims(entry, ndim, field)
    order = tuple(axes.split(","))
    if entry.cells is not None and "time" in order:
        outer, order = _of_cells(entry, order)
        if outer != "trial" and len(order) in (ndim, 1 if entry.vectors else ndim):
            if len(set(entry.shapes)) > 1:
                raise InputError(f"`{field}` makes channels of the cells of {entry}, but they differ in size", field)
            return entry.stacked(flat=len(order) == 1), (outer, *order)
    if "time" not in order or (len(order) != ndim and not (entry.vectors and order == ("time",))):
        raise InputError(f"`{field}` is {axes!r}, but must name time and the other axes of {entry}", field)
    return entry, order


def _of_cells(entry: Entry, order: Order) -> tuple[str, Order]:
    """What the cells are, and the axes of each. The cells may be named first, last or not at all."""
    shape = entry.shapes[0]
    if entry.vectors and len(shape) <= 2 and order in (("trial", "time"), ("time", "trial")):
        return "trial", ("time",)
    if entry.vectors and order == ("channel", "trial", "time"):
        return "channel", ("time",)
    if len(order) == len(shape) + 1:
        at = 0 if order[0] == "trial" or (order[-1] != "trial" and order[0] != "time") else len(shape)
        outer, rest = order[at], order[:at] + order[at + 1 :]
    else:
        outer, rest = "channel" if "trial" in order and "channel" not in order else "trial", order
    # MATLAB's vectors have two axes, and the one of length 1 is not time.
    flat = entry.vectors and len(rest) == len(shape) == 2 and entry.size > len(entry.shapes) and "channel" in order
    if flat and {own[rest.index("time")] for own in entry.shapes} == {1}:
        return "channel" if len(order) == 2 else outer, ("time",)
    return outer, rest


def _order_of_dims(entry: Entry, ndim: int, field: str) -> Order | None:
    if entry.dims is None or len(entry.dims) != ndim:
        return None
    roles = [role(dim) for dim in entry.dims]
    fitting = [order for order in _orders(entry) if all(r in (None, o) for r, o in zip(roles, order, strict=True))]
    if not fitting and ndim == 2 and entry.cells is None and set(roles) == {"trial", "time"}:
        return tuple(map(str, roles))
    if len(fitting) == 1:
        return fitting[0]
    if any(roles) and (not fitting or fitting[0] != STANDARD):
        raise InputError(
            f"the dimensions {listing(map(quoted, entry.dims))} of {entry} do not say which are trials, time and "
            f"channels; give `{field}`, such as {','.join(_orders(entry)[0])!r}",
            field,
        )
    return None


def inferred_order(entry: Entry, form: str, n_names: int | None, n_times: set[int], field: str) -> Order:
    """The order that the shapes leave no doubt about. `n_times` holds the length of each clock beside the array."""
    if entry.vectors and len(entry.shapes[0]) < 3:
        if len(entry.shapes) > 1 and len(set(entry.shapes)) == 1:
            raise InputError(
                f"the cells of {entry} may be trials or channels; give `{field}` as 'time' if each is a trial of one "
                "channel, or as 'channel,trial,time' if each is a channel",
                field,
            )
        return ("time",)
    orders = _orders(entry)
    usual = orders[0]
    steady = [order for order in orders if len(_extents(entry, order, "channel")) == 1]
    if not steady:
        raise InputError(f"the cells of {entry} differ along both axes, so they share no channels", "variable")
    # In an .npz, and as the argument of `fit`, the name `y` itself promises the standard order.
    promised = entry.name == "y" and form in ("npz", "folder", "xarray")
    ragged = len(steady) == 1
    if not promised:
        steady = [order for order in steady if _extents(entry, order, "time") <= n_times] or steady
    named = [order for order in steady if _extents(entry, order, "channel") == {n_names}]
    # The rows of one matrix may be channels, or the trials of one channel.
    by_rows = len(usual) == 2 and usual not in steady and (entry.cells is None or _may_be_channels(entry))
    if not promised and (len(named) == 1 or (len(steady) == 1 and (ragged or not by_rows))):
        return (named or steady)[0]
    if usual in steady and (promised or not named or usual in named):
        steps, count = max(_extents(entry, usual, "time")), max(_extents(entry, usual, "channel"))
        if promised and (len(usual) == 3 or count <= 10 * steps or usual in named):
            return usual
        # MATLAB users put trials last as often as first.
        if count <= steps and not (form == "mat" and len(usual) == 3 and entry.name != "y" and not named):
            return usual
    if entry.cells is None and len(usual) == 2 and not named:
        steady += [tuple(axis.replace("channel", "trial") for axis in order) for order in steady]
    readings = "; ".join(f"{','.join(order)!r} ({_reading(entry, order)})" for order in named or steady)
    if _may_be_channels(entry) and not named:
        readings += f"; 'channel,{','.join(steady[0]).replace('channel', 'trial')}' if each array is a channel"
    raise InputError(f"the axes of {entry} are in doubt; give `{field}` as one of: {readings}", field)


def matching_order(entry: Entry, steps: list[int], like: Order | None, factor: int, field: str) -> Order:
    """The order under which inputs have the trials and the steps of the observations, or of their bins."""
    _ndim(entry, field)
    if entry.vectors and len(entry.shapes[0]) < 3:
        return ("time",)
    orders = _orders(entry)
    if entry.cells is None and len(entry.shapes[0]) == 2 and len(steps) > 1:
        orders = [("trial", "time"), ("time", "trial")]
    fitting = [
        order
        for order in orders
        if max(_extents(entry, order, "time")) in (max(steps), max(steps) // factor)
        and ("trial" not in order or _extents(entry, order, "trial") == {len(steps)})
    ]
    if not fitting and entry.cells is None and len(entry.shapes[0]) == 2 and sum(steps) in entry.shapes[0]:
        # The trials lie end to end.
        return ("time", "channel") if entry.shapes[0][0] == sum(steps) else ("channel", "time")
    if len(fitting) <= 1:
        # With no fit, the usual order leads to the error that names the steps.
        return (fitting or orders)[0]
    for order in fitting:
        if order == tuple(axis for axis in like or STANDARD if axis in order):
            return order
    raise InputError(
        f"the axes of {entry} are in doubt; give `{field}` as {' or '.join(repr(','.join(o)) for o in fitting)}", field
    )


def arranged(entry: Entry, order: Order) -> Array | list[Array]:
    """One (time, channel) array a trial."""
    arrays = entry.load()
    if order == ("time",):
        return [array.reshape(-1, 1) for array in arrays]
    turned = [in_standard_order(array, order) for array in arrays]
    for index, array in enumerate(turned):
        if array.shape[2] != turned[0].shape[2]:
            raise InputError(
                f"read as {','.join(order)!r}, trial {index} of {quoted(entry.name)} has {array.shape[2]} channels, "
                f"but trial 0 has {turned[0].shape[2]}; check `axes`",
                "axes",
            )
    return turned[0] if entry.cells is None else [trial for array in turned for trial in array]


def channel_names(entry: Entry, order: Order, stored: list[str] | None) -> list[str] | None:
    """The `stored` names if they fit. A point's coordinates are named after it."""
    if order == ("time",):
        return stored if stored and len(stored) == 1 else None
    sizes = list(zip(order, entry.shapes[0], strict=True))
    points, each = (math.prod(extent for axis, extent in sizes if axis == name) for name in ("channel", "coordinate"))
    if stored and len(stored) == points * each:
        return stored
    if entry.cells is None and len(entry.parts) == points and each == 1:
        return list(entry.parts)
    if each not in (2, 3) or points > _MOST_POINTS:
        return None
    return point_names(stored if stored and len(stored) == points else [str(at) for at in range(points)], each)


def in_standard_order(array: Array, order: Order) -> Array:
    """(trial, time, channel), with axes of one name joined, and each point's coordinates side by side."""
    groups = [[at for at, axis in enumerate(order) if axis == name] for name in (*STANDARD, "coordinate")]
    trials, steps, points, coordinates = (math.prod(array.shape[at] for at in group) for group in groups)
    return array.transpose([at for group in groups for at in group]).reshape(trials, steps, points * coordinates)


def _ndim(entry: Entry, field: str, named: bool = False) -> int:
    source = "variable" if field == "axes" else "inputs"
    ndim = len(entry.shapes[0])
    for index, shape in enumerate(entry.shapes):
        if 0 in shape or len(shape) != ndim:
            raise InputError(f"trial {index} of {quoted(entry.name)} is empty or unlike the rest: {shape}", source)
    if ndim == 0:
        raise InputError(f"{entry} is a single number", source)
    if ndim > (3 if entry.cells is None else 2) and not named:
        longest = int(np.argmax(entry.shapes[0]))
        example = ["time" if at == longest else "channel" if at or entry.cells else "trial" for at in range(ndim)]
        raise InputError(
            f"{entry} has {ndim} axes; give `{field}` with a name for each, such as {','.join(example)!r}. Axes that "
            "are all called trial, or all channel, are joined",
            field,
        )
    if entry.cells is not None and sum(extent > 1 for extent in entry.cells) > 1:
        raise InputError(f"the cells of {entry} form a table; trials must be one row or column of cells", source)
    return ndim


def _orders(entry: Entry) -> list[Order]:
    """The orders that could be, the usual one first."""
    ndim = len(entry.shapes[0])
    return [("time",)] if ndim == 1 else list(permutations(STANDARD[-ndim:]))


def _may_be_channels(entry: Entry) -> bool:
    """Whether the arrays that a pattern gathered could as well be one for each channel as one for each trial."""
    return bool(entry.parts) and len(set(entry.shapes)) == 1 and "trial" not in entry.name.lower()


def _extents(entry: Entry, order: Order, axis: str) -> set[int]:
    return {shape[order.index(axis)] for shape in entry.shapes}


def _reading(entry: Entry, order: Order) -> str:
    words = {"trial": "trials", "time": "steps", "channel": "channels"}
    return ", ".join(f"{entry.shapes[0][order.index(axis)]} {words[axis]}" for axis in STANDARD if axis in order)
