"""Commits that are all or nothing, and that a writer who has been replaced cannot make.

A writer stages objects under names of its own, and then its marker. It checks that it still owns the chain, moves
the marker into place, which is the commit, and moves the other objects after it. Nothing but such a move ever
changes what readers use.

A new writer takes over the chain and deletes the markers that others have staged. An old writer, however long it
was held up, then either fails its check or finds nothing to move.

Readers look for the marker's objects at their staged names first, so they see a commit whole while it is moving.
`committed_draws` moves last, for those who read the store as plain Zarr.

On S3 a move is a copy and a delete, and a copy that the server has begun is taken to end before a successor's next
commit.
"""

import json
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TypeVar

from trslds.store.chunks import Fetch
from trslds.store.hierarchy import ROOT
from trslds.store.objects import Objects, StoreError

_READ_TRIES = 100
_STAGED_MARKER = "~marker"
_Result = TypeVar("_Result")


class Superseded(StoreError):
    """Another writer has taken over the chain, or the store was deleted."""


@dataclass(frozen=True)
class Marker:
    """A chain's last commit."""

    iteration: int = 0
    draws: int = 0
    path_draws: Sequence[int] = ()
    stage: str = ""  # what the staged names begin with
    keys: Sequence[str] = ()  # the objects that this commit changes
    format_version: int = 1

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    def staged(self) -> dict[str, str]:
        return {key: _staged_name(self.stage, key) for key in self.keys}


def _staged_name(stage: str, key: str) -> str:
    return f"{stage}~{key.replace('/', '~')}"


def marker_key(chain: int) -> str:
    return f"chains/{chain}/marker.json"


def checkpoint_key(chain: int) -> str:
    return f"chains/{chain}/checkpoint.npz"


def read_markers(objects: Objects, chains: Iterable[int]) -> list[Marker]:
    documents = objects.get_many([marker_key(chain) for chain in chains])
    try:
        return [Marker() if document is None else Marker(**json.loads(document)) for document in documents]
    except (ValueError, TypeError) as error:
        raise StoreError(f"the store at {objects.location} is damaged: a chain's marker cannot be read") from error


def fetch_through(objects: Objects, markers: Iterable[Marker]) -> Fetch:
    """Reads objects as these commits left them, or as later ones did."""
    staged = {key: name for marker in markers for key, name in marker.staged().items()}

    def fetch(keys: Sequence[str]) -> list[bytes | None]:
        contents = objects.get_many([staged.get(key, key) for key in keys])
        moved = [index for index, key in enumerate(keys) if contents[index] is None and key in staged]
        for index, content in zip(moved, objects.get_many([keys[index] for index in moved]), strict=True):
            contents[index] = content
        return contents

    return fetch


def read_one_commit(objects: Objects, chain: int, read: Callable[[Marker, Fetch], _Result]) -> _Result:
    """Run `read` again until no commit has come in between, so that all it saw belongs together."""
    [marker] = read_markers(objects, [chain])
    for _ in range(_READ_TRIES):
        result = read(marker, fetch_through(objects, [marker]))
        [latest] = read_markers(objects, [chain])
        if latest == marker:
            return result
        marker = latest
    raise StoreError(f"chain {chain} at {objects.location} changes faster than it can be read")


def _settle(objects: Objects, marker: Marker) -> None:
    """Move a commit's objects into place. Anyone may, at any time: they are gone before the next commit is made."""
    moves = [(name, key) for key, name in marker.staged().items()]
    objects.move_many(moves[:-1])
    objects.move_many(moves[-1:])


def settle_all(objects: Objects, chains: int) -> None:
    """Finish the moves of writers that died. A chain that has made its last commit gets no other writer to do it."""
    present = objects.sizes("chains")
    for marker in read_markers(objects, [chain for chain in range(chains) if marker_key(chain) in present]):
        if any(name in present for name in marker.staged().values()):
            _settle(objects, marker)
            objects.remove([marker.stage + _STAGED_MARKER])


class Journal:
    """The right to write one chain. Making one takes that right from whoever had it."""

    def __init__(self, objects: Objects, chain: int) -> None:
        self._objects = objects
        self._chain = chain
        self._folder = f"chains/{chain}/staged"
        self._owner_key = f"chains/{chain}/owner"
        self._token = secrets.token_hex(8)
        self._commits = 0
        self._keys: dict[str, None] = {}
        self.marker = self._take_over()

    def _take_over(self) -> Marker:
        if self._objects.get(ROOT) is None:
            raise Superseded(f"the store at {self._objects.location} is gone")
        self._objects.put(self._owner_key, self._token.encode())
        leftovers = list(self._objects.sizes(self._folder))
        # Checked after the listing, so that nothing listed belongs to a later owner.
        self._check_owner()
        self._objects.remove([name for name in leftovers if _STAGED_MARKER in name])
        [marker] = read_markers(self._objects, [self._chain])
        if leftovers:
            _settle(self._objects, marker)
            self._objects.remove(leftovers)
        return marker

    @property
    def _stage(self) -> str:
        return f"{self._folder}/{self._token}-{self._commits}"

    def stage(self, items: Iterable[tuple[str, bytes]]) -> None:
        """Add objects to the next commit."""

        def named() -> Iterator[tuple[str, bytes]]:
            for key, content in items:
                self._keys[key] = None
                yield _staged_name(self._stage, key), content

        try:
            self._objects.put_many(named())
        except StoreError:
            self._explain_by_takeover()
            raise

    def commit(self, iteration: int, draws: int, path_draws: Sequence[int]) -> None:
        """Make what was staged count. The object staged last reaches its place last."""
        marker = Marker(iteration, draws, list(path_draws), self._stage, list(self._keys))
        name = self._stage + _STAGED_MARKER
        try:
            self._objects.put(name, marker.encode())
        except StoreError:
            self._explain_by_takeover()
            raise
        self._check_owner()
        # From here on the staged objects may be committed ones, which `discard` must leave alone.
        self._commits += 1
        self._keys = {}
        if not self._objects.move_many([(name, marker_key(self._chain))]):
            raise self._superseded()
        self.marker = marker
        _settle(self._objects, marker)

    def discard(self) -> None:
        """Free the space of a commit that will not be made. What cannot be removed now, the next owner removes."""
        names = [_staged_name(self._stage, key) for key in self._keys]
        self._keys = {}
        if names:
            with suppress(StoreError):
                self._objects.remove([self._stage + _STAGED_MARKER, *names])

    def _explain_by_takeover(self) -> None:
        """A write also fails when a new owner clears it away, or the store is deleted under it."""
        try:
            self._check_owner()
        except Superseded:
            raise
        except StoreError:
            return

    def _check_owner(self) -> None:
        if self._objects.get(self._owner_key) != self._token.encode():
            raise self._superseded()

    def _superseded(self) -> Superseded:
        return Superseded(f"chain {self._chain} at {self._objects.location} was taken over by another run, or deleted")
