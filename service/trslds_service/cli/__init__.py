"""The `trslds` command. A subcommand's module is imported only when it is run, so that `--help` is instant."""

import errno
import io
import json
import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from trslds.errors import InputError, NumericalError
from trslds.version import __version__
from trslds_service.errors import JobError, ServiceError

# Each command's module, and its line in the help.
COMMANDS = {
    "demo": ("demo", "Start a service and fit a simulated Lorenz set over REST."),
    "inspect": ("local", "Say what a recording holds."),
    "fit": ("local", "Fit one model, on this machine."),
    "sweep": ("local", "Compare models on held-out data, on this machine."),
    "surrogates": ("local", "Compare a model's gain on a recording with that on surrogate data."),
    "extend": ("extend", "Add chains or draws to a fit."),
    "annotate": ("annotate", "Add behaviour labels, conditions or values to a fit."),
    "export": ("export", "Write states, a forecast or another result as CSV, .mat, .npz or JSON."),
    "plot": ("figures", "Draw a figure of a fit or a sweep."),
    "report": ("figures", "Write every figure and the verdict as one HTML file."),
    "serve": ("serve", "Run the REST service."),
    "submit": ("remote", "Send a recording to a service, and start a job."),
    "jobs": ("remote", "List a service's jobs."),
    "watch": ("remote", "Follow a job until it ends."),
    "cancel": ("remote", "Stop a job, and keep its draws."),
}

FAILED, BAD_INPUT, SERVICE_REFUSED, CANCELLED, INTERRUPTED = 1, 2, 3, 4, 130
# Keys of `Context.meta`, which a subcommand shares with the group.
AS_JSON, FLAGS = "trslds.as_json", "trslds.flags"


class _Group(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        # On Windows, output that goes to a file has a code page without λ, or the letters of some channel's name.
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.encoding.lower().startswith("utf"):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{COMMANDS[cmd_name][0]}"), cmd_name)
        family = command.commands.values() if isinstance(command, click.Group) else [command]
        ctx.meta[FLAGS] = {flag for member in family for parameter in member.params for flag in parameter.opts}
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_: click.echo(f"Warning: {message}", err=True)
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort):
            raise
        except (Exception, KeyboardInterrupt) as error:
            # Click ends quietly when the reader of a pipe has gone.
            if os.environ.get("TRSLDS_TRACEBACK") or getattr(error, "errno", None) == errno.EPIPE:
                raise
            ctx.exit(_report(ctx, error))


def _report(ctx: click.Context, error: BaseException) -> int:
    code, message = _explained(error)
    field = getattr(error, "field", None)
    flag = "--" + str(field).replace("priors.", "prior_").replace("_", "-")
    hint = f" (see {flag})" if flag in ctx.meta.get(FLAGS, ()) and flag not in message.split() else ""
    click.echo("\n".join([f"Error: {message}{hint}", *getattr(error, "__notes__", ())]), err=True)
    # A job that failed has been printed already, with its cause.
    if ctx.meta.get(AS_JSON) and not isinstance(error, JobError):
        click.echo(json.dumps({"error": message, "field": field}))
    return code


def _explained(error: BaseException) -> tuple[int, str]:
    match error:
        case KeyboardInterrupt():
            return INTERRUPTED, str(error) or "interrupted"
        case InputError():
            return BAD_INPUT, str(error)
        case ServiceError():
            return BAD_INPUT if error.status == 404 else SERVICE_REFUSED, str(error)
        case JobError():
            return CANCELLED if error.state == "cancelled" else FAILED, str(error)
        case MemoryError():
            return FAILED, "this machine ran out of memory"
        case NumericalError() | OSError():
            return FAILED, str(error)
    return FAILED, f"{type(error).__name__}: {error} (set TRSLDS_TRACEBACK=1 to see where)"


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120})
@click.version_option(__version__, prog_name="trslds")
def main() -> None:
    """Tree-structured recurrent switching linear dynamical systems."""
