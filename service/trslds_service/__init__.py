"""The REST service, its Python client and the `trslds` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trslds_service.client import Client, JobError, RemoteFit, RemoteJob, ServiceError

__all__ = ["Client", "JobError", "RemoteFit", "RemoteJob", "ServiceError"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command starts at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("trslds_service.client"), name)
