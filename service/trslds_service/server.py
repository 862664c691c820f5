"""Running the service on a socket."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn

from trslds.errors import InputError
from trslds_service.app import create_app
from trslds_service.service import Service
from trslds_service.settings import Settings

_SECONDS_FOR_REQUESTS = 5
# Above the few seconds for which clients reuse an idle connection, so that none finds it closed under a request.
_KEEP_ALIVE_SECONDS = 75

log = logging.getLogger(__name__)


@contextmanager
def serving(settings: Settings) -> Iterator[str]:
    """Serve in a thread, and give the URL. Leaving the block stops gracefully."""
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
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        thread.start()
        log.info("serving at %s", url, extra={"url": url, "home": service.home.folder})
        try:
            yield url
        finally:
            log.info("stopping")
            service.stopping.set()
            server.should_exit = True
            thread.join(2 * _SECONDS_FOR_REQUESTS)
    log.info("stopped")


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"cannot listen on {host} port {port}: {error.strerror}", "port") from error
    # Connections inherit it. Without it, each small reply waits 40 ms for a delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
