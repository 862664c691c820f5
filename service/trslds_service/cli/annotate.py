"""`trslds annotate`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from trslds.annotations.matching import check_same_trials
from trslds.errors import InputError
from trslds.readers import ReadOptions, read_file
from trslds.readers.files import read_annotations
from trslds.trials import Trials
from trslds_service.cli.flags import Given, flags, token_flag
from trslds_service.cli.sources import Source

# They say how a file is written, and not what to make of a recording.
_OF_ANY_FILE = {"annotations", "header", "delimiter", "decimal", "encoding", "empty_rows"}


@click.command()
@click.argument("source")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--url", help="Ask the service here; SOURCE is then an id.")
@token_flag
@flags(ReadOptions, "reading")
def annotate(source: str, file: Path, url: str | None, token: str | None, reading: Given) -> None:
    """Add the labels or values that --annotations names in FILE to the fit SOURCE.

    FILE is the fitted recording, with the flags that it was read with, or any file with an entry for each of the
    fit's trials or steps.
    """
    if "annotations" not in reading:
        raise click.UsageError("name the variables or columns of FILE with --annotations")
    fit = Source(source, url, token).fit()
    fit.annotate(_found(file, reading, fit.trials))
    for info in fit.trials.annotation_infos():
        click.echo(info)


def _found(file: Path, reading: Given, fitted: Trials) -> Mapping[str, Any]:
    options, is_recording = ReadOptions.checked(reading), bool(reading.keys() - _OF_ANY_FILE)
    try:
        trials = read_file(file, options)
        check_same_trials(trials.annotations, trials.lengths, fitted.lengths, "annotations")
    except InputError:
        if is_recording:
            raise
        return read_annotations(file, options)
    return trials.annotations
