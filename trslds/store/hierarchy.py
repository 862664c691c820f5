"""A store's Zarr metadata. The root document repeats all of it, is written last, and is the one that counts."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from trslds.errors import InputError
from trslds.store.chunks import Array
from trslds.store.objects import Objects, StoreError
from trslds.version import __version__

# What a new store of each kind is written as. Every earlier version is read, and goes on, as it is.
FORMAT_VERSIONS = {"posterior": 4, "data set": 3}
ROOT = "zarr.json"
_UNFINISHED = "unfinished"

Attributes = dict[str, Any]


def stamp(kind: str) -> Attributes:
    version = FORMAT_VERSIONS[kind]
    return {"format": f"trslds {kind}", "format_version": version, "package_version": __version__}


def _group(attributes: Mapping[str, Any], members: Mapping[str, Any] | None = None) -> dict[str, Any]:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if members is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": members}
    return group


def _members(arrays: Iterable[Array]) -> dict[str, Any]:
    members = {array.path: array.metadata() for array in arrays if not array.empty}
    groups = {path.partition("/")[0]: _group({}) for path in members if "/" in path}
    return dict(sorted((groups | members).items()))


def member_documents(arrays: Iterable[Array]) -> Iterator[tuple[str, bytes]]:
    for path, metadata in _members(arrays).items():
        yield f"{path}/{ROOT}", json.dumps(metadata).encode()


def root_document(attributes: Attributes, arrays: Iterable[Array]) -> bytes:
    return json.dumps(_group(attributes, _members(arrays))).encode()


def create(objects: Objects, attributes: Attributes, arrays: list[Array], chunks: Iterable[tuple[str, bytes]]) -> None:
    """Write a new store where there is nothing, or only an interrupted try at the same store."""
    root = root_document(attributes, arrays)
    identity = hashlib.sha256(root).hexdigest().encode()
    if not objects.is_empty() and objects.get(_UNFINISHED) != identity:
        raise InputError(f"{objects.location} already holds something else; give a new place or delete it", "store")
    objects.prepare()
    objects.put(_UNFINISHED, identity)
    objects.put_many(member_documents(arrays))
    objects.put_many(chunks)
    objects.put(ROOT, root)
    objects.remove([_UNFINISHED])


def read_attributes(objects: Objects, kind: str) -> Attributes:
    if (document := objects.get(ROOT)) is None:
        raise InputError(f"there is no trslds {kind} at {objects.location}", "store")
    try:
        attributes = dict(json.loads(document).get("attributes", {}))
    except (ValueError, TypeError, AttributeError) as error:
        raise StoreError(f"the store at {objects.location} is damaged: {ROOT} is not Zarr metadata") from error
    if attributes.get("format") != f"trslds {kind}":
        raise InputError(f"{objects.location} holds a Zarr store that is not a trslds {kind}", "store")
    if (version := attributes.get("format_version")) not in range(1, FORMAT_VERSIONS[kind] + 1):
        raise InputError(
            f"{objects.location} has format version {version}, from trslds {attributes.get('package_version')}; "
            f"trslds {__version__} reads up to version {FORMAT_VERSIONS[kind]}",
            "store",
        )
    return attributes
