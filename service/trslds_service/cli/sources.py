"""The fit that a command's SOURCE stands for."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import trslds
from trslds_service.errors import ServiceError

if TYPE_CHECKING:
    import xarray as xr

    from trslds.fitted import Fit
    from trslds_service.client import RemoteFit


class Source(NamedTuple):
    place: str
    url: str | None
    token: str | None

    def fit(self, recording: str | None = None) -> "Fit | RemoteFit":
        """The fit, or the best fit of a sweep or a job; or one of its recordings."""
        if recording is not None:
            return self.fit().recording(recording)
        if self.url is None:
            from trslds.store import FitStore, join

            best = join(self.place, "best")
            return trslds.open(best if not Path(self.place).is_file() and FitStore.exists(best) else self.place)
        from trslds_service.client import Client

        client = Client(self.url, self.token)
        return client.job(self.place).best if self._job_kind() else client.fit(self.place)

    def job_ranking(self) -> "xr.Dataset | None":
        from trslds_service.client import Client

        if self.url is None or self._job_kind() != "sweep":
            return None
        with Client(self.url, self.token) as client:
            return client.job(self.place).ranking

    def _job_kind(self) -> str | None:
        from trslds_service.client import Client

        with Client(self.url, self.token) as client:
            try:
                return client.job(self.place).info().kind
            except ServiceError as error:
                if error.status != 404:
                    raise
        return None
