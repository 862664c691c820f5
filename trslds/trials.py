"""A recording: trials of any lengths, with missing values, inputs and channel names."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trslds.annotations import Annotation, AnnotationInfo
from trslds.annotations.matching import all_matched
from trslds.arrays import Bools, Floats, Ints
from trslds.counts import seem_counts
from trslds.errors import InputError
from trslds.notes import Note, as_lines, outline
from trslds.recordings import Block, Recordings
from trslds.timing import Lineup, lined_up

# Squares of larger values overflow.
LARGEST_VALUE = 1e150
_ROWS_AT_ONCE = 1 << 14
# A trial of the usual length is cut into this many parts, each of which is matched across recordings.
_PARTS_OF_TRIAL = 10


@dataclass(frozen=True, eq=False, repr=False)
class Trials:
    """Trials laid end to end, so that padding costs nothing. Build one with `trslds.read` or `Trials.of`."""

    values: Floats  # (step, channel); NaN is missing. After `trslds.combine`, `Recordings` stands in for the array
    lengths: Ints  # (trial,)
    input_values: Floats  # (step, input); no columns where there are no inputs
    channel_names: tuple[str, ...]
    input_names: tuple[str, ...]
    bin_width: float | None = None  # seconds a step
    notes: tuple[Note, ...] = ()  # how they were read; a store does not keep these
    annotations: Mapping[str, Annotation] = field(default_factory=dict)  # no part of the `digest`
    _: KW_ONLY
    counts: bool  # whether the values count events, such as spikes, and are not measurements
    numbered: bool  # whether the channel names are positions or a sorter's ids, which say nothing of other recordings
    # (trial,): the time of each first step, in seconds, or in steps if their width is unknown.
    origins: Floats  # from the trial's own zero, such as the event that it was cut around
    start_times: Floats  # on the session's clock; as `origins`, if the source has no such clock

    @classmethod
    def of(
        cls,
        y: Any,
        *,
        lengths: ArrayLike | None = None,
        inputs: Any = None,
        channel_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
        bin_width: float | None = None,
        annotations: Mapping[str, Any] | None = None,
        counts: bool | None = None,
        origins: ArrayLike = 0,
        start_times: ArrayLike | None = None,
    ) -> "Trials":
        """Check and lay out a (trial, time, channel) array, a (time, channel) array or a list of those.

        Unless given, `counts` is judged from the values. `origins` and `start_times` are one time, or one a trial.
        """
        given = _split(y, "y")
        spans = checked_lengths(given, lengths)
        values = _join(given, spans)
        input_values = np.empty((len(values), 0)) if inputs is None else _join_inputs(inputs, given, spans)
        if bin_width is not None and not 0 < bin_width < np.inf:
            raise InputError(f"bin_width must be a positive number of seconds, not {bin_width}", "bin_width")
        trials = cls(
            values,
            spans,
            input_values,
            _names(channel_names, values.shape[1], "channel_names"),
            _names(input_names, input_values.shape[1], "input_names"),
            None if bin_width is None else float(bin_width),
            annotations={} if annotations is None else all_matched(annotations, spans, np.array([*map(len, given)])),
            counts=seem_counts([values]) if counts is None else counts,
            numbered=channel_names is None,
            origins=_each_trial(origins, len(spans), "origins"),
            start_times=_each_trial(origins if start_times is None else start_times, len(spans), "start_times"),
        )
        if counts:
            trials.refuse(lambda block: (block < 0) | (block > np.floor(block)), "counts are whole and not negative")
        trials.refuse(lambda block: np.abs(block) > LARGEST_VALUE, "values must be finite (NaN marks a missing one)")
        trials.refuse(lambda block: ~(np.abs(block) <= LARGEST_VALUE), "inputs must be known and finite", "inputs")
        return trials

    @property
    def n_trials(self) -> int:
        return len(self.lengths)

    @property
    def n_steps(self) -> int:
        """The steps of all trials together."""
        return len(self.values)

    @property
    def n_channels(self) -> int:
        return int(self.values.shape[1])

    @property
    def n_inputs(self) -> int:
        return int(self.input_values.shape[1])

    @property
    def recordings(self) -> Recordings | None:
        """What `trslds.combine` joined, if it made these trials."""
        values: object = self.values
        return values if isinstance(values, Recordings) else None

    @property
    def share_no_channel(self) -> bool:
        """Whether there are several recordings, which only their dynamics hold in one frame."""
        return self.recordings is not None and self.recordings.kind == "separate" and len(self.recordings.names) > 1

    def blocks(self) -> list[Block]:
        """Each recording's steps, channels and values."""
        if self.recordings is not None:
            return list(self.recordings.blocks())
        return [Block(np.arange(self.n_steps), np.arange(self.n_channels), self.values)]

    def recording(self, index: int) -> "Trials":
        """One of the recordings that were combined, with its own channels alone."""
        steps, channels, values = self.blocks()[index]
        trials = np.flatnonzero(np.isin(self.offsets[:-1], steps))
        return replace(
            self,
            values=values,
            lengths=self.lengths[trials],
            input_values=self.input_values[steps],
            channel_names=tuple(self.channel_names[at] for at in channels),
            notes=(),
            annotations=self._annotations_at(trials, steps),
            origins=self.origins[trials],
            start_times=self.start_times[trials],
        )

    def apart(self) -> list["Trials"]:
        """Each recording that has any steps."""
        if self.recordings is None:
            return [self]
        return [self.recording(index) for index, table in enumerate(self.recordings.tables) if len(table)]

    def pruned(self) -> "Trials":
        """Without the recordings that have no steps here, and the channels that only they have."""
        if (parts := self.recordings) is None:
            return self
        kept = np.unique(parts.of_step)
        channels = np.unique(np.concatenate([parts.channels[at] for at in kept]))
        parts = replace(
            parts,
            names=tuple(parts.names[at] for at in kept),
            tables=tuple(parts.tables[at] for at in kept),
            channels=tuple(np.searchsorted(channels, parts.channels[at]) for at in kept),
            of_step=np.searchsorted(kept, parts.of_step),
        )
        return replace(self, values=cast(Floats, parts), channel_names=tuple(self.channel_names[at] for at in channels))

    def seen(self) -> Ints:
        """(channel,): how many values each has."""
        counts = np.zeros(self.n_channels, np.int64)
        for _, channels, values in self.blocks():
            counts[channels] += np.isfinite(values).sum(0)
        return counts

    @cached_property
    def offsets(self) -> Ints:
        """Trial i holds the steps from offsets[i] up to offsets[i + 1]."""
        return np.concatenate([[0], np.cumsum(self.lengths)]).astype(np.int64)

    @property
    def lineup(self) -> Lineup:
        return lined_up(self.origins, self.lengths, self.bin_width)

    @property
    def y(self) -> Floats:
        """(trial, time, channel), padded with NaN."""
        return pad(np.asarray(self.values), self.lengths, np.nan)

    @property
    def inputs(self) -> Floats | None:
        """(trial, time, input), padded with NaN."""
        return pad(self.input_values, self.lengths, np.nan) if self.n_inputs else None

    def select(self, trials: ArrayLike, lengths: ArrayLike | None = None) -> "Trials":
        """The given trials, each cut to its first `lengths` steps."""
        chosen = np.asarray(trials, np.int64)
        spans = self.lengths[chosen] if lengths is None else np.minimum(lengths, self.lengths[chosen])
        return self.stretches(chosen, np.zeros_like(chosen), spans)

    def stretches(self, trials: Ints, starts: Ints, lengths: Ints) -> "Trials":
        """A stretch of each of the given trials, as a trial of its own."""
        steps = (self.offsets[trials] + starts).repeat(lengths) + times_in_trials(lengths)
        return replace(
            self,
            values=self.values[steps] if self.recordings is None else cast(Floats, self.recordings.take(steps)),
            lengths=lengths,
            input_values=self.input_values[steps],
            annotations=self._annotations_at(trials, steps),
            origins=self.origins[trials] + starts * (self.bin_width or 1),
            start_times=self.start_times[trials] + starts * (self.bin_width or 1),
        )

    def _annotations_at(self, trials: Ints, steps: Ints) -> dict[str, Annotation]:
        taken = {name: annotation.take(trials, steps) for name, annotation in self.annotations.items()}
        return {name: annotation for name, annotation in taken.items() if not annotation.is_empty}

    def at_steps(self, steps: Ints) -> "Trials":
        """These steps, which must rise, with each unbroken stretch of them as a trial of its own."""
        begins = np.flatnonzero((np.diff(steps, prepend=-2) != 1) | np.isin(steps, self.offsets))
        trials = np.searchsorted(self.offsets, steps[begins], "right") - 1
        return self.stretches(trials, steps[begins] - self.offsets[trials], np.diff(begins, append=len(steps)))

    def with_annotations(self, annotations: Mapping[str, Annotation]) -> "Trials":
        """The same data with these annotations alone."""
        return replace(self, annotations=annotations) if annotations or self.annotations else self

    def annotation_infos(self) -> list[AnnotationInfo]:
        return [annotation.info(name) for name, annotation in self.annotations.items()]

    def digest(self) -> str:
        """SHA-256 of the numbers, the same whichever file or NaN pattern they came from."""
        digest = hashlib.sha256(np.array([self.n_channels, self.n_inputs, *self.lengths], "<i8").tobytes())
        if (parts := self.recordings) is not None:
            digest.update(json.dumps([parts.kind, [own.tolist() for own in parts.channels]]).encode())
            for codes in (parts.of_step, *([] if parts.anchors is None else [parts.anchors])):
                digest.update(codes.astype("<i8").tobytes())
        for array in (*(block.values for block in self.blocks()), self.input_values):
            for at in range(0, len(array), _ROWS_AT_ONCE):
                block = array[at : at + _ROWS_AT_ONCE]
                digest.update(np.where(np.isnan(block), np.nan, block + 0.0).astype("<f8").tobytes())
        return digest.hexdigest()

    def find(self, test: Callable[[Floats], Bools], field: str = "y") -> tuple[int, int] | None:
        """The first (step, column) of `y` or `inputs` at which `test` holds."""
        inputs = Block(np.arange(self.n_steps), np.arange(self.n_inputs), self.input_values)
        for steps, columns, array in self.blocks() if field == "y" else [inputs]:
            for at in range(0, len(array), _ROWS_AT_ONCE):
                hits = test(array[at : at + _ROWS_AT_ONCE])
                if hits.any():
                    step, column = np.unravel_index(hits.argmax(), hits.shape)
                    return int(steps[at + step]), int(columns[column])
        return None

    def refuse(self, test: Callable[[Floats], Bools], rule: str, field: str = "y") -> None:
        """Raise an error that names the first value for which `test` holds, and the rule that it breaks."""
        if (found := self.find(test, field)) is None:
            return
        step, column = found
        trial = int(np.searchsorted(self.offsets, step, "right")) - 1
        array, kind, names = (
            (self.values, "channel", self.channel_names)
            if field == "y"
            else (self.input_values, "input", self.input_names)
        )
        label = "" if names[column] == str(column) else f" ({names[column]!r})"
        place = f"trial {trial}, step {step - self.offsets[trial]}, {kind} {column}{label}"
        if self.recordings is not None:
            place += f", in recording {self.recordings.names[self.recordings.of_step[step]]!r}"
        raise InputError(f"{field} holds {array[step, column]:g} at {place}: {rule}", field)

    def __repr__(self) -> str:
        shortest, longest = self.lengths.min(), self.lengths.max()
        steps = f"{shortest}" if shortest == longest else f"{shortest} to {longest}"
        among = "" if self.recordings is None else f" in {len(self.recordings.names)} recordings"
        return f"<Trials: {self.n_trials} of {steps} steps{among}, {self.n_channels} channels, {self.n_inputs} inputs>"

    def __str__(self) -> str:
        facts = outline(self.channel_names, self.input_names, self.bin_width)
        if self.origins.any():
            first, last = (f"{time:.12g}" for time in (self.origins.min(), self.origins.max()))
            facts["begins at"] = f"{first}{f' to {last}' * (last != first)} {'s' if self.bin_width else 'steps'}"
        return f"{self!r}\n{as_lines(facts, self.annotation_infos(), self.notes)}"


