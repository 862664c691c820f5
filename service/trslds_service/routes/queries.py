"""Routes that question a posterior, made from the queries' declarations. Each bounds the work before it starts."""

import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

from fastapi import Query as InQueryString
from fastapi import Response

from trslds.errors import InputError
from trslds.fitted import Fit
from trslds.posterior.queries.declaration import Argument, Query, record
from trslds.posterior.queries.methods import QUERIES
from trslds.trials import Trials
from trslds_service.routes import arguments
from trslds_service.routes.dependencies import TheFit, TheService
from trslds_service.routes.results import Reply, TheReply, answers
from trslds_service.service import Service

# Method, path, handler, status, lane and tag.
Route = tuple[str, str, Callable[..., Any], int, str | None, str]

_MEAN_ONLY = "Hold the inputs at their mean. To give their future values, use POST."


def routes_of(query: Query) -> Iterator[Route]:
    # A user's own name may hold a slash, as "speed (cm/s)" does.
    parts = ["{" + name + ":path" * (query.arguments[name].kind is str) + "}" for name in query.required]
    path = "/".join(["/v1/fits/{fit_id}", query.slug, *parts])
    lane = "computing" if "POST" in query.verbs else "querying"
    for verb in query.verbs:
        name = query.name if verb == query.verbs[0] else f"{query.name}_given"
        yield verb, path, _handler(query, name, _in_url(query) if verb == "GET" else _in_body(query)), 200, lane, "fits"


def _options(query: Query) -> dict[str, Argument]:
    return {name: argument for name, argument in query.arguments.items() if name not in query.required}


def _format(query: Query) -> dict[str, Argument]:
    choices: Any = Literal
    about = arguments.InUrl.model_fields["format"].description
    return {"format": Argument(choices[*query.formats] | None, None, about or "")}


def _in_url(query: Query) -> list[inspect.Parameter]:
    fields = {
        name: Argument(Literal["mean"] | None, each.default, _MEAN_ONLY) if each.is_schedule else each
        for name, each in _options(query).items()
        if not each.is_points
    }
    model = record(f"{query.name} in a URL", arguments.QueryInUrl, _format(query) | fields)
    return [_parameter("options", Annotated[model, InQueryString()])]


def _in_body(query: Query) -> list[inspect.Parameter]:
    fields = _options(query)
    for name, each in fields.items():
        if each.is_schedule:
            fields[name] = each._replace(kind=arguments.Inputs | None if each.default is None else arguments.Inputs)
    with_data = arguments.NewData if query.needs_data else arguments.OptionalData
    title = query.name.title().replace("_", "") + "Body"
    model = record(title, with_data if query.takes_data else arguments.OfRecording, fields)
    beside = record(f"beside {title}", arguments.BesideBody, _format(query))
    return [
        _parameter("beside", Annotated[beside, InQueryString()]),
        _parameter("options", model, inspect.Parameter.empty if query.needs_data else model()),
    ]


def _parameter(name: str, kind: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)


def _handler(query: Query, name: str, parameters: list[inspect.Parameter]) -> Callable[..., Response]:
    def handle(fit: Fit, service: Service, reply: Reply, options: arguments.OfRecording, **others: Any) -> Response:
        fit = options.part_of(fit)
        given = {key: value for key, value in (dict(options) | others).items() if key in query.arguments}
        given = query.for_format(given, reply.format)
        new, source = _new_data(query, fit, options, service)
        cost = query.cost(fit.snapshot(), given, new)
        unpadded = query.cost(fit.snapshot(), given | {"padded": False}, new) if given.get("padded") else cost
        reply.check_size(cost.values, source if cost.lower == "new" else cost.lower, cost.values > 2 * unpadded.values)
        reply.check_work(cost.work, source if (lower := cost.lower_work or cost.lower) == "new" else lower)
        return reply.of(query.answer(fit.snapshot(), given if new is None else given | {"new": new}))

    shared = [_parameter("fit", TheFit), _parameter("service", TheService), _parameter("reply", TheReply)]
    in_path = [_parameter(each, query.arguments[each].kind) for each in query.required]
    handle.__name__, handle.__doc__ = name, query.description
    vars(handle)["__signature__"] = inspect.Signature(shared + in_path + parameters)
    return answers(query.reply, query.formats)(handle)


def _new_data(query: Query, fit: Fit, body: arguments.Arguments, service: Service) -> tuple[Trials | None, str | None]:
    """The request's new data, if it has any, and the name that they have in it."""
    if not isinstance(body, arguments.NewData) or (body.dataset is None and body.y is None):
        return None, None
    source, new = ("y", body.inline()) if body.dataset is None else ("dataset", service.datasets.trials(body.dataset))
    try:
        return query.admit(fit.snapshot(), new), source
    except InputError as error:
        error.field = source if body.dataset or error.field == "new" else error.field
        raise


ROUTES = [route for query in QUERIES.values() for route in routes_of(query)]
