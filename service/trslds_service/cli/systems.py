"""Where the service can run. The library, the client and the other commands need neither Unix nor Ray."""

import sys
from importlib.util import find_spec

from trslds.errors import InputError

_INSTEAD = "`trslds fit` and `trslds sweep` work here, and so does `trslds submit --url` with a service elsewhere"


def check_service_can_run() -> None:
    if sys.platform == "win32":
        raise InputError(f"the service does not run on Windows itself: run it under WSL or in Docker. {_INSTEAD}")
    if find_spec("ray") is None:
        raise InputError(
            "the service needs Ray, which is not installed. No recent Ray is made for Intel Macs: there, run the "
            f"service in Docker. {_INSTEAD}"
        )
