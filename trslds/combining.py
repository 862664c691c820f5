"""Joining several days or animals, so that one tree is fitted to them all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast
from unicodedata import normalize

import numpy as np

from trslds.annotations import Annotation
from trslds.annotations.entries import LONGEST_TEXT, MOST_LABELS, fault, interpreted, name_and_kind
from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.options import Options
from trslds.readers import as_trials
from trslds.recordings import RECORDING, Channels, Recordings
from trslds.timing import Lineup, lined_up
from trslds.trials import Trials, parts_of_conditions

# Shared channels whose spreads differ by this factor are in other units, as millivolts and microvolts are.
_OTHER_UNIT = 200
_OTHERWISE = "or use channels='separate'"

Named = dict[int | str, Trials]


class CombineOptions(Options):
    channels: Channels = "by_name"
    """`by_name`: channels of one name are the same channel. `separate`: each recording has its own."""
    align_by: str | None = None
    """An annotation whose labels mean the same in every recording. Under `separate`, they guide the start."""


def combine(
    recordings: Sequence[Any] | Mapping[str, Any],
    channels: Channels = "by_name",
    *,
    align_by: str | None = None,
    annotations: Mapping[str, Sequence[Any]] | None = None,
) -> Trials:
    """Join recordings, to fit one tree with one latent frame to them all. Each trial gets the annotation "recording".

    Args:
        recordings: A list, or a dictionary by name. Each is whatever `trslds.fit` takes.
        channels: "by_name" if channels of one name are the same neuron or body part, with the same loadings and noise.
            They may come in any order, and a recording may lack some. "separate" gives each recording its own.
        align_by: With "separate", an annotation whose labels mean the same in every recording, such as the trials'
            conditions. The recordings' frames then start where those match, and otherwise where the dynamics do.
        annotations: By name, a label or value for each recording, such as its animal or its genotype.
    """
    options = CombineOptions.checked({"channels": channels, "align_by": align_by})
    named = _named(recordings)
    _check_alike(named)
    if options.channels == "by_name":
        named = _as_recorded(named)
    parts, first = list(named.values()), next(iter(named.values()))
    names, columns = _by_name(named) if options.channels == "by_name" else _separate(named)
    lengths = np.concatenate([part.lengths for part in parts])
    origins = np.concatenate([part.origins for part in parts])
    of_trial = np.repeat(np.arange(len(parts)), [part.n_trials for part in parts])
    merged = {RECORDING: Annotation(of_trial.astype(np.float64), "trial", tuple(named))}
    merged |= {name: _merged(name, named) for part in parts for name in part.annotations}
    merged |= _of_recordings({} if annotations is None else annotations, of_trial, set(merged))
    values = Recordings(
        options.channels,
        tuple(named),
        tuple(_in_order(part.values, own) for part, own in zip(parts, columns, strict=True)),
        tuple(np.sort(own) for own in columns),
        of_trial.repeat(lengths),
        None
        if options.align_by is None
        else _anchors(options, merged, named, lengths, lined_up(origins, lengths, first.bin_width)),
    )
    inputs = np.concatenate([part.input_values[:, _input_columns(part, first)] for part in parts])
    return Trials(
        cast(Floats, values),  # it stands in for an array, as its own description says
        lengths,
        inputs,
        names,
        first.input_names,
        first.bin_width,
        annotations=merged,
        counts=all(part.counts for part in parts),
        numbered=any(part.numbered for part in parts),
        origins=origins,
        start_times=np.concatenate([part.start_times for part in parts]),
    )


def _fault(name: int | str, problem: str, field: str = "recordings") -> InputError:
    return InputError(f"recording {name!r} {problem}", field)


def _named(recordings: Any) -> Named:
    if not isinstance(recordings, list | tuple | Mapping):
        raise InputError("recordings must be a list of recordings, or a dictionary of them by name", "recordings")
    if not 1 <= len(recordings) <= MOST_LABELS:
        raise InputError(f"there are {len(recordings)} recordings; give 1 to {MOST_LABELS:,}", "recordings")
    named: Named = {}
    for name in recordings if isinstance(recordings, Mapping) else ():
        if not (isinstance(name, str) and 0 < len(name) <= LONGEST_TEXT and name.isprintable()):
            rule = f"printable text of 1 to {LONGEST_TEXT} characters"
            raise InputError(f"a recording's name must be {rule}, not {name!r:.80}", "recordings")
    for name, data in recordings.items() if isinstance(recordings, Mapping) else enumerate(recordings):
        try:
            named[name] = trials = as_trials(data)
        except InputError as error:
            raise InputError(f"recording {name!r}: {error}", "recordings") from error
        if trials.recordings is not None:
            raise _fault(name, "is itself combined; give all the recordings to one call")
        if trials.find(np.isfinite) is None:
            raise _fault(name, "holds no values: all are missing")
        if trials.lengths.max() < 2:
            raise _fault(name, "has one step in every trial, so shows no dynamics")
        if RECORDING in trials.annotations:
            raise _fault(name, f"has an annotation {RECORDING!r} of its own; rename it, or leave it out")
    return named


def _check_alike(named: Named) -> None:
    def bins(trials: Trials) -> str:
        return "no bin width" if trials.bin_width is None else f"bins of {trials.bin_width:g} s"

    def inputs(trials: Trials) -> str:
        return f"the inputs {list(trials.input_names)!r:.200}" if trials.n_inputs else "no inputs"

    (first_name, first), *others = named.items()
    than = f"but recording {first_name!r} has"
    for name, trials in others:
        if not np.isclose(trials.bin_width or 0, first.bin_width or 0, rtol=1e-3, atol=0):
            raise _fault(name, f"has {bins(trials)}, {than} {bins(first)}; read them with one bin_width")
        if sorted(trials.input_names) != sorted(first.input_names):
            raise _fault(name, f"has {inputs(trials)}, {than} {inputs(first)}")
    # Whole numbers are measurements if those of any recording are. Beside fractions, they may be another kind of data.
    counted = [name for name, trials in named.items() if trials.counts]
    for name, trials in named.items() if counted else ():
        if trials.find(lambda block: block > np.floor(block)) is not None:
            advice = "one fit takes one kind of data; if both are measurements, read them with values='measurements'"
            raise _fault(counted[0], f"has counts, but recording {name!r} has continuous values; {advice}")


def _input_columns(trials: Trials, first: Trials) -> Ints:
    """Where it keeps each of the first recording's inputs."""
    own, wanted = (np.argsort(np.array(each.input_names, np.str_), kind="stable") for each in (trials, first))
    return own[np.argsort(wanted)]


