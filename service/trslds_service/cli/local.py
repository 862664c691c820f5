"""Commands that need no service."""

from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import click

import trslds
from trslds.notes import printable, warn_of
from trslds.readers import ReadOptions, describe, read_file
from trslds.recordings import Channels
from trslds.selection.options import SurrogateOptions, parse_surrogates, parse_sweep
from trslds.spec import Request
from trslds.trials import Trials
from trslds_service.cli.flags import Given, json_flag, nested, quiet_flag
from trslds_service.cli.outputs import report_flag
from trslds_service.cli.shared import (
    as_document,
    check_sources,
    combining_flags,
    fit_flags,
    print_json,
    reading_flags,
    sweep_flags,
)

if TYPE_CHECKING:
    from trslds.fitted import Fit

_file = click.argument("file", type=click.Path(path_type=Path))
_files = click.argument("file", type=click.Path(path_type=Path), nargs=-1, required=True)
_threads = click.option(
    "--threads", type=int, help="The cores to use; all, unless given. The draws do not depend on it."
)


def _read(file: Path, reading: Given, inputs_file: Path | None) -> Trials:
    trials = read_file(file, ReadOptions.checked(reading), inputs_path=inputs_file)
    warn_of(trials.notes, stacklevel=1)
    return trials


def _read_all(
    files: tuple[Path, ...], combine: Channels | None, align_by: str | None, reading: Given, inputs_file: Path | None
) -> Trials:
    check_sources(files, combine, align_by, inputs_file)
    if len(files) == 1:
        return _read(files[0], reading, inputs_file)
    stems_differ = len({file.stem for file in files}) == len(files)
    named = {file.stem if stems_differ else str(file): _read(file, reading, None) for file in files}
    return trslds.combine(named, combine or "by_name", align_by=align_by)


def _stem(files: tuple[Path, ...]) -> str:
    return files[0].stem + f"-and-{len(files) - 1}-more" * (len(files) > 1)


@click.command()
@_file
@json_flag
@reading_flags
def inspect(file: Path, as_json: bool, inputs_file: Path | None, reading: Given) -> None:
    """Say what FILE, or a folder, holds: its trials and channels, what was used as what, and what was left out."""
    summary = describe(read_file(file, ReadOptions.checked(reading), inputs_path=inputs_file))
    click.echo(summary.model_dump_json() if as_json else summary)


@click.command()
@_files
@combining_flags
@click.option("--store", help="The folder or s3:// address for the posterior.  [default: FILE's name + -fit.zarr]")
@report_flag
@_threads
@quiet_flag
@json_flag
@fit_flags
@reading_flags
def fit(
    file: tuple[Path, ...],
    combine: Channels | None,
    align_by: str | None,
    store: str | None,
    report: Path | None,
    threads: int | None,
    quiet: bool,
    as_json: bool,
    options: Given,
    priors: Given,
    inputs_file: Path | None,
    reading: Given,
) -> None:
    """Fit one model to FILE, or to several days or animals at once.

    After an interruption, or with more --chains or --draws, the same command goes on from the store.
    """
    options = nested(options, "priors", priors)
    Request.checked(options)  # before the file, which may take long to read
    trials = _read_all(file, combine, align_by, reading, inputs_file)
    result = trslds.fit(
        trials, store=store or f"{_stem(file)}-fit.zarr", progress=not quiet, threads=threads, **options
    )
    if result.store.counts().min() < result.store.wanted:
        raise KeyboardInterrupt(f"interrupted; the draws so far are in {result.store.location}")
    if as_json:
        print_json(_document(result))
    else:
        click.echo("\n\n".join([repr(result), *_findings(result)]))
    if report is not None:
        result.plot.report(report, title=", ".join(each.name for each in file))


@click.command()
@_files
@combining_flags
@click.option("--store", help="The folder or s3:// address for all the fits.  [default: FILE's name + -sweep]")
@report_flag
@_threads
@quiet_flag
@json_flag
@sweep_flags()
@reading_flags
def sweep(
    file: tuple[Path, ...],
    combine: Channels | None,
    align_by: str | None,
    store: str | None,
    report: Path | None,
    threads: int | None,
    quiet: bool,
    as_json: bool,
    options: Given,
    scoring: Given,
    priors: Given,
    inputs_file: Path | None,
    reading: Given,
) -> None:
    """Rank models of FILE on held-out data, and fit the recommended one to all of it.

    Give lists as in --leaves 1,2,4,8 --lam 0.1,0.5. With none, it tries 1, 2, 4 and 8 leaves.
    """
    options = nested(options | scoring, "priors", priors)
    parse_sweep(options)
    trials = _read_all(file, combine, align_by, reading, inputs_file)
    result = trslds.sweep(trials, store=store or f"{_stem(file)}-sweep", progress=not quiet, threads=threads, **options)
    if as_json:
        print_json({"ranking": as_document(result.ranking), "best": _document(result.best)})
    else:
        click.echo("\n\n".join([repr(result), repr(result.best), *_findings(result.best)]))
    if report is not None:
        result.best.plot.report(report, ranking=result.ranking, title=", ".join(each.name for each in file))


@click.command()
@_files
@combining_flags
@click.option("--store", help="The folder or s3:// address for all the fits.  [default: FILE's name + -surrogates]")
@_threads
@quiet_flag
@json_flag
@sweep_flags(SurrogateOptions, lists=(), without=["surrogates"])
@reading_flags
def surrogates(
    file: tuple[Path, ...],
    combine: Channels | None,
    align_by: str | None,
    store: str | None,
    threads: int | None,
    quiet: bool,
    as_json: bool,
    options: Given,
    scoring: Given,
    priors: Given,
    inputs_file: Path | None,
    reading: Given,
) -> None:
    """Say whether the leaves find more in FILE than in surrogates that keep only its trial averages or its spectrum."""
    from trslds.selection.table import surrogates_table

    options = nested(options | scoring, "priors", priors)
    parse_surrogates(options)
    trials, store = _read_all(file, combine, align_by, reading, inputs_file), store or f"{_stem(file)}-surrogates"
    found = trslds.against_surrogates(trials, store=store, progress=not quiet, threads=threads, **options)
    if as_json:
        print_json(as_document(found))
    else:
        click.echo(surrogates_table(found))


def _findings(result: "Fit") -> list[str]:
    """How the leaves relate to each annotation. A label must not be able to send control codes to a terminal."""
    from trslds.posterior.recordings.groups import worth_relating

    return [
        fill(printable(result.relate(info.name)["summary"].item()), 110, break_on_hyphens=False)
        for info in worth_relating(result.snapshot())
    ]


def _document(result: "Fit") -> dict[str, Any]:
    from trslds.posterior.scoring.tally import storable

    diagnostics = result.diagnostics()
    verdict = {name: diagnostics[name].item() for name in ("converged", "verdict", "advice")}
    facts = {
        "store": result.store.location,
        "options": result.spec.model_dump(),
        "draws": result.store.counts().tolist(),
        "repeatability": storable(diagnostics["repeatability"].values),
    }
    return facts | verdict
