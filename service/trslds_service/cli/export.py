"""`trslds export`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import trslds
from trslds.errors import InputError
from trslds.export import to_csv, to_mat
from trslds.posterior.queries import ForecastQuery, StatesQuery
from trslds_service import wire
from trslds_service.cli.flags import Callback, Given, flags, token_flag

if TYPE_CHECKING:
    from trslds.posterior import Fit
    from trslds_service.client import RemoteFit

_WRITERS = {".csv": to_csv, ".mat": to_mat, ".npz": wire.as_npz, ".json": wire.as_json}


def _known_format(ctx: click.Context, parameter: click.Parameter, output: Path) -> Path:
    if output.suffix.lower() not in _WRITERS:
        raise click.BadParameter(f"its name must end in one of {', '.join(_WRITERS)}")
    return output


def _source_and_output(command: Callback) -> Callback:
    command = click.option("--url", help="Ask the service here; FIT is then a fit's id.")(token_flag(command))
    output = click.argument("output", type=click.Path(dir_okay=False, path_type=Path), callback=_known_format)
    return click.argument("fit")(output(command))


def _opened(fit: str, url: str | None, token: str | None) -> "Fit | RemoteFit":
    if url is None:
        return trslds.open(fit)
    from trslds_service.client import Client

    return Client(url, token).fit(fit)


@click.group()
def export() -> None:
    """Write states or a forecast as .csv, .mat, .npz or .json, as in: trslds export states run.zarr states.csv"""


@export.command()
@_source_and_output
@flags(StatesQuery, "query")
def states(fit: str, output: Path, url: str | None, token: str | None, query: Given) -> None:
    """Write the states of the posterior in FIT to OUTPUT."""
    output.write_bytes(_WRITERS[output.suffix.lower()](_opened(fit, url, token).states(**query)))


@export.command()
@_source_and_output
@click.option("--inputs", help='Future inputs: a file of (trial, step, input) or (step, input), or "mean".')
@flags(ForecastQuery, "query", without=["inputs"])
def forecast(fit: str, output: Path, url: str | None, token: str | None, inputs: str | None, query: Given) -> None:
    """Write a forecast from the posterior in FIT to OUTPUT."""
    if inputs is not None:
        query["inputs"] = inputs if inputs == "mean" else _future_inputs(inputs)
    result = _opened(fit, url, token).forecast(**query)
    output.write_bytes(_WRITERS[output.suffix.lower()](result))
    if warning := result.warning.item():
        click.echo(f"Warning: {warning}", err=True)


def _future_inputs(path: str) -> object:
    try:
        values = trslds.read(path).y
    except InputError as error:
        raise InputError(str(error), "inputs") from error
    return values[0] if len(values) == 1 else values
