"""HTTP to one service, with problem documents turned into errors."""

import json
import os
from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import quote

import httpx
from pydantic import BaseModel

from trslds.errors import InputError
from trslds_service.discovery import token_at
from trslds_service.errors import ServiceError
from trslds_service.settings import check_token, is_loopback

if TYPE_CHECKING:
    import xarray as xr

USUAL_URL = "http://127.0.0.1:8000"
_BAD_INPUT = (400, 413, 422)


class _OwnService(httpx.Auth):
    """Looks the token up for each request, since the service may stop and leave its port to someone else."""

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        signed = self._sign(request)
        response = yield request
        # A service that is starting takes connections before it has a token to give.
        if response.status_code == httpx.codes.UNAUTHORIZED and not signed and self._sign(request):
            yield request

    def _sign(self, request: httpx.Request) -> bool:
        # The name localhost also stands for ::1, where someone else may listen on the same port.
        url = request.url.copy_with(host="127.0.0.1") if request.url.host == "localhost" else request.url
        if token := token_at(url.host, url.port or (443 if url.scheme == "https" else 80)):
            request.url, request.headers["Authorization"] = url, f"Bearer {token}"
        return bool(token)


class Connection:
    def __init__(self, url: str | None, token: str | None, timeout: float | None) -> None:
        given = url or os.environ.get("TRSLDS_URL") or USUAL_URL
        try:
            address = httpx.URL(given)
        except httpx.InvalidURL:
            address = httpx.URL()
        self.url = given.partition("#")[0].partition("?")[0].rstrip("/")
        if address.scheme not in ("http", "https") or not address.host:
            raise InputError(f"url must look like {USUAL_URL}, not {self.url!r}", "url")
        token = address.params.get("token") or token or os.environ.get("TRSLDS_TOKEN") or None
        check_token(token)
        self._http = httpx.Client(
            base_url=f"{self.url}/v1/",
            headers={"Authorization": f"Bearer {token}"} if token else {},
            auth=None if token else _OwnService(),
            timeout=httpx.Timeout(timeout, connect=10),
            # A proxy cannot reach this machine's loopback.
            trust_env=not is_loopback(address.host),
        )

    def send(
        self,
        method: str,
        *path: str,
        query: Mapping[str, Any] | None = None,
        body: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        params = {name: _in_url(value) for name, value in (query or {}).items() if value is not None}
        content = None if body is None else json.dumps(body, default=plain)
        headers = {"Content-Type": "application/json"} | dict(headers or {})
        with self._reaching():
            return _checked(self._http.request(method, _joined(path), params=params, content=content, headers=headers))

    def ask(
        self, *path: str, query: Mapping[str, Any] | None = None, body: Mapping[str, Any] | None = None
    ) -> "xr.Dataset":
        """A query's result, exactly as the library gave it to the service."""
        from trslds_service.wire import from_npz

        method = "GET" if body is None else "POST"
        return from_npz(self.send(method, *path, query={**(query or {}), "format": "npz"}, body=body).content)

    def upload(self, files: Mapping[str, tuple[str, IO[bytes]]], fields: Mapping[str, Any]) -> httpx.Response:
        with self._reaching():
            return _checked(self._http.post("datasets", files=files, data=fields))

    def download(self, *path: str, into: IO[bytes]) -> None:
        with self._reaching(), self._http.stream("GET", _joined(path)) as response:
            into.writelines(_checked(response).iter_bytes())

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except httpx.TransportError as error:
            cause = str(error) or type(error).__name__
            raise ServiceError(
                f"cannot reach the service at {self.url} ({cause}); is `trslds serve` running?"
            ) from None

    def close(self) -> None:
        self._http.close()


def _joined(path: tuple[str, ...]) -> str:
    """Each part stays one part, whatever it holds."""
    if "" in path:
        raise InputError("an id cannot be empty")
    return "/".join(quote(part, safe="").replace(".", "%2E") for part in path)


def plain(value: Any) -> Any:
    """For `json.dumps`: arrays, ranges and option records."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "__array__"):
        return value.__array__().tolist()
    raise InputError(f"a {type(value).__name__} cannot be sent to the service")


def _in_url(value: Any) -> str:
    value = json.loads(json.dumps(value, default=plain))
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    response.read()
    if response.headers.get("content-type") != "application/problem+json":
        raise ServiceError(
            f"{response.url} answered {response.status_code}, but not as trslds does", response.status_code
        )
    problem = response.json()
    if response.status_code in _BAD_INPUT:
        raise InputError(problem["detail"], problem["field"])
    raise ServiceError(problem["detail"], response.status_code)
