"""`trslds plot` and `trslds report`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trslds.errors import InputError
from trslds.plots import Plots, sweep_r2, sweep_scores
from trslds.plots.drawing import draw_sweep
from trslds.plots.options import FIT_FIGURES, SWEEP_FIGURES, USUAL_DPI, ImageFormat
from trslds.writing import write_whole
from trslds_service.cli.export import from_files, new_data_flags
from trslds_service.cli.flags import Given, flags, recording_flag
from trslds_service.cli.outputs import source_and_output
from trslds_service.cli.sources import Source

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_FORMATS: dict[str, ImageFormat] = {".png": "png", ".svg": "svg", ".pdf": "pdf"}

_dpi = click.option("--dpi", type=click.IntRange(30, 600), default=USUAL_DPI, show_default=True, help="Dots an inch.")


def _read_ranking(file: str | Path) -> "xr.Dataset":
    """From what `trslds sweep --json` prints, or what the ranking route sends."""
    import xarray as xr

    try:
        document: dict[str, Any] = json.loads(Path(file).read_bytes())
        document = document.get("ranking", document)
        names = document["dims"].keys() - document["coords"].keys()
        ranking = xr.Dataset({name: (document["dims"][name], document[name]) for name in names}, document["coords"])
        # A null stands for NaN.
        return ranking.map(lambda column: column.astype(float) if column.dtype == object else column)
    except (AttributeError, KeyError, OSError, TypeError, ValueError):
        advice = "save one with `trslds sweep ... --json > ranking.json`, or name a job with --url"
        raise InputError(f"{file} is no file with a sweep's ranking: {advice}", "ranking") from None


def _write(figure: "Figure", output: Path, dpi: int) -> None:
    from trslds.plots.canvas import render

    write_whole(output, render(figure, _FORMATS[output.suffix.lower()], dpi))


@click.group()
def plot() -> None:
    """Draw a figure as .png, .svg or .pdf, as in: trslds plot tree run.zarr tree.png"""


def _add_fit_figure(name: str) -> None:
    method = getattr(Plots, name.replace("-", "_"))

    @plot.command(name, help=f"{method.__doc__}\n\nSOURCE is a fit's or a sweep's store, or a fit's or a job's id.")
    @source_and_output(*_FORMATS)
    @_dpi
    @recording_flag
    @flags(FIT_FIGURES[name], "options")
    def draw(
        source: str, output: Path, url: str | None, token: str | None, dpi: int, recording: str | None, options: Given
    ) -> None:
        _write(method(Source(source, url, token).fit(recording).plot, **options), output, dpi)


def _add_sweep_figure(name: str, text: str | None) -> None:
    @plot.command(name, help=f"{text}\n\nSOURCE is a file with the output of `trslds sweep --json`, or a job's id.")
    @source_and_output(*_FORMATS)
    @_dpi
    def draw(source: str, output: Path, url: str | None, token: str | None, dpi: int) -> None:
        ranking = _read_ranking(source) if url is None else Source(source, url, token).job_ranking()
        if ranking is None:
            raise InputError(f"{source} is not the id of a sweep")
        _write(draw_sweep(ranking, name), output, dpi)


for _name in FIT_FIGURES:
    _add_fit_figure(_name)
for _name, _function in zip(SWEEP_FIGURES, (sweep_r2, sweep_scores), strict=True):
    _add_sweep_figure(_name, _function.__doc__)


@click.command()
@source_and_output(".html", ".htm")
@click.option("--title", help="The report's heading.")
@click.option("--ranking", type=click.Path(path_type=Path), help="A file with the output of `trslds sweep --json`.")
@recording_flag
@new_data_flags
def report(
    source: str,
    output: Path,
    url: str | None,
    token: str | None,
    title: str | None,
    ranking: Path | None,
    recording: str | None,
    **files: Any,
) -> None:
    """Write every figure and the verdict to OUTPUT, one HTML file that needs nothing else.

    SOURCE is a fit's or a sweep's store, or a fit's or a job's id. A job that is a sweep brings its ranking.
    With --new, the report also scores that recording against simple baselines.
    """
    origin = Source(source, url, token)
    table = origin.job_ranking() if ranking is None else _read_ranking(ranking)
    origin.fit(recording).plot.report(output, ranking=table, title=title, **from_files(**files))
