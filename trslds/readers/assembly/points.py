"""Tracked points: which channels they are, how far to trust them, and posture apart from place."""

import re
from collections.abc import Sequence

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.faults import doubt, left_out, listing, quoted, used
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array

_MIN_CONFIDENCE = 0.5
# The share of the points' variance beyond which the place leaves little room for posture.
_MOSTLY_PLACE = 0.8
_MOST_FRAMES = 5000
CENTRED = (
    "the animal's place varies far more than its posture, and was removed; give `centre` as 'all' to do so with every "
    "recording, or as 'none' to keep the place"
)
_SEPARATOR = r"[._ :/-]"


def point_names(parts: Sequence[str], coordinates: int) -> list[str]:
    return [f"{part}.{axis}" for part in parts for axis in "xyz"[:coordinates]]


def part_of(name: str, measures: str) -> tuple[str, str] | None:
    """The body part and one of the `measures`, a pattern, in names such as beak.x, beakX, x_beak or a bare x."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name[:200])
    for form in (
        rf"(?:(?P<part>.+?)(?:{_SEPARATOR}+|(?<=[a-z0-9])(?=[A-Z])))?(?P<measure>(?i:{measures}))",
        rf"(?P<measure>(?i:{measures})){_SEPARATOR}+(?P<part>.+)",
    ):
        if found := re.fullmatch(form, bare):
            return found["part"] or "", found["measure"].lower()
    return None


def points_in(names: Sequence[str]) -> dict[str, list[int]]:
    """The columns of each body part's x, y and perhaps z."""
    axes: dict[str, dict[str, int]] = {}
    for at, name in enumerate(names):
        if (found := part_of(name, "[xyz]")) and not found[0].lower().endswith("rotation"):
            axes.setdefault(found[0], {})[found[1]] = at
    return {part: [at[axis] for axis in sorted(at)] for part, at in axes.items() if {"x", "y"} <= set(at)}


def trusted(y: list[Array], confidence: list[Array], options: ReadOptions) -> tuple[list[Array], list[Note]]:
    """The trials without their doubtful values. A value with no confidence, as one placed by hand, stays."""
    least = _MIN_CONFIDENCE if options.min_confidence is None else options.min_confidence
    low = [(trust < least) & ~np.isnan(trial) for trial, trust in zip(y, confidence, strict=True)]
    share = sum(int(part.sum()) for part in low) / max(sum(int((~np.isnan(trial)).sum()) for trial in y), 1)
    if share == 1:
        raise InputError(f"no point has a confidence of {least:g} or more; lower `min_confidence`", "min_confidence")
    text = f"{100 * share:.3g}% of the values have a confidence below {least:g}, and are missing"
    note = Note("left_out", text, "min_confidence")
    if share > 0.25 and options.min_confidence is None:
        note = doubt(f"{text}; a lower `min_confidence` keeps more", "min_confidence")
    return [np.where(mask, np.nan, trial) for trial, mask in zip(y, low, strict=True)], [note] if share else []


def place_dominates(y: Array | list[Array], names: list[str], tracked: bool) -> bool:
    """Whether the parts mostly move as one. Two that no tracker scored may as well be a pair of eyes or sensors."""
    points = list(points_in(names).values())
    if len(points) < (2 if tracked else 3) or len(set(map(len, points))) > 1:
        return False
    stride = sum(map(len, y)) // _MOST_FRAMES + 1
    place = np.concatenate([trial[::stride, np.array(points)] for trial in y], dtype=np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        offsets = place - _centre(place)[:, None]
        whole, left = (np.ma.masked_invalid(part).var(0).filled(0).sum() for part in (place, offsets))
    return bool(left < (1 - _MOSTLY_PLACE) * whole)


def posture(y: list[Array], names: list[str], options: ReadOptions) -> tuple[list[Array], list[str], list[Note]]:
    """The points relative to the animal's centre and heading, without the channels that this makes redundant."""
    points = points_in(names)
    everywhere = options.centre in (None, ("all",))
    middle = list(points) if everywhere else _parts(options.centre or (), points, "centre")
    ends = _parts(options.heading or (), points, "heading")
    field = "centre" if options.centre else "heading"
    if len(points) < 2 or len({len(columns) for columns in points.values()}) > 1:
        raise InputError(f"`{field}` needs two or more body parts, all with x and y or all with x, y and z", field)
    if options.heading and (len(ends) != 2 or ends[0] == ends[1]):
        raise InputError("`heading` takes two body parts, back and front, as in 'tail,nose'", "heading")
    columns, index = np.array(list(points.values())), list(points).index
    result = [trial.astype(np.float64) for trial in y]
    for trial in result:
        place = trial[:, columns]  # (time, part, coordinate)
        with np.errstate(invalid="ignore", over="ignore"):
            place -= _centre(place[:, [index(part) for part in middle]])[:, None]
            if ends:
                _turn(place, place[:, index(ends[1])] - place[:, index(ends[0])])
        trial[:, columns] = place
    notes = [used("the mean of all parts" if everywhere else listing(map(quoted, middle)), "the centre", "centre")]
    fixed = set(points[middle[-1]] if len(set(middle)) <= 2 else ())
    if ends:
        notes.append(used(f"the line from {quoted(ends[0])} to {quoted(ends[1])}", "the x axis", "heading"))
        fixed |= {points[end][1] for end in (ends if set(middle) <= set(ends) else ends[1:])}
    keep = [at for at in range(len(names)) if at not in fixed]
    notes += left_out((names[at] for at in sorted(fixed)), "fixed by the centre, the heading and the other channels")
    return [trial[:, keep] for trial in result], [names[at] for at in keep], notes


def _parts(items: Sequence[str], points: dict[str, list[int]], field: str) -> list[str]:
    known = {part.casefold(): part for part in points}
    wanted = split_items(items, points)
    if unknown := [item for item in wanted if item.casefold() not in known]:
        raise InputError(
            f"`{field}` asks for {quoted(unknown[0])}, but the body parts are {listing(map(quoted, points))}", field
        )
    return [item if item in points else known[item.casefold()] for item in wanted]


def _centre(place: Floats) -> Floats:
    """The mean over parts. A hidden part keeps its offset from the visible ones, or the mean would jump."""
    seen = ~np.isnan(place)
    whole = np.flatnonzero(seen.all((1, 2)))
    if not len(whole):
        offsets = np.zeros_like(place)
    else:
        latest = whole[(np.searchsorted(whole, np.arange(len(place)), "right") - 1).clip(0)]
        offsets = place[latest] - place[latest].mean(1, keepdims=True)
    return np.asarray((place - offsets).sum(1, where=seen) / seen.sum(1))


def _turn(place: Floats, direction: Floats) -> None:
    """Rotate about the z axis, in place."""
    angle = np.arctan2(direction[:, 1:2], direction[:, :1])
    x, y = place[..., 0].copy(), place[..., 1].copy()
    place[..., 0], place[..., 1] = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
