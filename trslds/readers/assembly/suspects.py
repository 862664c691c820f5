"""Channels that look like bookkeeping rather than measurements, or that cannot be told apart."""

import re
from collections import Counter

import numpy as np

from trslds.arrays import Bools, Floats
from trslds.notes import Note
from trslds.readers.faults import doubt, listing, quoted
from trslds.readers.names import NUMBERED, plain, words
from trslds.trials import Trials

_FEWEST_STEPS, _MOST_STEPS = 12, 5000
_VALUES_AT_ONCE = 1 << 20
_GROUPING = re.compile(f"(?:animal|subject|session|block|run|track|label|condition|cluster|unit){NUMBERED}")


def suspects(trials: Trials) -> list[Note]:
    return _namesakes(trials.channel_names) + _bookkeeping(trials)


def _namesakes(names: tuple[str, ...]) -> list[Note]:
    if not (repeated := [quoted(name) for name, count in Counter(names).items() if count > 1]):
        return []
    text = f"several channels are called {listing(repeated, 8)}; check `header`, or give `channel_names`"
    return [doubt(text, "channel_names")]


def _bookkeeping(trials: Trials) -> list[Note]:
    longest = int(trials.lengths.argmax())
    stretch = trials.values[trials.offsets[longest] : trials.offsets[longest + 1]][:_MOST_STEPS]
    if len(stretch) < _FEWEST_STEPS:
        return []
    width = max(_VALUES_AT_ONCE // len(stretch), 1)
    counting = np.concatenate([_counting(stretch[:, at : at + width]) for at in range(0, trials.n_channels, width)])
    naming = _named_as_id(trials.channel_names, stretch) | _numbering_trials(trials, stretch)
    notes = []
    cycling = _cycling(stretch)
    kinds = {"a counter or a clock": counting, "an id or a label": naming & ~counting}
    for kind, found in kinds.items():
        if names := [quoted(trials.channel_names[at]) for at in np.flatnonzero(found)]:
            subject = f"channel {names[0]} looks" if len(names) == 1 else f"channels {listing(names, 8)} each look"
            notes.append(doubt(f"{subject} like {kind}; if so, leave it out with `exclude`", "exclude"))
    if cycling.any():
        name = quoted(trials.channel_names[cycling.argmax()])
        notes.append(doubt(f"channel {name} cycles, as if the rows took turns among several signals", "trial"))
    return notes


def _whole(values: Floats) -> Bools:
    return np.asarray(~(values > np.floor(values)).any(0))


def _even(values: Floats) -> Bools:
    """Whether nearly all known steps rise by the same amount, which allows for restarts and skips."""
    rises = np.diff(values, axis=0)
    known = (~np.isnan(rises)).sum(0)
    usual = np.take_along_axis(np.sort(rises, 0), known[None] // 2, 0)[0]
    return np.asarray((usual > 0) & ((np.abs(rises - usual) < 0.02 * usual).sum(0) >= np.maximum(0.85 * known, 10)))


def _counting(values: Floats) -> Bools:
    rises = np.diff(values, axis=0)
    return np.asarray(_even(values) | (~(rises < 0).any(0) & ((rises > 0).sum(0) >= np.where(_whole(values), 3, 30))))


def _cycling(values: Floats) -> Bools:
    """Whether whole numbers change at every step, and repeat every two to four."""
    found = _whole(values) & (values[1:] != values[:-1]).all(0) & (len(values) >= 2 * _FEWEST_STEPS)
    return np.asarray(found & np.any([(values[lag:] == values[:-lag]).all(0) for lag in (3, 4)], 0))


def _named_as_id(names: tuple[str, ...], values: Floats) -> Bools:
    named = [words(name)[-1:] == ["id"] or _GROUPING.fullmatch(plain(name)) is not None for name in names]
    return np.asarray(np.array(named) & _whole(values))


def _numbering_trials(trials: Trials, stretch: Floats) -> Bools:
    """Whether a channel holds one whole number for each trial, and not the same for all."""
    firsts, lasts = trials.values[trials.offsets[:-1]], trials.values[trials.offsets[1:] - 1]
    found = (stretch == stretch[0]).all(0) & (firsts == lasts).all(0) & (firsts != firsts[0]).any(0) & _whole(firsts)
    for at in np.flatnonzero(found):
        found[at] = (trials.values[:, at] == np.repeat(firsts[:, at], trials.lengths)).all()
    return np.asarray(found)
