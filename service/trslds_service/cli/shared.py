"""The flags and the output that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trslds.model.priors import Priors
from trslds.readers import ReadOptions
from trslds.selection.options import SWEPT, SweepOptions
from trslds.spec import Request
from trslds_service.cli.flags import Callback, flags

if TYPE_CHECKING:
    import xarray as xr


def reading_flags(command: Callback) -> Callback:
    """They give the arguments `inputs_file` and `reading`."""
    inputs_file = click.option("--inputs-file", type=click.Path(path_type=Path), help="A file that holds known inputs.")
    return inputs_file(flags(ReadOptions, "reading")(command))


def fit_flags(command: Callback) -> Callback:
    """They give the arguments `options` and `priors`."""
    return flags(Request, "options", without=["priors"])(flags(Priors, "priors", prefix="prior_")(command))


def sweep_flags(command: Callback) -> Callback:
    """They give the arguments `options`, `scoring` and `priors`."""
    command = flags(SweepOptions, "scoring", without=SWEPT)(flags(Priors, "priors", prefix="prior_")(command))
    return flags(Request, "options", without=["priors"], lists=SWEPT)(command)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value))


def as_document(result: "xr.Dataset") -> Any:
    """As the service would send it."""
    from trslds_service.wire import as_json

    return json.loads(as_json(result))
