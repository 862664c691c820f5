"""A recording in a store: on its own as a data set, or inside the posterior that was fitted to it."""

import hashlib
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.counts import seem_counts
from trslds.errors import InputError
from trslds.recordings import are_ids
from trslds.store import hierarchy
from trslds.store.annotations import StoredAnnotations
from trslds.store.chunks import Array, rows_within, select
from trslds.store.hierarchy import Attributes
from trslds.store.locations import Location, follow, objects_at
from trslds.store.objects import Objects, StoreError
from trslds.store.recordings import StoredRecordings, describe_recordings
from trslds.timing import Lineup, lined_up
from trslds.trials import Trials

_KIND = "data set"
_CHUNK_BYTES = 1 << 22


def describe(trials: Trials) -> Attributes:
    """What a store's attributes say of its data."""
    return {
        "data_sha256": trials.digest(),
        "n_trials": trials.n_trials,
        "n_steps": trials.n_steps,
        "channel_names": list(trials.channel_names),
        "input_names": list(trials.input_names),
        "bin_width": trials.bin_width,
        "counts": trials.counts,
        "numbered": trials.numbered,
        "times_sha256": _times_digest(trials),
    } | ({} if trials.recordings is None else {"recordings": describe_recordings(trials.recordings)})


def _times_digest(trials: Trials) -> str | None:
    """None if every trial begins at 0, and the times are then not stored."""
    times = np.concatenate([trials.origins, trials.start_times], dtype="<f8")
    return hashlib.sha256(times.tobytes()).hexdigest() if times.any() else None


class Part(NamedTuple):
    """Some stretches of a data set. A posterior that names these holds no copy of them."""

    location: str
    whole: Trials
    stretches: Ints  # (stretch, 3): the trial, start and stop of each


