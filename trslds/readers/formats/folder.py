"""A folder or a zip that stands for the one recording in it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import NamedTuple

from trslds.errors import InputError
from trslds.readers.faults import damage_reported, listing, pickle_refused, quoted, used
from trslds.readers.formats.file import File
from trslds.readers.guards.folders import FOLDER_DEPTH, Member, members_of
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Recording, Source


class FromFolder(NamedTuple):
    name: str
    source: Source

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        recording = self.source.observations(options, with_inputs)
        recording.notes.insert(0, used(f"the file {quoted(self.name)}", "the recording"))
        return recording

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        return self.source.inputs(options, y)


@contextmanager
def only_file(folder: File, suffixes: tuple[str, ...], budget: Budget) -> Iterator[tuple[str, File]]:
    """The name of the one file with a known suffix, and that file on disk."""
    with ExitStack() as stack:
        with damage_reported("a zip archive"), members_of(folder.path, FOLDER_DEPTH) as members:
            member = _only_member(members, suffixes)
            if folder.path.is_dir():
                file = File(folder.path / member.name, str(folder.path / member.name))
            else:
                # Beside an upload, it is cleared with the upload even if this process is killed.
                scratch = stack.enter_context(TemporaryDirectory(dir=None if folder.own_path else folder.path.parent))
                file = File(Path(scratch, "unpacked"), f"unpacked{PurePath(member.name).suffix}")
                file.path.write_bytes(member.read(Budget(budget.left)))
        yield member.name, file


def _only_member(members: dict[str, Member], suffixes: tuple[str, ...]) -> Member:
    known = [name for name in members if PurePath(name).suffix.lower() in suffixes]
    known = [name for name in known if not name.lower().endswith(".txt")] or known
    # DeepLabCut saves each result twice.
    known = [name for name in known if not (name.endswith(".h5") and f"{name[:-3]}.csv" in members)]
    if len(known) == 1:
        return members[known[0]]
    if not known and (pickles := [name for name in members if name.endswith((".pkl", ".pickle"))]):
        raise pickle_refused(quoted(pickles[0]))
    problem = "several files that could be the data; give one of them" if known else "no file that can be read"
    raise InputError(f"holds {problem}: {listing(map(quoted, known or members))}", "file")
