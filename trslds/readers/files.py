"""Reading a file, with its inputs, under the name by which the user knows it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from trslds.errors import InputError
from trslds.readers.assembly.event_inputs import with_their_annotations
from trslds.readers.assembly.trials import assemble
from trslds.readers.formats.file import File
from trslds.readers.formats.npz import is_part_of_folder
from trslds.readers.formats.registry import open_source
from trslds.readers.guards.limits import MAX_BYTES, Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import AnnotationSource, Recording
from trslds.trials import Trials

FilePath = str | os.PathLike[str]


def read_file(
    path: FilePath,
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
    max_bytes: int = MAX_BYTES,
    inputs_path: FilePath | None = None,
    inputs_name: str | None = None,
    annotations: Mapping[str, Any] | None = None,
) -> Trials:
    """Read the file at `path`, and its inputs from `inputs_path` if that is given.

    `name` and `inputs_name` are the user's names for files that lie at temporary paths: their suffixes say what the
    files should be, and errors show them in place of the paths. `annotations` join those in the file.
    An `InputError`'s `field` is the option that settles
    it, or "file" or "inputs_file" where a file itself is at fault. Past `max_bytes` it is a `TooLargeError`.
    """
    options = with_their_annotations(options or ReadOptions(), annotations or {})
    budget = Budget(max_bytes)
    with _errors_named(path, name) as file, open_source(file, budget) as source:
        recording = source.observations(options, inputs_path is None)
    if inputs_path is not None:
        # A caller that hides one path means to hide both.
        hidden = inputs_name or (None if name is None else "the inputs' file")
        recording.inputs = read_inputs(inputs_path, hidden, recording, options, budget)
    recording.annotations |= annotations or {}
    with _errors_named(path, name):
        return assemble(recording, options, budget)


def read_annotations(path: FilePath, options: ReadOptions) -> dict[str, Any]:
    """Those that the options name, as they are stored, from a file that need hold no recording."""
    with _errors_named(path, None) as file, open_source(file, Budget(MAX_BYTES)) as source:
        if not isinstance(source, AnnotationSource):
            raise InputError(
                "holds other data than the fit; give the options that the fit's data were read with", "file"
            )
        return source.annotations(options)


def needs_its_folder(path: FilePath) -> bool:
    """Whether the recording is more than this one file, so that the file cannot be sent alone."""
    place = Path(path).expanduser()
    return place.is_dir() or is_part_of_folder(place) or (place.suffix == ".set" and any(place.parent.glob("*.fdt")))


def read_inputs(
    path: FilePath, name: str | None, y: Recording, options: ReadOptions, budget: Budget
) -> list[Recording]:
    try:
        with _errors_named(path, name) as file, open_source(file, budget) as source:
            return source.inputs(options, y)
    except InputError as error:
        if error.field == "file":
            error.field = "inputs_file"
        raise


@contextmanager
def _errors_named(path: FilePath, name: str | None) -> Iterator[File]:
    place = Path(path).expanduser().absolute()
    shown = os.fspath(path) if name is None else name
    label = shown if shown.isprintable() else repr(shown)
    try:
        yield File(place, shown)
    except InputError as error:
        message = str(error)
        if name is not None:
            message = message.replace(str(place), label)
        error.args = (f"{label}: {message}" if label else message,)
        raise
    except OSError as error:
        raise InputError(f"{label}: cannot be opened ({error.strerror})", "file") from error
