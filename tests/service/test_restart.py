"""One job through a SIGKILL and a SIGTERM of a service that has no token."""

import numpy as np

import trslds
from tests.service.servers import OPTIONS, PATIENCE, Server, drawn, problem, until
from trslds.store import VARIABLES

LONG = OPTIONS | {"draws": 600}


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
        job = first.client.submit(dataset, idempotency_key="long", **LONG)
        drawn(job)
        store = trslds.open(job.best.info().location).store
        unwanted = first.client.submit(dataset, **OPTIONS | {"draws": 100_000})
        unwanted.cancel()
        assert len(first.processes()) > 4
        first.process.kill()
        until(lambda: not first.processes())
    killed_at = store.counts().min()
    assert 0 < killed_at < LONG["draws"]

    with Server(home) as second:
        assert second.client.submit(dataset, idempotency_key="long", **LONG).id == job.id
        assert second.client.fit(done.best).tree().sizes["leaf"] == 2
        assert second.client.job(done.id).info().fits == done.fits
        assert second.client.job(unwanted.id).info().state == "cancelled"
        drawn(second.client.job(job.id), killed_at + 1)
        with second.http.stream("GET", f"/v1/jobs/{job.id}/events") as events:
            second.process.terminate()
            events.read()  # it ends, and is not cut off
        assert second.process.wait(PATIENCE) == 0
        until(lambda: not second.processes())
    assert not [line for line in second.log() if line["level"] == "error"]
    assert killed_at < store.counts().min() < LONG["draws"]

    with Server(home.rename(tmp_path / "moved")) as third:
        expected = trslds.fit(trials, progress=False, **LONG)
        fit = third.client.job(job.id).wait(PATIENCE, progress=False)
        for name in VARIABLES:
            assert fit.draws(name, aligned=False).identical(expected.draws(name, aligned=False))
        np.testing.assert_array_equal(fit.states().x, expected.states().x)
