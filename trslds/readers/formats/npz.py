"""NumPy's .npy and .npz, and folders of .npy files such as Kilosort and Suite2p write."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from numpy.lib import format as npy

from trslds.errors import InputError
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import PICKLE, Entry
from trslds.readers.arrays.suite2p import TRACES
from trslds.readers.arrays.variables import Variables
from trslds.readers.faults import doubt, listing, quoted
from trslds.readers.formats.file import File
from trslds.readers.formats.sidecars import sidecars
from trslds.readers.guards.folders import FOLDER_DEPTH, Member, members_of
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

_LONGEST_HEADER = 10_000
# Files that mean little alone, each with one that their program writes beside them.
_BESIDE = {
    "spike_times": ("spike_clusters", "spike_templates"),
    "spike_clusters": ("spike_times",),
    "spikes.times": ("spikes.clusters",),
    **dict.fromkeys(TRACES, ("iscell",)),
}


@contextmanager
def open_npy(file: File, budget: Budget) -> Iterator[Variables]:
    path = file.path
    if file.own_path and is_part_of_folder(path):
        with members_of(path.parent, 1) as members:
            yield _Chosen(path.stem, Catalog(_entries(members, budget), "folder"), budget)
    else:
        entries = _in_npy("array", Member(file.name, path.stat().st_size, lambda: path.open("rb")), budget)
        yield Variables(Catalog(entries, "npy", file.name), budget)


@contextmanager
def open_npz(file: File, budget: Budget) -> Iterator[Variables]:
    with members_of(file.path, FOLDER_DEPTH) as members:
        flat = not file.path.is_dir() and all(name.endswith(".npy") and "/" not in name for name in members)
        form = "npz" if flat or file.name.endswith(".npz") else "folder"
        # A zip of a folder reads as that folder does.
        tops = {name[: name.find("/") + 1] for name in members}
        root = tops.pop() if len(tops) == 1 and form == "folder" and not file.path.is_dir() else ""
        members = {name.removeprefix(root): m._replace(name=name.removeprefix(root)) for name, m in members.items()}
        catalog = Catalog(_entries(members, budget), form, root=root)
        others = [quoted(name) for name in members if re.search(r"(?i)\.(csv|xlsx|mat|h5|nwb|npz)$", name)]
        if others and not any(PurePosixPath(name).stem in _BESIDE for name in members):
            catalog.doubts.append(doubt(f"only the .npy files were read; to read {listing(others, 3)}, give it alone"))
        yield Variables(catalog, budget)


def is_part_of_folder(path: Path) -> bool:
    return path.suffix == ".npy" and any(path.with_stem(stem).is_file() for stem in _BESIDE.get(path.stem, ()))


class _Chosen(Variables):
    """One file of a folder."""

    def __init__(self, name: str, catalog: Catalog, budget: Budget) -> None:
        super().__init__(catalog, budget)
        self.name = name

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        variable = self.name if options.variable in (None, "array") else options.variable
        return super().observations(options.model_copy(update={"variable": variable}), with_inputs)

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        return super().inputs(options.model_copy(update={"inputs": (self.name,)}), y)


def _entries(members: dict[str, Member], budget: Budget) -> Iterator[Entry]:
    arrays = [member for member in members.values() if member.name.endswith(".npy")]
    budget.count(len(arrays))
    yield from sidecars(members, budget)
    for member in arrays:
        yield from _in_npy(member.name.removesuffix(".npy"), member, budget)


def _in_npy(name: str, member: Member, budget: Budget) -> list[Entry]:
    with member.open() as stream:
        old = npy.read_magic(stream) == (1, 0)
        # NumPy reads the header before it checks its length.
        if int.from_bytes(stream.read(2 if old else 4), "little") > _LONGEST_HEADER:
            raise InputError(f"the header of {quoted(name)} is damaged: it is too long", "file")
        stream.seek(npy.MAGIC_LEN)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        present = member.size - stream.tell()
    if dtype.hasobject:
        return [Entry.never_read(name, PICKLE)]
    size = math.prod(shape) * max(dtype.itemsize, 1)
    if min(shape, default=0) < 0 or (size > present and dtype.itemsize):
        raise InputError(f"is cut short: {quoted(name)} of shape {shape} needs {size} bytes and has {present}", "file")

    def load() -> list[Array]:
        budget.spend(size, quoted(name))
        with member.open() as stream:
            return [npy.read_array(stream, allow_pickle=False)]

    budget.count(len(dtype.names or ()))
    return Entry(name, [shape], load, dtype.kind not in "biuf").by_field(dtype)
