"""The parts of a running service, opened in order and closed in reverse."""

import threading
from contextlib import ExitStack

from trslds_service.fits import Fits
from trslds_service.jobs import Jobs
from trslds_service.keeping.datasets import Datasets
from trslds_service.keeping.home import Home
from trslds_service.metrics import Metrics
from trslds_service.settings import Settings


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.stopping = threading.Event()
        with ExitStack() as opened:
            self.home = Home(settings.home, settings.store)
            opened.callback(self.home.close)
            self.token = settings.token or self.home.token()
            self.datasets = Datasets(self.home, settings.limits)
            self.jobs = Jobs(self.home, self.datasets, settings)
            opened.callback(self.jobs.close)
            self.fits = Fits(self.jobs)
            self.jobs.go_on()
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Chains commit what they have drawn, and their jobs go on at the next start."""
        self.stopping.set()
        self._opened.close()
