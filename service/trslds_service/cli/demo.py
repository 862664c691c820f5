"""`trslds demo`: the whole path once, on data whose future is known."""

from pathlib import Path

import click
import numpy as np

from trslds.arrays import Floats
from trslds.spec import Request
from trslds.systems import simulate
from trslds_service.cli.flags import Given, flags, json_flag, quiet_flag
from trslds_service.cli.shared import print_json
from trslds_service.cli.systems import check_service_can_run
from trslds_service.client import Client
from trslds_service.logs import log_as_json
from trslds_service.settings import Settings

_SYSTEM = "lorenz"
_HORIZON = 30
_SHOWN = (1, 10, _HORIZON)


@click.command()
@click.option(
    "--home", type=click.Path(path_type=Path), default="trslds-demo", show_default=True, help="The service's folder."
)
@quiet_flag
@json_flag
@flags(
    Request,
    "options",
    without=Request.model_fields.keys() - {"latent_dim", "leaves", "chains", "warmup", "draws", "seed"},
)
def demo(home: Path, quiet: bool, as_json: bool, options: Given) -> None:
    """Start a service, fit a simulated Lorenz set over REST, and score its forecast of 30 steps that it never saw.

    The latent size and the leaves are left to "auto" unless given."""
    check_service_can_run()
    from trslds_service.server import serving

    options = {"latent_dim": "auto", "leaves": "auto"} | options
    y = simulate(_SYSTEM, Request.checked(options).seed).y
    log_as_json("warning")
    with serving(Settings(home=home, port=0)) as (url, token, _), Client(url, token) as client:
        dataset = client.upload(y[:, :-_HORIZON])
        if not quiet:
            size = f"{dataset.trials} trials of {dataset.lengths[0]} steps in {dataset.channels} channels"
            click.echo(f"Fitting {size} at {url}. A first run compiles the sampler before it starts.", err=True)
        job = client.submit(dataset, **options)
        try:
            fit = job.wait(progress=not quiet)
        except KeyboardInterrupt:
            job.cancel()  # or the next demo in this home would take it up again
            raise
        r2 = forecast_r2(y, fit.forecast(_HORIZON).y.values)
        location, verdict = fit.info().location, fit.diagnostics().verdict.item()
    if as_json:
        print_json({"r2": r2.tolist(), "posterior": location, "fit": fit.id, "verdict": verdict})
        return
    click.echo("Forecast R²: " + ", ".join(f"{r2[step - 1]:.3f} at step {step}" for step in _SHOWN))
    click.echo(f"Verdict:     {verdict}")
    click.echo(f"Posterior:   {location}")
    click.echo(f"Open it with trslds.open({location!r}), or browse it after: trslds serve --home {home}")


def forecast_r2(y: Floats, forecast: Floats) -> Floats:
    """(step,): the paper's R² of a forecast of the last steps of `y`, against each trial's own mean."""
    future = y[:, -forecast.shape[1] :]
    errors, spread = (np.square(future - guess).sum((0, 2)) for guess in (forecast, y.mean(1, keepdims=True)))
    return np.asarray(1 - errors / spread)
