"""What a name says: that it is a clock, a counter or the units of spikes, and in which unit."""

import re
from collections.abc import Container, Sequence
from typing import Any

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|μs|usecs?|micros|microseconds?",
    "ns": "ns|nanoseconds?",
    "days": "days?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
_MEASURES = {"adc", "pixel", "pixels", "lfp", "eeg", "emg", "ecg", "voltage", "fluorescence", "intensity", "position"}
_MEASURING_UNITS = {"v", "mv", "uv", "μv", "volt", "volts", "m", "cm", "mm", "meters", "px", "deg", "degrees"}
_TIME = "(?:spike)?(?:time|times|timestamps?)"
# What may follow a word such as "frame" or "unit", in a plain name, and leave its meaning alone.
NUMBERED = "s?(?:ids?|no|nr|num|number|index|idx|names?)?"


def plain(name: str) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def words(name: str) -> list[str]:
    """The words of names such as frame_time, "Frame time" and frameTime."""
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def split_items(items: Sequence[str], known: Container[str] = ()) -> list[str]:
    """Items may be joined by commas, as on a command line, unless the comma is part of a name."""
    return [part for item in items for part in ([item] if item in known else map(str.strip, item.split(",")))]


def unit_called(word: str) -> str | None:
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, plain(word))), None)


def stated_unit(name: str) -> str | None:
    """The unit in a name such as "time (ms)" or "t_s"."""
    parts = re.findall(r"[^\W_]+", name)
    if len(parts) > 1:
        return unit_called(parts[-1])
    joined = re.fullmatch("time(.{2,})", plain(name))
    return unit_called(joined[1]) if joined else None


def is_time_name(name: str) -> bool:
    if re.fullmatch(_TIME, plain(name)):
        return True
    unit = stated_unit(name)
    return unit is not None and re.fullmatch(f"(?:{_TIME}|t)(?:in)?(?:{_SPELLINGS[unit]})", plain(name)) is not None


def may_be_time(name: str) -> bool:
    """Names that clocks have, but so may measurements: the values must settle it."""
    hints = {"time", "times", "timestamp", "timestamps", "elapsed", "clock", "datetime", "zeit", "temps", "tiempo"}
    alone = rf"t|ts|date|{_TIME}.*|(?:frame|sample|elapsed|unix|system){_TIME}.*"
    return bool(hints & set(words(name)) or re.fullmatch(alone, plain(name)) or unit_called(name))


def names_frames(name: str) -> bool:
    kinds = "(?:video|camera|cam|image)?frame"
    return re.fullmatch(f"{kinds}(?:{NUMBERED}|counter|count)|fnum|nframe", plain(name)) is not None


def may_count_rows(name: str) -> bool:
    kinds = "sample|step|timestep|timepoint|bin|row|index|idx|image|volume|scan|slice|tick|counter"
    return re.fullmatch(f"(?:{kinds}){NUMBERED}|unnamed0|.*coords|n|i|no|nr", plain(name)) is not None


def names_spike_times(name: str) -> bool:
    kinds = "times?|timestamps?|samples?|indexes|indices|frames?"
    return (
        re.fullmatch(
            rf"(?:spikes?|spk)(?:{kinds})(?:in)?(?:samples|{'|'.join(_SPELLINGS.values())})?(?:seg\d+)?", plain(name)
        )
        is not None
    )


def says_counts(name: str, unit: str = "") -> bool | None:
    """Whether a variable's name or unit says that it counts events, or that it measures. None if neither does."""
    said = set(words(f"{name} {unit}"))
    if said & {"count", "counts", "spikes", "raster"} and not said & {"adc", "encoder"}:
        return True
    return False if said & _MEASURES or plain(unit) in _MEASURING_UNITS else None


def names_units(name: str) -> bool:
    """Whether, beside spike times, it would say which unit fired each."""
    kinds = "unit|cluster|neuron|cell|roi|template|sender|clu"
    return (
        re.fullmatch(rf"(?:(?:spikes?|spk)?(?:{kinds}){NUMBERED}|spikes?(?:labels?|ids?))(?:seg\d+)?", plain(name))
        is not None
    )


def carried_unit(value: Any) -> str | None:
    """The name of the unit on a number or an array of Quantities, Pint, Astropy or their like."""
    unit = getattr(value, "units", getattr(value, "unit", None))
    return None if unit is None else str(unit).removeprefix("1.0 ")


def as_text(value: object) -> str:
    """HDF5 and SciPy give names now as text and now as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def column_names(name: str, columns: Sequence[object]) -> list[str]:
    """The name itself for a lone column, and otherwise name[0], name[1] and so on."""
    return [name] if len(columns) == 1 else [f"{name}[{column}]" for column in columns]
