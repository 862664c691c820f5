"""Naming channels and choosing among them."""

import re
from collections import Counter
from collections.abc import Container, Sequence

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.faults import left_out, listing, quoted
from trslds.readers.options import ReadOptions

_UNWANTED = {"noise", "rejected", "bad", "stim"}
_RANGE = re.compile(r"([0-9]{0,9}):([0-9]{0,9})")


def natural_order(name: str) -> list[str]:
    """A sort key under which trial_2 comes before trial_10."""
    return [run.zfill(20) for run in re.split("([0-9]+)", name)]


def split_items(items: Sequence[str], known: Container[str] = ()) -> list[str]:
    """Items may be joined by commas, as on a command line, unless the comma is part of a name."""
    return [part for item in items for part in ([item] if item in known else map(str.strip, item.split(",")))]


def positions(items: Sequence[str], names: Sequence[str], field: str) -> list[int]:
    """The columns that names, positions, ranges and body parts stand for."""
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        exact.setdefault(name, []).append(index)
        folded.setdefault(name.casefold(), []).append(index)
    # Where units are called 6 and 191, a bare number must not mean now a name and now a position.
    numbered = any(name.isdecimal() and name != str(index) for index, name in enumerate(names))
    found: list[int] = []
    for item in split_items(items, exact):
        if hits := exact.get(item) or folded.get(item.casefold()):
            if len(hits) > 1:
                raise InputError(
                    f"{quoted(item)} names the columns at {listing(map(str, hits))}; give `{field}` a position", field
                )
            found += hits
        elif (span := _RANGE.fullmatch(item)) and int(span[1] or 0) < int(span[2] or len(names)) <= len(names):
            found += range(int(span[1] or 0), int(span[2] or len(names)))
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
    split = re.fullmatch(r"(.+)[._ ]([^\W\d_]+)", name.casefold())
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


def curated(
    keep: list[int], names: Sequence[str], labels: Sequence[str] | None, options: ReadOptions
) -> tuple[list[int], list[Note]]:
    """Those of `keep` whose curation labels are wanted. Channels that were asked for need no good label."""
    if labels is None:
        options.refuse("keep", "data with no curation labels")
        return keep, []
    present = set(labels)
    if options.keep is not None:
        wanted = {label.casefold() for label in split_items(options.keep)}
        wanted = present if "all" in wanted else wanted
    elif options.channels is not None:
        wanted = present
    else:
        wanted = {"accepted"} if "accepted" in present else present - _UNWANTED
    left = [index for index in keep if labels[index] in wanted]
    if not left or wanted - present - _UNWANTED - {"good", "mua", "unsorted", "accepted", "undecided"}:
        raise InputError(
            f"the channels are labelled {listing(map(quoted, sorted(present)))}; give `keep` some of those, or 'all'",
            "keep",
        )
    notes = []
    for label in sorted(present - wanted)[:20]:
        dropped = [names[index] for index in keep if labels[index] == label]
        notes += left_out(dropped, f"labelled {quoted(label)}; `keep` chooses the labels", "keep")
    return left, notes


def chosen(
    stored: Sequence[str] | None, count: int, labels: Sequence[str] | None, options: ReadOptions
) -> tuple[list[int], list[str], list[Note]]:
    """The positions and the names of the channels that all the options on channels leave."""
    names = named(stored, count, options)
    keep, notes = curated(kept(names, options), names, labels, options)
    return keep, [names[index] for index in keep], notes
