"""Measures jobs in the background, since listing a large or distant store is too slow for a request."""

import logging
import sqlite3
import threading
import time
from contextlib import suppress

from trslds import store
from trslds_service.keeping.home import Home
from trslds_service.keeping.job_table import JobTable

_LEAST_PAUSE = 2.0
_PAUSE_TO_WORK = 20

log = logging.getLogger(__name__)


class DiskMeter:
    def __init__(self, home: Home, table: JobTable) -> None:
        self._home = home
        self._table = table
        self._woken = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name="trslds-disk-meter", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def _run(self) -> None:
        while not self._closed:
            self._woken.clear()
            began = time.monotonic()
            try:
                self._measure()
            except sqlite3.Error as error:
                log.warning("disk use was not recorded: %s", error)
            self._woken.wait(max(_LEAST_PAUSE, _PAUSE_TO_WORK * (time.monotonic() - began)))

    def _measure(self) -> None:
        statuses, sizes = self._table.unmeasured(), {}
        for job_id in statuses:
            # The job reports a store that is out of reach; its size is tried again next time.
            with suppress(OSError):
                sizes[job_id] = store.size(self._home.location("jobs", job_id))
        if sizes and not self._closed:
            self._table.set_sizes(sizes, statuses)

    def close(self) -> None:
        self._closed = True
        self._woken.set()
        self._thread.join(_LEAST_PAUSE)
