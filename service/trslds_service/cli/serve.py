"""`trslds serve`."""

import gc
import os
import signal
import stat
import sys
import threading

import click

from trslds_service.cli.flags import Given, flags, nested
from trslds_service.cli.systems import check_service_can_run
from trslds_service.logs import log_as_json
from trslds_service.privacy import make_private
from trslds_service.settings import Limits, Settings


@click.command()
@flags(Settings, "options", without=["limits"], environment=True)
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"]),
    default="info",
    envvar="TRSLDS_LOG_LEVEL",
    show_envvar=True,
    help="At debug, every GET is logged too.",
)
@flags(Limits, "limits", prefix="max_", environment=True)
def serve(options: Given, log_level: str, limits: Given) -> None:
    """Run the REST service until Ctrl-C or SIGTERM. Jobs that are under way go on at the next start.

    Its address, with the token that it made, goes to standard output, and its log to standard error as JSON lines.
    """
    check_service_can_run()
    settings = Settings.checked(nested(options, "limits", limits))
    log_as_json(log_level)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    from trslds_service.server import serving

    with serving(settings) as (url, _, page):
        # A JSON reply makes many short-lived lists. Collections that they set off took two thirds of its time.
        gc.freeze()
        gc.set_threshold(50_000)
        # A token that was given may be a secret that no log should hold.
        shown = settings.token is None and _output_made_private()
        click.echo(f"trslds is serving at {url}" + f"\nOpen its page at {page}" * shown)
        # In short waits: the signal may be delivered to another thread, which does not wake this one.
        while not stop.wait(0.2):
            pass
        # Whoever asks twice will not wait for the chains to commit. That costs only their last few seconds.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)


def _output_made_private() -> bool:
    """Standard output may be a file that anyone can read, as a batch job's is."""
    try:
        if stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
            make_private(sys.stdout.fileno())
    except OSError:
        return False
    return True
