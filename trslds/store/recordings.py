"""Combined recordings in a store. Each has an array of its own steps and channels, in place of `data/y`."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.recordings import Channels, Recordings
from trslds.store.chunks import Array, Values, rows_within
from trslds.store.hierarchy import Attributes
from trslds.store.objects import Objects
from trslds.trials import Trials


def describe_recordings(recordings: Recordings) -> Attributes:
    members = [
        {"name": name, "steps": len(steps), "channels": channels.tolist()}
        for name, (steps, channels, _) in zip(recordings.names, recordings.blocks(), strict=True)
    ]
    return {"channels": recordings.kind, "anchored": recordings.anchors is not None, "members": members}


class StoredRecordings:
    """Their names and channels cost no read of the values."""

    def __init__(
        self, objects: Objects, described: Attributes, chunk_bytes: int, held: Callable[[], Trials | None]
    ) -> None:
        self._objects, self._trials, members = objects, held, described["members"]
        self.kind: Channels = described["channels"]
        self.names: tuple[int | str, ...] = tuple(member["name"] for member in members)
        self.channels = tuple(np.array(member["channels"], np.int64) for member in members)
        self.widest = max(map(len, self.channels))

        def array(name: str, axes: dict[str, int], dtype: str, about: str) -> Array:
            shape = tuple(axes.values())
            return Array(
                f"data/{name}", (*axes,), shape, 0, rows_within(chunk_bytes, shape[1:], shape[0]), dtype, about
            )

        self._tables = [
            array(f"y_{at}", {f"step_{at}": own["steps"], f"channel_{at}": len(own["channels"])}, "float64", "as y")
            for at, own in enumerate(members)
        ]
        by_step = {"step": sum(member["steps"] for member in members)}
        self._codes = [array("step_recording", by_step, "int64", "each step's recording")]
        if described["anchored"]:
            self._codes.append(array("step_anchor", by_step, "int64", "steps that the start matches, or -1"))

    @property
    def _held(self) -> Recordings | None:
        return None if (trials := self._trials()) is None else trials.recordings

    def _read(self, array: Array, rows: Ints | None = None) -> Values:
        return np.asarray(
            array.read(self._objects.get_many, [()], np.arange(array.shape[0]) if rows is None else rows)[0]
        )

    @cached_property
    def of_step(self) -> Ints:
        return self._read(self._codes[0]) if self._held is None else self._held.of_step

    def load(self, steps: Ints | None = None) -> Recordings:
        """All steps, or these."""
        if self._held is not None:
            return self._held if steps is None else self._held.take(steps)
        steps = np.arange(len(self.of_step)) if steps is None else steps
        of_step, anchors = self.of_step[steps], self._read(self._codes[1], steps) if self._codes[1:] else None
        tables = tuple(
            self._read(table, np.searchsorted(np.flatnonzero(self.of_step == at), steps[of_step == at]))
            for at, table in enumerate(self._tables)
        )
        return Recordings(self.kind, self.names, tables, self.channels, of_step, anchors)

    def on_all_channels(self, packed: Floats, firsts: Ints) -> Floats:
        """(..., trial, lag, channel), from values of each trial's own channels. The others get zeros."""
        whole = np.zeros((*packed.shape[:-1], 1 + max(own[-1] for own in self.channels)), packed.dtype)
        for trial, recording in enumerate(self.of_step[firsts]):
            own = self.channels[recording]
            whole[..., trial, :, :][..., own] = packed[..., trial, :, : len(own)]
        return whole

    def arrays(self) -> list[Array]:
        return self._tables + self._codes

    def chunks(self) -> Iterator[tuple[str, bytes]]:
        whole = self.load()
        for array, values in zip(self.arrays(), (*whole.tables, whole.of_step, whole.anchors), strict=False):
            yield from array.chunks((), np.asarray(values))
