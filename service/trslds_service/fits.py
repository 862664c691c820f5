"""Opened fits, kept so that what a query worked out (matched leaves, modes, its answer) serves the next."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cachetools import LRUCache

from trslds.fitted import Fit
from trslds.posterior.recordings.members import Members
from trslds.store import DataSet, FitStore
from trslds_service.documents import FitDetail, RecordingInfo
from trslds_service.jobs import Jobs
from trslds_service.problems import Problem

_MOST_OPEN = 32


class Fits:
    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._open = LRUCache[str, Fit](_MOST_OPEN)
        self._lock = threading.Lock()

    def get(self, fit_id: str) -> Fit:
        """The fit, finished or not; a 404 problem if there is none."""
        _, _, location = self._jobs.fit(fit_id)
        with self._lock:
            fit = self._open.get(fit_id)
        if fit is None:
            fit = Fit(FitStore.open(location))
        else:
            fit.store.refresh()  # it may have been extended
        with self._lock:
            return self._open.setdefault(fit_id, fit)

    def detail(self, fit_id: str) -> FitDetail:
        job_id, info, location = self._jobs.fit(fit_id)
        fit = self.get(fit_id)
        annotations = list(fit.store.data.annotations.index().values())
        return FitDetail(
            job=job_id,
            options=fit.spec.model_dump(),
            location=location,
            annotations=annotations,
            recordings=_recordings(fit.store.data),
            **dict(info),
        )

    @contextmanager
    def reading(self, job_or_fit_id: str) -> Iterator[None]:
        """What was read of a job that was deleted meanwhile may be cut short, so that ends in a 404, failed or not."""
        job_id = job_or_fit_id.partition("-")[0]
        existed = self._jobs.table.get(job_id) is not None
        try:
            yield
        finally:
            if existed and self._jobs.table.get(job_id) is None:
                self.forget(job_id)
                field = "job" if job_id == job_or_fit_id else "fit"
                raise Problem(404, f"job {job_id} was deleted during this request", field)

    def forget(self, job_id: str) -> None:
        with self._lock:
            for fit_id in [fit_id for fit_id in self._open if fit_id.startswith(f"{job_id}-")]:
                del self._open[fit_id]


def _recordings(data: DataSet) -> list[RecordingInfo]:
    if data.recordings is None:
        return []
    names, of_trial, _ = Members.of(data)
    return [RecordingInfo(name=str(name), trials=int((of_trial == at).sum())) for at, name in enumerate(names)]
