"""What a reading did with each part of its source, for people to check."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal


class ReadingWarning(UserWarning):
    """The data were read, but perhaps not as they were meant."""


@dataclass(frozen=True)
class Note:
    """What was used as what, what was left out and why, or a doubt. `option` is the one that would change it."""

    kind: Literal["used", "left_out", "warning"]
    text: str
    option: str | None = None


def warn_of(notes: Iterable[Note], stacklevel: int) -> None:
    for note in notes:
        if note.kind == "warning":
            warnings.warn(note.text, ReadingWarning, stacklevel=stacklevel + 1)


def as_lines(facts: dict[str, str], annotations: Sequence[object], notes: Sequence[Note]) -> str:
    """A line for each fact, annotation and note, with the warnings last."""
    ordered = [note for kind in ("used", "left_out", "warning") for note in notes if note.kind == kind]
    lines = [*facts.items(), *(("annotation", str(annotation)) for annotation in annotations)]
    lines += [(note.kind.replace("_", " "), note.text) for note in ordered]
    return "\n".join(f"{label:<10} {text}" for label, text in lines)


def outline(channel_names: Sequence[str], input_names: Sequence[str], bin_width: float | None) -> dict[str, str]:
    return {
        "channels": _counted(list(channel_names)),
        "inputs": _counted(list(input_names)),
        "bin width": "unknown" if bin_width is None else f"{bin_width:g} s",
    }


def printable(text: str) -> str:
    """On one line, with no control codes."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _counted(names: list[str]) -> str:
    if names == [str(index) for index in range(len(names))]:
        return str(len(names))
    # A name must not be able to send control codes to a terminal.
    shown = [name if name.isprintable() else repr(name) for name in names[:8]]
    return f"{len(names)} ({', '.join(shown)}{', ...' if len(names) > 8 else ''})"
