"""A file that is about to be read."""

from pathlib import Path
from typing import NamedTuple


class File(NamedTuple):
    path: Path
    name: str  # as the user knows it

    @property
    def own_path(self) -> Path | None:
        """The path, if it is the user's own. What lies beside an upload is none of its business."""
        return self.path if Path(self.name).expanduser().absolute() == self.path else None
