"""The folder and the environment that Ray runs in."""

import os
import secrets
import site
import tempfile
from pathlib import Path

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Ray's sockets lie some 65 characters deep in its folder, and a socket's path may have about 100.
_LONGEST_PARENT = 16


def private_folder() -> Path:
    parent = tempfile.gettempdir()
    return Path(tempfile.mkdtemp(prefix="trslds-", dir=parent if len(parent) <= _LONGEST_PARENT else "/tmp"))


def joining_environment() -> dict[str, str]:
    """For a driver that joins a cluster. The token is the cluster's, from wherever Ray looks for one."""
    settings = {"RAY_AUTH_MODE": "token", "RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
    return dict(os.environ) | dict.fromkeys(_ONE_THREAD, "1") | settings


def embedded_environment(folder: Path) -> dict[str, str]:
    """For a Ray of our own: loopback only, with a token that nobody else has."""
    # Without this file in its HOME, a head asks cloud metadata addresses who hosts it.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    environment = joining_environment() | {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USAGE_STATS_REPORT_URL": "",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }
    for name in ("RAY_ADDRESS", "RAY_AUTH_TOKEN_PATH"):
        environment.pop(name, None)
    return environment
