"""Every route."""

from collections.abc import Callable
from typing import Any

from fastapi import Depends, FastAPI, Response
from fastapi.responses import JSONResponse

from trslds_service.routes import datasets, fits, jobs, operation, plots, queries, results
from trslds_service.routes.dependencies import lane, unless_deleted

# fmt: off
ROUTES: list[queries.Route] = [
    # method   path                              handler                  status  lane         tag
    ("GET",    "/v1/health",                     operation.health,        200,    None,        "operation"),
    ("GET",    "/v1/ready",                      operation.ready,         200,    None,        "operation"),
    ("GET",    "/v1/limits",                     operation.limits,        200,    None,        "operation"),
    ("GET",    "/metrics",                       operation.metrics,       200,    None,        "operation"),

    ("POST",   "/v1/datasets",                   datasets.upload,         201,    "reading",   "data sets"),
    ("GET",    "/v1/datasets",                   datasets.list_datasets,  200,    None,        "data sets"),
    ("GET",    "/v1/datasets/{dataset_id}",      datasets.get_dataset,    200,    None,        "data sets"),
    ("DELETE", "/v1/datasets/{dataset_id}",      datasets.delete_dataset, 204,    "deleting",  "data sets"),
    ("GET",    "/v1/examples",                   datasets.list_examples,  200,    None,        "data sets"),
    ("POST",   "/v1/examples/{name}",            datasets.add_example,    201,    "reading",   "data sets"),

    ("POST",   "/v1/jobs",                       jobs.submit,             202,    "checking",  "jobs"),
    ("GET",    "/v1/jobs",                       jobs.list_jobs,          200,    None,        "jobs"),
    ("GET",    "/v1/jobs/{job_id}",              jobs.get_job,            200,    None,        "jobs"),
    ("DELETE", "/v1/jobs/{job_id}",              jobs.delete_job,         204,    "deleting",  "jobs"),
    ("GET",    "/v1/jobs/{job_id}/events",       jobs.events,             200,    None,        "jobs"),
    ("GET",    "/v1/jobs/{job_id}/ranking",      jobs.ranking,            200,    "querying",  "jobs"),
    ("GET",    "/v1/jobs/{job_id}/surrogates",   jobs.surrogates,         200,    "querying",  "jobs"),
    ("POST",   "/v1/jobs/{job_id}/cancel",       jobs.cancel,             202,    None,        "jobs"),
    ("POST",   "/v1/jobs/{job_id}/resume",       jobs.resume,             202,    None,        "jobs"),
    ("POST",   "/v1/jobs/{job_id}/extend",       jobs.extend,             202,    None,        "jobs"),

    ("GET",    "/v1/fits/{fit_id}",              fits.get_fit,            200,    "querying",  "fits"),
    ("GET",    "/v1/fits/{fit_id}/download",     fits.download,           200,    "querying",  "fits"),
    ("POST",   "/v1/fits/{fit_id}/annotations",  fits.annotate,           200,    "checking",  "fits"),
    *queries.ROUTES,

    ("GET",    "/v1/fits/{fit_id}/plots",        plots.list_plots,        200,    "querying",  "figures"),
    ("GET",    "/v1/fits/{fit_id}/plots/{name}", plots.plot_fit,          200,    "drawing",   "figures"),
    ("GET",    "/v1/fits/{fit_id}/report",       plots.report,            200,    "drawing",   "figures"),
    ("GET",    "/v1/jobs/{job_id}/plots/{name}", plots.plot_sweep,        200,    "drawing",   "figures"),
]
# fmt: on


def add_routes(app: FastAPI) -> None:
    for method, path, handler, status, lane_name, tag in ROUTES:
        described = results.described(handler)
        around: list[Callable[..., Any]] = [lane(lane_name)] if lane_name else []
        if "{fit_id}" in path or ("{job_id}" in path and method == "GET" and lane_name):
            around.append(unless_deleted)
        app.add_api_route(
            path,
            handler,
            methods=[method],
            status_code=status,
            tags=[tag],
            dependencies=[Depends(each, scope="function") for each in around],
            responses=described,
            response_class=Response if described and "model" not in described[200] else JSONResponse,
        )
