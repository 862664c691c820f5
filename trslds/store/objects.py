"""Named byte strings in a folder or in memory. Each is written whole or not at all."""

import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TypeVar

from trslds.writing import patiently

# A commit's objects go out together, since each spends most of its time waiting for the disk or the server.
AT_ONCE = 32
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def side_by_side(act: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Only `AT_ONCE` of the items are held at a time. An error is raised once the others of those have ended."""
    remaining, results = iter(items), list[_Result]()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        while batch := list(islice(remaining, AT_ONCE)):
            results += pool.map(act, batch) if len(batch) > 1 else map(act, batch)
    return results


class StoreError(OSError):
    """The store could not be read or written. What was committed before is intact."""


class Objects(ABC):
    location: str | None
    commit_seconds = 0.0  # between a chain's commits, where they are too costly to make as often as usual

    @abstractmethod
    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """Each object, or None where there is none."""

    @abstractmethod
    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        """Write the objects, in any order."""

    @abstractmethod
    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        """Move objects over their targets, in any order. False if some source was gone."""

    @abstractmethod
    def remove(self, keys: Sequence[str]) -> None:
        """Remove those of the objects that exist."""

    @abstractmethod
    def sizes(self, folder: str = "") -> dict[str, int]:
        """The size of each object below `folder`, by key."""

    def is_empty(self) -> bool:
        return not self.sizes()

    def prepare(self) -> None:  # noqa: B027
        """Make the place ready for a first write."""

    def tidy(self, sparing: str) -> None:  # noqa: B027
        """Remove what writers that were killed left half written, outside one folder."""

    def clear(self) -> None:
        self.remove(list(self.sizes()))

    def get(self, key: str) -> bytes | None:
        return self.get_many([key])[0]

    def put(self, key: str, content: bytes) -> None:
        self.put_many([(key, content)])

    @contextmanager
    def _explained(self, verb: str, faults: tuple[type[Exception], ...] = (OSError,)) -> Iterator[None]:
        try:
            yield
        except StoreError:
            raise
        except faults as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StoreError(f"cannot {verb} the store at {self.location}: {cause}") from error


class Memory(Objects):
    def __init__(self) -> None:
        self.location = None
        self._held: dict[str, bytes] = {}

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        return [self._held.get(key) for key in keys]

    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        for key, content in items:
            self._held[key] = content

    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        complete = True
        for source, target in moves:
            try:
                # A reader who misses the source must find the target.
                self._held[target] = self._held[source]
                del self._held[source]
            except KeyError:
                complete = False
        return complete

    def remove(self, keys: Sequence[str]) -> None:
        for key in keys:
            self._held.pop(key, None)

    def sizes(self, folder: str = "") -> dict[str, int]:
        prefix = f"{folder}/" if folder else ""
        return {key: len(content) for key, content in self._held.copy().items() if key.startswith(prefix)}


class Folder(Objects):
    def __init__(self, path: Path) -> None:
        self._root = path.absolute()
        self.location = str(self._root)

    def get_many(self, keys: Sequence[str]) -> list[bytes | None]:
        with self._explained("read"):
            return [patiently(self._read, key) for key in keys]

    def _read(self, key: str) -> bytes | None:
        try:
            # Joining with pathlib would take as long as reading a small chunk.
            with open(f"{self.location}/{key}", "rb", buffering=0) as file:  # noqa: PTH123
                return file.readall()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def put_many(self, items: Iterable[tuple[str, bytes]]) -> None:
        with self._explained("write to"):
            side_by_side(lambda item: self._write(self._root / item[0], item[1]), items)

    def _write(self, path: Path, content: bytes) -> None:
        self._make_folder(path.parent)
        partial = path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            patiently(partial.replace, path)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def _make_folder(self, path: Path) -> None:
        # Never the root: a late writer must not bring a deleted store back.
        if path != self._root and not path.is_dir():
            self._make_folder(path.parent)
            path.mkdir(exist_ok=True)

    def move_many(self, moves: Sequence[tuple[str, str]]) -> bool:
        def move(source: Path, target: Path) -> bool:
            self._make_folder(target.parent)
            try:
                patiently(source.replace, target)
            except FileNotFoundError:
                return False
            return True

        with self._explained("write to"):
            return all(side_by_side(lambda keys: move(self._root / keys[0], self._root / keys[1]), moves))

    def remove(self, keys: Sequence[str]) -> None:
        with self._explained("delete from"):
            for key in keys:
                with suppress(FileNotFoundError):
                    patiently((self._root / key).unlink)

    def sizes(self, folder: str = "") -> dict[str, int]:
        found: dict[str, int] = {}
        with self._explained("list"), suppress(FileNotFoundError), os.scandir(self._root / folder) as entries:
            for entry in entries:
                key = f"{folder}/{entry.name}" if folder else entry.name
                if entry.is_dir(follow_symlinks=False):
                    found |= self.sizes(key)
                else:
                    with suppress(FileNotFoundError):
                        found[key] = entry.stat(follow_symlinks=False).st_size
        return found

    def is_empty(self) -> bool:
        with self._explained("list"):
            if not self._root.is_dir():
                return not self._root.exists()
            return all(path.suffix == ".partial" for path in self._root.iterdir())

    def prepare(self) -> None:
        with self._explained("create"):
            self._root.mkdir(parents=True, exist_ok=True)

    def tidy(self, sparing: str) -> None:
        self.remove([key for key in self.sizes() if key.endswith(".partial") and not key.startswith(f"{sparing}/")])

    def clear(self) -> None:
        with self._explained("delete"):
            # A chain that is still stopping may add or move a file meanwhile.
            for _ in range(3):
                shutil.rmtree(self._root, ignore_errors=True)
            if self._root.exists():
                shutil.rmtree(self._root)
