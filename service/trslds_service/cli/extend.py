"""`trslds extend`: more chains or draws for a fit in a store or on a service."""

import click

from trslds.fitted import Fit
from trslds_service.cli.flags import quiet_flag, token_flag
from trslds_service.cli.sources import Source
from trslds_service.client import Client


@click.command()
@click.argument("source")
@click.option("--chains", type=int, help="The chains that the fit is to have in all.")
@click.option("--draws", type=int, help="The draws that each chain is to have in all.")
@click.option("--threads", type=int, help="For a store, the cores to use; all, unless given.")
@click.option("--url", help="A service's address, if SOURCE is the id of a job there.")
@token_flag
@quiet_flag
def extend(
    source: str,
    chains: int | None,
    draws: int | None,
    threads: int | None,
    url: str | None,
    token: str | None,
    quiet: bool,
) -> None:
    """Add chains or draws to SOURCE, wait for them, and print the new verdict. More chains give a steadier answer.

    SOURCE is a fit's or a sweep's store, or with --url a job's id.
    """
    if url is None:
        fit = Source(source, None, None).fit()
        assert isinstance(fit, Fit)
        click.echo(fit.extend(draws, chains=chains, progress=not quiet, threads=threads))
        return
    with Client(url, token) as client:
        client.job(source).extend(draws, chains=chains)
        click.echo(client.job(source).wait(progress=not quiet))
