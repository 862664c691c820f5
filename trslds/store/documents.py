"""Small JSON records kept beside stores, such as a sweep's scores."""

import json
from collections.abc import Mapping
from typing import Any

from trslds.store.locations import Location, objects_at
from trslds.store.objects import Objects, StoreError

FORMAT_VERSION = 1


def write_document(location: Location, name: str, content: Mapping[str, Any]) -> None:
    put_document(objects_at(location), name, content)


def read_document(location: Location, name: str) -> dict[str, Any] | None:
    return get_document(objects_at(location), name)


def put_document(objects: Objects, name: str, content: Mapping[str, Any]) -> None:
    objects.put(f"{name}.json", json.dumps({"format_version": FORMAT_VERSION, **content}).encode())


def get_document(objects: Objects, name: str) -> dict[str, Any] | None:
    location = objects.location
    if (stored := objects.get(f"{name}.json")) is None:
        return None
    try:
        content = dict(json.loads(stored))
    except (ValueError, TypeError) as error:
        raise StoreError(f"the store at {location} is damaged: {name}.json cannot be read") from error
    if (version := content.pop("format_version", None)) != FORMAT_VERSION:
        raise StoreError(f"{name}.json at {location} has format version {version}, not {FORMAT_VERSION}")
    return content
