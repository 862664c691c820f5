"""A service starts in a home that the release left with a fit and a sweep under way."""

import numpy as np
import pytest

import trslds
from tests.release import calls, surface
from tests.service.servers import PATIENCE, Server


@pytest.fixture(scope="module")
def first_run(written):
    """The combination of the sweep that the release had begun with."""
    return 0 if written.name.startswith("31dfda8") else 2


@pytest.fixture(scope="module")
def swept_model(written, facts):
    """The first release had no stickiness. The later one left it to each fit's search."""
    model = facts["gaussian"] | {"chains": 1, "warmup": 300}
    return {name: value for name, value in model.items() if name != "sticky" or written.name.startswith("31dfda8")}


@pytest.fixture(scope="module")
def before(written, facts, first_run):
    """The draws that each job had stored."""
    names = {"finished": "fit.zarr", "fit": "fit.zarr", "sweep": f"m{first_run}f0.zarr"}
    jobs = written / "home" / "jobs"
    return {job: calls.some_draws(trslds.open(jobs / facts["home"][job] / name)) for job, name in names.items()}


@pytest.fixture(scope="module")
def upgraded(written, before):
    with Server(written / "home") as server:
        yield server
    assert not [line for line in server.log() if line["level"] == "error"]


@pytest.fixture(scope="module")
def jobs(upgraded, facts):
    return {name: upgraded.client.job(facts["home"][name]) for name in ("finished", "ranked", "fit", "sweep")}


def test_every_route_parameter_and_field_is_there(upgraded, released):
    assert surface.broken(released["rest"], surface.routes(upgraded.http.get("/openapi.json").json())) == []


def test_the_log_says_what_happened(upgraded, written, facts):
    log = upgraded.log()
    # The first release left no note of its version.
    unversioned = written.name.startswith("31dfda8")
    assert sum("last used by an earlier trslds" in line["message"] for line in log) == unversioned
    taken_up = {line["job"] for line in log if line["message"] == "job taken up again"}
    assert taken_up == {facts["home"]["fit"], facts["home"]["sweep"]}


def test_the_finished_job_answers_and_can_be_extended(jobs, before, released, facts):
    job = jobs["finished"]
    assert job.info().state == "succeeded"
    assert surface.broken(released["gaussian"], surface.variables(calls.answers(job.best))) == []
    job.extend(12)
    calls.assert_draws_kept(job.wait(PATIENCE, progress=False), before["finished"], 12)
    calls.assert_same_model(job.best.info().options, facts["gaussian"])


def test_the_fit_goes_on_under_its_own_model(upgraded, jobs, before, facts):
    assert np.isnan(before["fit"]["A"]).any() or len(before["fit"]["A"]) < calls.FIT_JOB["chains"]
    fit = jobs["fit"].wait(PATIENCE, progress=False)
    calls.assert_draws_kept(fit, before["fit"], 8)
    calls.assert_same_model(fit.info().options, facts["gaussian"] | calls.FIT_JOB)
    assert (
        upgraded.client.submit(facts["home"]["dataset"], idempotency_key="kept", **calls.FIT_JOB).id == jobs["fit"].id
    )


def test_the_sweep_goes_on_under_its_own_model(upgraded, jobs, before, released, swept_model, first_run):
    job = jobs["sweep"]
    job.wait(PATIENCE, progress=False)
    assert surface.broken(released["sweep"], surface.variables({"ranking": job.ranking})) == []
    assert np.isfinite(job.ranking.log_likelihood).all()
    fits = job.info().fits
    assert [fit.fold for fit in fits] == [0, 0, 0, None]
    calls.assert_draws_kept(upgraded.client.fit(fits[first_run].id), before["sweep"], 8)
    for fit in fits:
        begun_with = swept_model | {"leaves": fit.leaves}
        calls.assert_same_model(upgraded.client.fit(fit.id).info().options, begun_with)


def test_the_sweep_that_was_cancelled_after_its_ranking_resumes(jobs, swept_model):
    job = jobs["ranked"]
    assert (job.info().state, job.ranking.leaves.values.tolist()) == ("cancelled", [2])
    job.resume()
    best = job.wait(PATIENCE, progress=False)
    assert best.draws("A").draw_count.values.tolist() == [8]
    calls.assert_same_model(best.info().options, swept_model)


def test_the_data_set_is_whole_and_takes_a_new_job(upgraded, written, facts):
    [dataset] = upgraded.client.datasets()
    assert (dataset.id, dataset.channel_names, dataset.inputs) == (facts["home"]["dataset"], ["a", "<b>", "ç"], 1)
    fitted, expected = upgraded.finished(dataset).best.trials, calls.recording(written, "gaussian")
    np.testing.assert_array_equal(fitted.y, expected.y)
    np.testing.assert_array_equal(fitted.inputs, expected.inputs)
