"""What a file says of an array in the arrays and attributes beside it: names, bin width, times and lengths."""

import math
import re
from dataclasses import replace

import numpy as np

from trslds.annotations.entries import LONGEST_TEXT
from trslds.arrays import Floats
from trslds.errors import InputError
from trslds.readers.arrays import axes
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.arrays.entry import Entry
from trslds.readers.assembly import clock, windows
from trslds.readers.assembly.curation import are_verdicts, labels_among
from trslds.readers.assembly.inputs import lie_end_to_end
from trslds.readers.assembly.jitter import is_even
from trslds.readers.assembly.trains import are_whole
from trslds.readers.faults import listing, quoted
from trslds.readers.guards.limits import Budget
from trslds.readers.names import is_time_name, plain, stated_unit, unit_called
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Recording
from trslds.trials import checked_lengths

_NAMES = {"channelnames", "channellabels", "channels", "unitnames", "unitids", "neuronnames", "inputnames", "chnames"}
_WIDTHS = {"binwidth": 1.0, "bins": 1.0, "dt": 1.0, "binms": 1e-3, "binwidthms": 1e-3}
_RATES = {"fs", "fps", "srate", "samplerate", "samplingrate", "framerate", "fsample"}
_SPIKE_RATES = _RATES | {"samplingfrequency", "samplefrequency", "samplingfreq", "sfreq", "sr"}
_LIKELY_CLOCK = re.compile("ts|tvec|secs|seconds|time(vec|vector|axis|base|points)|(frame|sample)time(s|stamps)?")
_LENGTHS = re.compile("(?:trial|session|segment|run|block|epoch)?(?:lengths?|lens)|framesper(?:trial|session|folder)")
_MOST_NAMES = 1_000_000


def stored_names(catalog: Catalog, entry: Entry, of_inputs: bool = False) -> list[str] | None:
    """The nearest list of channel names. Whether its length fits is for the caller to see."""
    dims = [dim for dim in entry.dims or () if axes.role(dim) not in ("trial", "time")]
    dims = [dim for dim in dims if axes.role(dim) == "channel"] or dims[-1:]
    for scope in catalog.near(entry):
        for other in scope:
            word = plain(other.leaf)
            listed = word in _NAMES and (word == "inputnames") == of_inputs and (other.text or word == "unitids")
            if (listed or other.leaf in dims) and other.vectors and other.size <= _MOST_NAMES:
                catalog.use(other, "the names of the inputs" if of_inputs else "the names of the channels")
                return other.texts()
    return None


def label_names(catalog: Catalog, entry: Entry, numbers: Array) -> dict[int, str]:
    """The name of each whole number, if a list beside the annotation has one for all of its `numbers`."""
    word = plain(entry.leaf)
    stems = {word, word.removesuffix("s"), *["state"] * (word == "z")}
    lists = (other for scope in catalog.near(entry) for other in scope if other.text and not other.unread)
    found = next((other for other in lists if plain(other.leaf) in {f"{stem}names" for stem in stems}), None)
    used = numbers[numbers >= 0]
    if found is None or found.size > _MOST_NAMES or not len(used):
        return {}
    names = found.texts()
    fitting = [first for first in ((1, 0) if catalog.form == "mat" else (0, 1)) if used.min() >= first]
    fitting = [first for first in fitting if used.max() < first + len(names)]
    if not fitting or len(set(names)) < len(names) or not all(0 < len(name) <= LONGEST_TEXT for name in names):
        return {}
    catalog.use(found, f"the names of the labels in {quoted(entry.name)}, from {fitting[0]}")
    return dict(enumerate(names, fitting[0]))


def stored_lengths(catalog: Catalog, entry: Entry, stored: list[int]) -> Array | None:
    """Under any name but `lengths`, they count only if they add up to the `stored` steps."""
    beside = _beside(catalog, entry)
    found = next((other for other in beside if other.leaf == "lengths"), None)
    if found is None:
        named = (other for other in beside if other.leaf == "T" or _LENGTHS.fullmatch(plain(other.leaf)))
        for other in (other for other in named if other.vectors and not other.text and other.size < sum(stored) / 2):
            lengths = np.concatenate(other.load(), None)
            if are_whole(lengths) and (lengths > 0).all() and lie_end_to_end([int(n) for n in lengths], stored):
                catalog.use(other, "the trials' lengths")
                return lengths
        return None
    if found.text:
        raise InputError("lengths must hold whole numbers", "lengths")
    catalog.use(found, "the trials' lengths")
    return np.concatenate([array.ravel() for array in found.load()])