def _in_order(values: Floats, columns: Ints) -> Floats:
    return values if (np.diff(columns) > 0).all() else np.ascontiguousarray(values[:, np.argsort(columns)])


def _separate(named: Named) -> tuple[tuple[str, ...], list[Ints]]:
    """All the channels' names, and each recording's places among them."""
    names = tuple(f"{name}/{channel}" for name, trials in named.items() for channel in trials.channel_names)
    return names, np.split(np.arange(len(names)), np.cumsum([trials.n_channels for trials in named.values()])[:-1])


def _as_recorded(named: Named) -> Named:
    """With one spelling of each name, and without a recording's empty columns, unless no recording fills them."""
    spelt = {key: [normalize("NFC", name) for name in trials.channel_names] for key, trials in named.items()}
    seen = {key: trials.seen() > 0 for key, trials in named.items()}
    taken = {name for key in named for name, filled in zip(spelt[key], seen[key], strict=True) if filled}
    result: Named = {}
    for key, trials in named.items():
        _check_names(key, spelt[key], trials.numbered)
        kept = [at for at, name in enumerate(spelt[key]) if seen[key][at] or name not in taken]
        values = trials.values if len(kept) == trials.n_channels else np.ascontiguousarray(trials.values[:, kept])
        result[key] = replace(trials, values=values, channel_names=tuple(spelt[key][at] for at in kept))
        taken.update(spelt[key])
    return result


def _check_names(recording: int | str, names: list[str], numbered: bool) -> None:
    if numbered and names == [*map(str, range(len(names)))]:
        raise _fault(recording, f"has no channel names; read it with channel_names, {_OTHERWISE}", "channels")
    if numbered:
        problem = f"has ids such as {names[0]!r:.80} for channel names, and an id means another channel each time"
        advice = f"if the channels were matched across recordings, read each with ids='matched', {_OTHERWISE}"
        raise _fault(recording, f"{problem}; {advice}", "channels")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise _fault(recording, f"has two channels named {twice!r:.80}; rename one, {_OTHERWISE}", "channels")


def _spreads(trials: Trials) -> dict[str, float]:
    """The range of each channel that varies. No other says anything of the latent state."""
    ranges = np.fmax.reduce(trials.values) - np.fmin.reduce(trials.values)
    return {name: spread for name, spread in zip(trials.channel_names, ranges.tolist(), strict=True) if spread > 0}


