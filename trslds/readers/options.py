"""Every option of reading, validated once for the library, the command and uploads."""

import re
from numbers import Integral, Real
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trslds.errors import InputError
from trslds.options import Number, Options, as_meant
from trslds.readers.names import SECONDS, carried_unit, unit_called

Kind = Literal["auto", "samples", "spike_times"]
Values = Literal["auto", "counts", "measurements"]
Ids = Literal["auto", "matched", "unmatched"]
RebinBy = Literal["auto", "sum", "mean"]
TimeUnit = Literal["s", "ms", "us"]
Decimal = Literal["point", "comma"]
EmptyRows = Literal["skip", "missing"]

# The value of `time`, `trial`, `intervals` and `centre` that sets the reader's own choice aside.
NONE = "none"


def _as_texts(value: Any) -> Any:
    items = [value] if isinstance(value, str | Integral) else value
    if not hasattr(items, "__iter__"):
        return value
    return tuple(str(item) if isinstance(item, str | Integral) else item for item in items) or None


def _as_axes(value: Any) -> Any:
    if isinstance(value, list | tuple):
        value = ",".join(map(str, value))
    if not isinstance(value, str):
        return value
    axes = value.lower().replace(",", " ").split()
    repeats = any(axes.count(axis) > 1 for axis in ("time", "coordinate"))
    if not axes or repeats or not set(axes) <= {"trial", "time", "channel", "coordinate"}:
        raise ValueError("must call each axis trial, time, channel or coordinate, as in 'channel,time'")
    return ",".join(axes)


