"""Commands that talk to a service."""

from itertools import islice
from pathlib import Path
from typing import get_args

import click

from trslds.selection.options import SurrogateOptions, parse_job
from trslds_service.cli.flags import Callback, Given, json_flag, nested, quiet_flag, token_flag
from trslds_service.cli.shared import check_sources, combining_flags, print_json, reading_flags, sweep_flags
from trslds_service.client import Client, JobError, RemoteJob
from trslds_service.client.connection import USUAL_URL
from trslds_service.documents import JobInfo, State


def _service_flags(command: Callback) -> Callback:
    url = click.option("--url", envvar="TRSLDS_URL", show_envvar=True, default=USUAL_URL, help="The service's address.")
    return url(token_flag(json_flag(command)))


@click.command()
@click.argument("file", type=click.Path(path_type=Path), nargs=-1)
@click.option("--dataset", multiple=True, help="The id of a data set on the service, in place of a FILE.")
@combining_flags
@click.option("--wait", is_flag=True, help="Follow the job until it ends, as `watch` does.")
@click.option("--idempotency-key", help="With --dataset: a repeat with this key makes no second job.")
@quiet_flag
@_service_flags
@sweep_flags(SurrogateOptions)
@reading_flags
def submit(
    file: tuple[Path, ...],
    dataset: tuple[str, ...],
    combine: str | None,
    align_by: str | None,
    wait: bool,
    idempotency_key: str | None,
    quiet: bool,
    url: str,
    token: str | None,
    as_json: bool,
    options: Given,
    scoring: Given,
    priors: Given,
    inputs_file: Path | None,
    reading: Given,
) -> None:
    """Upload FILE, start a fit of it, and print the job's id. A list, as in --leaves 1,2,4, makes a sweep."""
    if bool(file) == bool(dataset):
        raise click.UsageError("give either FILE or --dataset")
    check_sources(file or dataset, combine, align_by, inputs_file)
    if dataset and (reading or inputs_file):
        raise click.UsageError("the options of reading go with FILE, not with --dataset")
    if file and idempotency_key is not None:
        raise click.UsageError("--idempotency-key needs --dataset, since each upload makes a new data set")
    options = nested(options, "priors", priors)
    parse_job(options | scoring)  # before the upload, which may take long
    with Client(url, token) as client:
        ids = list(dataset)
        for each in file:
            ids.append(client.upload(each, inputs_file=inputs_file, **reading).id)
            click.echo(f"Uploaded as data set {ids[-1]}", err=True)
        options |= {"combine": combine, "align_by": align_by} if len(ids) > 1 else {}
        job = client.submit(ids if len(ids) > 1 else ids[0], idempotency_key=idempotency_key, **options, **scoring)
        if not as_json:
            click.echo(job.id)
        if wait:
            _follow(job, quiet, as_json)
        elif as_json:
            click.echo(job.info().model_dump_json())


@click.command()
@click.option("--state", type=click.Choice(get_args(State)), help="Only jobs in this state.")
@click.option("--limit", type=click.IntRange(1), help="Only the newest so many.")
@_service_flags
def jobs(state: State | None, limit: int | None, url: str, token: str | None, as_json: bool) -> None:
    """List jobs, newest first."""
    with Client(url, token) as client:
        found = list(islice(client.jobs(state), limit))
    if as_json:
        print_json([job.model_dump(mode="json") for job in found])
        return
    click.echo(f"{'id':<16}  {'kind':<10}  {'state':<9}  {'done':>4}  {'disk':>10}  created")
    for job in found:
        facts = f"{job.progress:>4.0%}  {job.disk_bytes / 1e6:>7.1f} MB  {job.created.astimezone():%Y-%m-%d %H:%M}"
        click.echo(f"{job.id:<16}  {job.kind:<10}  {job.state:<9}  {facts}")


@click.command()
@click.argument("job")
@quiet_flag
@_service_flags
def watch(job: str, quiet: bool, url: str, token: str | None, as_json: bool) -> None:
    """Follow JOB until it ends. The exit code is 0 if it succeeded, 1 if it failed and 4 if it was cancelled."""
    with Client(url, token) as client:
        _follow(client.job(job), quiet, as_json)


@click.command()
@click.argument("job")
@_service_flags
def cancel(job: str, url: str, token: str | None, as_json: bool) -> None:
    """Stop JOB, and wait until its chains have stored what they drew."""
    with Client(url, token) as client:
        client.job(job).cancel()
        *_, ended = client.job(job).watch()
    click.echo(ended.model_dump_json() if as_json else f"{ended.id} {ended.state}")


def _follow(job: RemoteJob, quiet: bool, as_json: bool) -> None:
    job.info()  # so that an unknown job gets its error before any bar
    try:
        best = job.wait(progress=not quiet)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"stopped watching; the job goes on (trslds cancel {job.id} stops it)") from None
    except JobError:
        if as_json:
            click.echo(job.info().model_dump_json())
        raise
    info: JobInfo = job.info()
    if as_json:
        click.echo(info.model_dump_json())
        return
    if info.kind != "fit":
        from trslds.selection.table import as_table, surrogates_table

        click.echo((as_table(job.ranking) if info.kind == "sweep" else surrogates_table(job.surrogates)) + "\n")
    click.echo(best)
