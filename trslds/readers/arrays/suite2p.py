"""Suite2p's traces, (cell, frame), from its folders or from Fall.mat."""

import re
from dataclasses import replace

import numpy as np

from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.arrays import companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly.breaks import broken_at
from trslds.readers.assembly.channels import natural_order
from trslds.readers.assembly.curation import marked
from trslds.readers.faults import listing, quoted, used
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Array, Recording

TRACES = ("F", "Fneu", "spks", "F_chan2", "Fneu_chan2")
# The traces that have a neuropil, and the share of it that Suite2p subtracts unless it is told otherwise.
_NEUROPIL, _USUAL_SHARE = {"F": "Fneu", "F_chan2": "Fneu_chan2"}, 0.7


def read_suite2p(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if options.axes not in (None, "channel,time") or options.kind == "spike_times":
        return None
    planes, combined = _planes(catalog, options.variable)
    if not planes:
        return None
    # The last volume may lack some planes.
    frames = min(_frames(catalog, entry) for entry in planes)
    names = [
        f"{_folder(entry)}.{cell}" if len(planes) > 1 else str(cell)
        for entry in planes
        for cell in range(entry.shapes[0][0])
    ]
    if combined is not None and combined.shapes[0][0] != len(names):
        combined = None
    share, notes = _neuropil_share(catalog, planes, options)
    traces = [_traces(catalog, entry, frames, share) for entry in planes]
    recording = Recording(
        [(traces[0] if len(traces) == 1 else np.concatenate(traces)).T],
        names if combined is None else None,
        curation=_labels(catalog, planes, combined, options),
        notes=notes,
        counts=False,
        corrected=share is not None,
    )
    if options.sample_rate is None:
        # The settings are searched first, and then all that lies around them.
        recording.step = companions.stored_step(catalog, replace(planes[0], name=f"{planes[0].scope}.ops".lstrip(".")))
    folders = catalog.beside(planes[0], "ops.frames_per_folder")
    if folders is not None and not folders.text and len(ends := np.concatenate(folders.load(), None).cumsum()) > 1:
        catalog.use(folders, "the frames of each recording")
        recording = broken_at(recording, ends[:-1], "the ends of Suite2p's folders")
    recording = companions.on_its_clock(recording, catalog, planes[0], options, budget)
    if recording.step is None and options.sample_rate is None:
        text = "the frame rate: Suite2p keeps it in ops.npy, a pickle, which is never read; give `sample_rate`"
        recording.notes.append(Note("left_out", text, "sample_rate"))
    return recording


def _frames(catalog: Catalog, entry: Entry) -> int:
    """Without the zeros with which Suite2p fills up the shorter planes when it combines them."""
    frames, raw = entry.shapes[0][1], catalog.beside(entry, "F")
    if _folder(entry) in ("combined", "") and raw is not None and not raw.text and raw.shapes == entry.shapes:
        lit = raw.load()[0] != 0
        lengths = lit.sum(1)
        padded = (lit == (np.arange(frames) < lengths[:, None])).all(1) & (lengths >= 0.9 * frames)
        return int(lengths[padded].min(initial=frames))
    return frames


def _neuropil(catalog: Catalog, entry: Entry) -> Entry | None:
    found = catalog.beside(entry, _NEUROPIL[entry.leaf]) if entry.leaf in _NEUROPIL else None
    return found if found is not None and not found.text and found.shapes == entry.shapes else None


def _neuropil_share(catalog: Catalog, planes: list[Entry], options: ReadOptions) -> tuple[float | None, list[Note]]:
    if not all(_neuropil(catalog, entry) for entry in planes):
        return None, []
    given = (options.neuropil, companions.number(catalog.beside(planes[0], "ops.neucoeff")), _USUAL_SHARE)
    share, leaf = next(share for share in given if share is not None), planes[0].leaf
    return share, [used(f"{leaf} - {share:g} {_NEUROPIL[leaf]}", "each cell's trace", "neuropil")] if share else []


def _traces(catalog: Catalog, entry: Entry, frames: int, share: float | None) -> Array:
    catalog.use(entry, "Suite2p's traces, cell by frame", "variable")
    values = entry.load()[0][:, :frames]
    if not share or (neuropil := _neuropil(catalog, entry)) is None:
        return values
    catalog.use(neuropil, "the neuropil", "neuropil")
    return np.asarray(values - share * neuropil.load()[0][:, :frames].astype(np.float64))


def _planes(catalog: Catalog, variable: str | None) -> tuple[list[Entry], Entry | None]:
    """The traces of each plane, and the copy in which Suite2p has combined them."""
    found = [
        entry
        for entry in catalog.numeric()
        if entry.leaf in TRACES and entry.cells is None and len(entry.shapes[0]) == 2 and _is_suite2p(catalog, entry)
    ]
    if variable is not None:
        found = [entry for entry in found if entry.is_called(variable)]
    elif catalog.get("y") is not None:
        return [], None
    if variable is None or len({entry.leaf for entry in found}) > 1:
        best = min((TRACES.index(entry.leaf) for entry in found), default=0)
        found = [entry for entry in found if entry.leaf == TRACES[best]]
    sessions = {entry.scope.rpartition(".")[0] for entry in found}
    planes = [entry for entry in found if _folder(entry) != "combined"]
    if len(found) > 1 and (len(sessions) > 1 or not all(re.fullmatch(r"plane\d+", _folder(entry)) for entry in planes)):
        choices = listing(quoted(entry.name) for entry in found)
        raise InputError(f"holds several sets of traces; choose with `variable` among {choices}", "variable")
    combined = next((entry for entry in found if _folder(entry) == "combined"), None)
    if combined is not None and combined.shapes[0][0] > sum(entry.shapes[0][0] for entry in planes):
        return [combined], None
    return sorted(planes, key=lambda entry: natural_order(entry.name)), combined


def _folder(entry: Entry) -> str:
    return entry.scope.rpartition(".")[2]


def _is_suite2p(catalog: Catalog, entry: Entry) -> bool:
    """Unless someone has turned the traces to frame by cell."""
    cells, frames = entry.shapes[0]
    if (marks := catalog.beside(entry, "iscell")) is not None:
        return cells in marks.shapes[0] or frames not in marks.shapes[0]
    return cells < frames and sum(catalog.beside(entry, name) is not None for name in TRACES) > 1


def _labels(catalog: Catalog, planes: list[Entry], combined: Entry | None, options: ReadOptions) -> list[str]:
    """The planes' curation, unless they still have the classifier's and someone has curated the combined copy."""
    each = [_marks(catalog, entry, options) for entry in planes]
    if combined is not None and (copy := _marks(catalog, combined, options)) is not None:
        untouched = all(marks is None or _is_classifiers(marks) for marks in each)
        if untouched and not _is_classifiers(copy):
            planes, each = [combined], [copy]
    labels = []
    for entry, marks in zip(planes, each, strict=True):
        labels += ["undecided"] * entry.shapes[0][0] if marks is None else marked(marks[:, 0])
        if marks is not None and (source := catalog.beside(entry, "iscell")) is not None:
            catalog.use(source, "the accepted cells", "keep")
    return labels


def _is_classifiers(marks: Floats) -> bool:
    """The second column is the classifier's probability, which curation leaves alone."""
    return marks.shape[1] == 2 and np.array_equal(marks[:, 0] > 0, marks[:, 1] > 0.5)


def _marks(catalog: Catalog, entry: Entry, options: ReadOptions) -> Floats | None:
    cells = entry.shapes[0][0]
    if (marks := catalog.beside(entry, "iscell")) is None or marks.text or options.keep == ("all",):
        return None
    if marks.shapes not in ([(cells, 2)], [(cells,)], [(cells, 1)], [(1, cells)]):
        raise InputError(
            f"{marks} does not hold a row for each cell of {entry}; `keep` as 'all' reads them all", "keep"
        )
    return marks.load()[0].reshape(cells, -1).astype(np.float64)
