"""The flags and the output that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trslds.readers import ReadOptions
from trslds.selection.options import SWEPT, SweepOptions
from trslds.spec import Priors, Spec
from trslds_service.cli.flags import Callback, flags, token_flag

if TYPE_CHECKING:
    import xarray as xr


def reading_flags(command: Callback) -> Callback:
    """They give the arguments `inputs_file` and `reading`."""
    inputs_file = click.option("--inputs-file", type=click.Path(path_type=Path), help="A file that holds known inputs.")
    return inputs_file(flags(ReadOptions, "reading")(command))


def fit_flags(command: Callback) -> Callback:
    """They give the arguments `options` and `priors`."""
    return flags(Spec, "options", without=["priors"])(flags(Priors, "priors", prefix="prior_")(command))


def sweep_flags(command: Callback) -> Callback:
    """They give the arguments `options`, `scoring` and `priors`."""
    command = flags(SweepOptions, "scoring", without=SWEPT)(flags(Priors, "priors", prefix="prior_")(command))
    return flags(Spec, "options", without=["priors"], lists=SWEPT)(command)


def source_and_output(*endings: str) -> Callback:
    """They give the arguments `source`, `output`, `url` and `token`."""

    def check(ctx: click.Context, parameter: click.Parameter, output: Path) -> Path:
        if output.suffix.lower() not in endings:
            raise click.BadParameter(f"its name must end in {' or '.join(endings)}")
        if not output.parent.is_dir():
            raise click.BadParameter(f"there is no folder {output.parent}")
        return output

    def decorate(command: Callback) -> Callback:
        command = click.option("--url", help="Ask the service here; SOURCE is then an id.")(token_flag(command))
        output = click.argument("output", type=click.Path(dir_okay=False, path_type=Path), callback=check)
        return click.argument("source")(output(command))

    return decorate


def print_json(value: Any) -> None:
    click.echo(json.dumps(value))


def as_document(result: "xr.Dataset") -> Any:
    """As the service would send it."""
    from trslds_service.wire import as_json

    return json.loads(as_json(result))
