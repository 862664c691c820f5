"""Combined recordings in parts, so that nothing works on a table of all steps by all channels."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trslds.arrays import Ints
from trslds.model.parameters import SHARED_VARIABLES, Parameters
from trslds.spec import Spec
from trslds.trials import Trials


class Part(NamedTuple):
    steps: Ints
    channels: Ints
    trials: Trials  # of those steps and channels, as a plain table


def parts(trials: Trials) -> Iterator[Part]:
    """One for each set of recordings that have just the same channels. Other data are one part."""
    if (recordings := trials.recordings) is None:
        yield Part(np.arange(trials.n_steps), np.arange(trials.n_channels), trials)
        return
    alike: dict[bytes, list[int]] = {}
    for at in np.unique(recordings.of_step).tolist():
        alike.setdefault(recordings.channels[at].tobytes(), []).append(at)
    for members in alike.values():
        steps, channels = np.flatnonzero(np.isin(recordings.of_step, members)), recordings.channels[members[0]]
        yield Part(steps, channels, on_channels(trials.at_steps(steps), channels))


def on_channels(trials: Trials, channels: Ints) -> Trials:
    """A plain table of these channels, without the recordings that have none of them."""
    names = tuple(trials.channel_names[at] for at in channels)
    if (recordings := trials.recordings) is None:
        whole = np.array_equal(channels, np.arange(trials.n_channels))
        return trials if whole else replace(trials, values=trials.values[:, channels], channel_names=names)
    holds = np.array([np.isin(own, channels).any() for own in recordings.channels])
    steps = np.flatnonzero(holds[recordings.of_step])
    return replace(trials.at_steps(steps), values=recordings.take(steps).table(channels), channel_names=names)


def draws_on_channels(spec: Spec, draws: Parameters, channels: Ints) -> Parameters:
    values = draws.as_dict()
    for name, variable in {**SHARED_VARIABLES, **spec.build_family().variables}.items():
        for axis, dimension in enumerate(variable.axes, -len(variable.axes)):
            if dimension.startswith("channel"):
                values[name] = values[name].take(channels, axis)
    return Parameters(**values)