def check_combined(y: Any, inputs: Any, lengths: Any) -> None:
    """Inputs or lengths would have combined recordings read again, as one padded table."""
    if isinstance(y, Trials) and y.recordings is not None and not (inputs is None and lengths is None):
        field = "lengths" if inputs is None else "inputs"
        raise InputError(f"give {field} to each recording, before they are combined", field)


def times_in_trials(lengths: Ints) -> Ints:
    """(step,): each step's place in its trial, for trials that lie end to end."""
    return np.asarray(np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths), np.int64)


def parts_of_conditions(codes: Ints, lengths: Ints, lineup: Lineup) -> Ints:
    """(step,): a number for each part of each condition's trials, or -1, from each step's condition or -1."""
    # The trials are matched from the moment by which half of them have begun.
    since = times_in_trials(lengths) + lineup.shifts.repeat(lengths) - int(np.median(lineup.shifts))
    part = since * _PARTS_OF_TRIAL // int(np.median(lengths))
    return np.where((codes >= 0) & (part >= 0) & (part < _PARTS_OF_TRIAL), codes * _PARTS_OF_TRIAL + part, -1)


def pad(steps: NDArray[Any], lengths: Ints, fill: float) -> NDArray[Any]:
    """(trial, time, ...) from (step, ...)."""
    shape = (len(lengths), int(lengths.max()), *steps.shape[1:])
    if lengths.min() == lengths.max():
        return steps.reshape(shape)
    padded = np.full(shape, fill, steps.dtype)
    padded[np.arange(shape[1]) < lengths[:, None]] = steps
    return padded


