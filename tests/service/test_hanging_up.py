import json
import socket
from contextlib import ExitStack

import httpx
import numpy as np
import psutil
import pytest

from tests.service.servers import Server, until

LANES = 4

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def lenient(tmp_path_factory, trials):
    """A service that takes on queries of many hours, with new data and a fit."""
    with Server(tmp_path_factory.mktemp("lenient") / "home", "--max-query-work", 10**15) as server:
        fit = server.finished(server.client.upload(trials), chains=1).best
        fit.score(trials, filters=2)  # compiling cannot be interrupted
        # So long that even one filter would outlast the tests' patience.
        yield server, server.client.upload(np.tile(trials.y[0], (8000, 1))).id, fit


@pytest.mark.parametrize(
    ("query", "body"),
    [
        ("forecast", {"steps": 100_000, "paths": 20_000}),
        ("infer", {"draws": 1000, "sweeps": 10_000}),
        ("score", {"filters": 256, "particles": 16384}),
    ],
)
def test_abandoned_queries_stop_and_free_their_lanes(lenient, query, body):
    server, dataset, fit = lenient
    content = json.dumps(body | ({} if query == "forecast" else {"dataset": dataset}))
    head = f"POST /v1/fits/{fit.id}/{query} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json"
    service = psutil.Process(server.process.pid)
    with ExitStack() as connections:
        idle = service.cpu_times().user
        for _ in range(LANES + 1):
            connection = connections.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(server.url).port)))
            connection.sendall(f"{head}\r\nContent-Length: {len(content)}\r\n\r\n{content}".encode())
        until(lambda: service.cpu_times().user > idle + 1)

    def statuses():
        return [line["status"] for line in server.log() if line.get("route", "").endswith(query)][-LANES - 1 :]

    until(lambda: statuses() == [499] * (LANES + 1))
    assert fit.simulate(2).sizes["time"] == 2
    assert not [line for line in server.log() if line["level"] == "error"]
