"""Uploaded files, put on the disk for the reader."""

import errno
import shutil
from pathlib import Path
from typing import BinaryIO, NamedTuple

from trslds.errors import InputError

LONGEST_NAME = 255
_DEEPEST = 16


class Upload(NamedTuple):
    name: str
    content: BinaryIO

    @property
    def label(self) -> str:
        """The name as it is shown. Its end is kept, since that says the format."""
        return self.name.replace("\\", "/").rpartition("/")[2][-LONGEST_NAME:] or "upload"

    def save(self, path: Path) -> Path:
        with path.open("xb") as file:
            shutil.copyfileobj(self.content, file)
        return path


def save_together(files: list[Upload], place: Path) -> str:
    """One file is saved at `place`, and several as a folder there, by their own paths. Gives the recording's name."""
    if len(files) == 1:
        files[0].save(place)
        return files[0].label
    paths = [file.name.replace("\\", "/").split("/") for file in files]
    in_a_folder = all(len(path) > 1 and path[0] == paths[0][0] for path in paths)
    for file, path in zip(files, paths, strict=True):
        refusal = InputError(f"{file.name!r:.300} must be a path of its own within the recording's folder", "file")
        if len(path) > _DEEPEST or any(part in ("", ".", "..") or not part.isprintable() for part in path):
            raise refusal
        target = place.joinpath(*path[in_a_folder:])
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            file.save(target)
        except OSError as error:
            if error.errno in (errno.EEXIST, errno.ENOTDIR, errno.ENAMETOOLONG):
                raise refusal from None
            raise
    return paths[0][0][-LONGEST_NAME:] if in_a_folder else files[0].label