def real_array(data: Any, what: str, field: str) -> NDArray[Any]:
    """`data` as an array that keeps its type and mask, or an error unless it holds real numbers."""
    try:
        array = np.asanyarray(data)
    except ValueError as error:
        raise InputError(f"{what} is not a rectangular array of numbers", field) from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not values of type {array.dtype}", field)
    return cast(NDArray[Any], array)


def _numbers(data: Any, what: str, field: str) -> Floats:
    array = real_array(data, what, field)
    return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))


def _each_trial(times: ArrayLike, count: int, field: str) -> Floats:
    given = _numbers(times, field, field).ravel()
    if len(given) not in (1, count) or not np.isfinite(given).all():
        raise InputError(f"{field} must be one finite time, or one for each of the {count} trials", field)
    return np.resize(given, count) + 0.0


def _is_trial(item: Any) -> bool:
    return getattr(item, "ndim", 0) >= 2 or (isinstance(item, list | tuple) and len(item) > 0 and np.ndim(item[0]) > 0)


def _split(data: Any, field: str) -> Floats | list[Floats]:
    """One (time, column) array a trial."""
    trials: Floats | list[Floats]
    if isinstance(data, list | tuple) and any(_is_trial(item) for item in data):
        trials = [_numbers(item, f"trial {index} of {field}", field) for index, item in enumerate(data)]
    else:
        array = _numbers(data, field, field)
        if array.ndim not in (2, 3):
            raise InputError(
                f"{field} has shape {array.shape}; it must be (trial, time, channel) or (time, channel)", field
            )
        trials = array if array.ndim == 3 else array[None]
    if len(trials) == 0:
        raise InputError(f"{field} holds no trials", field)
    for index, trial in enumerate(trials):
        if trial.ndim != 2 or trial.size == 0:
            raise InputError(
                f"trial {index} of {field} has shape {trial.shape}; it must be (time, channel) and not empty", field
            )
        if trial.shape[1] != trials[0].shape[1]:
            raise InputError(
                f"trial {index} of {field} has {trial.shape[1]} channels, but trial 0 has {trials[0].shape[1]}", field
            )
    return trials