class DataSet:
    """A stored recording. Its sizes and names cost no read of the values."""

    def __init__(self, objects: Objects, attributes: Attributes, held: Trials | None = None) -> None:
        self._objects, self._attributes = objects, attributes
        if held is not None:
            self._held = held.with_annotations({})
        self.digest: str = attributes["data_sha256"]
        self.n_trials: int = attributes["n_trials"]
        self.n_steps: int = attributes["n_steps"]
        self.channel_names: tuple[str, ...] = tuple(attributes["channel_names"])
        self.input_names: tuple[str, ...] = tuple(attributes["input_names"])
        self.bin_width: float | None = attributes["bin_width"]
        self.annotations = StoredAnnotations(objects, self.n_trials, self.n_steps)
        self.n_channels = len(self.channel_names)
        self.n_inputs = len(self.input_names)
        self.recordings: StoredRecordings | None = None
        if "recordings" in attributes:
            self.recordings = StoredRecordings(objects, attributes["recordings"], _CHUNK_BYTES, lambda: self._held)
        self._y = self._array("data/y", ("step", "channel"), "float64", "trials end to end; NaN is missing")
        self._inputs = self._array("data/inputs", ("step", "input"), "float64", "known inputs")
        self._lengths = self._array("data/lengths", ("trial",), "int64", "steps in each trial")
        self._trial = self._array("data/step_trial", ("step",), "int64", "each step's trial")
        self._time = self._array("data/step_time", ("step",), "int64", "each step's place in its trial")
        self._origins = self._array("data/origins", ("trial",), "float64", "each first step, from its trial's zero")
        self._starts = self._array("data/start_times", ("trial",), "float64", "each first step, in the session")
        self._has_times = attributes.get("times_sha256") is not None
        self._names = [(self._array("channel", ("channel",), "string", "channel names"), self.channel_names)]
        if self.n_inputs:
            self._names.append((self._array("input", ("input",), "string", "input names"), self.input_names))

    @cached_property
    def _held(self) -> Trials | None:
        """The recording, once it is in memory. A part of a data set is read whole."""
        if (part := self._attributes.get("part_of")) is None:
            return None
        place = follow(self._objects.location or "", part["location"])
        try:
            whole = DataSet.open(place).trials
        except InputError as error:
            raise StoreError(f"{self._objects.location} is a sweep's fit and needs its data, but {error}") from error
        if whole.digest() != part["sha256"]:
            raise StoreError(f"{self._objects.location} is a sweep's fit, but {place} holds other data")
        trial, start, stop = np.array(part["stretches"]).T
        return whole.stretches(trial, start, stop - start).pruned()

    def _array(self, path: str, dimensions: tuple[str, ...], dtype: str, description: str) -> Array:
        sizes = {"step": self.n_steps, "trial": self.n_trials, "channel": self.n_channels, "input": self.n_inputs}
        shape = tuple(sizes[name] for name in dimensions)
        rows = shape[0] if dtype == "string" else rows_within(_CHUNK_BYTES, shape[1:], shape[0])
        return Array(path, dimensions, shape, 0, rows, dtype, description)

    @classmethod
    def open(cls, location: Location) -> "DataSet":
        objects = objects_at(location)
        return cls(objects, hierarchy.read_attributes(objects, _KIND))

    @cached_property
    def lengths(self) -> Ints:
        if self._held is not None:
            return self._held.lengths
        return np.asarray(self._lengths.read(self._objects.get_many, [()], np.arange(self.n_trials))[0])

    @cached_property
    def offsets(self) -> Ints:
        """Trial i holds the steps from offsets[i] up to offsets[i + 1]."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    @cached_property
    def origins(self) -> Floats:
        """As those of `Trials`, and so are `start_times` and `lineup`."""
        return self._read_times(self._origins) if self._held is None else self._held.origins

    @cached_property
    def start_times(self) -> Floats:
        return self._read_times(self._starts) if self._held is None else self._held.start_times

    @property
    def lineup(self) -> Lineup:
        return lined_up(self.origins, self.lengths, self.bin_width)

    def _read_times(self, array: Array) -> Floats:
        if not self._has_times:
            return np.zeros(self.n_trials)
        return np.asarray(array.read(self._objects.get_many, [()], np.arange(self.n_trials))[0])

    def values(self, steps: slice | Ints | None = None, channels: slice | Ints = slice(None)) -> Floats:
        """(step, channel). Of combined recordings, ask for few steps or channels: this pads them."""
        if self.recordings is not None:
            return self.recordings.load(select(steps, self.n_steps, "step")).table(channels)
        rows = self._read(self._y, steps) if self._held is None else self._held.values[_all_if_none(steps)]
        return rows[:, channels]

    def input_values(self, steps: slice | Ints | None = None) -> Floats:
        """(step, input)."""
        return self._read(self._inputs, steps) if self._held is None else self._held.input_values[_all_if_none(steps)]

    def _read(self, array: Array, steps: slice | Ints | None) -> Floats:
        return np.asarray(array.read(self._objects.get_many, [()], select(steps, self.n_steps, "step"))[0])

    @property
    def trials(self) -> Trials:
        """The recording without its annotations, read on first use and then kept."""
        if self._held is None:
            parts = None if self.recordings is None else self.recordings.load()
            values = self.values() if parts is None else cast(Floats, parts)
            # Earlier formats say neither whether the values are counts nor whether the names are ids.
            counts = self._attributes.get("counts")
            if counts is None:
                counts = all(seem_counts([table]) for table in ([values] if parts is None else parts.tables))
            self._held = Trials(
                values,
                self.lengths,
                self.input_values(),
                self.channel_names,
                self.input_names,
                self.bin_width,
                counts=counts,
                numbered=self._attributes.get("numbered", are_ids(self.channel_names)),
                origins=self.origins,
                start_times=self.start_times,
            )
        return self._held

    def annotated_trials(self) -> Trials:
        return self.trials.with_annotations(self.annotations.load_all())

    def check_same(self, described: Attributes) -> None:
        """Refuse data other than these."""
        place = self._objects.location
        if described["data_sha256"] != self.digest:
            raise InputError(f"{place} was made from other data; give a new place or delete it", "store")
        labels = (tuple(described["channel_names"]), tuple(described["input_names"]), described["bin_width"])
        names = tuple(member["name"] for member in described.get("recordings", {}).get("members", ()))
        own_names = () if self.recordings is None else self.recordings.names
        if (*labels, names) != (self.channel_names, self.input_names, self.bin_width, own_names):
            raise InputError(f"{place} holds these data under other names or another bin width", "store")
        if self._attributes.get("times_sha256", described["times_sha256"]) != described["times_sha256"]:
            raise InputError(f"{place} holds these data at other times; give a new place or delete it", "store")

    def arrays(self) -> list[Array]:
        if "part_of" in self._attributes:
            return [array for array, _ in self._names]
        y = [self._y] if self.recordings is None else self.recordings.arrays()
        times = [self._trial, self._time, *[self._origins, self._starts] * self._has_times]
        return [*y, self._inputs, self._lengths, *times, *(array for array, _ in self._names)]

    def chunks(self) -> Iterator[tuple[str, bytes]]:
        """The objects that hold the recording, made one at a time."""
        for array, names in self._names:
            yield from array.chunks((), np.array(names, object))
        if "part_of" in self._attributes:
            return
        tables = [(self._y, self.values), (self._inputs, self.input_values)]
        if self.recordings is not None:
            yield from self.recordings.chunks()
            del tables[0]
        for array, read in tables:
            for block, key in enumerate(array.keys((), self.n_steps)):
                yield key, array.encode(read(slice(block * array.rows, (block + 1) * array.rows)))
        trial = np.repeat(np.arange(self.n_trials), self.lengths)
        yield from self._lengths.chunks((), self.lengths)
        yield from self._trial.chunks((), trial)
        yield from self._time.chunks((), np.arange(self.n_steps) - self.offsets[trial])
        if self._has_times:
            yield from self._origins.chunks((), self.origins)
            yield from self._starts.chunks((), self.start_times)


def _all_if_none(steps: slice | Ints | None) -> slice | Ints:
    return slice(None) if steps is None else steps


def save_trials(location: Location, trials: Trials) -> None:
    """Store a data set. Saving the same one again only adds annotations; anything else in the way is refused."""
    objects = objects_at(location)
    attributes = hierarchy.stamp(_KIND) | describe(trials)
    if objects.get(hierarchy.ROOT) is not None:
        (data := DataSet.open(location)).check_same(attributes)
    else:
        data = DataSet(objects, attributes, trials)
        hierarchy.create(objects, attributes, data.arrays(), data.chunks())
    data.annotations.save(trials.annotations)


def load_trials(location: Location) -> Trials:
    return DataSet.open(location).annotated_trials()
