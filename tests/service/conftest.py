import pytest

import trslds
from tests.service.servers import NAMES, OPTIONS, Server, npz, recording

LIMITS = {
    "upload-bytes": 8 << 20,
    "unpacked-bytes": 64 << 20,
    "reading-bytes": 1 << 30,
    "json-bytes": 4 << 20,
    "sweep-fits": 12,
    "job-chains": 64,
    "queued-jobs": 3,
    "reply-values": 400_000,
    "text-reply-values": 100_000,
    "query-work": 100_000_000,
}


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """One service for all, with a token and low limits."""
    flags = [part for name, value in LIMITS.items() for part in (f"--max-{name}", value)]
    with Server(tmp_path_factory.mktemp("service") / "home", *flags, token="sesame") as server:
        yield server


@pytest.fixture(scope="package")
def trials():
    return trslds.read(recording(), channel_names=NAMES, bin_width=0.02)


@pytest.fixture(scope="package")
def dataset(server):
    return server.upload(npz(y=recording()), channel_names=NAMES, bin_width=0.02).json()["id"]


@pytest.fixture(scope="package")
def job(server, dataset):
    return server.finished(dataset)


@pytest.fixture(scope="package")
def fit_url(job):
    return f"/v1/fits/{job.best.id}"


@pytest.fixture(scope="package")
def local_fit(trials):
    return trslds.fit(trials, progress=False, **OPTIONS)


@pytest.fixture(scope="package")
def sweep(server, dataset):
    return server.finished(dataset, leaves=[1, 2], chains=1, horizon=5, filters=2)


@pytest.fixture
def endless(server, dataset):
    """Starts jobs that would run for minutes, and deletes them afterwards."""
    started = []

    def start(**options):
        started.append(server.client.submit(dataset, **OPTIONS | {"draws": 100_000} | options))
        return started[-1]

    yield start
    for job in started:
        assert server.http.delete(f"/v1/jobs/{job.id}").status_code in (204, 404)
