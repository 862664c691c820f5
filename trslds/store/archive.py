"""A packed store, read where it lies."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from trslds.store.objects import Objects, StoreError

_FAULTS = (OSError, zipfile.BadZipFile)


class Archive(Objects):
    def __init__(self, path: Path) -> None:
        self.location = str(path.absolute())
        with self._explained("read", _FAULTS):
            self._zip = zipfile.ZipFile(path)
        self._sizes = {member.filename: member.file_size for member in self._zip.infolist()}

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        with self._explained("read", _FAULTS):
            return [self._zip.read(key) if key in self._sizes else None for key in keys]

    def sizes(self, folder: str = "") -> dict[str, int]:
        return {key: size for key, size in self._sizes.items() if not folder or key.startswith(f"{folder}/")}

    def is_empty(self) -> bool:
        return False

    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        raise self._read_only()

    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        raise self._read_only()

    def remove(self, keys: Sequence[str]) -> None:
        raise self._read_only()

    def _read_only(self) -> StoreError:
        return StoreError(f"{self.location} is a zip, which can only be read; unpack it to go on with the fit")
