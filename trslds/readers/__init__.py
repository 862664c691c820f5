"""Reading recordings as labs save them. A format's library is loaded only when a file needs it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from trslds.notes import ReadingWarning, warn_of
from trslds.readers.files import FilePath, read_file
from trslds.readers.formats.registry import SUFFIXES
from trslds.readers.guards.limits import MAX_BYTES, Budget, TooLargeError
from trslds.readers.objects.reading import as_trials, names_or_entries, read_object
from trslds.readers.options import Decimal, EmptyRows, Ids, Kind, ReadOptions, RebinBy, TimeUnit, Values
from trslds.readers.summary import Summary, describe
from trslds.trials import Trials

__all__ = [
    "SUFFIXES",
    "ReadOptions",
    "ReadingWarning",
    "Summary",
    "TooLargeError",
    "as_trials",
    "describe",
    "read",
    "read_file",
]


def read(
    source: Any,
    *,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    channels: str | Sequence[str | int] | None = None,
    exclude: str | Sequence[str | int] | None = None,
    channel_names: str | Sequence[str] | None = None,
    ids: Ids = "auto",
    keep: str | Sequence[str] | None = None,
    neuropil: float | None = None,
    min_confidence: float | None = None,
    centre: str | Sequence[str] | None = None,
    heading: str | Sequence[str] | None = None,
    bin_width: float | None = None,
    rebin: int | None = None,
    rebin_by: RebinBy = "auto",
    sample_rate: float | None = None,
    inputs: str | Sequence[str] | None = None,
    inputs_file: FilePath | None = None,
    inputs_axes: str | Sequence[str] | None = None,
    event_inputs: str | Sequence[str] | None = None,
    annotations: str | Sequence[str] | Mapping[str, Any] | None = None,
    kind: Kind = "auto",
    values: Values = "auto",
    intervals: str | None = None,
    event: str | ArrayLike | None = None,
    start: float | None = None,
    stop: float | None = None,
    time: str | None = None,
    time_unit: TimeUnit | None = None,
    max_gap: float | None = None,
    trial: str | None = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    empty_rows: EmptyRows | None = None,
    max_bytes: int = MAX_BYTES,
) -> Trials:
    """Read a file, a folder, arrays, spike trains, or objects of pandas, xarray, Neo, pynapple, SpikeInterface, MNE.

    `ReadOptions` describes the options. `inputs_file` is a second file that holds the inputs, and `max_bytes` bounds
    the size of the data once unpacked and binned. Where a source could be read in more than one way, the
    `InputError` lists the ways, and its `field` is the option that settles it. Printing the result shows what
    was used as what, and what was left out. `annotations` names parts of the source, or is a dictionary of arrays.

        read("session.nwb", bin_width=0.02)
        read("reaches.mat", variable="D.data", sample_rate=1000, bin_width=0.02)
    """
    arguments = locals()
    names, given = names_or_entries(annotations)
    options = ReadOptions.checked(
        {field: arguments[field] for field in ReadOptions.model_fields} | {"annotations": names}
    )
    if isinstance(source, str | os.PathLike):
        trials = read_file(source, options, max_bytes=max_bytes, inputs_path=inputs_file, annotations=given)
    else:
        trials = read_object(source, options, Budget(max_bytes), inputs_file, annotations=given)
    warn_of(trials.notes, stacklevel=2)
    return trials
