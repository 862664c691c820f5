"""The values of several recordings, each of which has only some of the channels."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints

Channels = Literal["by_name", "separate"]
# The annotation that gives each trial's recording.
RECORDING = "recording"
_ID = re.compile(r"(?i)(?:plane\d+\.)?(?:unit|cluster|template|roi|cell|neuron|c)?[ _#-]*\d+(?:[._-]\d+)?")
# Places on the scalp, which look like Inscopix's cells.
_ELECTRODES = {f"C{place}" for place in range(1, 7)}


def are_ids(names: Sequence[str]) -> bool:
    """Whether they only number the channels, as sorters and imaging programs do afresh for each recording."""
    return all(map(_ID.fullmatch, names)) and not set(names) <= _ELECTRODES


class Block(NamedTuple):
    """A part of the table that holds no padding."""

    steps: Ints
    channels: Ints
    values: Floats  # (step, channel)


@dataclass(frozen=True, eq=False)
class Recordings:
    """Reads as a (step, channel) array with NaN where a recording lacks a channel, but holds only what was recorded.

    Indexing makes the rows that are asked for, and `numpy.asarray` makes them all. A fit does neither.
    """

    kind: Channels
    names: tuple[int | str, ...]
    tables: tuple[Floats, ...]  # each recording's (own step, own channel) values
    channels: tuple[Ints, ...]  # each recording's, rising
    of_step: Ints  # (step,): the recording
    # (step,): steps with one number are at the same point of the same condition; -1 for none. They guide the start.
    anchors: Ints | None = None

    ndim = 2

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.of_step), 1 + max(int(own[-1]) for own in self.channels)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return len(self.of_step)

    @cached_property
    def steps(self) -> list[Ints]:
        """Each recording's."""
        ends = np.cumsum([len(table) for table in self.tables])
        return np.split(np.argsort(self.of_step, kind="stable"), ends[:-1])

    @cached_property
    def reference(self) -> int:
        """The recording with the most values, whose frame the others are brought to."""
        return int(np.argmax([table.size for table in self.tables]))

    def blocks(self) -> Iterator[Block]:
        """One for each recording."""
        return map(Block, self.steps, self.channels, self.tables)

    def channel_blocks(self) -> Iterator[Block]:
        """One for each set of channels that are in just the same recordings, so that no channel is in two."""
        holders: list[list[int]] = [[] for _ in range(self.shape[1])]
        for recording, own in enumerate(self.channels):
            for channel in own.tolist():
                holders[channel].append(recording)
        sets: dict[tuple[int, ...], list[int]] = {}
        for channel, recordings in enumerate(holders):
            sets.setdefault(tuple(recordings), []).append(channel)
        for members, channels in sets.items():
            parts = [self._columns(recording, np.array(channels)) for recording in members]
            steps = np.concatenate([self.steps[recording] for recording in members])
            yield Block(steps, np.array(channels), parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _columns(self, recording: int, channels: Ints) -> Floats:
        table, own = self.tables[recording], self.channels[recording]
        return table if len(own) == len(channels) else table[:, np.searchsorted(own, channels)]

    def take(self, steps: Ints) -> "Recordings":
        """These steps. A recording that has none of them keeps its place and its channels."""
        of_step = self.of_step[steps]
        tables = tuple(
            table[np.searchsorted(own, steps[of_step == recording])]
            for recording, (own, _, table) in enumerate(self.blocks())
        )
        anchors = None if self.anchors is None else self.anchors[steps]
        return replace(self, tables=tables, of_step=of_step, anchors=anchors)

    def table(self, channels: Ints | slice = slice(None)) -> Floats:
        """(step, channel) of these channels, with NaN where a recording lacks one."""
        wanted = np.arange(self.shape[1])[channels]
        padded = np.full((len(self), len(wanted)), np.nan)
        for steps, own, values in self.blocks():
            held = np.flatnonzero(np.isin(wanted, own))
            padded[steps[:, None], held] = values[:, np.searchsorted(own, wanted[held])]
        return padded

    def __getitem__(self, key: Any) -> Floats:
        rows, *columns = key if isinstance(key, tuple) else (key,)
        steps = np.arange(len(self))[rows]
        return np.asarray(self.take(steps.ravel()).table().reshape(*steps.shape, self.shape[1])[..., *columns])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)
