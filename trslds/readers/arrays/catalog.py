"""The named arrays in a file, the choice among them, and what became of each."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import translate
from pathlib import Path

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.arrays.entry import PICKLE, Entry, key_of
from trslds.readers.assembly.channels import natural_order
from trslds.readers.faults import doubt, left_out, listing, pickle_refused, quoted, used
from trslds.readers.names import is_time_name, names_spike_times, plain

# What programs keep beside their data, in forms that are not read.
_METADATA = re.compile("(?i)_.*|ops|stat|db|settings|columns|.*(meta|info|param|option|config|names|labels).*")


class Catalog:
    def __init__(
        self, entries: Iterable[Entry], form: str, name: str = "", path: Path | None = None, root: str = ""
    ) -> None:
        """`name` is the user's name for the file. Its `path` is given where the files beside it may be read.

        `root` is the one folder in a zip, with which a name may begin or not.
        """
        self.root = key_of(root)
        self.entries = {key_of(entry.name): entry for entry in entries}
        self.form, self.name, self.path = form, name, path
        self._used: dict[str, Note] = {}
        self.doubts: list[Note] = []

    def use(self, entry: Entry, role: str, option: str | None = None) -> None:
        self._used[key_of(entry.name)] = used(str(entry) if entry.size > 1 else quoted(entry.name), role, option)

    def notes(self) -> list[Note]:
        """What was used, and what was left out."""
        groups = [_glob(pattern) for key in self._used if key not in self.entries for pattern in (key, f"{key}.*")]
        spare = [
            entry.name
            for entry in self.numeric()
            if key_of(entry.name) not in self._used and not any(group.match(key_of(entry.name)) for group in groups)
        ]
        unread = [entry.name for entry in self.entries.values() if entry.unread]
        return [
            *self._used.values(),
            *left_out(spare, "not needed; `variable` chooses the data, and `annotations` adds labels", "variable"),
            *left_out(unread, "in a form that is never read"),
            *self.doubts,
        ]

    def beside(self, entry: Entry, leaf: str) -> Entry | None:
        return self.get(f"{entry.scope}.{leaf}".lstrip("."))

    def get(self, name: str) -> Entry | None:
        return self.entries.get(key_of(name)) or self.entries.get(key_of(self.within_root(name)))

    def within_root(self, name: str) -> str:
        return name.lstrip("/")[len(self.root) + 1 :] if f"{key_of(name)}.".startswith(f"{self.root}.") else name

    def find(self, name: str, field: str) -> Entry:
        """The numbers called `name`. A pattern, or a group of arrays, gives one cell an array."""
        entry = self.get(name) or self._gathered(name)
        if entry is not None and entry.unread:
            raise _unreadable(entry)
        if entry is None or entry.text or entry.size == 0:
            problem = "nothing" if entry is None else "no numbers"
            raise InputError(f"holds {problem} called {quoted(name)}; `{field}` can be {self._choices()}", field)
        return entry

    def set_aside(self, name: str, role: str, field: str) -> Entry:
        """The numbers or the text of an annotation or of events, which are then no candidate for the data."""
        # The one array in an .npy file takes whatever name it is asked for by.
        entry = self.get("array" if self.form == "npy" else name) or self._gathered(name)
        if entry is None:
            others = (quoted(other.name) for other in self.entries.values() if not other.unread)
            raise InputError(f"holds nothing called {quoted(name)}; `{field}` can be {listing(others, 30)}", field)
        if entry.unread == PICKLE:
            raise InputError(f"{quoted(name)} is {PICKLE}, which is never unpickled; save it with .astype(str)", field)
        if entry.unread:
            raise _unreadable(entry)
        if (key := key_of(entry.name)) in self.entries:
            self.entries[key] = replace(entry, aside=True)
        self.use(entry, role, field)
        return entry

    def only(self, field: str, usual: str, taken: Iterable[str] = ()) -> Entry:
        """The array with the `usual` name, or else the only one that could be meant."""
        if self.get(usual) is not None:
            return self.find(usual, field)
        reserved = {"lengths", "inputs", "origins", "start_times", *map(key_of, taken)}
        free = [entry for entry in self.numeric() if key_of(entry.name) not in reserved]
        free = [entry for entry in free if plain(entry.leaf) != "time"] or free
        strong = [entry for entry in free if entry.substantial]
        spikes = [entry for entry in free if names_spike_times(entry.leaf)]
        # What has an entry for each spike, or indexes them, only describes the spikes.
        sizes = {entry.size for entry in spikes}
        others = [e for e in free if not (is_time_name(e.leaf) or e.size in sizes or e.leaf == "spike_times_index")]
        rivals = strong or others or spikes or free
        unread = [entry for entry in self.entries.values() if entry.unread]
        if not rivals and unread:
            raise _unreadable(unread[0])
        if not rivals:
            raise InputError(f"holds no numeric array to read; it holds {listing(map(quoted, self.entries))}", "file")
        pattern = self._pattern()
        if pattern and self._holds_units(pattern, strong):
            return self.find(pattern, field)
        if len(rivals) == 1:
            return self._unless_unread(rivals[0], [e for e in unread if not _METADATA.fullmatch(e.leaf)], field)
        raise InputError(
            f"holds several arrays that could be the data; choose with `{field}` among {self._choices()}"
            + (f", or {quoted(pattern)} to take one array a trial or unit" if pattern else ""),
            field,
        )

    def near(self, entry: Entry) -> Iterator[list[Entry]]:
        """The entries that may describe `entry`, scope by scope: its attributes, its siblings, on up to the root."""
        scope = key_of(entry.name)
        while True:
            yield [other for key, other in self.entries.items() if key.rpartition(".")[0] == scope and other != entry]
            if not scope:
                return
            scope = scope.rpartition(".")[0]

    def _holds_units(self, pattern: str, strong: list[Entry]) -> bool:
        """Whether it stands for the units of each tetrode, in cells of cells, and nothing else could be the data."""
        parts = [entry for entry in self.numeric() if _stem(entry) == pattern]
        named = re.fullmatch(r"[^*]*(\{\*\}\.[^*]*time[^*]*|(spike|spk)[^*]*\{\*\})", pattern.lower())
        # Further levels would be days or epochs.
        shallow = all(part.vectors and part.name.count("{") + (part.cells is not None) <= 2 for part in parts)
        return bool(named) and shallow and all(_stem(entry) == pattern for entry in strong)

    def _unless_unread(self, entry: Entry, unread: list[Entry], field: str) -> Entry:
        """What cannot be read may be the data, and a vector beside it only a label."""
        if unread and not entry.substantial:
            raise InputError(
                f"{_unreadable(unread[0])}. Or give `{field}` as {quoted(entry.name)} if that is meant", field
            )
        for other in unread[:1]:
            self.doubts.append(
                doubt(f"{quoted(other.name)} is {other.unread}, so {quoted(entry.name)} was read", field)
            )
        return entry

    def _pattern(self) -> str | None:
        """The numbered arrays that hold the most."""
        sizes: dict[str, list[int]] = {}
        for entry in self.numeric():
            sizes.setdefault(_stem(entry), []).append(entry.size)
        stems = [stem for stem in sizes if len(sizes[stem]) > 1]
        return max(stems, key=lambda stem: sum(sizes[stem]), default=None)

    def numeric(self) -> list[Entry]:
        return [
            entry
            for entry in self.entries.values()
            if not entry.text and not entry.aside and entry.size > len(entry.shapes)
        ]

    def _choices(self) -> str:
        ranked = sorted(self.numeric(), key=lambda entry: (not entry.substantial, -entry.size))
        return listing(map(str, ranked), 30)

    def _gathered(self, name: str) -> Entry | None:
        pattern = _glob(key_of(self.within_root(name)) + ".*" * ("*" not in name))
        parts = [
            entry
            for key, entry in self.entries.items()
            if not (entry.text or entry.aside or (entry.cells and "*" not in name)) and pattern.match(key)
        ]
        # A group's arrays are trials only if they are numbered; otherwise they are different things.
        if not parts or ("*" not in name and len({_stem(part) for part in parts}) > 1):
            return None
        parts.sort(key=lambda part: natural_order(part.name))
        shapes = [shape for part in parts for shape in part.shapes]
        return Entry(
            name,
            shapes,
            lambda: [array for part in parts for array in part.load()],
            cells=(len(shapes),),
            dims=parts[0].dims,
            parts=tuple(part.name for part in parts) if len(parts) == len(shapes) else (),
        )


def _stem(entry: Entry) -> str:
    return re.sub(r"(\{\*\})+", "{*}", re.sub("[0-9]+", "*", entry.name))


def _glob(pattern: str) -> re.Pattern[str]:
    """In a pattern, {*} stands for every cell, however deep the cells are nested."""
    return re.compile(translate(re.sub(r"(\{\*\})+", "\0", pattern)).replace("\0", r"(?:\{[0-9]+\})*"))


def _unreadable(entry: Entry) -> InputError:
    if entry.unread == PICKLE:
        return pickle_refused(f"{quoted(entry.name)}, {PICKLE},")
    return InputError(
        f"{quoted(entry.name)} is {entry.unread}, which is not read, since its layout is not published; in MATLAB, "
        "save it as CSV (writetable, writetimetable) or save its numbers as a plain array (table2array)",
        "file",
    )