def stored_curation(catalog: Catalog, entry: Entry, count: int) -> list[str] | None:
    """The marks or the verdicts that lie beside an array, if there is one for each of its `count` channels."""
    fitting = {
        other.leaf: other
        for other in _beside(catalog, entry)
        if other.name != entry.name
        and not other.unread
        and (other.shapes == [(count, 2)] or (other.vectors and count in (other.size, len(other.shapes))))
    }

    def load(leaf: str) -> Array:
        other = fitting[leaf]
        return (
            np.array(other.texts())
            if other.text
            else other.load()[0]
            if other.size > count
            else np.concatenate(other.load(), None)
        )

    for leaf, other in fitting.items():
        if (labels := labels_among([leaf], load)) and len(labels) == count and are_verdicts(labels):
            catalog.use(other, "the channels' curation", "keep")
            return labels
    return None


def stored_events(catalog: Catalog, options: ReadOptions) -> list[Array] | None:
    """Those in the variable that `event` names: one vector, or a cell or a row for each trial."""
    if (name := windows.event_name(options)) is None:
        return None
    catalog.find(name, "event")
    entry = catalog.set_aside(name, "the events", "event")
    arrays = entry.load() if entry.vectors else [row for array in entry.load() for row in array]
    return [windows.in_seconds(array, entry.leaf) if array.size else np.array([np.nan]) for array in arrays]


def number(entry: Entry | None) -> float | None:
    """The one finite number that it holds."""
    if entry is None or entry.text or entry.size != 1:
        return None
    return value if math.isfinite(value := float(np.concatenate(entry.load(), None)[0])) else None


def clock_lengths(catalog: Catalog, entry: Entry) -> set[int]:
    """How many times each clock beside an array holds."""
    clocks = (other for other in _beside(catalog, entry) if other.vectors and not other.text and _is_clock(other.leaf))
    return {math.prod(shape) for other in clocks for shape in other.shapes}


def _beside(catalog: Catalog, entry: Entry) -> list[Entry]:
    """Its attributes and its siblings."""
    return [other for scope in list(catalog.near(entry))[:2] for other in scope]


def sample_rate(catalog: Catalog, entry: Entry) -> float | None:
    """The rate of the samples that spike times may count."""
    for scope in catalog.near(entry):
        for other in scope:
            if plain(other.leaf) in _SPIKE_RATES and not other.text and other.size == len(other.shapes):
                rates = {float(array.item()) for array in other.load()}
                if len(rates) == 1 and 1e-9 <= min(rates) <= 1e9:
                    return min(rates)
    return None


def stored_step(catalog: Catalog, entry: Entry) -> float | None:
    """Seconds a step. A bin width outranks a rate, which may be that of the raw signal."""
    for scope in catalog.near(entry):
        scalars = [other for other in scope if not other.text and other.size == len(other.shapes)]
        widths = [other for other in scalars if plain(other.leaf) in _WIDTHS and other.leaf.lower() != "bins"]
        found = widths or [other for other in scalars if plain(other.leaf) in _RATES]
        values = {(other.name, plain(other.leaf), float(a.item())) for other in found for a in other.load()}
        steps = sorted(
            value * _WIDTHS[word] if widths else 1 / value for _, word, value in values if 1e-9 <= value <= 1e9
        )
        if steps and not math.isclose(steps[0], steps[-1], rel_tol=1e-6):
            said = listing(f"{quoted(name)} is {value:g}" for name, _, value in sorted(values))
            raise InputError(f"gives more than one bin width ({said}); settle it with `sample_rate`", "sample_rate")
        if steps:
            catalog.use(found[0], "the bin width" if widths else "the steps a second", "sample_rate")
            return steps[0]
    return None


def with_trial_times(recording: Recording, catalog: Catalog, entry: Entry) -> Recording:
    """With the `origins` and the `start_times` that lie beside the array, as `Trials` has them."""
    origins = catalog.beside(entry, "origins")
    if origins is None or origins.text or origins.shapes != [(len(recording.trials),)] or recording.starts is not None:
        return recording
    starts = catalog.beside(entry, "start_times")
    starts = origins if starts is None or starts.text or starts.shapes != origins.shapes else starts
    catalog.use(starts, "each trial's start in the session")
    catalog.use(origins, "the time of each trial's first step")
    first, own = (times.load()[0].astype(np.float64) for times in (starts, origins))
    return replace(recording, starts=first, zeros=first - own)


