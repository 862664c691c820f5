"""How a query's result leaves the service: its formats, and how the OpenAPI schema describes them."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, TypeVar

import xarray as xr
from fastapi import Depends, Request, Response
from pydantic import BaseModel

from trslds_service.problems import Problem
from trslds_service.routes.dependencies import TheService
from trslds_service.settings import Limits
from trslds_service.wire import FORMATS

Handler = TypeVar("Handler", bound=Callable[..., Any])
_DESCRIBED: dict[Callable[..., Any], dict[str, Any]] = {}


def replies_as(*media_types: str, model: type[BaseModel] | None = None) -> Callable[[Handler], Handler]:
    """For the schema: what a handler that builds its own response puts in it."""

    def note(handler: Handler) -> Handler:
        content: dict[str, Any] = {kind: {} for kind in media_types}
        _DESCRIBED[handler] = {"content": content} | ({"model": model} if model else {})
        return handler

    return note


def answers(model: type[BaseModel], formats: Sequence[str]) -> Callable[[Handler], Handler]:
    """For the schema: a query whose JSON form is `model`, and which can be had in these `formats`."""
    return replies_as(*(FORMATS[name].media_type for name in formats if name != "json"), model=model)


def described(handler: Callable[..., Any]) -> dict[int | str, dict[str, Any]]:
    return {200: _DESCRIBED[handler]} if handler in _DESCRIBED else {}


class Reply:
    """One request's reply: in the format that it asks for, and within the limits."""

    def __init__(self, request: Request, limits: Limits) -> None:
        self._limits = limits
        self._name = request.scope["route"].name.removesuffix("_given")
        accepted = request.headers.get("accept", "")
        by_header = next((name for name, (kind, _) in FORMATS.items() if kind in accepted), "json")
        # The route's own arguments refuse a format that it lacks.
        self.format = request.query_params.get("format", by_header)

    def check_size(self, values: int, field: str | None, mostly_padding: bool = False) -> None:
        """Call it with the size to expect, before the work."""
        if values > self._limits.reply_values:
            limit, advice = "reply_values", "ask for a slice, or download the posterior"
        elif self.format in ("json", "csv") and values > self._limits.text_reply_values:
            limit, advice = "text_reply_values", "ask for a slice, or for format=npz"
        else:
            return
        most = getattr(self._limits, limit)
        if mostly_padding:
            advice = f"most of them only pad short trials, so give padded=false or format=csv, or {advice}"
        raise Problem(
            422, f"the reply would hold {values:,} values, but the limit {limit} is {most:,}: {advice}", field
        )

    def check_work(self, work: int, field: str | None) -> None:
        if work > (most := self._limits.query_work):
            advice = "ask for less, or download the posterior and ask it locally"
            raise Problem(
                422, f"this would take {work:,} units of work; the limit query_work is {most:,}: {advice}", field
            )

    def of(self, result: xr.Dataset) -> Response:
        self.check_size(sum(variable.size for variable in result.data_vars.values()), None)
        media_type, encode = FORMATS[self.format]
        headers = {"Vary": "Accept"}
        if self.format != "json":
            headers["Content-Disposition"] = f'attachment; filename="{self._name}.{self.format}"'
        return Response(encode(result), headers=headers, media_type=media_type)


async def _reply(request: Request, service: TheService) -> Reply:
    return Reply(request, service.settings.limits)


TheReply = Annotated[Reply, Depends(_reply)]
