"""Placing time-stamped rows on a regular grid, with gaps as missing steps and long pauses between trials."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.errors import InputError
from trslds.notes import Note
from trslds.readers.assembly.jitter import without_copies, without_jitter
from trslds.readers.faults import doubt, used
from trslds.readers.guards.limits import Budget
from trslds.readers.names import SECONDS
from trslds.readers.options import NONE, ReadOptions
from trslds.readers.recording import Array, Placing, Recording, Run

# The share of a step by which a time may miss the grid.
_JITTER = 0.25
# A time this close to the grid, in steps, was only rounded when it was saved.
_ROUNDING = 0.02
# After a pause of this many steps, a recording need not resume on its old grid.
_PAUSE = 20
# Pauses of this many steps cut trials unasked, if together they are this many times as long as the data.
_LONG_PAUSE, _PAUSE_TO_DATA = 100, 4

# Words a row of a trial for an error.
Place = Callable[[int, int], str]


def seconds_per_unit(times: Sequence[Array], unit: str | None) -> float | None:
    """Times with no stated unit are seconds, unless all are whole: those may as well count frames or milliseconds."""
    if unit is not None:
        return SECONDS[unit]
    return 1.0 if any((part != np.floor(part)).any() for part in times) else None


def restated(times: Floats, step: float | None, stated: float) -> Floats:
    """Times on a clock whose `step`, or each unit if that is None, turns out to last `stated` seconds."""
    # A nominal rate in place of a measured one leaves the clock as it is.
    return times if step and abs(stated / step - 1) < 0.1 else times * stated / (step or 1)


@dataclass(frozen=True)
class Grid:
    runs: list[Run]
    step: float | None  # seconds; where it is known, the runs' times are seconds too
    notes: list[Note] = field(default_factory=list)
    stride: float | None = None  # a step in the unit of the runs' times

    def spread(self, trials: Array | list[Array], budget: Budget) -> Array | list[Array]:
        """The trials with their rows in order of time, and NaN in the gaps."""
        in_place = (
            np.array_equal(run.rows, run.steps) and len(run.rows) == len(trials[run.trial]) for run in self.runs
        )
        if len(self.runs) == len(trials) and all(in_place):
            return trials
        steps = sum(int(run.steps[-1]) + 1 for run in self.runs)
        budget.check(
            8 * steps * trials[0].shape[1],
            f"filling the gaps in time, to {steps:,} steps,",
            "time",
            "give `max_gap` to start a new trial at each long gap",
        )
        filled = [np.full((run.steps[-1] + 1, trials[0].shape[1]), np.nan) for run in self.runs]
        for out, run in zip(filled, self.runs, strict=True):
            out[run.steps] = trials[run.trial][run.rows]
        return filled

    def placed(self, stored: Recording, budget: Budget) -> Recording:
        """The recording on this grid, and on its clock if that is in seconds."""
        budget.count(len(self.runs) - len(stored.trials))
        result = replace(stored, trials=self.spread(stored.trials, budget), notes=stored.notes + self.notes)
        result.placing = Placing(np.array([len(trial) for trial in stored.trials]), self.runs)
        result.stamped = True
        if stored.confidence is not None:
            result.confidence = list(self.spread(stored.confidence, budget))
        if stored.labels is not None:
            result.labels = [stored.labels[run.trial] for run in self.runs]
        if self.step is not None:
            result.times = [_each_step(run, self.step) for run in self.runs]
            result.step, result.starts = self.step, np.array([times[0] for times in result.times])
        elif self.stride is not None:
            starts = np.array([run.times[0] - run.steps[0] * self.stride for run in self.runs])
            result.starts = starts / self.stride if stored.step is None else restated(starts, self.stride, stored.step)
            result.clocked = False
        if stored.zeros is not None:
            result.zeros = stored.zeros[[run.trial for run in self.runs]]
        return result


def stamps_of(times: Sequence[Floats], unit: str | None, place: Place) -> Grid | None:
    """The rows in order of time, however uneven, if the times are in a known unit. Inputs need no more."""
    orders, gaps = _ordered(times, place)
    if (scale := seconds_per_unit(times, unit)) is None or not len(every := np.concatenate(gaps)):
        return None
    runs = [Run(at, order, np.arange(len(order)), times[at][order] * scale) for at, order in enumerate(orders)]
    return Grid(runs, _seconds(_usual_gap(every), scale))


def grid_of(
    times: Sequence[Floats], unit: str | None, place: Place, options: ReadOptions, values: Array | list[Array] | None
) -> Grid:
    """The regular grid behind each trial's times. Given the rows' `values`, the times may be a sensor's stamps."""
    try:
        return _regular(times, unit, place, options)
    except InputError:
        if values is not None and all((np.abs(part) < 1e100).all() for part in times):
            with suppress(InputError):
                return _of_stamps(times, unit, place, options, values)
        raise