def on_its_clock(
    recording: Recording, catalog: Catalog, entry: Entry, options: ReadOptions, budget: Budget, stamped: bool = False
) -> Recording:
    """The recording and its inputs, placed by the times that are stored beside it, if any are.

    If `stamped`, and the unit is known, the steps keep their own times and need not be regular.
    """
    if (found := _clock(recording, catalog, entry, options)) is None:
        return recording
    source, times = found
    steps = [len(trial) for trial in recording.trials]
    # Padded trials have padded times.
    spans = [max(int(np.flatnonzero(~np.isnan(part)).max(initial=-1)) + 1, 1) for part in times]
    if spans != steps and all(np.isnan(trial[n:]).all() for trial, n in zip(recording.trials, spans, strict=True)):
        times = [part[:n] for part, n in zip(times, spans, strict=True)]
    units = catalog.get(f"{source.name}/units")
    unit = (
        options.time_unit
        or stated_unit(source.leaf)
        or (units and unit_called(units.texts()[0].partition(" since ")[0]))
        or None
    )

    def place(trial: int, row: int) -> str:
        return f"step {row} of trial {trial} in {quoted(source.name)}"

    stamps = clock.stamps_of(times, unit, place) if stamped and (unit or recording.step is None) else None
    grid = stamps or clock.grid_of(times, unit, place, options, recording.trials)
    # Times in no stated unit yield to a stated bin width.
    if not unit and recording.step and grid.step and not math.isclose(grid.step, recording.step):
        grid = replace(grid, step=None)
    catalog.use(source, "the times", "time")
    if recording.lengths is not None:
        lengths = checked_lengths(recording.trials, recording.lengths)
        runs = [(run, run.steps[run.rows < lengths[run.trial]]) for run in grid.runs]
        grid = replace(grid, runs=[run for run, within in runs if len(within)])
        recording.lengths = np.array([within[-1] + 1 for _, within in runs if len(within)])
    for drive in recording.inputs:
        if [len(trial) for trial in drive.trials] == steps:
            drive.trials = grid.spread(drive.trials, budget)
    return grid.placed(recording, budget)


def _clock(
    recording: Recording, catalog: Catalog, entry: Entry, options: ReadOptions
) -> tuple[Entry, list[Floats]] | None:
    """The array that holds a time for each step, and each trial's times."""
    if options.time == NONE:
        return None
    steps = [len(trial) for trial in recording.trials]
    if options.time is not None:
        found = [catalog.find(options.time, "time")]
    else:
        dims = [dim for dim in entry.dims or () if axes.role(dim) == "time"]
        found = [
            other
            for other in _beside(catalog, entry)
            if not other.text and other.name != entry.name and (other.leaf in dims or _is_clock(other.leaf))
        ]
    fitting = [other for other in found if _fits(other, steps)]
    if not fitting:
        if options.time is not None:
            raise InputError(f"{found[0]} does not hold one time for each step of {entry}", "time")
        return None
    source = min(fitting, key=lambda other: bool(_LIKELY_CLOCK.fullmatch(plain(other.leaf))))
    arrays = [array.astype(np.float64) for array in source.load()]
    rows = [array.ravel() for array in arrays] if source.vectors else list(arrays[0])
    end_to_end = len(rows) == 1 < len(steps) and len(rows[0]) == sum(steps)
    presumed = options.time is None and (end_to_end or _LIKELY_CLOCK.fullmatch(plain(source.leaf)))
    if presumed and not is_even(np.diff(rows[0])):
        return None
    if end_to_end:
        return source, np.split(rows[0], np.cumsum(steps)[:-1])
    return source, rows * len(steps) if len(rows) == 1 else rows


def _is_clock(name: str) -> bool:
    likely = _LIKELY_CLOCK.fullmatch(plain(name)) is not None
    return name == "t" or likely or (is_time_name(name) and not plain(name).startswith("spike"))


def _fits(times: Entry, steps: list[int]) -> bool:
    if times.vectors:
        sizes = [math.prod(shape) for shape in times.shapes]
        return sizes == steps or (len(sizes) == 1 and set(steps) == set(sizes)) or sizes == [sum(steps)]
    return times.shapes == [(len(steps), steps[0])] and len(set(steps)) == 1
