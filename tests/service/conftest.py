import pytest

import trslds
from tests.service.servers import NAMES, OPTIONS, npz, recording

SIDE = ["=l", "r"] * 3


@pytest.fixture(scope="session")
def trials():
    return trslds.read(recording(), channel_names=NAMES, sample_rate=50, annotations={"side": SIDE})


@pytest.fixture(scope="session")
def dataset(server):
    file = npz(y=recording(), side=SIDE)
    return server.upload(file, channel_names=NAMES, sample_rate=50, annotations="side").json()["id"]


@pytest.fixture(scope="session")
def job(server, dataset):
    return server.finished(dataset)


@pytest.fixture(scope="session")
def fit_url(job):
    return f"/v1/fits/{job.best.id}"


@pytest.fixture(scope="session")
def local_fit(trials):
    return trslds.fit(trials, progress=False, **OPTIONS)


@pytest.fixture(scope="session")
def stored_fit(local_fit, tmp_path_factory):
    local_fit.store.pack(path := tmp_path_factory.mktemp("packed") / "fit.zip")
    return trslds.open(path)


@pytest.fixture(scope="session")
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
