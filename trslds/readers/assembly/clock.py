"""Placing time-stamped rows on a regular grid, with gaps as missing steps."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.errors import InputError
from trslds.readers.guards.limits import Budget
from trslds.readers.recording import Array

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|milliseconds?",
    "us": "us|μs|usecs?|microseconds?",
    "ns": "ns|nanoseconds?",
    "days": "days?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
_TIME = "(?:spike)?(?:time|times|timestamps?)"
# The share of a step by which a time may miss the grid.
_JITTER = 0.25
# After a pause of this many steps, a recording need not resume on its old grid.
_PAUSE = 20


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def unit_called(word: str) -> str | None:
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, plain(word))), None)


def stated_unit(name: str) -> str | None:
    """The unit in a name such as "time (ms)" or "t_s"."""
    words = re.findall(r"[^\W_]+", name)
    if len(words) > 1:
        return unit_called(words[-1])
    joined = re.fullmatch("time(.{2,})", plain(name))
    return unit_called(joined[1]) if joined else None


def is_time_name(name: str) -> bool:
    if re.fullmatch(_TIME, plain(name)):
        return True
    unit = stated_unit(name)
    return unit is not None and re.fullmatch(f"(?:{_TIME}|t)(?:in)?(?:{_SPELLINGS[unit]})", plain(name)) is not None


def seconds_per_unit(times: Sequence[Array], unit: str | None) -> float | None:
    """Times with no stated unit are seconds, unless all are whole: those may as well count frames or milliseconds."""
    if unit is not None:
        return SECONDS[unit]
    return 1.0 if any((part != np.floor(part)).any() for part in times) else None


@dataclass(frozen=True)
class Grid:
    positions: list[Ints]  # each row's step within its trial
    step: float | None  # seconds
    starts: Floats | None

    def spread(self, trials: Array | list[Array], budget: Budget) -> Array | list[Array]:
        """The trials with their rows in order of time, and NaN in the gaps."""
        if all(np.array_equal(at, np.arange(len(at))) for at in self.positions):
            return trials
        steps = sum(int(at.max()) + 1 for at in self.positions)
        budget.check(
            8 * steps * trials[0].shape[1],
            f"filling the gaps in time, to {steps:,} steps,",
            "time",
            "split the recording into trials at its long gaps",
        )
        filled = [np.full((at.max() + 1, trials[0].shape[1]), np.nan) for at in self.positions]
        for out, at, trial in zip(filled, self.positions, trials, strict=True):
            out[at] = trial
        return filled


def grid_of(times: Sequence[Floats], unit: str | None, place: Callable[[int, int], str]) -> Grid:
    """The regular grid behind each trial's times. `place(trial, row)` words a row for an error."""
    for trial, part in enumerate(times):
        if (bad := ~(np.abs(part) < 1e100)).any():
            raise InputError(f"the time at {place(trial, int(bad.argmax()))} is missing or infinite", "time")
    orders = [np.argsort(part, kind="stable") for part in times]
    gaps = [np.diff(part[order]) for part, order in zip(times, orders, strict=True)]

    def fault(trial: int, at: int, problem: str) -> InputError:
        row = int(orders[trial][at + 1])
        return InputError(
            f"the time {times[trial][row]:.10g} at {place(trial, row)} {problem}, "
            "or set `time` to 'none' to take the steps as they come",
            "time",
        )

    for trial, gap in enumerate(gaps):
        if (gap == 0).any():
            raise fault(trial, int(gap.argmin()), "occurs twice in one trial; name a `trial` column if time restarts")
    every = np.concatenate(gaps)
    if not len(every):
        return Grid([np.zeros(1, np.int64) for _ in times], None, None)
    step = _usual_gap(every)
    positions = []
    for trial, (gap, order) in enumerate(zip(gaps, orders, strict=True)):
        # Capped so that the sum stays an integer; the size limit refuses such a gap.
        exact = np.minimum(gap, step * 2.0**62 / len(order)) / step
        whole = np.rint(exact)
        miss = np.where(whole < _PAUSE, exact - whole, 0)
        for off in ((whole < 1) | (np.abs(miss) > _JITTER), np.abs(np.cumsum(miss)) > 1):
            if off.any():
                raise fault(trial, int(off.argmax()), f"is off the regular steps of {step:.6g}; resample the data")
        at = np.zeros(len(order), np.int64)
        at[order[1:]] = np.cumsum(whole.astype(np.int64))
        positions.append(at)
    if (scale := seconds_per_unit(times, unit)) is None:
        return Grid(positions, None, None)
    if not 1e-12 < step * scale < 1e12:
        raise InputError(f"the times are {step * scale:g} s apart, which no recording is; check `time`", "time")
    return Grid(positions, float(f"{step * scale:.9g}"), np.array([part.min() for part in times]) * scale)


def _usual_gap(gaps: Floats) -> float:
    """The shortest gap that is common, averaged over its like to undo rounding."""
    rough = float(np.quantile(gaps, 0.2, method="lower"))
    step = float(gaps[(gaps > 0.5 * rough) & (gaps <= 1.5 * rough) | (gaps == rough)].mean())
    short = gaps[(gaps > 0.5 * step) & (gaps < (_PAUSE - 0.5) * step)]
    whole = np.rint(short / step)
    near = np.abs(short / step - whole) <= _JITTER
    return float(short[near].sum() / whole[near].sum()) if near.any() else step
