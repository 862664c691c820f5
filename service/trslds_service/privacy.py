"""Files and folders that their owner alone may read."""

import os
import stat
from pathlib import Path
from typing import TextIO

FOLDER_MODE = 0o700
_FILE_MODE = 0o600
_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def make_private(place: Path | int) -> None:
    """`place` is a path or an open file's descriptor."""
    if (mode := stat.S_IMODE(os.stat(place).st_mode)) & _OTHERS:  # noqa: PTH116
        os.chmod(place, mode & ~_OTHERS)  # noqa: PTH101


def new_private_file(path: Path) -> TextIO:
    """In place of any that is there, which others may hold open."""
    path.unlink(missing_ok=True)
    return os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, _FILE_MODE), "w")
