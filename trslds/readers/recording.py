"""What every format's reader hands on: the stored numbers, before they are chosen from and re-binned."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray

from trslds.arrays import Floats
from trslds.readers.options import ReadOptions

Array = NDArray[Any]


@dataclass
class Recording:
    trials: Array | list[Array]  # each (time, channel), in its stored type
    names: list[str] | None = None
    step: float | None = None  # seconds
    starts: Floats | None = None  # the second at which each trial starts, where the file has a clock
    lengths: Array | None = None
    labels: list[str] | None = None  # the file's own names for its trials
    inputs: list["Recording"] = field(default_factory=list)
    named: bool = False  # `channel_names` named a variable, from which `names` come
    chosen: bool = False  # the reader has applied the options on channels itself


class Source(Protocol):
    """An open file."""

    def observations(self, options: ReadOptions, with_inputs: bool) -> Recording:
        """The data, and `with_inputs` the inputs that the same file holds."""

    def inputs(self, options: ReadOptions, y: Recording) -> list[Recording]:
        """The inputs to `y`, which came from another file."""
