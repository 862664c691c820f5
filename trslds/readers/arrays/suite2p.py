"""Suite2p's traces, (cell, frame), from its folders or from Fall.mat."""

import re
from dataclasses import replace

import numpy as np

from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.channels import natural_order
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Recording

TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")


def read_suite2p(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    # `axes` says that the array is to be taken as it is.
    if (
        (options.axes and not options.keep)
        or options.kind == "spike_times"
        or not (planes := _planes(catalog, options.variable))
    ):
        return None
    options.refuse("start stop", "Suite2p's traces")
    # The last volume may lack some planes.
    frames = min(entry.shapes[0][1] for entry in planes)
    names, labels = [], []
    for entry in planes:
        catalog.use(entry, "Suite2p's traces, cell by frame", "variable")
        prefix = f"{_folder(entry)}." if len(planes) > 1 else ""
        names += [f"{prefix}{cell}" for cell in range(entry.shapes[0][0])]
        labels += _labels(catalog, entry)
    traces = [entry.load()[0][:, :frames] for entry in planes]
    values = traces[0] if len(traces) == 1 else np.concatenate(traces)
    recording = Recording([values.T], names, curation=labels)
    if options.sample_rate is None:
        # The settings are searched first, and then all that lies around them.
        recording.step = companions.stored_step(catalog, replace(planes[0], name=f"{planes[0].scope}.ops".lstrip(".")))
    recording = companions.on_its_clock(recording, catalog, planes[0], options, budget)
    if recording.step is None and options.sample_rate is None:
        text = "the frame rate: Suite2p keeps it in ops.npy, a pickle, which is never read; give `sample_rate`"
        recording.notes.append(Note("left_out", text, "sample_rate"))
    return recording


def _planes(catalog: Catalog, variable: str | None) -> list[Entry]:
    found = [
        entry
        for entry in catalog.numeric()
        if entry.leaf in TRACES and entry.cells is None and len(entry.shapes[0]) == 2 and _is_suite2p(catalog, entry)
    ]
    if variable is not None:
        found = [entry for entry in found if entry.is_called(variable)]
    elif catalog.get("y") is not None:
        return []
    if variable is None or len({entry.leaf for entry in found}) > 1:
        best = min((TRACES.index(entry.leaf) for entry in found), default=0)
        found = [entry for entry in found if entry.leaf == TRACES[best]]
    found = [entry for entry in found if _folder(entry) == "combined"] or found
    sessions = {entry.scope.rpartition(".")[0] for entry in found}
    if len(found) > 1 and (len(sessions) > 1 or not all(re.fullmatch(r"plane\d+", _folder(entry)) for entry in found)):
        choices = listing(quoted(entry.name) for entry in found)
        raise InputError(f"holds several sets of traces; choose with `variable` among {choices}", "variable")
    return sorted(found, key=lambda entry: natural_order(entry.name))


def _folder(entry: Entry) -> str:
    return entry.scope.rpartition(".")[2]


def _is_suite2p(catalog: Catalog, entry: Entry) -> bool:
    """Unless someone has turned the traces to frame by cell."""
    cells, frames = entry.shapes[0]
    if (marks := catalog.beside(entry, "iscell")) is not None:
        return cells in marks.shapes[0] or frames not in marks.shapes[0]
    return cells < frames and sum(catalog.beside(entry, name) is not None for name in TRACES) > 1


def _labels(catalog: Catalog, entry: Entry) -> list[str]:
    cells = entry.shapes[0][0]
    if (marks := catalog.beside(entry, "iscell")) is None or marks.text:
        return ["undecided"] * cells
    if marks.shapes not in ([(cells, 2)], [(cells,)], [(cells, 1)], [(1, cells)]):
        raise InputError(f"{marks} does not hold a row for each cell of {entry}; `axes` reads them all", "axes")
    catalog.use(marks, "the accepted cells", "keep")
    return ["accepted" if mark else "rejected" for mark in marks.load()[0].reshape(cells, -1)[:, 0]]
