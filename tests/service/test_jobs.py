import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest
import xarray as xr

import trslds
from tests.posterior.made import draw_names
from tests.service.servers import OPTIONS, PATIENCE, drawn, problem
from tests.waiting import until
from trslds.store import size
from trslds_service import JobError


def stored_draws(fit, name="A", stop=None):
    return fit.draws(name, stop=stop, aligned=False)[name].values


def test_the_service_and_the_library_draw_the_same(job, local_fit):
    for name in draw_names(local_fit):
        np.testing.assert_array_equal(stored_draws(job.best, name), stored_draws(local_fit, name))


def test_a_finished_job_says_what_it_made(server, job):
    info = server.http.get(f"/v1/jobs/{job.id}").json()
    assert (info["state"], info["progress"], info["error"], info["kind"]) == ("succeeded", 1, None, "fit")
    [fit] = info["fits"]
    assert (fit["id"], fit["leaves"], fit["lam"]) == (info["best"], 2, 0.5)
    assert [(chain["iteration"], chain["draws"]) for chain in fit["chains"]] == [(40, 20)] * 2
    assert job.best.spec.emission == "gaussian"
    until(lambda: job.info().disk_bytes == size(server.home / "jobs" / job.id))
    assert job.id in [each.id for each in server.client.jobs("succeeded")]
    assert job.id not in [each.id for each in server.client.jobs("running")]
    for dataset, listed in ((info["dataset"], True), ("another", False)):
        assert (job.id in server.http.get("/v1/jobs", params={"dataset": dataset}).text) == listed
    problem(server.http.post(f"/v1/jobs/{job.id}/cancel"), 409)
    problem(server.http.get(f"/v1/jobs/{job.id}/ranking"), 404)
    problem(server.http.get(f"/v1/jobs/{job.id}/surrogates"), 404)


def test_a_sweep_ranks_as_the_library_does(sweep, trials):
    local = trslds.sweep(trials, progress=False, **OPTIONS | {"leaves": [1, 2], "chains": 1}, horizon=5, filters=2)
    xr.testing.assert_identical(sweep.ranking, local.ranking)
    np.testing.assert_array_equal(stored_draws(sweep.best), stored_draws(local.best))
    assert [fit.fold for fit in sweep.info().fits] == [0, 0, None]


def test_a_comparison_with_surrogates_is_the_librarys_and_ends_with_the_fit(server, dataset, trials, local_fit):
    options = {"horizon": 1, "filters": 2, "folds": 2}
    job = server.finished(dataset, surrogates=True, **options)
    local = trslds.against_surrogates(trials, progress=False, **OPTIONS | options)
    xr.testing.assert_identical(job.surrogates, local)
    np.testing.assert_array_equal(stored_draws(job.best), stored_draws(local_fit))
    info = job.info()
    assert info.kind == "surrogates"
    assert [(fit.surrogate, fit.leaves) for fit in info.fits if fit.fold == 0] == [
        (kind, leaves) for kind in (None, "shuffled", "linear") for leaves in (2, 1)
    ]
    assert server.http.get(f"/v1/jobs/{job.id}/surrogates?format=csv").text.count("\n") == 4
    problem(server.http.get(f"/v1/jobs/{job.id}/ranking"), 404)
    job.extend(chains=3)
    assert stored_draws(job.wait(PATIENCE, progress=False)).shape[0] == 3


@pytest.mark.parametrize(
    ("options", "status", "field"),
    [
        ({"dataset": "nothing"}, 404, "dataset"),
        ({"dataset": None}, 422, "dataset"),
        ({"leaves": 0}, 422, "leaves"),
        ({"leaves": True}, 422, "leaves"),
        ({"leaves": []}, 422, "leaves"),
        ({"lam": [0.5, 2]}, 422, "lam.1"),
        ({"lam": float("nan")}, 422, "lam"),
        ({"leafs": 2}, 422, "leafs"),
        ({"priors": {"state_noise": -1}}, 422, "priors.state_noise"),
        ({"tree": [-1, 0]}, 422, "tree"),
        ({"emission": "bernoulli"}, 422, "y"),
        ({"folds": 3}, 422, "folds"),
        ({"leaves": [1], "folds": 7, "chains": 2, "split": "trials"}, 422, "split"),
        ({"condition": "side"}, 422, "condition"),
        ({"surrogates": "no"}, 422, "surrogates"),
        ({"surrogates": True, "lam": [0.1, 0.5]}, 422, "lam"),
        ({"surrogates": True, "chains": 1, "condition": "absent"}, 422, "condition"),
        ({"surrogates": True, "chains": 1, "folds": 3}, 422, "folds"),
        ({"inputs": "u.npy"}, 422, "inputs"),
    ],
    ids=str,
)
def test_a_bad_job_is_refused_at_once(server, dataset, options, status, field):
    before = [job.id for job in server.client.jobs()]
    body, headers = json.dumps({"dataset": dataset} | options), {"Content-Type": "application/json"}
    problem(server.http.post("/v1/jobs", content=body, headers=headers), status, field)
    assert [job.id for job in server.client.jobs()] == before


def test_one_key_makes_one_job(server, dataset, endless):
    with ThreadPoolExecutor(4) as pool:
        ids = set(pool.map(lambda _: endless(idempotency_key="once").id, range(4)))
    assert len(ids) == 1
    other = server.http.post("/v1/jobs", json={"dataset": dataset} | OPTIONS, headers={"Idempotency-Key": "once"})
    assert ids.pop() in problem(other, 422, "Idempotency-Key")


