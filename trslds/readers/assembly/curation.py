"""Which channels someone, or some program, has judged fit to use. Every format's labels are read and applied here."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.faults import left_out, listing, quoted
from trslds.readers.names import as_text, plain, split_items
from trslds.readers.options import ReadOptions

_GOOD = {"good", "accepted"}
_WANTED = _GOOD | {"mua", "unsorted", "undecided"}
_REFUSED = {"noise", "artifact", "artefact", "rejected", "bad"}
# Kinds of channel that are recorded beside the brain's, and kinds that are never a signal.
_AUXILIARY = {"eog", "ecg", "ekg", "emg", "misc", "resp", "bio", "gsr", "temperature", "eyegaze", "pupil"}
_TECHNICAL = {"stim", "trig", "ref_meg", "chpi", "exci", "ias", "syst"}
_UNWANTED = _REFUSED | _AUXILIARY | _TECHNICAL
# A person's labels come before a sorter's.
_LABELS = ("quality", "group", "curation", "status", "kslabel", "label")
_MARKS = {"iscell": True, "accepted": True, "isaccepted": True, "rejected": False, "bad": False, "isbad": False}


def marked(accepted: Iterable[Any]) -> list[str]:
    return ["accepted" if mark else "rejected" for mark in accepted]


def labels_among(columns: Iterable[str], load: Callable[[str], Any]) -> list[str] | None:
    """Each channel's label, if one of the `columns` of a table of channels holds words or marks of curation."""
    named, worded = {plain(name): name for name in columns}, []
    for word in (word for word in (*_MARKS, *_LABELS) if word in named):
        entries = np.asarray(load(named[word]))
        numeric = word in _MARKS and entries.dtype.kind in "biuf" and entries.size
        if numeric and np.isin(marks := entries.reshape(len(entries), -1)[:, 0], (0, 1)).all():
            return marked((marks == 1) == _MARKS[word])
        if word in _LABELS and entries.dtype.kind in "OSUT" and entries.ndim == 1:
            worded.append([as_text(entry).strip().lower() for entry in entries.tolist()])
    return max(worded, key=are_verdicts, default=None)


def are_verdicts(labels: Iterable[str]) -> bool:
    return not (_WANTED | _REFUSED).isdisjoint(labels)


def by_kind(kinds: Iterable[str]) -> list[str]:
    """Labels from the channels' kinds, such as "eeg" and "eog"."""
    kinds = [kind.lower() for kind in kinds]
    kinds = [kind[1:] if kind in ("heog", "veog") else kind for kind in kinds]
    return [kind if kind in _AUXILIARY | _TECHNICAL else "good" for kind in kinds]


def curated(
    keep: list[int], names: Sequence[str], labels: Sequence[str] | None, options: ReadOptions
) -> tuple[list[int], list[Note]]:
    """Those of `keep` whose curation labels are wanted. Channels that were asked for need no good label."""
    if labels is None:
        options.refuse("keep", "data with no curation labels")
        return keep, []
    present = set(labels)
    if options.keep is not None:
        wanted = {label.casefold() for label in split_items(options.keep)}
        wanted = present if "all" in wanted else wanted | (_GOOD if wanted & _GOOD else set())
    elif options.channels is not None:
        wanted = present
    else:
        # Where there is nothing else, the auxiliary channels are the data.
        wanted = present & {"accepted"} or present - _UNWANTED or present & _AUXILIARY
    left = [index for index in keep if labels[index] in wanted]
    if not left or wanted - present - _UNWANTED - _WANTED:
        raise InputError(
            f"the channels are labelled {listing(map(quoted, sorted(present)))}; give `keep` some of those, or 'all'",
            "keep",
        )
    notes = []
    for label in sorted(present - wanted)[:20]:
        dropped = [names[index] for index in keep if labels[index] == label]
        notes += left_out(dropped, f"labelled {quoted(label)}; `keep` chooses the labels", "keep")
    return left, notes
