"""Who may ask, and how much they may send. It stands before every route, so a new route is closed by default."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from trslds_service.problems import Problem, explain
from trslds_service.settings import Limits

OPEN_PATHS = frozenset({"/", "/docs", "/openapi.json", "/favicon.ico", "/v1/health", "/v1/ready"})
_WHERE_TOKEN_IS = "it is in the file `token` in the service's home, unless the service was started with another"
_SAFE_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "same-origin"}


class Guard:
    def __init__(self, app: ASGIApp, token: str, limits: Limits) -> None:
        self._app = app
        self._token = token
        self._limits = limits

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started = False

        async def send_safely(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                headers = MutableHeaders(scope=message)
                for name, value in _SAFE_HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            headers = Headers(scope=scope)
            if not _is_open(scope):
                _check_origin(headers)
                self._check_token(headers)
            await self._app(scope, self._bounded(scope, headers, receive), send_safely)
        except Exception as error:
            if started:
                raise
            await explain(error)(scope, receive, send_safely)
        return None

    def _check_token(self, headers: Headers) -> None:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not secrets.compare_digest(given.strip().encode(), self._token.encode()):
            detail = "the API token is wrong" if given else "send the API token as 'Authorization: Bearer TOKEN'"
            raise Problem(401, f"{detail}; {_WHERE_TOKEN_IS}", "Authorization", {"WWW-Authenticate": "Bearer"})

    def _bounded(self, scope: Scope, headers: Headers, receive: Receive) -> Receive:
        """Refuse a large body by its declared length, or as soon as that much of it has come."""
        is_upload = scope["path"] == "/v1/datasets" and headers.get("content-type", "").startswith("multipart/")
        limit, field = ("upload_bytes", "file") if is_upload else ("json_bytes", "body")
        most = getattr(self._limits, limit)
        too_large = Problem(413, f"the request is larger than the limit {limit} of {most:,} bytes", field)
        if int(headers.get("content-length", 0)) > most:
            raise too_large
        received = 0

        async def receive_bounded() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > most:
                raise too_large
            return message

        return receive_bounded


def _is_open(scope: Scope) -> bool:
    return scope["method"] in ("GET", "HEAD") and (scope["path"] in OPEN_PATHS or scope["path"].startswith("/static/"))


def _check_origin(headers: Headers) -> None:
    """Pages cannot forge either header. Sec-Fetch-Site comes first, since a proxy may have rewritten Host."""
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    if site is not None:
        ours = site in ("same-origin", "none")
    else:
        ours = origin is None or origin.partition("://")[2].lower() == headers.get("host", "").lower()
    if not ours:
        raise Problem(403, "a page from another origin may not use this service", "Origin")
