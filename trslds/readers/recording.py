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
    starts: Floats | None = None  # the second at which each trial starts, where the file has a clock
    times: list[Floats] | None = None  # the second of each step, where steps are not exactly `step` apart
    lengths: Array | None = None
    labels: list[str] | None = None  # the file's own names for its trials
    curation: list[str] | None = None  # each channel's label, such as "good" or "noise"
    confidence: list[Array] | None = None  # a tracker's trust in each value, shaped like `trials`
    notes: list[Note] = field(default_factory=list)
    inputs: list["Recording"] = field(default_factory=list)
    annotations: dict[str, Any] = field(default_factory=dict)  # as they were stored, and not yet checked
    placing: Placing | None = None
    named: bool = False  # `channel_names` named a variable, from which `names` come
    counted: bool = False  # the steps are bins of spike times
    chosen: bool = False  # the reader has applied the options on channels itself

    @property
    def timed(self) -> bool:
        return self.starts is not None and self.step is not None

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

    starts, lengths = joined("starts"), joined("lengths")
    return replace(
        parts[0],
        trials=joined("trials"),
        starts=starts and np.array(starts),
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
