"""Naming channels and choosing among them."""

import re
from collections import Counter
from collections.abc import Sequence
from unicodedata import normalize

from trslds.errors import InputError
from trslds.notes import Note
from trslds.options import inclusive_range
from trslds.readers.assembly.curation import curated
from trslds.readers.faults import listing, quoted
from trslds.readers.names import split_items
from trslds.readers.options import ReadOptions

_RANGE = re.compile(r"([0-9]{0,9}):([0-9]{0,9})")


def natural_order(name: str) -> list[str]:
    """A sort key under which trial_2 comes before trial_10."""
    return [run.zfill(20) for run in re.split("([0-9]+)", name)]


def positions(items: Sequence[str], names: Sequence[str], field: str) -> list[int]:
    """The columns that names, positions, ranges and body parts stand for."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        exact.setdefault(name, []).append(index)
        folded.setdefault(normalize("NFC", name).casefold(), []).append(index)
    # Where units are called 6 and 191, a bare number must not mean now a name and now a position.
    numbered = any(name.isdecimal() and name != str(index) for index, name in enumerate(names))
    found: list[int] = []
    for item in split_items(items, exact):
        if hits := exact.get(item) or folded.get(normalize("NFC", item).casefold()):
            if len(hits) > 1:
                raise InputError(
                    f"{quoted(item)} names the columns at {listing(map(str, hits))}; give `{field}` a position", field
                )
            found += hits
        elif (span := _RANGE.fullmatch(item)) and int(span[1] or 0) < int(span[2] or len(names)) <= len(names):
            found += range(int(span[1] or 0), int(span[2] or len(names)))
        elif (run := inclusive_range(item)) and not numbered and run[-1] < len(names):
            found += run
        elif re.fullmatch("[0-9]{1,9}", item) and not numbered and int(item) < len(names):
            found.append(int(item))
        elif group := [index for index, name in enumerate(names) if item.casefold() in _halves(name)]:
            found += group
        else:
            raise InputError(
                f"`{field}` asks for {quoted(item)}, but the names are {listing(map(quoted, names))}; "
                f"give names, or a range of positions within '0:{len(names)}'",
                field,
            )
        if len(found) > len(names):
            if field != "exclude":
                break
            found = list(set(found))
    if field != "exclude" and (repeated := [index for index, count in Counter(found).items() if count > 1]):
        raise InputError(f"`{field}` asks for {quoted(names[repeated[0]])} twice", field)
    return found


def _halves(name: str) -> tuple[str, ...]:
    """What "beak.x" and "beak_x" are grouped under: "beak" and "x"."""
    split = re.fullmatch(r"(.+)[._ ]([^\W\d_][^\W_]*)", name.casefold())
    return split.groups() if split else ()


def named(stored: Sequence[str] | None, count: int, options: ReadOptions) -> list[str]:
    """The names of `count` stored channels: the user's, the file's, or their positions."""
    if options.channel_names is None:
        return [name or str(index) for index, name in enumerate(stored or [""] * count)]
    given = options.channel_names
    names = list(given) if len(given) == count else split_items(given)
    if len(names) != count:
        raise InputError(f"`channel_names` gives {len(names)} names for {count} channels", "channel_names")
    return names


def kept(names: Sequence[str], options: ReadOptions) -> list[int]:
    """The positions that `channels` and `exclude` leave."""
    wanted = range(len(names)) if options.channels is None else positions(options.channels, names, "channels")
    unwanted = set(positions(options.exclude or (), names, "exclude"))
    if not (left := [index for index in wanted if index not in unwanted]):
        raise InputError("`exclude` leaves no channel", "exclude")
    return left


def chosen(
    stored: Sequence[str] | None, count: int, labels: Sequence[str] | None, options: ReadOptions
) -> tuple[list[int], list[str], list[Note]]:
    """The positions and the names of the channels that all the options on channels leave."""
    names = named(stored, count, options)
    keep, notes = curated(kept(names, options), names, labels, options)
    return keep, [names[index] for index in keep], notes
