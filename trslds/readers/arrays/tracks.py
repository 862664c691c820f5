"""Tracked points in one array, with an axis for x and y: SLEAP's analysis files, and others like them."""

import re

import numpy as np

from trslds.errors import InputError
from trslds.readers.arrays import axes, companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.points import point_names
from trslds.readers.faults import left_out, listing, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import plain
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

_SLEAP = ("track", "xy", "node", "frame")
_DIMS = {
    "trial": "track|individual|animal|trial",
    "time": "frame|time",
    "channel": "node|keypoint|bodypart|point|marker|joint",
    "coordinate": "xyz?|space|coord|coordinate",
}


def read_tracks(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if options.kind == "spike_times" or (options.variable is None and catalog.get("y")):
        return None
    entries = catalog.numeric() if options.variable is None else filter(None, [catalog.get(options.variable)])
    found = [(entry, dims) for entry in entries if (dims := _dims(catalog, entry))]
    if len(found) != 1:
        return None
    ((entry, dims),) = found
    order = tuple(map(_role, dims))
    if options.axes not in (None, ",".join(order)):
        return None
    extent = dict(zip(order, entry.shapes[0], strict=True))
    parts, animals = (_names(catalog, entry, dims, role, extent.get(role, 1)) for role in ("channel", "trial"))
    values = axes.in_standard_order(entry.load()[0], order)
    catalog.use(entry, f"tracked points, by {', '.join(map(quoted, dims))}", "variable")
    seen = [at for at, trial in enumerate(values) if not np.isnan(trial).all()] or [0]
    recording = Recording([values[at] for at in seen], point_names(parts, extent["coordinate"]), counts=False)
    recording.notes += left_out(sorted(set(animals) - {animals[at] for at in seen}), "never seen")
    if len(seen) > 1:
        recording.notes.append(used(f"each animal ({listing((quoted(animals[at]) for at in seen), 8)})", "a trial"))
    if (trust := _confidence(catalog, entry, order)) is not None:
        recording.confidence = [np.repeat(trust[at], extent["coordinate"], 1) for at in seen]
    if options.sample_rate is None:
        recording.step = companions.stored_step(catalog, entry)
    return companions.on_its_clock(recording, catalog, entry, options, budget)


def seem_points(entry: Entry) -> bool:
    """Whether a (trial, time, 2 or 3) array is really (time, point, coordinate): it moves along its first axis."""
    values = entry.load()[0][:2000].astype(np.float64)

    def usual(change: Array) -> float:
        sizes = np.abs(change[np.isfinite(change)])
        return float(sizes.mean()) if len(sizes) else np.nan

    with np.errstate(invalid="ignore", over="ignore"):
        half = len(values) // 2
        first, far = usual(np.diff(values, axis=0)), usual(values[half : 2 * half] - values[:half])
        return 2 * first < far and (values.shape[1] == 1 or 2 * first < usual(np.diff(values, axis=1)))


def _role(dim: str) -> str:
    return next((role for role, forms in _DIMS.items() if re.fullmatch(f"(?:{forms})s?", plain(dim))), "")


def _dims(catalog: Catalog, entry: Entry) -> tuple[str, ...] | None:
    """The names of the axes, if they are those of tracked points."""
    shape, dims = entry.shapes[0], entry.dims
    if entry.cells is not None or entry.text or len(shape) not in (3, 4) or 0 in shape:
        return None
    if (stated := catalog.get(f"{entry.name}/dims")) is not None and re.fullmatch(
        r'\[("\w+",? ?)+\]', text := stated.texts()[0]
    ):
        dims = tuple(re.findall(r"\w+", text))
    elif dims is None and entry.leaf == "tracks" and len(shape) == 4:
        # SLEAP reverses the axes for MATLAB's sake, unless told not to.
        dims = _SLEAP if shape[1] == 2 and (shape[2] != 2 or shape[3] >= shape[0]) else _SLEAP[::-1]
    roles = [_role(dim) for dim in dims or ()]
    complete = len(roles) == len(set(roles)) == len(shape) and {"time", "channel", "coordinate"} <= set(roles)
    return dims if complete and "" not in roles and shape[roles.index("coordinate")] in (2, 3) else None


def _names(catalog: Catalog, entry: Entry, dims: tuple[str, ...], role: str, count: int) -> list[str]:
    for dim in (dim for dim in dims if _role(dim) == role):
        for name in (dim, f"{dim}_names"):
            if (found := catalog.beside(entry, name)) is not None and found.size == count:
                return found.texts()
    return [str(at) for at in range(count)]


def _confidence(catalog: Catalog, entry: Entry, order: axes.Order) -> Array | None:
    """(animal, time, point)."""
    found = catalog.beside(entry, "point_scores") or catalog.beside(entry, "confidence")
    if found is None or found.text:
        return None
    others = [at for at, role in enumerate(order) if role != "coordinate"]
    if found.shapes != [tuple(entry.shapes[0][at] for at in others)]:
        raise InputError(f"{found} does not hold one score for each point of {entry}", "file")
    catalog.use(found, "each point's confidence", "min_confidence")
    return axes.in_standard_order(found.load()[0], tuple(order[at] for at in others))
