"""What every format's reader hands on: the stored numbers, before they are chosen from and re-binned."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from trslds.arrays import Floats, Ints
from trslds.notes import Note
from trslds.readers.options import ReadOptions

Array = NDArray[Any]


class Run(NamedTuple):
    """The rows of a stored trial that make one trial of the result, in order of time."""

    trial: int
    rows: Ints
    steps: Ints
    times: Floats


class Placing(NamedTuple):
    """How stored rows were put in order of time."""

    rows: Ints  # (stored trial,): how many each had
    runs: list[Run]


@dataclass
class Recording:
    trials: Array | list[Array]  # each (time, channel), in its stored type
    names: list[str] | None = None
    step: float | None = None  # seconds
    starts: Floats | None = None  # each trial's, on the file's clock: in seconds, or in steps if `step` is unknown
    times: list[Floats] | None = None  # the second of each step, where steps are not exactly `step` apart
    lengths: Array | None = None
    labels: list[str] | None = None  # the file's own names for its trials
    curation: list[str] | None = None  # each channel's label, such as "good" or "noise"
    confidence: list[Array] | None = None  # a tracker's trust in each value, shaped like `trials`
    notes: list[Note] = field(default_factory=list)
    inputs: list["Recording"] = field(default_factory=list)
    annotations: dict[str, Any] = field(default_factory=dict)  # as they were stored, and not yet checked
    placing: Placing | None = None
    zeros: Floats | None = None  # the moment on that clock from which each trial's own times count, if it is known
    events: list[Array] | None = None  # what `event` names, for each trial or for all: seconds, or a mark at each step
    counts: bool | None = None  # whether the values count events, if the format or a name says
    numbered: bool | None = None  # whether the names are ids, if the format says
    clocked: bool = True  # `starts` are a clock's seconds, and were not worked out from a number of steps
    sources: Ints | None = None  # the stored trial behind each trial of bins, unless those are the same
    stamped: bool = False  # stored times placed the steps
    windowed: bool = False  # the reader has applied `event`, `start` and `stop` itself
    corrected: bool = False  # the reader has applied `neuropil`
    named: bool = False  # `channel_names` named a variable, from which `names` come
    counted: bool = False  # the steps are bins of spike times
    chosen: bool = False  # the reader has applied the options on channels itself

    @property
    def timed(self) -> bool:
        return self.clocked and self.starts is not None and self.step is not None

    def edges(self, trial: int) -> Floats:
        """The second at which each of a `timed` trial's steps starts, and that at which the last ends."""
        assert self.starts is not None
        assert self.step is not None
        if self.times is None:
            return np.asarray(self.starts[trial] + self.step * np.arange(len(self.trials[trial]) + 1))
        return np.append(self.times[trial], self.times[trial][-1] + self.step)


def in_sequence(parts: list[Recording]) -> Recording:
    """The trials of recordings that have the same channels and inputs. What only some of them know is dropped."""

    def joined(name: str) -> Any:
        each = [getattr(part, name) for part in parts]
        return None if any(items is None for items in each) else [item for items in each for item in items]

    starts, zeros, lengths = joined("starts"), joined("zeros"), joined("lengths")
    return replace(
        parts[0],
        trials=joined("trials"),
        starts=starts and np.array(starts),
        zeros=zeros and np.array(zeros),
        clocked=all(part.clocked for part in parts),
        events=joined("events"),
        times=joined("times"),
        lengths=lengths and np.array(lengths),
        labels=None,
        placing=None,
        confidence=joined("confidence"),
        notes=joined("notes"),
        inputs=[in_sequence(list(same)) for same in zip(*(part.inputs for part in parts), strict=True)],
    )


class Source(Protocol):
    """An open file."""

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        """The data, and `with_inputs` the inputs that the same file holds."""

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        """The inputs to `y`, which came from another file."""


@runtime_checkable
class AnnotationSource(Protocol):
    """A source that may hold annotations and nothing else."""

    def annotations(self, options: ReadOptions) -> dict[str, Any]:
        """Those that the options name, as they are stored."""