def _of_stamps(
    times: Sequence[Floats], unit: str | None, place: Place, options: ReadOptions, values: Array | list[Array]
) -> Grid:
    rows = [without_copies(part, own) for part, own in zip(times, values, strict=True)]
    copies = sum(map(len, times)) - sum(map(len, rows))
    notes = [Note("left_out", f"{copies} row{'s' * (copies > 1)} that came twice", "time")] if copies else []
    times, scale = [part[own] for part, own in zip(times, rows, strict=True)], seconds_per_unit(times, unit)
    try:
        grid = _regular(times, unit, place, options)
    except InputError:
        steady = [own for own in map(without_jitter, times) if own is not None]
        if len(steady) < len(times):
            raise
        grid = _regular(steady, unit, place, options)
        grid = grid if scale else replace(grid, step=None)
        text = "the time stamps repeat or jitter, so the rows were taken as they come, at the stamps' mean rate"
        # Rows of several animals or cells, with nothing to tell them apart, would look the same.
        shared = np.mean(np.concatenate([np.diff(part) == 0 for part in times])) > 0.4
        notes.append(Note("warning" if shared else "used", text, "time"))
    runs = [run._replace(rows=rows[run.trial][run.rows]) for run in grid.runs]
    return replace(grid, runs=runs, notes=notes + grid.notes)


def _regular(times: Sequence[Floats], unit: str | None, place: Place, options: ReadOptions) -> Grid:
    orders, gaps = _ordered(times, place)
    if not len(every := np.concatenate(gaps)):
        return Grid([Run(at, order, order, times[at]) for at, order in enumerate(orders)], None)
    rough = _usual_gap(every)
    gaps = [_without_late_stamps(gap, rough) for gap in gaps]
    step, scale = _usual_gap(np.concatenate(gaps)), seconds_per_unit(times, unit)
    seconds = None if scale is None else _seconds(step, scale)
    width = 1 / options.sample_rate if options.sample_rate else seconds
    # A session that was asked for whole stays so.
    max_gap = options.max_gap or (np.inf if options.intervals == NONE else None)
    cuts, notes = _pauses([gap / step for gap in gaps], width, max_gap)
    runs = []
    for trial, (gap, order, cut) in enumerate(zip(gaps, orders, cuts, strict=True)):
        # Capped so that the sum stays an integer; the size limit refuses such a gap.
        exact = np.where(cut, 1, np.minimum(gap, step * 2.0**62 / len(order)) / step)
        whole = np.rint(exact)
        miss = np.where(whole < _PAUSE, exact - whole, 0)
        for off in ((whole < 1) | (np.abs(miss) > _JITTER), np.abs(np.cumsum(miss)) > 1):
            if off.any():
                problem = f"is off the regular steps of {step:.6g}; resample the data"
                raise _fault(times, trial, int(order[off.argmax() + 1]), place, problem)
        steps, firsts = np.cumsum(np.append(0, whole.astype(np.int64))), np.flatnonzero(cut) + 1
        for rows, at in zip(np.split(order, firsts), np.split(steps, firsts), strict=True):
            runs.append(Run(trial, rows, at - at[0], times[trial][rows] * (scale or 1)))
    return Grid(runs, seconds, notes, step * (scale or 1))


