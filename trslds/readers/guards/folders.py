"""The files in a folder, or in a zip of one. Nothing in a zip is ever written out under its own name."""

import stat
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from trslds.errors import InputError
from trslds.readers.faults import quoted
from trslds.readers.guards.archive import open_archive
from trslds.readers.guards.limits import Budget

# Deep enough for a session's suite2p/plane0/F.npy.
FOLDER_DEPTH = 3


class Member(NamedTuple):
    name: str  # its path within the folder
    size: int
    open: Callable[[], IO[bytes]]

    def read(self, budget: Budget) -> bytes:
        budget.spend(self.size, quoted(self.name))
        with self.open() as stream:
            # With no size, `read` would inflate past what a zip's index declares.
            return stream.read(self.size)


@contextmanager
def members_of(path: Path, depth: int | None = None) -> Iterator[dict[str, Member]]:
    """A folder is searched to the given `depth`, a zip throughout."""
    if path.is_dir():
        patterns = ["**/*"] if depth is None else ["*/" * level + "*" for level in range(depth)]
        files = (file for pattern in patterns for file in path.glob(pattern) if file.is_file())
        found = [Member(file.relative_to(path).as_posix(), file.stat().st_size, partial(_open, file)) for file in files]
        yield _without_litter(sorted(found))
    else:
        with open_archive(path) as archive:
            infos = (info for info in archive.infolist() if not info.is_dir())
            yield _without_litter(
                [
                    Member(info.filename.replace("\\", "/"), info.file_size, partial(_unzip, archive, info))
                    for info in infos
                ]
            )


def _without_litter(members: list[Member]) -> dict[str, Member]:
    """macOS adds a twin to each file, and Phy keeps a cache."""
    return {m.name: m for m in members if not any(litter in f"/{m.name}" for litter in ("/__MACOSX/", "/._", "/.phy/"))}


def _open(file: Path) -> IO[bytes]:
    return file.open("rb")


def _unzip(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> IO[bytes]:
    if stat.S_ISLNK(info.external_attr >> 16):
        raise InputError(f"{quoted(info.filename)} is a link, which is not followed; zip the file itself", "file")
    return archive.open(info)
