"""Running the service on a socket."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import urlencode

import uvicorn

from trslds.errors import InputError
from trslds_service.app import create_app
from trslds_service.discovery import LOOPBACK_OF, announced
from trslds_service.service import Service
from trslds_service.settings import Settings

_SECONDS_FOR_REQUESTS = 5
# Above the few seconds for which clients reuse an idle connection, so that none finds it closed under a request.
_KEEP_ALIVE_SECONDS = 75

log = logging.getLogger(__name__)


class Access(NamedTuple):
    url: str
    token: str
    page: str  # for a browser, with the token


@contextmanager
def serving(settings: Settings) -> Iterator[Access]:
    """Serve in a thread. Leaving the block stops gracefully."""
    # The socket comes first, so that a port in use is reported before Ray starts.
    with _listen(settings.host, settings.port) as listener, closing(Service(settings)) as service:
        config = uvicorn.Config(
            create_app(service),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SECONDS_FOR_REQUESTS,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="trslds-http", daemon=True)
        host, port = listener.getsockname()[:2]
        url, named = _url(host, port), socket.gethostname() if host in LOOPBACK_OF else host
        with announced({named, host, LOOPBACK_OF.get(host, host)}, port, service.token):
            thread.start()
            log.info("serving at %s", url, extra={"url": url, "home": service.home.folder})
            try:
                yield Access(url, service.token, f"{_url(named, port)}/?{urlencode({'token': service.token})}")
            finally:
                log.info("stopping")
                service.stopping.set()
                server.should_exit = True
                thread.join(2 * _SECONDS_FOR_REQUESTS)
    log.info("stopped")


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}", "port") from error
    # Connections inherit it. Without it, each small reply waits 40 ms for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