def _check_tied(named: Named) -> None:
    """Only channels that hold data in two recordings tie the frame of one to the other's."""
    spreads = {name: _spreads(trials) for name, trials in named.items()}
    first, *left = named
    tied = spreads[first]
    while joining := [name for name in left if not tied.keys().isdisjoint(spreads[name])]:
        for name in joining:
            own = spreads[name]
            ratio = np.median([own[channel] / tied[channel] for channel in own.keys() & tied.keys()])
            if not named[name].counts and not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
                problem = f"varies {ratio:.3g} times as much as those before it, in the same channels"
                raise _fault(name, f"{problem}; bring them to one unit of measure, {_OTHERWISE}", "channels")
            tied = own | tied
        left = [name for name in left if name not in joining]
    if left:
        problem = f"shares no channel with recording {first!r} that holds data in both, even by way of the others"
        raise _fault(left[0], f"{problem}; check the names, {_OTHERWISE}", "channels")


def _by_name(named: Named) -> tuple[tuple[str, ...], list[Ints]]:
    _check_tied(named)
    names = tuple(dict.fromkeys(channel for trials in named.values() for channel in trials.channel_names))
    place = {channel: at for at, channel in enumerate(names)}
    return names, [np.array([place[channel] for channel in trials.channel_names]) for trials in named.values()]


def _merged(name: str, named: Named) -> Annotation:
    """Labels are matched by what they say. A recording that lacks the annotation has no entries."""
    held = {key: trials.annotations[name] for key, trials in named.items() if name in trials.annotations}
    worded = [key for key, own in held.items() if any(isinstance(label, str) for label in own.labels or ())]
    valued = [key for key, own in held.items() if own.labels is None]
    if worded and valued:
        raise _fault(worded[0], f"has labels for {name!r}, but recording {valued[0]!r} has values", "annotations")
    spelt = str if worded else int
    labels = tuple(dict.fromkeys(spelt(label) for own in held.values() for label in own.labels or ()))
    labels, per_step = labels if worded else tuple(sorted(labels)), any(own.per == "step" for own in held.values())
    if len(labels) > MOST_LABELS:
        raise fault(name, f"has {len(labels):,} different labels in all; the most is {MOST_LABELS:,}")
    parts = []
    for key, trials in named.items():
        own = held.get(key, Annotation(np.full(trials.n_trials, np.nan), "trial"))
        own = own.by_step(trials.lengths) if per_step else own
        numbers = [label if valued else labels.index(spelt(label)) for label in own.labels or ()]
        parts.append(own.numbers if own.labels is None else np.array([*numbers, np.nan], np.float64)[own.codes])
    return Annotation(np.concatenate(parts), "step" if per_step else "trial", None if valued else labels)


def _of_recordings(given: Any, of_trial: Ints, taken: set[str]) -> dict[str, Annotation]:
    if not hasattr(given, "items"):
        raise InputError('annotations must give entries by name, as in {"animal": ["a", "a", "b"]}', "annotations")
    found, count = {}, int(of_trial[-1]) + 1
    for key, entries in given.items():
        name, kind = name_and_kind(key)
        if name in taken:
            raise fault(name, "is there already; give it another name")
        if (listed := np.array(entries, object)).shape != (count,):
            raise fault(name, f"must be a list with one entry for each of the {count} recordings")
        found[name] = interpreted(name, listed, "trial", kind).take(of_trial, of_trial)
    return found


def _anchors(
    options: CombineOptions, annotations: Mapping[str, Annotation], named: Named, lengths: Ints, lineup: Lineup
) -> Ints:
    name = options.align_by or ""
    if options.channels != "separate":
        raise InputError("align_by needs channels='separate'; shared channels align recordings already", "align_by")
    for key, trials in named.items():
        if name not in trials.annotations:
            raise _fault(key, f"has no annotation {name!r:.80} to align by", "align_by")
    if (annotation := annotations[name]).labels is None:
        raise InputError(f"align_by needs labels, but {name!r} holds values", "align_by")
    codes = annotation.by_step(lengths).codes
    (first, ours), *others = zip(named, np.split(codes, np.cumsum([t.n_steps for t in named.values()])), strict=False)
    for key, theirs in others:
        if not np.isin(theirs[theirs >= 0], ours).any():
            raise _fault(key, f"has no label of {name!r} in common with recording {first!r}", "align_by")
    return codes if annotation.per == "step" else parts_of_conditions(codes, lengths, lineup)
