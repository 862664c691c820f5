"""The flags and the output that several commands share."""

import json
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from trslds.model.priors import Priors
from trslds.readers import ReadOptions
from trslds.recordings import Channels
from trslds.selection.options import SWEPT, SweepOptions
from trslds.spec import Request
from trslds_service.cli.flags import Callback, flags

if TYPE_CHECKING:
    import xarray as xr


def reading_flags(command: Callback) -> Callback:
    """They give the arguments `inputs_file` and `reading`."""
    inputs_file = click.option("--inputs-file", type=click.Path(path_type=Path), help="A file that holds known inputs.")
    return inputs_file(flags(ReadOptions, "reading")(command))


def combining_flags(command: Callback) -> Callback:
    """They give the arguments `combine` and `align_by`."""
    about = "For several files: by_name if they share named channels, separate if they share none.  [default: by_name]"
    combine = click.option("--combine", type=click.Choice(get_args(Channels)), help=about)
    align_by = click.option("--align-by", help="With separate: an annotation whose labels mean the same in every file.")
    return combine(align_by(command))


def check_sources(sources: Sequence[object], combine: str | None, align_by: str | None, inputs: Path | None) -> None:
    if len(sources) == 1 and (combine or align_by):
        raise click.UsageError("--combine and --align-by need several recordings")
    if len(sources) > 1 and inputs:
        raise click.UsageError("--inputs-file goes with one file; with several, each must hold its own inputs")
    if len(set(sources)) < len(sources):
        raise click.UsageError("a recording is given twice")


def fit_flags(command: Callback) -> Callback:
    """They give the arguments `options` and `priors`."""
    return flags(Request, "options", without=["priors"])(flags(Priors, "priors", prefix="prior_")(command))


def sweep_flags(
    record: type[SweepOptions] = SweepOptions, lists: Collection[str] = SWEPT, without: Collection[str] = ()
) -> Callable[[Callback], Callback]:
    """They give the arguments `options`, `scoring` and `priors`."""

    def decorate(command: Callback) -> Callback:
        command = flags(Priors, "priors", prefix="prior_")(command)
        command = flags(record, "scoring", without=[*SWEPT, *without])(command)
        return flags(Request, "options", without=["priors"], lists=lists)(command)

    return decorate


def print_json(value: Any) -> None:
    click.echo(json.dumps(value))


def as_document(result: "xr.Dataset") -> Any:
    """As the service would send it."""
    from trslds_service.wire import as_json

    return json.loads(as_json(result))
