"""Data that keep some of a recording's structure and lose the rest, to show what a finding rests on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, cast

import numpy as np
import xarray as xr

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.posterior.estimates import standardised
from trslds.posterior.scoring.paired import CLEAR
from trslds.selection.options import SurrogateOptions, SweepOptions
from trslds.selection.ranking import rank
from trslds.selection.records import Record
from trslds.selection.splitting import owners
from trslds.spec import Spec
from trslds.trials import Trials, times_in_trials

Kind = Literal["shuffled", "linear"]
_FEWEST_TRIALS, _FEWEST_SEGMENTS, _MOST_SEGMENTS = 4, 8, 128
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


def surrogates_of(trials: Trials, sweep: SweepOptions, seed: int) -> dict[Kind, Trials]:
    """None for a sweep over models."""
    if not isinstance(sweep, SurrogateOptions):
        return {}
    kinds = kinds_for(trials, sweep.condition)
    return {kind: made(trials, kind, sweep.condition, np.random.default_rng(seed)) for kind in kinds}


def kinds_for(trials: Trials, condition: str | None) -> list[Kind]:
    """Shuffling needs most trials to have enough others of their condition and recording."""
    sizes = np.unique([_conditions(trials, condition), owners(trials)], axis=1, return_counts=True)[1]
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
    """Each channel's trials change places within a condition. A shorter one leaves missing values."""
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
    """A stationary Gaussian series whose cross-spectra are Welch's estimate of the data's.

    It is the sum of white noises, each convolved with one tapered segment of the data. Random phases for each trial
    would keep the differences between the trials' spectra, which leaves can model.
    """
    from scipy.signal import oaconvolve

    width = max(min(int(np.median(trials.lengths)), trials.n_steps // _FEWEST_SEGMENTS), 1)
    time, known = times_in_trials(trials.lengths), np.ma.masked_invalid(trials.values)
    starts = np.flatnonzero((time % -(-width // 2) == 0) & (time + width <= trials.lengths.repeat(trials.lengths)))
    taper, values = np.hanning(width + 2)[1:-1, None], 0 * trials.values
    centred = trials.values - known.mean(0).filled(0)
    for start in rng.permutation(starts)[:_MOST_SEGMENTS]:
        noise = rng.standard_normal((trials.n_steps + width - 1, 1))
        values += oaconvolve(noise, taper * _filled(centred[start : start + width]), "valid", axes=0)
    values = standardised(values) * known.std(0).filled(0) + known.mean(0).filled(0)
    if trials.counts:
        # Each channel's own counts, in the order of the Gaussian series.
        np.put_along_axis(values, np.argsort(values, 0), np.sort(trials.values, 0), 0)
    return np.asarray(values)


def _filled(segment: Floats) -> Floats:
    """With straight lines across its gaps, and zero in a channel that has no values."""
    time, filled = np.arange(len(segment)), np.nan_to_num(segment)
    for channel in np.flatnonzero(np.isnan(segment).any(0) & ~np.isnan(segment).all(0)):
        known = ~np.isnan(segment[:, channel])
        filled[:, channel] = np.interp(time, time[known], segment[known, channel])
    return filled


def _row(specs: Sequence[Spec], records: Sequence[Sequence[Record]], recorded_values: int) -> dict[str, float]:
    """From the records of the model, and then of the single linear system, on one set of data."""
    found, first = rank(specs, records)[0].sel(model=0), records[0][0]
    steps = (found["log_likelihood"] / found["log_likelihood_per_step"]).item()
    steps *= first["values"] / recorded_values  # a surrogate's missing values would lower its gain
    row = {name: found[name].item() / steps for name in ("gain", "gain_se")}
    row["repeatability"] = found["repeatability"].item()
    if "relate_score" in first:
        row["relate_score"] = np.array([record["relate_score"] for record in records[0]], float).mean()
    return row


def table(kinds: Sequence[Kind], specs: Sequence[Spec], records: Sequence[Sequence[Record]]) -> xr.Dataset:
    """`specs` and `records` come in pairs: those of the recorded data, and then of each surrogate."""
    rows = {
        name: _row(specs[2 * at : 2 * at + 2], records[2 * at : 2 * at + 2], records[0][0]["values"])
        for at, name in enumerate(["recorded", *kinds])
    }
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
