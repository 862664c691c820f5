"""What the entries that a user gave mean: labels, values, or nothing."""

from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from trslds.annotations.annotation import Annotation, Kind, Per, encoded
from trslds.arrays import Floats, Ints
from trslds.errors import InputError

MOST_LABELS = 1000
LONGEST_TEXT = 200
_NO_LABEL = {"", "na", "n/a", "#n/a", "<na>", "nan"}
# Whole numbers are labels if they are few, or if there are not many and they repeat.
_FEW, _NOT_MANY = 12, 50
_LARGEST = 1e150


def name_and_kind(key: object) -> tuple[str, Kind | None]:
    """A name may end in ":labels" or ":values", which settles what its numbers are."""
    name, _, ending = str(key).rpartition(":")
    name, kind = (name, ending) if name and ending in ("labels", "values") else (str(key), "")
    if not isinstance(key, str) or not 0 < len(name) <= LONGEST_TEXT or not name.isprintable():
        raise InputError(
            f"an annotation's name must be printable text of 1 to {LONGEST_TEXT} characters, not {key!r:.80}",
            "annotations",
        )
    return name, "labels" if kind == "labels" else "values" if kind else None


def fault(name: str, problem: str) -> InputError:
    return InputError(f"annotation {name!r:.80} {problem}", "annotations")


def interpreted(
    name: str, entries: NDArray[Any], per: Per, kind: Kind | None, lengths: Ints | None = None
) -> Annotation:
    """The trials' `lengths` show whether entries for each step hold for whole trials."""
    if entries.dtype.kind in "biuf":
        return _of_numbers(name, entries.astype(np.float64), per, kind, lengths)
    if entries.dtype.kind not in "OSUT":
        raise fault(name, f"must hold numbers or text, not values of type {entries.dtype}")
    places: dict[Any, int] = {}
    try:
        codes = np.array([places.setdefault(entry, len(places)) for entry in entries.tolist()])
    except TypeError:
        raise fault(name, "must hold one number or one piece of text for each trial or step") from None
    meanings = [meaning_of(name, entry) for entry in places]
    if not any(isinstance(meaning, str) for meaning in meanings):
        return _of_numbers(name, np.array(meanings, np.float64)[codes], per, kind, lengths)
    if kind == "values":
        raise fault(name, "holds text, which cannot be values")
    texts = [meaning if meaning is None or isinstance(meaning, str) else f"{meaning:.15g}" for meaning in meanings]
    position = {label: at for at, label in enumerate(sorted(set(filter(None, texts))))}
    _check_count(name, len(position))
    return Annotation(np.array([position.get(text or "", np.nan) for text in texts])[codes], per, tuple(position))


def meaning_of(name: str, entry: object) -> str | float | None:
    if entry is None or entry is np.ma.masked:
        return None
    if isinstance(entry, int | float | np.integer | np.floating | np.bool_):
        # Python's integers can be too large for a float.
        number = np.inf if isinstance(entry, int) and abs(entry) > _LARGEST else float(entry)
        return None if np.isnan(number) else number
    raw = entry if isinstance(entry, bytes) else str(entry).encode("utf-8", "replace")
    if len(text := raw.decode("utf-8", "replace").replace("\0", "").strip()) > LONGEST_TEXT:
        raise fault(name, f"has a label of {len(text):,} characters; the most is {LONGEST_TEXT}")
    return None if text.lower() in _NO_LABEL else normalize("NFC", text)


def _of_numbers(name: str, numbers: Floats, per: Per, kind: Kind | None, lengths: Ints | None) -> Annotation:
    if (np.abs(numbers) > _LARGEST).any():
        raise fault(name, "must be finite (NaN marks a missing value)")
    distinct, codes = encoded(numbers)
    if not len(distinct):
        raise fault(name, "holds no label or value at all")
    whole = bool((distinct == np.floor(distinct)).all() and np.abs(distinct).max() < 2**53)
    repeating = len(distinct) <= max(_FEW, min(_NOT_MANY, int((~np.isnan(numbers)).sum()) // 2))
    if kind == "values" or (kind is None and not (whole and repeating)):
        return Annotation(numbers, per)
    # Beside other negative numbers, beside 1 alone, or as one of a trial's three choices, -1 is a side or a level.
    signed = distinct.tolist() == [-1, 1] or (distinct.tolist() == [-1, 0, 1] and _of_trials(numbers, per, lengths))
    if kind is None and distinct[0] == -1 and not signed:
        return _of_numbers(name, np.where(numbers == -1, np.nan, numbers), per, "labels", lengths)
    _check_count(name, len(distinct))
    return Annotation(codes, per, tuple(int(label) if whole else repr(label) for label in distinct.tolist()))


def _of_trials(numbers: Floats, per: Per, lengths: Ints | None) -> bool:
    if per == "trial" or lengths is None:
        return per == "trial"
    firsts = lengths.cumsum() - lengths
    return not (np.fmin.reduceat(numbers, firsts) < np.fmax.reduceat(numbers, firsts)).any()


def _check_count(name: str, labels: int) -> None:
    if labels > MOST_LABELS:
        raise fault(name, f"has {labels:,} different labels; the most is {MOST_LABELS:,}")
