"""How a service is set up, and the most that it takes on."""

import ipaddress
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PositiveInt, model_validator

from trslds.errors import InputError
from trslds.options import Options

MIB = 1 << 20
GIB = 1 << 30


class Limits(Options):
    """Past any of these, a request gets a problem document before the work starts."""

    upload_bytes: PositiveInt = 4 * GIB
    """The size of an upload."""
    unpacked_bytes: PositiveInt = 4 * GIB
    """The size of a recording once unpacked."""
    reading_bytes: PositiveInt = 16 * GIB
    """The memory that reading one upload may take."""
    reading_seconds: PositiveInt = 900
    """The time that reading one upload may take."""
    json_bytes: PositiveInt = 16 * MIB
    """The size of a JSON request, inline arrays included."""
    sweep_fits: PositiveInt = 1000
    """The fits in one sweep: its combinations times its folds."""
    job_chains: PositiveInt = 20_000
    """The chains in one job, over all its fits."""
    queued_jobs: PositiveInt = 1000
    """The jobs that are queued or running."""
    reply_values: PositiveInt = 100_000_000
    """The numbers in a reply."""
    text_reply_values: PositiveInt = 20_000_000
    """The numbers in a JSON or CSV reply."""
    query_work: PositiveInt = 50_000_000_000
    """The work of one query, in units of about one channel's value at one step of one path."""


class Settings(Options):
    home: Path = Path("trslds-home")
    """The folder for the job database, and for data sets and fits unless `store` is given."""
    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    """The port to listen on; 0 takes a free one."""
    token: Annotated[str | None, Field(repr=False)] = None
    """The API token that requests must bear. Unless given, the service makes one and keeps it in its home."""
    store: str | None = None
    """A shared folder or s3:// address for data sets and fits."""
    ray_address: str | None = None
    """A Ray cluster to join. Without one, the service runs its own on this machine."""
    workers: PositiveInt | None = None
    """The chains that run at once on the service's own Ray. One a core, unless given."""
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _safe(self) -> Self:
        check_token(self.token)
        if self.store is not None and "://" in self.store and not self.store.startswith("s3://"):
            raise InputError(f"store must be a folder or start with s3://, not {self.store!r}", "store")
        if self.workers is not None and self.ray_address is not None:
            raise InputError("workers sizes the service's own Ray, so it cannot go with ray_address", "workers")
        return self


def check_token(token: str | None) -> None:
    if token is not None and not (token and all("!" <= letter <= "~" for letter in token)):
        raise InputError("token must be printable ASCII without spaces, and not empty", "token")


def is_loopback(host: str) -> bool:
    """Whether `host` names this machine whatever DNS says."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
