"""The Python client."""

from trslds_service.client.client import Client
from trslds_service.client.fit import RemoteFit
from trslds_service.client.job import RemoteJob
from trslds_service.errors import JobError, ServiceError

__all__ = ["Client", "JobError", "RemoteFit", "RemoteJob", "ServiceError"]