def test_a_job_answers_while_it_runs_and_loses_nothing_to_a_cancel(server, dataset, trials, endless):
    job = endless()
    early = drawn(job)
    assert until(lambda: job.info().seconds_left) > 0
    assert np.isfinite(job.best.states().x[0]).all()
    assert job.id in problem(server.http.delete(f"/v1/datasets/{dataset}"), 409, "dataset")
    job.cancel()
    with pytest.raises(JobError, match="cancelled"):
        job.wait(PATIENCE, progress=False)
    kept = int(job.best.diagnostics().draw_count.max())
    assert kept >= early
    assert job.cancel().state == "cancelled"

    job.resume()
    drawn(job, kept + 5)
    job.cancel()
    undisturbed = trslds.fit(trials, progress=False, **OPTIONS | {"draws": kept + 5})
    np.testing.assert_array_equal(stored_draws(job.best, stop=kept + 5), stored_draws(undisturbed))


def test_a_fit_without_draws_says_so_and_a_running_job_can_be_deleted(server, endless):
    job = endless(warmup=100_000)
    until(lambda: job.info().progress > 0)
    fit = job.best
    with pytest.raises(trslds.posterior.NoDrawsError):
        fit.states()
    assert not fit.diagnostics().converged
    job.delete()
    assert not (server.home / "jobs" / job.id).exists()
    problem(server.http.get(f"/v1/jobs/{job.id}"), 404, "job")
    problem(server.http.get(f"/v1/fits/{fit.id}/states"), 404, "fit")


@pytest.mark.parametrize("route", ["relate/side", "download"])
def test_a_job_that_is_deleted_during_a_request_gives_no_fault_and_no_part_of_an_answer(server, dataset, route):
    job = server.finished(dataset, chains=1, warmup=1, draws=1)
    # A pipe in place of a file holds the request in the middle of its reading.
    index = Path(job.best.info().location, "annotations.json")
    content = index.read_bytes()
    index.unlink()
    os.mkfifo(index)
    with ThreadPoolExecutor(1) as pool:
        reply = pool.submit(server.http.get, f"/v1/fits/{job.best.id}/{route}")
        with index.open("wb") as pipe:
            job.delete()
            pipe.write(content)
        if route == "download":
            with pytest.raises(httpx.RemoteProtocolError):
                reply.result()
        else:
            assert "was deleted" in problem(reply.result(), 404, "fit")


def test_an_extension_ends_as_a_longer_run_would_and_streams_its_progress(server, trials, local_fit):
    dataset = server.client.upload(trials)
    job = server.finished(dataset, draws=5, chains=1)
    problem(server.http.post(f"/v1/jobs/{job.id}/extend", json={}), 422, "draws")
    assert "job_chains" in problem(server.http.post(f"/v1/jobs/{job.id}/extend", json={"chains": 65}), 422, "chains")
    assert job.extend(chains=2).options["chains"] == 2
    assert stored_draws(job.wait(PATIENCE, progress=False)).shape[:2] == (2, 5)
    problem(server.http.post(f"/v1/jobs/{job.id}/extend", json={"chains": 1}), 422, "chains")
    problem(server.http.post(f"/v1/jobs/{job.id}/extend", json={"draws": 4}), 422, "draws")
    assert not job.extend(20).ended
    with server.http.stream("GET", f"/v1/jobs/{job.id}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        events = [json.loads(line.removeprefix("data: ")) for line in stream.iter_lines() if line]
    assert (events[-1]["state"], events[-1]["options"]["draws"]) == ("succeeded", 20)
    assert job.extend(20).state == "succeeded"

    server.client.delete_dataset(dataset)
    xr.testing.assert_identical(job.best.draws("A"), local_fit.draws("A"))
    assert "deleted" in problem(server.http.post(f"/v1/jobs/{job.id}/extend", json={"draws": 30}), 409, "dataset")


def test_a_job_adds_chains_towards_its_target_as_the_library_does(server, dataset, trials):
    options = {"leaves": 6, "warmup": 4, "draws": 2, "target_repeatability": 0.999, "max_chains": 3}
    options |= {"sticky": False, "channel_lags": 0, "priors": {"hyperplane_scale": 0.1}}
    job = server.finished(dataset, **options)
    with pytest.warns(UserWarning, match="cap of 3 chains"):
        xr.testing.assert_identical(
            job.best.draws("A"), trslds.fit(trials, progress=False, **OPTIONS | options).draws("A")
        )
    assert [chain.state for chain in job.best.info().chains] == ["succeeded"] * 3


def test_a_job_whose_store_fails_ends_with_the_cause_and_can_be_resumed(server, dataset, local_fit):
    job = server.finished(dataset, draws=5)
    folder, aside = server.home / "jobs" / job.id, server.home / "aside"
    shutil.move(folder, aside)
    folder.write_text("a file where the folder was")
    job.extend(20)
    with pytest.raises(JobError, match=r"failed: .*store"):
        job.wait(PATIENCE, progress=False)
    folder.unlink()
    shutil.move(aside, folder)
    job.resume()
    np.testing.assert_array_equal(stored_draws(job.wait(PATIENCE, progress=False)), stored_draws(local_fit))