def _ordered(times: Sequence[Floats], place: Place) -> tuple[list[Ints], list[Floats]]:
    """Each trial's rows in order of time, and the gaps between them."""
    for trial, part in enumerate(times):
        if (bad := ~(np.abs(part) < 1e100)).any():
            raise InputError(f"the time at {place(trial, int(bad.argmax()))} is missing or infinite", "time")
    orders = [np.argsort(part, kind="stable") for part in times]
    gaps = [np.diff(part[order]) for part, order in zip(times, orders, strict=True)]
    for trial, gap in enumerate(gaps):
        if (gap == 0).any():
            problem = "occurs twice in one trial; name a `trial` column if time restarts"
            raise _fault(times, trial, int(orders[trial][gap.argmin() + 1]), place, problem)
    return orders, gaps


def _fault(times: Sequence[Floats], trial: int, row: int, place: Place, problem: str) -> InputError:
    return InputError(
        f"the time {times[trial][row]:.10g} at {place(trial, row)} {problem}, "
        "or set `time` to 'none' to take the steps as they come, with `sample_rate` for their width",
        "time",
    )


def _seconds(step: float, scale: float) -> float:
    if not 1e-12 < step * scale < 1e12:
        raise InputError(f"the times are {step * scale:g} s apart, which no recording is; check `time`", "time")
    return float(f"{step * scale:.9g}")


def _usual_gap(gaps: Floats) -> float:
    """The shortest gap that is common, averaged over its like to undo rounding."""
    rough = float(np.quantile(gaps, 0.2, method="lower"))
    step = float(gaps[(gaps > 0.5 * rough) & (gaps <= 1.5 * rough) | (gaps == rough)].mean())
    short = gaps[(gaps > 0.5 * step) & (gaps < (_PAUSE - 0.5) * step)]
    whole = np.rint(short / step)
    near = np.abs(short / step - whole) <= _JITTER
    return float(short[near].sum() / whole[near].sum()) if near.any() else step


def _without_late_stamps(gaps: Floats, step: float) -> Floats:
    """A frame that was stamped late or early, between two that were on time, is put midway."""
    off, pair = np.abs(gaps - step) > _JITTER * step, gaps[:-1] + gaps[1:]
    odd = np.flatnonzero((off[:-1] | off[1:]) & (np.abs(pair - 2 * step) <= _JITTER * step))
    if 10 * len(odd) > len(gaps):
        return gaps
    evened, last = gaps.copy(), -2
    for at in odd.tolist():
        if at > last + 1:
            evened[at : at + 2], last = pair[at] / 2, at
    return evened


def _pauses(gaps: list[Floats], width: float | None, max_gap: float | None) -> tuple[list[Bools], list[Note]]:
    """Which of the gaps, given in steps, start a new trial."""
    longest = _LONG_PAUSE if max_gap is None else max(max_gap / (width or 1) * (1 + 1e-6), 1 + 2 * _JITTER)
    cuts = [gap > longest for gap in gaps]
    pauses = np.concatenate(gaps)[np.concatenate(cuts)]
    if not len(pauses):
        return cuts, []
    rows, size = sum(map(len, gaps)) + len(gaps), f"{pauses.min() * (width or 1):.6g} {'s' if width else 'steps'}"
    what = f"a pause of {size}" if len(pauses) == 1 else f"{len(pauses)} pauses of {size} or more"
    # A lone row beyond a pause is more likely a slip than a trial.
    lone = any(np.diff(np.flatnonzero(np.r_[True, cut, True])).min() < 2 for cut in cuts if cut.any())
    if max_gap is not None or (pauses.sum() > _PAUSE_TO_DATA * rows and not lone):
        return cuts, [used(what, "a break between trials; a larger `max_gap` keeps them together", "max_gap")]
    advice = doubt(f"most steps are missing, in {what}; a shorter `max_gap` starts a new trial there", "max_gap")
    return [np.zeros_like(cut) for cut in cuts], [advice] if pauses.sum() > rows else []


def _each_step(run: Run, step: float) -> Floats:
    """The steps keep their own stamps, since the grid rounds each pause and those errors add up."""
    regular = run.times[0] + (np.arange(run.steps[-1] + 1) - run.steps[0]) * step
    late = run.times - regular[run.steps]
    late[np.abs(late) < _ROUNDING * step] = 0
    return np.asarray(regular + np.interp(np.arange(len(regular)), run.steps, late))
