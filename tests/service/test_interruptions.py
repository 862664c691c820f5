"""A service with a token of its own making, through clients that hang up, a SIGKILL and a SIGTERM."""

import json
import socket
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

import trslds
from tests.posterior.made import draw_names
from tests.service.command.running import run
from tests.service.servers import OPTIONS, PATIENCE, Server, drawn, problem
from tests.waiting import until
from trslds_service import Client, ServiceError
from trslds_service.discovery import token_at

LONG = OPTIONS | {"draws": 400}
ENDLESS = OPTIONS | {"draws": 100_000}
LANES = 4

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """It takes on queries of many hours. The last test kills it."""
    with Server(tmp_path_factory.mktemp("interrupted") / "home", "--max-query-work", 10**15) as server:
        yield server


@pytest.fixture(scope="module")
def done(first, trials):
    job = first.finished(first.client.upload(trials))
    job.best.score(trials, filters=2)  # compiling cannot be interrupted
    return job


@pytest.fixture(scope="module")
def long_dataset(first, trials):
    """So long that even one filter would outlast the tests' patience."""
    return first.client.upload(np.tile(trials.y[0], (8000, 1)))


@pytest.mark.parametrize(
    ("query", "body"),
    [
        ("forecast", {"steps": 100_000, "paths": 20_000}),
        ("infer", {"draws": 1000, "sweeps": 10_000}),
        ("score", {"filters": 256, "particles": 16384}),
    ],
)
def test_abandoned_queries_stop_and_free_their_lanes(first, done, long_dataset, query, body):
    fit = done.best
    content = json.dumps(body | ({} if query == "forecast" else {"dataset": long_dataset.id}))
    head = f"POST /v1/fits/{fit.id}/{query} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json"
    head += f"\r\nAuthorization: Bearer {first.token}"
    service = psutil.Process(first.process.pid)
    with ExitStack() as connections:
        idle = service.cpu_times().user
        for _ in range(LANES + 1):
            connection = connections.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(first.url).port)))
            connection.sendall(f"{head}\r\nContent-Length: {len(content)}\r\n\r\n{content}".encode())
        until(lambda: service.cpu_times().user > idle + 1)

    def statuses():
        return [line["status"] for line in first.log() if line.get("route", "").endswith(query)][-LANES - 1 :]

    until(lambda: statuses() == [499] * (LANES + 1))
    assert fit.simulate(2).sizes["time"] == 2
    assert not [line for line in first.log() if line["level"] == "error"]


def stored(home, job):
    return trslds.open(home / "jobs" / job.id / "fit.zarr").store.counts()


def assert_same_draws(fit, expected, count):
    for name in draw_names(expected):
        np.testing.assert_array_equal(*(each.draws(name, stop=count, aligned=False)[name] for each in (fit, expected)))


def test_by_default_only_the_owner_can_read_the_service_or_its_home(first, done):
    problem(first.http.get("/v1/jobs", headers={"Authorization": ""}), 401, "Authorization")
    assert first.page == f"{first.url}/?token={(first.home / 'token').read_text().strip()}"
    assert first.token not in str(first.log())
    private = [first.home, *first.home.iterdir(), *Path(first.state, "trslds").iterdir()]
    assert {path.stat().st_mode & 0o077 for path in private} == {0}


def test_the_client_and_the_command_find_the_token(first, done, monkeypatch):
    monkeypatch.delenv("TRSLDS_TOKEN", raising=False)
    with Client(first.url) as stranger, pytest.raises(ServiceError, match="the file `token` in the service's home"):
        list(stranger.jobs())
    assert done.id in run("jobs", "--url", first.page).stdout
    assert first.token not in repr(Client(first.page))
    monkeypatch.setenv("XDG_STATE_HOME", first.state)
    for url in (first.url, first.url.replace("127.0.0.1", "localhost")):
        assert done.id in run("jobs", "--url", url).stdout


def test_a_job_outlives_its_service_but_no_process_does(first, done, tmp_path, trials, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", first.state)
    home, done, dataset = first.home, done.info(), done.info().dataset
    with first:
        assert len(first.processes()) > 4
        job = first.client.submit(dataset, idempotency_key="long", **LONG)
        drawn(job)
        unwanted = first.client.submit(dataset, **ENDLESS)
        unwanted.cancel()
        first.process.kill()
        until(lambda: not first.processes())
    assert 0 < stored(home, job).min() < LONG["draws"]

    # Whoever listens at that port next must not be sent the token.
    assert token_at("127.0.0.1", httpx.URL(first.url).port) is None

    with Server(home) as second:
        assert token_at("127.0.0.1", httpx.URL(second.url).port) == second.token == first.token
        assert second.client.submit(dataset, idempotency_key="long", **LONG).id == job.id
        assert second.client.fit(done.best).tree().sizes["leaf"] == 2
        assert second.client.job(done.id).info().fits == done.fits
        assert second.client.job(unwanted.id).info().state == "cancelled"
        expected = trslds.fit(trials, progress=False, **LONG)
        fit = second.client.job(job.id).wait(PATIENCE, progress=False)
        assert_same_draws(fit, expected, LONG["draws"])
        np.testing.assert_array_equal(fit.states().x, expected.states().x)

        job = second.client.submit(dataset, **ENDLESS)
        drawn(job)
        with second.http.stream("GET", f"/v1/jobs/{job.id}/events") as events:
            second.process.terminate()
            events.read()  # it ends, and is not cut off
        assert second.process.wait(PATIENCE) == 0
        until(lambda: not second.processes())
    assert not [line for line in second.log() if line["level"] == "error"]
    further = int(stored(home, job).max()) + 5

    with Server(home.rename(tmp_path / "moved")) as third:
        job = third.client.job(job.id)
        drawn(job, further)
        job.cancel()
        assert_same_draws(job.best, trslds.fit(trials, progress=False, **OPTIONS | {"draws": further}), further)
