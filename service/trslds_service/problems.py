"""Every error as an RFC 9457 problem document."""

import errno
import json
import logging
import sqlite3
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException

from trslds.errors import InputError, NumericalError
from trslds.interruption import Interrupted
from trslds.options import wanted
from trslds.posterior import NoDrawsError
from trslds.readers import TooLargeError
from trslds.store import StoreError

MEDIA_TYPE = "application/problem+json"
_CLIENT_HUNG_UP = 499  # nobody receives it, but the log and the metrics show it
_MOST_FAULTS = 20
_LONGEST_TEXT = 4000

log = logging.getLogger(__name__)


class Fault(BaseModel):
    field: str
    message: str


class ProblemDocument(BaseModel):
    """What went wrong (RFC 9457)."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = None
    """The option, parameter or form field at fault, where there is one."""
    errors: list[Fault] = []
    """Every field at fault, where there are several."""


class Problem(HTTPException):
    """Raised anywhere under a route, to answer with a problem document."""

    def __init__(
        self, status: int, detail: str, field: str | None = None, headers: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(status, detail, headers)
        self.field = field

    def response(self, errors: Sequence[Fault] = ()) -> Response:
        document = ProblemDocument(
            title=HTTPStatus(self.status_code).phrase,
            status=self.status_code,
            detail=_printable(self.detail),
            field=self.field and _printable(self.field),
            errors=list(errors),
        )
        return Response(json.dumps(document.model_dump()), self.status_code, self.headers, MEDIA_TYPE)


def _printable(text: str) -> str:
    """Messages quote the request, which may be huge or hold half a surrogate pair."""
    return text[:_LONGEST_TEXT].encode(errors="backslashreplace").decode()


def _fault(error: Mapping[str, Any]) -> Fault:
    context = error.get("ctx", {})
    # A place runs from "body" or "query" through the field to positions and types inside it.
    place, *path = error["loc"]
    field = next((part for part in path if isinstance(part, str)), str(place))
    if isinstance(cause := context.get("error"), InputError):
        field, message = cause.field or field, str(cause)
    elif error["type"] == "json_invalid":
        message = f"the body is not JSON: {context.get('error')}"
    elif field == "body" and isinstance(error.get("input"), bytes):
        message = "the body must be a JSON object, sent with the header 'Content-Type: application/json'"
    else:
        given = error.get("input")
        message = f"{field}: {wanted(error)}" + (f" (got {given!r:.80})" if isinstance(given, str | float) else "")
    return Fault(field=_printable(field), message=_printable(message))


def _telling(errors: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """A field that takes several types fails once for each. Only the type that was given says what is wrong."""

    def is_of_another_type(error: Mapping[str, Any]) -> bool:
        return [*map(type, error["loc"])] == [str, str, str] and error["type"].endswith("_type")

    explained = {error["loc"][:2] for error in errors if not is_of_another_type(error)}
    return [error for error in errors if not (is_of_another_type(error) and error["loc"][:2] in explained)]


def explain(error: Exception) -> Response:
    """The reply that tells a caller of `error`."""
    match error:
        case Problem():
            return error.response()
        case HTTPException() if isinstance(error.__cause__, OSError):
            # FastAPI blames the request for any failure while it spools an upload.
            return explain(error.__cause__)
        case HTTPException():
            return Problem(error.status_code, error.detail, headers=error.headers).response()
        case RequestValidationError():
            faults = [_fault(fault) for fault in _telling(error.errors())[:_MOST_FAULTS]]
            return Problem(422, faults[0].message, faults[0].field).response(faults)
        case TooLargeError():
            return Problem(413, str(error), error.field).response()
        case NoDrawsError():
            return Problem(409, str(error)).response()
        case InputError():
            return Problem(422, str(error), error.field).response()
        case NumericalError():
            return Problem(422, str(error)).response()
        case Interrupted():
            return Response(status_code=_CLIENT_HUNG_UP)
        case RecursionError():
            return Problem(422, "the request's lists are nested too deeply", "body").response()
        case MemoryError():
            return Problem(413, "the service has too little memory for this request: ask for a slice").response()
    log.error("request failed", exc_info=error)
    if _disk_is_full(error):
        return Problem(507, "the service's disk is full: delete jobs or data sets").response()
    if isinstance(error, StoreError):
        return Problem(503, str(error)).response()
    return Problem(500, f"the service failed with {type(error).__name__}; its log has the cause").response()


def _disk_is_full(error: BaseException | None) -> bool:
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    return isinstance(error, OSError) and (
        error.errno in (errno.ENOSPC, errno.EDQUOT) or _disk_is_full(error.__cause__)
    )


def answer_with_problems(app: FastAPI) -> None:
    """Replace FastAPI's own error replies. Any other error reaches the guard, which explains it."""

    async def handle(request: Request, error: Exception) -> Response:
        return explain(error)

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)