def filled_length(trial: NDArray[Any]) -> int:
    """The steps up to the last one that holds any value."""
    if not np.isnan(trial[-1:]).all():
        return len(trial)
    return int(np.flatnonzero(~np.isnan(trial).all(1)).max(initial=-1)) + 1


def checked_lengths(trials: NDArray[Any] | list[NDArray[Any]], lengths: ArrayLike | None) -> Ints:
    """Each trial's steps: those given, or else all but the wholly missing ones at its end."""
    if lengths is None:
        # A trial with nothing in it keeps one step, and so its place in the order.
        return np.array([max(filled_length(trial), 1) for trial in trials], np.int64)
    spans = _numbers(lengths, "lengths", "lengths").ravel()
    if len(spans) != len(trials):
        raise InputError(f"lengths has {len(spans)} entries for {len(trials)} trials", "lengths")
    for index, (span, trial) in enumerate(zip(spans, trials, strict=True)):
        if not 1 <= span <= len(trial) or span != int(span):
            raise InputError(
                f"lengths gives trial {index} {span:g} steps; it must be a whole number from 1 to {len(trial)}",
                "lengths",
            )
    return spans.astype(np.int64)


def _join(trials: Floats | list[Floats], spans: Ints) -> Floats:
    if isinstance(trials, np.ndarray) and (spans == trials.shape[1]).all():
        return np.ascontiguousarray(trials).reshape(-1, trials.shape[2])
    return np.ascontiguousarray(np.concatenate([trial[:span] for trial, span in zip(trials, spans, strict=True)]))


