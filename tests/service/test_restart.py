"""Jobs through a SIGKILL and a SIGTERM of a service that has no token."""

from typing import get_args

import numpy as np
import pytest

import trslds
from tests.service.servers import OPTIONS, PATIENCE, Server, drawn, problem, until
from trslds.posterior.queries.arguments import DrawName

LONG = OPTIONS | {"draws": 400}
ENDLESS = OPTIONS | {"draws": 100_000}


def stored(home, job):
    return trslds.open(home / "jobs" / job.id / "fit.zarr").store.counts()


def assert_same_draws(fit, expected, count):
    for name in set(get_args(DrawName)) & set(expected.store.layout.variables):
        np.testing.assert_array_equal(*(each.draws(name, stop=count, aligned=False)[name] for each in (fit, expected)))


@pytest.mark.slow
def test_a_job_outlives_its_service_but_no_process_does(tmp_path, trials):
    home = tmp_path / "home"
    with Server(home) as first:
        # With no token, a name that DNS points at loopback is refused.
        for host in ("rebound.example", "127.0.0.1.example", "localhost.example:80", "["):
            problem(first.http.get("/v1/jobs", headers={"Host": host, "Origin": f"http://{host}"}), 403, "Host")
        for host in ("localhost:1", "[::1]:1"):
            assert first.http.get("/v1/jobs", headers={"Host": host}).status_code == 200

        dataset = first.client.upload(trials)
        done = first.finished(dataset).info()
        assert len(first.processes()) > 4
        job = first.client.submit(dataset, idempotency_key="long", **LONG)
        drawn(job)
        unwanted = first.client.submit(dataset, **ENDLESS)
        unwanted.cancel()
        first.process.kill()
        until(lambda: not first.processes())
    assert 0 < stored(home, job).min() < LONG["draws"]

    with Server(home) as second:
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
