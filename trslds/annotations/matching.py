"""Matching what a user gave to the trials and steps of the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trslds.annotations.annotation import Annotation, Per
from trslds.annotations.entries import fault, interpreted, meaning_of, name_and_kind
from trslds.arrays import Ints
from trslds.errors import InputError

Entries = NDArray[Any]
_DEEPEST = 4


class Misfit(InputError):
    """An annotation has neither an entry for each trial nor one for each step."""


@dataclass(frozen=True)
class Named:
    """Numbered labels that have names. The labels keep the order of their numbers."""

    data: Any
    names: Mapping[int, str]


def with_names(annotation: Annotation, data: Any) -> Annotation:
    """With the names that the `data` behind it give to its labels, if they have one for each."""
    if not isinstance(data, Named) or annotation.labels is None or not set(annotation.labels) <= data.names.keys():
        return annotation
    return replace(annotation, labels=tuple(data.names[int(label)] for label in annotation.labels))


def all_matched(given: Mapping[str, Any], lengths: Ints, stored: Ints | None = None) -> dict[str, Annotation]:
    return dict(matched(key, data, lengths, stored) for key, data in by_name(given).items())


def check_same_trials(names: Iterable[str], lengths: Ints, fitted: Ints, field: str) -> None:
    """Refuse annotations that were read with a recording whose trials are not those of the fit."""
    if not np.array_equal(lengths, fitted):
        at = int((lengths != fitted).argmax()) if len(lengths) == len(fitted) else None
        read, own = (_outline(each) if at is None else f"{each[at]} steps in trial {at}" for each in (lengths, fitted))
        problem = f"was read with {read}, but the fit has {own}; give the options that the fit's data were read with"
        raise InputError(str(fault(next(iter(names)), problem)), field)


def _outline(lengths: Ints) -> str:
    return f"{lengths.sum()} steps in {len(lengths)} trial{'s' * (len(lengths) != 1)}"


def by_name(given: Any) -> dict[str, Any]:
    """A dictionary or a data frame, with each `Annotation` as the plain entries that would give it again."""
    if not hasattr(given, "items") or getattr(given, "ndim", 2) != 2:
        raise InputError('annotations must give labels or values by name, as in {"behaviour": labels}', "annotations")
    return dict(_plain(key, data) if isinstance(data, Annotation) else (key, data) for key, data in given.items())


def _plain(key: str, annotation: Annotation) -> tuple[str, Entries | Named]:
    name, kind = name_and_kind(key)
    key, labels = f"{name}:{kind or annotation.kind}", annotation.labels or ()
    if kind != "values" and any(isinstance(label, str) for label in labels):
        return key, Named(annotation.numbers, dict(enumerate(map(str, labels))))
    return key, annotation.entries()


def matched(key: str, data: Any, lengths: Ints, stored: Ints | None = None) -> tuple[str, Annotation]:
    name, kind = name_and_kind(key)
    annotation = interpreted(name, *in_order(name, data, lengths, stored), kind, lengths)
    return name, with_names(annotation, data).by_trial_if_steady(lengths)


def rows_of(name: str, data: Any, depth: int = 0) -> Entries | list[Entries]:
    """One vector, a table, or a list with a vector for each trial."""
    data = data.data if isinstance(data, Named) else data
    if isinstance(data, str) and not depth:
        raise fault(name, f"is one piece of text; to read a variable or column, give annotations={data!r:.80}")
    if depth > _DEEPEST:
        raise fault(name, "is nested more deeply than trials of steps")
    if not isinstance(data, list | tuple):
        data = np.where(data.mask, None, data.data) if np.ma.is_masked(data) else np.asarray(data)
        if data.dtype != object or data.ndim != 1:
            return np.atleast_1d(data.squeeze())
    if not any(issubclass(kind, list | tuple) or _is_array(kind) for kind in set(map(type, data))):
        return np.fromiter(data, object, len(data))
    rows = [_row(name, item, depth + 1) for item in data]
    if max(map(len, rows)) <= 1:
        # MATLAB wraps each number or word of a cell array or a struct array in an array of its own.
        return np.fromiter((row[0] if len(row) else None for row in rows), object, len(rows))
    return rows[0] if len(rows) == 1 else rows


def as_lists(name: str, data: Any) -> list[Any]:
    """In the same layout, as JSON can hold it."""
    rows, names = rows_of(name, data), data.names if isinstance(data, Named) else None
    if isinstance(rows, list) or rows.ndim > 1:
        return [as_lists(name, row if names is None else Named(row, names)) for row in rows]
    return [meaning_of(name, entry) if names is None else names.get(entry) for entry in rows.tolist()]


def _is_array(kind: type) -> bool:
    return hasattr(kind, "__array__") and not issubclass(kind, np.generic)


def _row(name: str, item: Any, depth: int) -> Entries:
    row = rows_of(name, item, depth)
    if isinstance(row, list) or (row.ndim > 1 and row.size):
        raise fault(name, "has several entries for one step; give each column a name of its own")
    return row.ravel()


def in_order(name: str, data: Any, lengths: Ints, stored: Ints | None = None) -> tuple[Entries, Per]:
    """An entry for each trial or step. `stored` gives the trials' lengths with padding, which `data` may share."""
    given, stored = rows_of(name, data), lengths if stored is None else stored
    count, steps = len(lengths), int(lengths.sum())
    wanted = f"the data have {_outline(lengths)}"
    if isinstance(given, np.ndarray) and given.ndim == 1:
        if len(given) in (count, steps):
            return given, "trial" if len(given) == count else "step"
        if len(given) != stored.sum():
            raise _misfit(name, f"has {len(given)} entries, but {wanted}; give one for each step or for each trial")
        given = np.split(given, stored.cumsum()[:-1])
    elif isinstance(given, np.ndarray):
        if given.ndim > 2 or count not in given.shape:
            shape = " × ".join(map(str, given.shape))
            raise _misfit(name, f"is {shape}, but {wanted}; give one entry for each step or for each trial")
        given = list(given if len(given) == count else given.T)
    if len(given) != count:
        raise _misfit(name, f"holds {len(given)} trials, but {wanted}")
    padded = len(widths := set(map(len, given))) == 1 and widths <= {lengths.max(), stored.max()}
    for trial, (row, length, whole) in enumerate(zip(given, lengths, stored, strict=True)):
        if not padded and len(row) not in (length, whole):
            raise _misfit(name, f"has {len(row)} entries for trial {trial}, which has {length} steps")
    return joined([row[:length] for row, length in zip(given, lengths, strict=True)]), "step"


def joined(parts: list[Entries]) -> Entries:
    """NumPy would turn the numbers among text into text."""
    return np.concatenate(parts, dtype=object if len({part.dtype for part in parts}) > 1 else None)


def _misfit(name: str, problem: str) -> Misfit:
    return Misfit(str(fault(name, problem)), "annotations")
