"""A location is a folder, s3://bucket/prefix, or for reading a zip."""

from os import PathLike, fspath
from pathlib import Path
from posixpath import normpath

from trslds.errors import InputError
from trslds.store.archive import Archive
from trslds.store.objects import Folder, Objects
from trslds.store.s3 import Bucket

Location = str | PathLike[str]


def objects_at(location: Location) -> Objects:
    text = fspath(location) if isinstance(location, str | PathLike) else ""
    if text.startswith("s3://") and text.removeprefix("s3://").partition("/")[0]:
        return Bucket(text)
    if not text or "://" in text or "\0" in text:
        raise InputError(f"store must be a folder or s3://bucket/prefix, not {location!r}", "store")
    path = Path(text).expanduser()
    return Archive(path) if path.suffix.lower() == ".zip" and path.is_file() else Folder(path)


def join(location: Location, *names: str) -> str:
    return "/".join([fspath(location).rstrip("/"), *names])


def follow(location: str, relative: str) -> str:
    """The location that a path such as `../data.zarr` leads to."""
    if location.startswith("s3://"):
        return "s3://" + normpath(join(location.removeprefix("s3://"), relative))
    return str(Path(location, relative).resolve())


def size(location: Location) -> int:
    """The bytes held at and below a location."""
    return sum(objects_at(location).sizes().values())


def delete(location: Location) -> None:
    """Remove everything at and below a location."""
    objects_at(location).clear()
