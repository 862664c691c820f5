"""Routes of figures, and of the report."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any, Literal

from fastapi import Path, Query, Request, Response
from pydantic import Field, create_model

from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.plots.contents import worth_showing
from trslds.plots.drawing import draw_fit, draw_sweep
from trslds.plots.options import FIT_FIGURES, SWEEP_FIGURES, USUAL_DPI, Dpi
from trslds.posterior.queries.methods import QUERIES
from trslds.trials import Trials
from trslds_service.problems import Problem
from trslds_service.routes.arguments import Id, InUrl, OfRecording
from trslds_service.routes.dependencies import TheFit, TheService
from trslds_service.routes.results import Reply, TheReply, replies_as

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = Literal["png", "svg"]

_MEDIA_TYPES: dict[Kind, str] = {"png": "image/png", "svg": "image/svg+xml"}
# An SVG or a report opened in a browser is a document of this origin, so it is allowed no script.
_INERT = {"Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"}


class ImageInUrl(InUrl):
    lists_of_names = ("channels", "quantities")

    format: Kind | None = None  # type: ignore[assignment]
    """PNG, unless this, an ending on the name or the Accept header asks for SVG."""
    dpi: Dpi = USUAL_DPI
    """Dots an inch."""


def _figure_fields() -> dict[str, Any]:
    """Every figure's arguments, each with the figures that take it."""
    fields: dict[str, Any] = {}
    for record in FIT_FIGURES.values():
        for name, field in record.model_fields.items():
            takers = [figure for figure, other in FIT_FIGURES.items() if name in other.model_fields]
            text = f"{field.description}" + f" For {', '.join(takers)}." * (len(takers) < len(FIT_FIGURES))
            fields.setdefault(name, (field.rebuild_annotation(), Field(field.default, description=text)))
    return fields


class _OfFit(ImageInUrl, OfRecording):
    pass


if TYPE_CHECKING:
    FigureInUrl = _OfFit
else:
    FigureInUrl = create_model("FigureInUrl", __base__=_OfFit, **_figure_fields())


class ListInUrl(InUrl, OfRecording):
    format: Literal["json"] | None = None
    """There is the one."""


class ReportInUrl(InUrl, OfRecording):
    format: Literal["html"] | None = None  # type: ignore[assignment]
    """There is the one."""
    title: Annotated[str, Field(max_length=300)] | None = None
    """The report's heading."""
    dataset: Id | None = None
    """The id of a data set to score, so that the report can say whether the model beats simple baselines."""


def list_plots(fit: TheFit, query: Annotated[ListInUrl, Query()]) -> list[str]:
    """The names of the figures that have something to say about this fit."""
    return worth_showing(query.part_of(fit))


@replies_as(*_MEDIA_TYPES.values())
def plot_fit(
    fit: TheFit,
    name: Annotated[str, Path(json_schema_extra={"enum": list(FIT_FIGURES)})],
    query: Annotated[FigureInUrl, Query()],
    request: Request,
    reply: TheReply,
) -> Response:
    """A figure of a fit. Give `channels` and `quantities` once for each name."""
    name, kind = _named(name, tuple(FIT_FIGURES), query, request)
    # FastAPI fills in the defaults, so only the URL says what was given.
    given = {key: value for key, value in query if key in request.query_params and key not in _OfFit.model_fields}
    fit = query.part_of(fit)
    if name == "forecast":
        asked = {"steps": dict(query)["steps"], "trials": [0]}
        reply.check_work(QUERIES["forecast"].cost(fit.snapshot(), asked).work, "steps")
    if name == "relate":
        _check_relating(fit, [fit.snapshot().annotation(given.get("annotation"), "annotation").name], reply)
    if name == "by-recording":
        reply.check_work(QUERIES["by_recording"].cost(fit.snapshot(), {"group": given.get("group")}).work, "group")
    if name in ("check", "decode", "perturb", "sharing"):
        _check_work(fit, name, given, reply)
    return _image(draw_fit(fit, name, given), kind, query.dpi)


@replies_as(*_MEDIA_TYPES.values())
def plot_sweep(
    job_id: str,
    name: Annotated[str, Path(json_schema_extra={"enum": list(SWEEP_FIGURES)})],
    query: Annotated[ImageInUrl, Query()],
    request: Request,
    service: TheService,
) -> Response:
    """A figure of a sweep: R² by horizon, or the held-out scores by K and λ."""
    name, kind = _named(name, SWEEP_FIGURES, query, request)
    return _image(draw_sweep(service.jobs.ranking(job_id), name), kind, query.dpi)


@replies_as("text/html")
def report(
    fit_id: str, fit: TheFit, query: Annotated[ReportInUrl, Query()], service: TheService, reply: TheReply
) -> Response:
    """Every figure and the verdict, as one self-contained HTML file. A sweep's best fit has the ranking too."""
    from trslds.plots.report import as_html

    fit = query.part_of(fit)
    for annotation in fit.snapshot().annotations:
        _check_work(fit, "decode", {"annotation": annotation}, reply)
    _check_relating(fit, fit.snapshot().annotations, reply)
    new = None if query.dataset is None else _to_score(fit, service.datasets.trials(query.dataset), reply)
    job = service.jobs.get(service.fits.detail(fit_id).job)
    ranking = service.jobs.ranking(job.id) if job.kind == "sweep" and job.best == fit_id else None
    # The id was found in the database, so it is ours and safe in a header.
    headers = _INERT | {"Content-Disposition": f'attachment; filename="{fit_id}.html"'}
    return Response(as_html(fit, ranking, query.title, new), headers=headers, media_type="text/html")


def _to_score(fit: Fit, given: Trials, reply: Reply) -> Trials:
    try:
        new = QUERIES["score"].admit(fit.snapshot(), given)
    except InputError as error:
        raise InputError(str(error), "dataset") from error
    reply.check_work(QUERIES["score"].cost(fit.snapshot(), {}, new).work, "dataset")
    return new


def _check_relating(fit: Fit, names: Iterable[str], reply: Reply) -> None:
    for name in names:
        reply.check_work(QUERIES["relate"].cost(fit.snapshot(), {"name": name}).work, None)


def _check_work(fit: Fit, name: str, given: dict[str, Any], reply: Reply) -> None:
    """Of a figure that hands its arguments to the query of the same name."""
    asked = {key: value for key, value in given.items() if key in QUERIES[name].arguments}
    if name == "decode":
        asked["name"] = fit.snapshot().annotation(given.get("annotation"), "annotation").name
    cost = QUERIES[name].cost(fit.snapshot(), asked)
    lower = cost.lower_work or cost.lower
    reply.check_work(cost.work, lower if lower in FIT_FIGURES[name].model_fields else None)


def _named(name: str, known: tuple[str, ...], query: ImageInUrl, request: Request) -> tuple[str, Kind]:
    figure, dot, ending = name.partition(".")
    if figure not in known or (dot and ending not in _MEDIA_TYPES):
        raise Problem(404, f"there is no figure {name!r:.100}; choose from {', '.join(known)}, as PNG or SVG", "name")
    accepted = request.headers.get("accept", "")
    svg_only = "image/svg+xml" in accepted and "image/png" not in accepted and "image/*" not in accepted
    return figure, query.format or ("svg" if ending == "svg" or (svg_only and not ending) else "png")


def _image(figure: "Figure", kind: Kind, dpi: int) -> Response:
    from trslds.plots.canvas import render

    return Response(render(figure, kind, dpi), headers=_INERT | {"Vary": "Accept"}, media_type=_MEDIA_TYPES[kind])