def with_input_axis(inputs: Any, n_trials: int) -> Any:
    """A single input may come without its last axis: as (time,), or as one such vector for each trial."""
    if not isinstance(inputs, list | tuple | np.ndarray) or getattr(inputs, "ndim", 1) == 0 or len(inputs) == 0:
        return inputs
    depth = real_array(inputs[0], "inputs", "inputs").ndim
    if depth == 0:
        return real_array(inputs, "inputs", "inputs")[:, None]
    if depth == 1 and len(inputs) == n_trials and (n_trials > 1 or not isinstance(inputs, np.ndarray)):
        return [real_array(item, f"trial {at} of inputs", "inputs")[..., None] for at, item in enumerate(inputs)]
    return inputs


def _join_inputs(inputs: Any, trials: Floats | list[Floats], spans: Ints) -> Floats:
    # With a single step, a row of inputs looks like a vector over time.
    given = _split(inputs if spans.sum() == 1 else with_input_axis(inputs, len(trials)), "inputs")
    if len(given) != len(trials):
        raise InputError(f"inputs holds {len(given)} trials, but y holds {len(trials)}", "inputs")
    for index, (drive, trial, span) in enumerate(zip(given, trials, spans, strict=True)):
        if len(drive) < span or filled_length(drive) > len(trial):
            raise InputError(f"trial {index} has {len(drive)} steps of inputs for {span} steps of y", "inputs")
    return _join(given, spans)


def _names(names: Sequence[str] | None, count: int, field: str) -> tuple[str, ...]:
    if names is None:
        return tuple(str(index) for index in range(count))
    if len(names) != count:
        raise InputError(f"{field} has {len(names)} names for {count} columns", field)
    return tuple(str(name) for name in names)
