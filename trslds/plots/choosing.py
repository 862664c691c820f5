"""Which trials and channels a figure shows."""

import numpy as np

from trslds.arrays import Ints
from trslds.errors import InputError
from trslds.options import inclusive_range
from trslds.posterior.posterior import Posterior
from trslds.posterior.recordings.members import Members
from trslds.posterior.snapshot import indices

# So few trials are often an animal each.
_ALWAYS_SHOWN = 3


def check_count(count: int, most: int, field: str) -> None:
    if count > most:
        raise InputError(f"{field} names {count:,}, but this figure has room for {most:,}", field)


def named_channels(fit: Posterior, given: list[str], most: int) -> Ints:
    """A name goes before a position."""
    names = fit.store.data.channel_names
    places = {str(place): place for place in range(len(names))} | {name: place for place, name in enumerate(names)}
    check_count(len(given), most, "channels")
    runs = [None if name in places else inclusive_range(name) for name in given]
    check_count(sum(len(run or [0]) for run in runs), most, "channels")
    given = [str(each) for name, run in zip(given, runs, strict=True) for each in run or [name]]
    for name in given:
        if name not in places:
            raise InputError(
                f"there is no channel {name!r:.100}: give a name, or a position from 0 to {len(names) - 1}", "channels"
            )
    return np.array([places[name] for name in given], np.int64)


def spread_trials(trials: Ints, most: int) -> list[int]:
    """From all over the session, even and odd in turn, since conditions often come in blocks or take turns."""
    places = np.linspace(0, len(trials) - 1, min(most, len(trials))).round().astype(np.int64)
    places -= (places - np.arange(len(places))) % 2
    return [int(trial) for trial in trials[np.unique(places)]]


def some_trials(fit: Posterior, trials: Ints, legible: int, most: int) -> list[int]:
    """About `legible` of them, but some of every recording as far as `most` allows, and all of very few."""
    if len(trials) <= max(legible, _ALWAYS_SHOWN):
        return [*map(int, trials)]
    owners = Members.of(fit.store.data).of_trial[trials]
    recordings = spread_trials(np.unique(owners), most)
    each = max(legible // len(recordings), 1)
    return sorted(trial for own in recordings for trial in spread_trials(trials[owners == own], each))


def window(
    fit: Posterior, given: list[int] | None, start: int, stop: int | None, *, most_trials: int, most_steps: int
) -> tuple[Ints, int]:
    """The trials that reach into the window, and its stop. Left open, it ends before it holds `most_steps` in all."""
    lengths = fit.store.data.lengths
    trials = indices(given, len(lengths), "trial")
    if stop is not None and stop <= start:
        raise InputError(f"stop ({stop}) must be above start ({start})", "stop")
    if start >= (longest := int(lengths[trials].max())):
        raise InputError(f"start is {start}, but the longest of these trials has {longest} steps", "start")
    trials = trials[lengths[trials] > start]
    if given is None:
        trials = np.array(some_trials(fit, trials, most_trials, most_trials))
    check_count(len(trials), most_trials, "trials")
    room = most_steps // len(trials)
    if stop is not None and min(stop, longest) - start > room:
        raise InputError(f"this figure has room for {room:,} steps of each of its {len(trials)} trials", "stop")
    return trials, min(stop or start + room, int(lengths[trials].max()))