def _as_delimiter(value: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(value, value)
    if len(mark) != 1 or mark in '"\r\n\0':
        raise ValueError("must be one character, 'tab' or 'space'")
    return mark


def _with_unit(value: Any) -> tuple[float, str] | None:
    """Of a text such as "20 ms"."""
    found = re.fullmatch(r" *([-+−]?(?:[0-9]+[.,]|\.)?[0-9]+) *([^\W\d]+) *", value) if isinstance(value, str) else None
    return (float(as_meant(found[1])), found[2]) if found else None


def _typed_seconds(value: Any) -> Any:
    if (typed := _with_unit(value)) is None:
        return value
    if (unit := unit_called(typed[1])) is None:
        raise ValueError('must be a time, such as 0.02 or "20 ms"')
    return typed[0] * SECONDS[unit]


def _in_seconds(value: Any) -> Any:
    if (carried := carried_unit(value)) is None:
        return value
    if (unit := unit_called(carried)) is None:
        raise ValueError("must be a time")
    return float(getattr(value, "magnitude", getattr(value, "value", value))) * SECONDS[unit]


def _as_events(value: Any) -> Any:
    items = [value] if isinstance(value, str | Real) or getattr(value, "ndim", 1) == 0 else value
    if not hasattr(items, "__iter__"):
        return value
    return tuple(repr(float(item)) if isinstance(item, Real) else item for item in map(_in_seconds, items))


def _in_hertz(value: Any) -> Any:
    if (typed := _with_unit(value)) is not None:
        if (hertz := {"hz": 1, "fps": 1, "khz": 1000}.get(typed[1].lower())) is None:
            raise ValueError('must be a rate, such as 50 or "30 kHz"')
        return typed[0] * hertz
    if carried_unit(value) not in (None, "Hz", "hertz", "1/s", "1 / second"):
        raise ValueError("must be in Hz")
    return getattr(value, "magnitude", value)


Name = Annotated[str, Field(min_length=1, max_length=1000)]
Names = Annotated[tuple[str, ...] | None, BeforeValidator(_as_texts)]
Axes = Annotated[str | None, BeforeValidator(_as_axes)]
Positive = Annotated[float, Field(ge=1e-9, le=1e9), Number]
Duration = Annotated[Positive, BeforeValidator(_in_seconds), BeforeValidator(_typed_seconds)]
Moment = Annotated[
    float, Field(ge=-1e12, le=1e12), Number, BeforeValidator(_in_seconds), BeforeValidator(_typed_seconds)
]


class ReadOptions(Options):
    """What to take from a file. A clear file needs none; an error names the one that a doubtful file needs."""

    variable: Name | None = None
    """The array, struct field ("D.data"), NWB table or series, or Excel sheet. "trial_*" takes one array a trial."""
    axes: Axes = None
    """The order of the stored axes, such as "channel,time" or "channel,time,trial". Axes of one name are joined."""
    channels: Names = None
    """The channels to keep, by name or body part, by position from 0, or as a range of positions ("0:10")."""
    exclude: Names = None
    """Channels or columns to leave out, given like `channels`."""
    channel_names: Names = None
    """Names for the stored channels, or the one variable that holds them."""
    ids: Ids = "auto"
    """Whether a name means the same channel in other recordings, for `combine`. Under `auto`, a sorter's ids do not."""
    keep: Names = None
    """The curation labels to keep, such as "good,mua", or "all". Unless given, noise and rejected cells go."""
    neuropil: Annotated[float, Field(ge=0, le=10), Number] | None = None
    """The share of Suite2p's neuropil that is subtracted from its traces. Suite2p's own, usually 0.7, unless given."""
    min_confidence: Annotated[float, Field(ge=0, le=1e9), Number] | None = None
    """A tracked point with a lower confidence is missing. 0.5, unless given."""
    centre: Names = None
    """The body parts, or "all", whose mean position is subtracted from every point; or "none"."""
    heading: Names = None
    """Two body parts, back and front, as in "tail,nose". Each frame is turned so that they point along x."""
    bin_width: Duration | None = None
    """Seconds a step in the result. Spike times are binned at it, and a file with finer steps is re-binned to it."""
    rebin: Annotated[int, Field(ge=1, le=10**9), Number] | None = None
    """Join this many steps into one. A last partial bin is dropped."""
    rebin_by: RebinBy = "auto"
    """How steps are joined. `auto` sums counts and averages anything else."""
    sample_rate: Annotated[Positive, BeforeValidator(_in_hertz)] | None = None
    """Stored steps a second, in place of what the file says; or the rate of the samples that spike times count."""
    inputs: Names = None
    """The variables, columns or NWB series that hold known inputs: in the inputs' own file, if there is one."""
    inputs_axes: Axes = None
    """The order of the inputs' stored axes, given like `axes`."""
    event_inputs: Names = None
    """Events to make inputs from: a time in the trial, an annotation, or one by condition, as in "direction@0.2"."""
    annotations: Names = None
    """The variables, columns, or NWB series, columns or intervals that hold labels or values for each trial or step."""
    kind: Kind = "auto"
    """Whether the numbers are samples at regular steps or the times of spikes."""
    values: Values = "auto"
    """Whether whole numbers count events or are measurements, such as pixels. It decides binning and the emission."""
    intervals: Name | None = None
    """The NWB interval table that cuts trials, or "none" to leave the session whole. Its trials table, unless given."""
    event: Annotated[Annotated[tuple[str, ...], Field(min_length=1)] | None, BeforeValidator(_as_events)] = None
    """The column or variable that holds the events around which trials are cut, or their times in seconds."""
    start: Moment | None = None
    """The second at which the data start, from each `event` if there is one."""
    stop: Moment | None = None
    """The second at which the data stop, from each `event` if there is one."""
    time: Name | None = None
    """The column or variable that holds the times, or "none" to take the steps as consecutive."""
    time_unit: TimeUnit | None = None
    """The unit of the stored times."""
    max_gap: Duration | None = None
    """A longer pause in the times or spikes starts a new trial. In seconds, or in steps if their width is unknown."""
    trial: Name | None = None
    """The column that says which trial a row belongs to."""
    header: Annotated[int, Field(ge=0, le=10**6), Number] | None = None
    """The line of a table that holds the column names, counted from 1, or 0 if there is none."""
    delimiter: Annotated[str, AfterValidator(_as_delimiter)] | None = None
    """The character between the cells of a text file, or "tab" or "space"."""
    decimal: Decimal | None = None
    """The decimal mark of a table."""
    encoding: Name | None = None
    """The encoding of a text file, such as "cp1250"."""
    empty_rows: EmptyRows | None = None
    """Whether a table's rows of empty cells are skipped or are missing steps."""

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.start is not None and self.stop is not None and self.stop <= self.start:
            raise InputError(f"stop ({self.stop:g}) must come after start ({self.start:g})", "stop")
        if self.centre == (NONE,):
            self.refuse("heading", "points with no centre")
        return self

    @property
    def names_columns(self) -> bool:
        """Whether any option depends on what the columns are called, or where they stand."""
        timing = self.time not in (None, NONE)
        return any((self.channels, self.exclude, self.channel_names, self.inputs, self.trial, timing))

    @property
    def has_window(self) -> bool:
        return not (self.event is None and self.start is None and self.stop is None)

    def refuse(self, fields: str, what: str) -> None:
        """Refuse any of the space-separated `fields`, which would have no effect on `what`."""
        for field in fields.split():
            if getattr(self, field) != ReadOptions.model_fields[field].default:
                raise InputError(f"`{field}` does not apply to {what}", field)
