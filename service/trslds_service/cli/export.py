"""`trslds export`, with a command for each query."""

from collections.abc import Set
from pathlib import Path
from typing import Any

import click

import trslds
from trslds.errors import InputError
from trslds.posterior.queries.declaration import Query
from trslds.posterior.queries.methods import QUERIES
from trslds.readers import ReadOptions
from trslds.writing import write_whole
from trslds_service import wire
from trslds_service.cli.flags import Callback, Given, flags, recording_flag
from trslds_service.cli.outputs import source_and_output
from trslds_service.cli.sources import Source

_FILE = click.Path(path_type=Path)


@click.group()
def export() -> None:
    """Write a query's result as .csv, .mat, .npz, .nwb or .json, as in: trslds export states run.zarr states.csv"""


def command_for(query: Query) -> click.Command:
    def write(
        source: str,
        output: Path,
        url: str | None,
        token: str | None,
        recording: str | None,
        options: Given,
        **files: Any,
    ) -> None:
        query.options.checked(options)  # before any file, which may take long to read
        options = query.for_format(options, kind := output.suffix.lower().removeprefix("."))
        result = getattr(Source(source, url, token).fit(recording), query.name)(**options, **from_files(**files))
        write_whole(output, wire.FORMATS[kind].encode(result))
        if "warning" in result and (warning := result["warning"].item()):
            click.echo(f"Warning: {warning}", err=True)

    schedules = [name for name, argument in query.arguments.items() if argument.is_schedule]
    points = [name for name, argument in query.arguments.items() if argument.is_points]
    command = new_data_flags(write, query.arguments.keys(), query.needs_data) if query.takes_data else write
    command = recording_flag(flags(query.options, "options", without=schedules + points)(command))
    if points:
        command = click.option("--at", type=_FILE, help="A file of latent states, one to a row.")(command)
    if schedules:
        text = 'Future inputs: a file of (trial, step, input) or (step, input), or "mean".'
        command = click.option("--inputs", type=_FILE, help=text)(command)
    endings = [f".{kind}" for kind in sorted(query.formats)]
    text = f"{query.description}\n\nSOURCE is the posterior's store, and OUTPUT ends in {', '.join(endings)}."
    return click.command(query.slug, help=text)(source_and_output(*endings)(command))


def new_data_flags(command: Callback, own: Set[str] = frozenset(), required: bool = False) -> Callback:
    """An option of reading that has the name of one of the command's `own` is --new-NAME."""
    shared = ReadOptions.model_fields.keys() & own
    command = flags(ReadOptions, "renamed", without=ReadOptions.model_fields.keys() - shared, prefix="new_")(command)
    command = flags(ReadOptions, "reading", without=shared)(command)
    command = click.option("--inputs-file", type=_FILE, help="A file that holds the new data's inputs.")(command)
    return click.option("--new", type=_FILE, required=required, help="A recording of new data.")(command)


def from_files(
    inputs: Path | None = None,
    at: Path | None = None,
    new: Path | None = None,
    inputs_file: Path | None = None,
    reading: Given | None = None,
    renamed: Given | None = None,
) -> Given:
    """The query's arguments that come from files."""
    how = (reading or {}) | (renamed or {})
    if new is not None:
        return {"new": trslds.read(new, inputs_file=inputs_file, **how)}
    if how or inputs_file:
        raise click.UsageError("the options of reading go with --new")
    if at is not None:
        return {"at": trslds.read(at, axes="time,channel", kind="samples").values}
    return {} if inputs is None else {"inputs": "mean" if str(inputs) == "mean" else _future_inputs(inputs)}


def _future_inputs(path: Path) -> object:
    try:
        values = trslds.read(path).y
    except InputError as error:
        raise InputError(str(error), "inputs") from error
    return values[0] if len(values) == 1 else values


for _query in QUERIES.values():
    export.add_command(command_for(_query))
