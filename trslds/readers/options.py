"""Every option of reading, validated once for the library, the command and uploads."""

from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trslds.errors import InputError
from trslds.options import Number, Options

Kind = Literal["auto", "samples", "spike_times"]
RebinBy = Literal["auto", "sum", "mean"]
TimeUnit = Literal["s", "ms", "us"]
Decimal = Literal["point", "comma"]
EmptyRows = Literal["skip", "missing"]

# The value of `time` and `intervals` that sets the file's own aside.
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
    if not axes or len(set(axes)) < len(axes) or not set(axes) <= {"trial", "time", "channel"}:
        raise ValueError("must list trial, time and channel, each at most once, as in 'channel,time'")
    return ",".join(axes)


def _as_delimiter(value: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(value, value)
    if len(mark) != 1 or mark in '"\r\n\0':
        raise ValueError("must be one character, 'tab' or 'space'")
    return mark


Name = Annotated[str, Field(min_length=1, max_length=1000)]
Names = Annotated[tuple[str, ...] | None, BeforeValidator(_as_texts)]
Axes = Annotated[str | None, BeforeValidator(_as_axes)]
Positive = Annotated[float, Field(ge=1e-9, le=1e9), Number]
Moment = Annotated[float, Field(ge=-1e12, le=1e12), Number]


class ReadOptions(Options):
    """What to take from a file. A clear file needs none; an error names the one that a doubtful file needs."""

    variable: Name | None = None
    """The array, struct field ("D.data"), NWB table or series, or Excel sheet. "trial_*" takes one array a trial."""
    axes: Axes = None
    """The order of the stored axes, such as "channel,time" or "channel,time,trial"."""
    channels: Names = None
    """The channels to keep, by name, by position from 0, or as a range of positions ("0:10")."""
    exclude: Names = None
    """Channels or columns to leave out, given like `channels`."""
    channel_names: Names = None
    """Names for the stored channels, or the one variable that holds them."""
    bin_width: Positive | None = None
    """Seconds a step in the result. Spike times are binned at it, and a file with finer steps is re-binned to it."""
    rebin: Annotated[int, Field(ge=1, le=10**9), Number] | None = None
    """Join this many steps into one. A last partial bin is dropped."""
    rebin_by: RebinBy = "auto"
    """How steps are joined. `auto` sums counts and averages anything else."""
    sample_rate: Positive | None = None
    """Stored steps a second, in place of what the file says."""
    inputs: Names = None
    """The variables, columns or NWB series that hold known inputs: in the inputs' own file, if there is one."""
    inputs_axes: Axes = None
    """The order of the inputs' stored axes, given like `axes`."""
    kind: Kind = "auto"
    """Whether the numbers are samples at regular steps or the times of spikes."""
    intervals: Name | None = None
    """The NWB interval table that cuts trials, or "none" to leave the session whole. Its trials table, unless given."""
    start: Moment | None = None
    """The second at which binning of spike times starts. 0, unless given."""
    stop: Moment | None = None
    """The second at which binning of spike times stops. After the last spike, unless given."""
    time: Name | None = None
    """The column or variable that holds the times, or "none" to take the steps as consecutive."""
    time_unit: TimeUnit | None = None
    """The unit of the stored times."""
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
        return self

    def refuse(self, fields: str, what: str) -> None:
        """Refuse any of the space-separated `fields`, which would have no effect on `what`."""
        for field in fields.split():
            if getattr(self, field) != ReadOptions.model_fields[field].default:
                raise InputError(f"`{field}` does not apply to {what}", field)
