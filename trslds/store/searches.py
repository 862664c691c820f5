"""What the search before the chains leaves in a store. Each record is written once, whole, by one task."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.model.agreement import fits_as_well
from trslds.spec import LENGTH_OPTIONS, Spec
from trslds.store.chunks import Values
from trslds.store.objects import Objects, StoreError

OPTIONS, BEST = "options", "best"
_FOLDER, _OF_STATE, _SEARCH, _REMATCH = "search", "state.", "tree-", "rematch-of-"
_FORMAT_VERSION = 1


class Found(NamedTuple):
    """A model and, in all records but `OPTIONS`, a tree that was fitted under it."""

    spec: Spec
    steps: Ints = np.empty(0, np.int64)  # those of the recording that were searched
    labels: Ints = np.empty(0, np.int64)  # their leaves
    score: float = np.nan
    spread: float = np.nan  # of the score, from draw to draw
    state: Mapping[str, Values] = {}  # as in a checkpoint
    rival: str = ""  # in `BEST`: the record of a tree that some chains sample instead

    def ties_with(self, best: "Found") -> bool:
        return fits_as_well(self.score, self.spread, best.score, best.spread)


def search_name(index: int) -> str:
    return f"{_SEARCH}{index}"


def rematch_name(search: str) -> str:
    """Of the record in which that search's tree was run again, from the same start as all the others."""
    return f"{_REMATCH}{search}"


def search_index(name: str) -> int:
    """Of a search, or of its rematch."""
    return int(name.rpartition(_SEARCH)[2])


def _key(name: str) -> str:
    return f"{_FOLDER}/{name}.npz"


def found_names(objects: Objects) -> list[str]:
    keys = sorted(objects.sizes(_FOLDER))
    return [key.removeprefix(f"{_FOLDER}/").removesuffix(".npz") for key in keys if key.endswith(".npz")]


def found_objects(objects: Objects) -> Iterator[tuple[str, bytes]]:
    for key in map(_key, found_names(objects)):
        yield key, objects.get(key) or b""


def write_found(objects: Objects, name: str, found: Found) -> None:
    arrays = {_OF_STATE + key: value for key, value in found.state.items()} | found._asdict()
    arrays |= {
        "spec": found.spec.model_dump_json(exclude=set(LENGTH_OPTIONS)),
        "state": 0,
        "format_version": _FORMAT_VERSION,
    }
    saved = io.BytesIO()
    np.savez(saved, allow_pickle=False, **arrays)
    objects.put(_key(name), saved.getvalue())


def read_found(objects: Objects, name: str, with_state: bool = True) -> Found | None:
    if (content := objects.get(_key(name))) is None:
        return None
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            saved = {key: file[key] for key in file if with_state or not key.startswith(_OF_STATE)}
    except (EOFError, ValueError, zipfile.BadZipFile) as error:
        raise StoreError(f"the store at {objects.location} is damaged: {_key(name)} cannot be read") from error
    if saved["format_version"] != _FORMAT_VERSION:
        raise StoreError(f"{_key(name)} at {objects.location} has format version {saved['format_version']}")
    state = {key.removeprefix(_OF_STATE): value for key, value in saved.items() if key.startswith(_OF_STATE)}
    spec, scores = Spec.stored(json.loads(saved["spec"].item())), (saved["score"].item(), saved["spread"].item())
    return Found(spec, saved["steps"], saved["labels"], *scores, state, saved["rival"].item())


def independent_searches(objects: Objects) -> dict[str, Found]:
    return _named(objects, _SEARCH)


def rematches(objects: Objects) -> dict[str, Found]:
    """A quick fit has none."""
    return _named(objects, _REMATCH)


def _named(objects: Objects, prefix: str) -> dict[str, Found]:
    """Without their states, which only the few that are resumed need."""
    names = (name for name in found_names(objects) if name.startswith(prefix))
    return {name: found for name in names if (found := read_found(objects, name, with_state=False))}


def start_name(best: Found, chain: int) -> str:
    """Where there is a rival, pairs of chains take turns, so that each tree has two to compare."""
    return best.rival if best.rival and chain // 2 % 2 else BEST
