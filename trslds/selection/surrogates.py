"""Data that keep some of a recording's structure and lose the rest, to show what a finding rests on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import xarray as xr

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.scoring.paired import CLEAR
from trslds.trials import Trials, times_in_trials

Kind = Literal["shuffled", "linear"]
_FEWEST_TRIALS = 4
_MEANINGS = {
    "shuffled": ("trials shuffled channel by channel", "the trial averages"),
    "linear": ("a linear surrogate", "the spectrum"),
}


def _conditions(trials: Trials, condition: str | None) -> Ints:
    """Each trial's. Those with no label are a condition of their own."""
    if condition is None:
        return np.zeros(trials.n_trials, np.int64)
    annotation = trials.annotations.get(condition)
    if annotation is None or annotation.per != "trial" or annotation.labels is None:
        raise InputError(
            f"condition must name an annotation with a label for each trial, not {condition!r:.100}", "condition"
        )
    return annotation.codes


def kinds_for(trials: Trials, condition: str | None) -> list[Kind]:
    """Shuffling needs most trials to have enough others of their condition and recording."""
    codes = _conditions(trials, condition)
    owner = 0 * codes if trials.recordings is None else trials.recordings.of_step[trials.offsets[:-1]]
    sizes = np.unique([codes, owner], axis=1, return_counts=True)[1]
    return ["shuffled", "linear"] if sizes[sizes >= _FEWEST_TRIALS].sum() > trials.n_trials / 2 else ["linear"]


def made(trials: Trials, kind: Kind, condition: str | None, rng: np.random.Generator) -> Trials:
    codes, tables = _conditions(trials, condition), []
    for at, (steps, _, values) in enumerate(trials.blocks()):
        own = trials.recording(at)
        if not len(steps):
            tables.append(values)
        elif kind == "shuffled":
            tables.append(_shuffled(own, codes[np.isin(trials.offsets[:-1], steps)], rng))
        else:
            tables.append(_linear(own, rng))
    parts = trials.recordings
    return replace(trials, values=tables[0] if parts is None else cast(Floats, replace(parts, tables=tuple(tables))))


def _shuffled(trials: Trials, codes: Ints, rng: np.random.Generator) -> Floats:
    """Each channel's trials change places within a condition. Where the one that comes is shorter, values are missing."""
    trial, shifts = np.arange(trials.n_trials).repeat(trials.lengths), trials.lineup.shifts
    time, values = times_in_trials(trials.lengths) + shifts[trial], np.full_like(trials.values, np.nan)
    places = np.argsort(np.argsort(codes, kind="stable"))
    for channel in range(trials.n_channels):
        giver = np.lexsort((rng.random(len(codes)), codes))[places][trial]
        own = time - shifts[giver]
        running = (own >= 0) & (own < trials.lengths[giver])
        values[running, channel] = trials.values[(trials.offsets[giver] + own)[running], channel]
    return values


def _linear(trials: Trials, rng: np.random.Generator) -> Floats:
    """Each trial's Fourier phases are turned at random, alike in all channels (Prichard and Theiler, 1994)."""
    seen, parts = ~np.isnan(trials.values), []
    for y in np.split(trials.values, trials.offsets[1:-1]):
        time, filled = np.arange(len(y)), np.zeros(y.shape)
        for channel in np.flatnonzero(~np.isnan(y).all(0)):
            known = ~np.isnan(y[:, channel])
            filled[:, channel] = np.interp(time, time[known], y[known, channel])
        turns = np.exp(2j * np.pi * rng.random(len(y) // 2 + 1))
        # These two terms are real.
        turns[[0, -1 * (len(y) % 2 == 0)]] = 1
        parts.append(np.fft.irfft(np.fft.rfft(filled, axis=0) * turns[:, None], len(y), axis=0))
    values = np.where(seen, np.concatenate(parts), np.nan)
    if trials.counts:
        # Each channel's own counts, in the order of the Gaussian series.
        np.put_along_axis(values, np.argsort(values, 0), np.sort(trials.values, 0), 0)
    return values


def table(rows: Mapping[str, Mapping[str, float]]) -> xr.Dataset:
    """From the figures of the recorded data, and then of each surrogate."""
    columns = {name: np.array([row[name] for row in rows.values()]) for name in rows["recorded"]}
    gain, error = columns["gain"], columns["gain_se"]
    columns |= {"excess": gain[0] - gain, "excess_se": np.r_[0, np.hypot(error[0], error[1:])]}
    sentences = [f"Over a single linear system, the leaves gain {gain[0]:.3g} ± {error[0]:.2g} nats a held-out step."]
    for kind, own, excess, excess_se in list(zip(rows, gain, columns["excess"], columns["excess_se"], strict=True))[1:]:
        data, kept = _MEANINGS[kind]
        verdict = "is more than" if gain[0] > CLEAR * error[0] and excess > CLEAR * excess_se else "may be no more than"
        sentences.append(f"On {data} they gain {own:.3g}, so the finding {verdict} {kept}.")
    variables = {name: ("data", column) for name, column in columns.items()}
    return xr.Dataset({**variables, "summary": " ".join(sentences)}, {"data": np.array([*rows])}, {"rows": ["data"]})
