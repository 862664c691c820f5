"""The web page and the API's reference page: files that ship in the wheel, and load nothing from elsewhere."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import FastAPI, Response

from trslds_service.problems import Problem

# Python's own table of types comes from the system, where .js is sometimes plain text.
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "connect-src 'self'",
    "img-src 'self' blob:",  # figures are fetched by script, since they need the token
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",  # so no text can be parsed as markup, even by mistake
)
_HEADERS = {"Content-Security-Policy": "; ".join(_POLICY), "Cache-Control": "no-cache"}


@cache
def _files() -> dict[str, bytes]:
    return dict(_below(files(__package__).joinpath("static")))


def _below(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _below(entry, f"{prefix}{entry.name}/")
        elif entry.name.rpartition(".")[2] in _MEDIA_TYPES:
            yield prefix + entry.name, entry.read_bytes()


async def _static(name: str) -> Response:
    if name not in _files():
        raise Problem(404, "the page has no such file")
    return Response(_files()[name], headers=_HEADERS, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])


async def _home() -> Response:
    return await _static("index.html")


async def _reference() -> Response:
    return await _static("reference.html")


def add_pages(app: FastAPI) -> None:
    for path, handler in (("/", _home), ("/docs", _reference), ("/static/{name:path}", _static)):
        app.add_api_route(path, handler, methods=["GET", "HEAD"], include_in_schema=False)
