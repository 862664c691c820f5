"""How a user's clients find the tokens of that user's running services.

A service leaves its token in a private file that is named after its address, and holds a lock on that file. A file with
no lock is ignored, since after a crash anyone might be listening at that address.
"""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

from trslds_service.privacy import FOLDER_MODE, new_private_file
from trslds_service.settings import is_loopback

# A service that listens on every address is also reached on loopback.
LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}

log = logging.getLogger(__name__)


def _path(host: str, port: int) -> Path:
    """Machines may share a user's folder, and each has a loopback of its own."""
    name = f"{socket.gethostname()}-{host}" if is_loopback(host) else host.lower()
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "trslds" / f"{quote(name, safe='')}-{port}.token"


@contextmanager
def announced(hosts: set[str], port: int, token: str) -> Iterator[None]:
    import fcntl

    with ExitStack() as opened:
        try:
            for path in {_path(host, port) for host in hosts}:
                path.parent.mkdir(FOLDER_MODE, parents=True, exist_ok=True)
                file = opened.enter_context(new_private_file(path))
                opened.callback(path.unlink, missing_ok=True)
                fcntl.flock(file, fcntl.LOCK_EX)
                os.write(file.fileno(), token.encode())
        except (OSError, RuntimeError) as error:  # the latter if the user has no home folder
            log.warning("clients will not find the token by themselves: %s", error)
        yield


def token_at(host: str, port: int) -> str | None:
    """The token of this user's service at that address, if one runs there."""
    if sys.platform == "win32":
        return None
    import fcntl

    with suppress(OSError, RuntimeError), _path(host, port).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read() or None
    return None
