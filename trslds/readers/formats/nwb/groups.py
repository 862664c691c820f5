"""NWB groups with a series for each body part, read as one recording."""

import re
from collections.abc import Callable
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.readers.assembly.points import point_names
from trslds.readers.faults import listing, quoted, used
from trslds.readers.names import column_names
from trslds.readers.recording import Recording, in_sequence

# The series of each group, by path.
Groups = dict[str, dict[str, Any]]


def groups_of(series: dict[str, Any]) -> Groups:
    """The groups of several series, and those that ndx-pose makes."""
    groups: Groups = {}
    for path, item in sorted(series.items()):
        groups.setdefault(path.rpartition("/")[0], {})[path] = item
    return {path: members for path, members in groups.items() if len(members) > 1 or _is_estimate(members)}


def chosen_groups(variable: str | None, series: dict[str, Any], units: dict[str, Any]) -> Groups:
    """What `variable` names, if it is a group or a pattern. Without it, the poses if they are all there is."""
    groups = groups_of(series)
    if variable is None:
        poses = {path: members for path, members in groups.items() if all(map(_is_point, members.values()))}
        alone = not units and sum(map(len, poses.values())) == len(series)
        return poses if alone and (len(poses) == 1 or _are_animals(poses)) else {}
    tail = "*/" + variable.strip("/").replace("[", "[[]")
    if "*" not in variable and any(fnmatchcase(f"/{path}", tail) for path in series | units):
        return {}
    found = {path: members for path, members in groups.items() if fnmatchcase(f"/{path}", tail)}
    if len(found) == 1 or (found and "*" in variable and _same_parts(found)):
        return found
    members = {path: item for path, item in sorted(series.items()) if fnmatchcase(f"/{path}", tail)}
    return {variable: members} if members else {}


def read_groups(groups: Groups, read: Callable[[Any], Recording]) -> Recording:
    """Each group is an animal, and gives trials of its own."""
    animals = [_side_by_side(members, read) for members in groups.values()]
    first = animals[0]
    if any(animal.names != first.names or not _same_step(animal, first) for animal in animals):
        raise InputError(f"the groups differ; choose with `variable` among {listing(map(quoted, groups))}", "variable")
    role = "the data, a series beside the next" if len(groups) == 1 else "an animal each, and so as trials"
    return replace(in_sequence(animals), notes=[used(listing(map(quoted, groups), 8), role, "variable"), *first.notes])


def _side_by_side(members: dict[str, Any], read: Callable[[Any], Recording]) -> Recording:
    parts = [read(series) for series in members.values()]
    first = parts[0]
    names: list[str] = []
    for (path, series), part in zip(members.items(), parts, strict=True):
        if not _same_clock(part, first):
            raise InputError(
                f"{quoted(path)} is not on the clock of the series beside it; choose with `variable` among "
                f"{listing(map(quoted, members))}",
                "variable",
            )
        count = part.trials[0].shape[1]
        numbered = column_names(series.name, part.names or range(count))
        names += point_names([series.name], count) if _is_point(series) else numbered
    joined = replace(
        first, trials=[np.hstack(same) for same in zip(*(part.trials for part in parts), strict=True)], names=names
    )
    if any(part.curation for part in parts):
        rest = "accepted" if any("accepted" in (part.curation or ()) for part in parts) else "good"
        joined.curation = [label for part in parts for label in part.curation or [rest] * part.trials[0].shape[1]]
    joined.numbered = any(part.names for part in parts)
    if any(part.confidence for part in parts):
        trust = [part.confidence or [np.full(trial.shape, np.nan) for trial in part.trials] for part in parts]
        joined.confidence = [np.hstack(same) for same in zip(*trust, strict=True)]
    return joined


def _same_clock(one: Recording, other: Recording) -> bool:
    if list(map(len, one.trials)) != list(map(len, other.trials)) or not _same_step(one, other):
        return False
    return one.starts is None or other.starts is None or np.allclose(one.starts, other.starts, 0, (one.step or 0) / 2)


def _same_step(one: Recording, other: Recording) -> bool:
    return bool(np.isclose(one.step or 0, other.step or 0, 1e-3, 0))


def _is_point(series: Any) -> bool:
    kinds = {kind.__name__ for kind in type(series).__mro__}
    return "SpatialSeries" in kinds and series.data.shape[1:] in ((2,), (3,))


def _is_estimate(members: dict[str, Any]) -> bool:
    return all(type(series).__name__ == "PoseEstimationSeries" for series in members.values())


def _same_parts(groups: Groups) -> bool:
    return len({tuple(series.name for series in members.values()) for members in groups.values()}) == 1


def _are_animals(groups: Groups) -> bool:
    """Rather than one animal, as several cameras saw it."""
    return _same_parts(groups) and not any(re.search("(?i)cam|view", path) for path in groups)
