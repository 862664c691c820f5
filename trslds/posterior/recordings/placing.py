"""Data that are laid among all of a fit's channels, and yet hold no padding."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.recordings import Block, Recordings
from trslds.trials import Trials


def one_at_a_time(trials: Trials) -> Iterator[tuple[Ints, Trials]]:
    """Each recording's trials, by number and as data that keep every channel but hold no padding."""
    if (recordings := trials.recordings) is None:
        yield np.arange(trials.n_trials), trials
        return
    owner = recordings.of_step[trials.offsets[:-1]]
    for at in np.unique(owner).tolist():
        own, block = np.flatnonzero(owner == at), trials.blocks()[at]
        alone = block._replace(steps=np.arange(len(block.steps)))
        yield own, replace(trials.select(own), values=_among_all([alone], trials.n_channels))


def placed_by_name(trials: Trials, names: tuple[str, ...]) -> Trials:
    """With these channels, among which its own must be, in any order."""
    place, blocks = {name: at for at, name in enumerate(names)}, []
    for steps, channels, values in trials.blocks():
        columns = np.array([place[trials.channel_names[at]] for at in channels])
        blocks.append(Block(steps, np.sort(columns), np.ascontiguousarray(values[:, np.argsort(columns)])))
    return replace(trials, values=_among_all(blocks, len(names)), channel_names=names)


def _among_all(blocks: list[Block], channels: int) -> Floats:
    """A recording for each block, and one more without steps that has every channel."""
    steps, owned, tables = zip(*blocks, Block(np.arange(0), np.arange(channels), np.empty((0, channels))), strict=True)
    of_step = np.repeat(np.arange(len(steps)), [*map(len, steps)])[np.argsort(np.concatenate(steps))]
    return cast(Floats, Recordings("by_name", tuple(range(len(steps))), tables, owned, of_step))
