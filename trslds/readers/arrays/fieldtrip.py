"""FieldTrip's raw data: a (channel, time) cell for each trial, beside its times and the channels' labels."""

import numpy as np

from trslds.readers.arrays import axes, companions
from trslds.readers.arrays.catalog import Catalog
from trslds.readers.guards.limits import Budget
from trslds.readers.options import ReadOptions
from trslds.readers.recording import Recording


def read_fieldtrip(catalog: Catalog, options: ReadOptions, budget: Budget) -> Recording | None:
    if options.kind == "spike_times" or options.axes not in (None, "channel,time", "trial,channel,time"):
        return None
    found = [
        (entry, label)
        for entry in catalog.numeric()
        if entry.leaf == "trial" and entry.cells and (options.variable is None or entry.is_called(options.variable))
        if (label := catalog.beside(entry, "label")) is not None and label.text and catalog.beside(entry, "time")
        if all(len(shape) == 2 and shape[0] == len(label.shapes) for shape in entry.shapes)
    ]
    if len(found) != 1:
        return None
    ((entry, label),) = found
    catalog.use(entry, "FieldTrip's trials, channel by time", "variable")
    catalog.use(label, "the names of the channels")
    stored = Recording(axes.arranged(entry, ("channel", "time")), label.texts())
    stored.step = companions.stored_step(catalog, entry) if options.sample_rate is None else None
    recording = companions.on_its_clock(stored, catalog, entry, options, budget)
    samples = catalog.beside(entry, "sampleinfo")
    if samples is None or samples.text or samples.shapes != [(len(recording.trials), 2)]:
        return recording
    if recording.starts is not None and recording.step is not None:
        catalog.use(samples, "each trial's place in the session")
        starts = (samples.load()[0][:, 0].astype(np.float64) - 1) * recording.step
        recording.starts, recording.zeros, recording.times = starts, starts - recording.starts, None
    return recording
