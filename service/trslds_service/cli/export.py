"""`trslds export`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import trslds
from trslds.errors import InputError
from trslds.export import to_csv, to_mat
from trslds.posterior.queries.arguments import ForecastQuery, StatesQuery
from trslds_service import wire
from trslds_service.cli.flags import Given, flags
from trslds_service.cli.shared import source_and_output

if TYPE_CHECKING:
    from trslds.fitted import Fit
    from trslds_service.client import RemoteFit

_WRITERS = {".csv": to_csv, ".mat": to_mat, ".npz": wire.as_npz, ".json": wire.as_json}


def _opened(source: str, url: str | None, token: str | None) -> "Fit | RemoteFit":
    if url is None:
        return trslds.open(source)
    from trslds_service.client import Client

    return Client(url, token).fit(source)


@click.group()
def export() -> None:
    """Write states or a forecast as .csv, .mat, .npz or .json, as in: trslds export states run.zarr states.csv"""


@export.command()
@source_and_output(*_WRITERS)
@flags(StatesQuery, "query")
def states(source: str, output: Path, url: str | None, token: str | None, query: Given) -> None:
    """Write the states of the posterior in SOURCE to OUTPUT."""
    output.write_bytes(_WRITERS[output.suffix.lower()](_opened(source, url, token).states(**query)))


@export.command()
@source_and_output(*_WRITERS)
@click.option("--inputs", help='Future inputs: a file of (trial, step, input) or (step, input), or "mean".')
@flags(ForecastQuery, "query", without=["inputs"])
def forecast(source: str, output: Path, url: str | None, token: str | None, inputs: str | None, query: Given) -> None:
    """Write a forecast from the posterior in SOURCE to OUTPUT."""
    if inputs is not None:
        query["inputs"] = inputs if inputs == "mean" else _future_inputs(inputs)
    result = _opened(source, url, token).forecast(**query)
    output.write_bytes(_WRITERS[output.suffix.lower()](result))
    if warning := result.warning.item():
        click.echo(f"Warning: {warning}", err=True)


def _future_inputs(path: str) -> object:
    try:
        values = trslds.read(path).y
    except InputError as error:
        raise InputError(str(error), "inputs") from error
    return values[0] if len(values) == 1 else values
