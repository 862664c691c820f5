"""The scheduler on its own Ray, with real actors and real signals."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import trslds
from tests.store.made_up import contents, small_trials
from tests.waiting import until
from tests.workers.watching import alive, assert_undisturbed, committed, descendants, draws_more, finished
from trslds.finishing.tasks import Score
from trslds.running import store_for
from trslds.selection.splitting import splits
from trslds.store import ChainWriter, FitStore
from trslds_workers import Scheduler, read_ranking
from trslds_workers.attempts import Attempts
from trslds_workers.policy import Policy

ENDLESS = 1_000_000
SCORING = {"horizon": 3, "filters": 2, "particles": 8}


@pytest.fixture(scope="module")
def scheduler():
    others = descendants()
    # A commit after every iteration, so that a kill most likely lands in a write.
    with Scheduler(workers=2, policy=Policy(commit_seconds=0, turn_seconds=0, retry_seconds=0.01)) as scheduler:
        yield scheduler
        ours = set(descendants()) - set(others)
    assert ours
    assert not alive(ours)


@pytest.fixture
def with_policy(scheduler, monkeypatch):
    """Changes the policy for one test, which saves starting Ray again."""
    return lambda **changes: monkeypatch.setattr(
        scheduler._pool, "policy", scheduler._pool.policy.model_copy(update=changes)
    )


def actors():
    return descendants("ray::Worker")


def library_fit(location, spec):
    return trslds.fit(small_trials(), **spec.model_dump(), store=location, progress=False).store


def test_a_job_gives_the_draws_of_the_library(scheduler, plan, tmp_path):
    job = plan(chains=3)
    scheduler.submit("same", job)
    status = finished(scheduler, "same")
    [fit] = status.fits
    assert (status.best, status.progress, fit.state) == (fit.id, 1, "succeeded")
    assert [(chain.iteration, chain.draws) for chain in fit.chains] == [(30, 20)] * 3
    assert contents(FitStore.open(fit.location)) == contents(library_fit(tmp_path / "library", job.spec))


def test_ray_listens_on_loopback_alone_with_a_token_and_a_home_of_its_own(scheduler):
    until(lambda: scheduler.ready)
    sockets = [found for process in descendants() for found in process.net_connections()]
    assert {found.laddr.ip.removeprefix("::ffff:") for found in sockets if found.laddr} == {"127.0.0.1"}
    [head] = descendants("gcs_server")
    assert head.environ()["RAY_AUTH_MODE"] == "token"
    assert head.environ()["HOME"] != str(Path.home())


def test_extending_and_resubmitting_go_on_from_the_store(scheduler, plan, tmp_path):
    job = plan(draws=8)
    scheduler.submit("longer", job)
    scheduler.submit("longer", replace(job, draws=12))
    assert FitStore.open(finished(scheduler, "longer").fits[0].location).counts().tolist() == [12, 12]
    scheduler.submit("longer", replace(job, draws=20))
    finished(scheduler, "longer")
    scheduler.forget("longer")
    assert scheduler.status("longer") is None
    scheduler.submit("longer", job)
    stored = FitStore.open(finished(scheduler, "longer").fits[0].location)
    assert contents(stored) == contents(library_fit(tmp_path / "library", plan().spec))


@pytest.mark.filterwarnings("ignore:stopped at the cap")
def test_target_ess_ends_where_the_library_does(scheduler, plan, tmp_path):
    job = plan(draws=6, target_ess=1000, max_draws=20)
    scheduler.submit("target", job)
    stored = FitStore.open(finished(scheduler, "target").fits[0].location)
    assert stored.wanted == 20
    assert contents(stored) == contents(library_fit(tmp_path / "library", job.spec))


def test_a_sweep_ranks_as_the_library_does_on_actors_that_it_reuses(scheduler, plan):
    job = plan(leaves=[1, 2], folds=2, **SCORING)
    before = set(actors())
    scheduler.submit("sweep", job)
    status = finished(scheduler, "sweep")
    assert len(set(actors()) | before) <= 2
    assert [(fit.leaves, fit.fold) for fit in status.fits[:-1]] == [(1, 0), (1, 1), (2, 0), (2, 1)]
    options = job.spec.model_dump() | job.sweep.model_dump()
    result = trslds.sweep(small_trials(), progress=False, **options)
    xr.testing.assert_identical(status.ranking, result.ranking)
    xr.testing.assert_identical(read_ranking(job.location), result.ranking)
    assert status.best == status.fits[-1].id
    np.testing.assert_array_equal(FitStore.open(status.fits[-1].location).read("A"), result.best.store.read("A"))

    scheduler.submit("sweep", replace(job, draws=25))
    assert [fit.chains[0].draws for fit in finished(scheduler, "sweep").fits] == [20, 20, 20, 20, 25]


def test_a_sweep_settles_auto_as_the_library_does(scheduler, plan):
    job = plan(leaves=[2], lam="auto", chains=1, **SCORING)
    scheduler.submit("auto", job)
    status = finished(scheduler, "auto")
    result = trslds.sweep(small_trials(), progress=False, **job.spec.model_dump() | job.sweep.model_dump())
    xr.testing.assert_identical(read_ranking(job.location), result.ranking)
    assert [fit.lam for fit in status.fits] == [result.best.spec.lam] * 2 != [job.spec.lam] * 2


def test_every_task_of_a_costlier_fit_is_more_urgent_and_scores_most_of_all(scheduler, plan, monkeypatch):
    urgencies, result = {}, Attempts.result

    def noting(attempts, urgency):
        task, location = attempts._order
        kind = "score" if isinstance(task, Score) else Path(location).stem
        urgencies.setdefault(kind, set()).add(urgency)
        return result(attempts, urgency)

    monkeypatch.setattr(Attempts, "result", noting)
    scheduler.submit("urgent", plan(leaves=[1, 2], **SCORING))
    finished(scheduler, "urgent")
    [cheaper], [costlier], [score] = (urgencies[kind] for kind in ("m0f0", "m1f0", "score"))
    assert cheaper < costlier < score


def break_chain(location, trials, spec):
    """Leave a checkpoint that the sampler cannot take up."""
    ChainWriter(store_for(location, trials, spec), 1).commit(1, {}, spec.build_tree())


def test_a_chain_that_fails_ends_its_job_with_the_cause(scheduler, plan):
    job = plan(draws=ENDLESS)
    break_chain(f"{job.location}/fit.zarr", small_trials(), job.spec)
    retries = scheduler.load().retries
    scheduler.submit("broken", job)
    assert "KeyError" in finished(scheduler, "broken", "failed").error
    assert until(lambda: scheduler.load().running == 0)
    assert scheduler.load().retries == retries


def test_a_failed_combination_leaves_the_others(scheduler, plan):
    job = plan(leaves=[1, 2], **SCORING)
    break_chain(f"{job.location}/m0f0.zarr", splits(small_trials(), job.sweep, 0)[0].train, job.spec)
    scheduler.submit("partly", job)
    status = finished(scheduler, "partly")
    assert [(fit.leaves, fit.state) for fit in status.fits] == [(1, "failed"), (2, "succeeded"), (2, "succeeded")]
    assert "KeyError" in status.ranking.error.sel(model=0).item()


def test_a_small_job_gets_its_turn_beside_an_endless_one_and_cancelling_keeps_the_draws(scheduler, plan):
    scheduler.submit("endless", plan("endless", chains=3, draws=ENDLESS))
    until(lambda: scheduler.load().running == 2 and scheduler.status("endless").seconds_left)
    scheduler.submit("small", plan("small"))
    finished(scheduler, "small")
    draws_more(scheduler, "endless")
    before = committed(scheduler, "endless")
    scheduler.cancel("endless")
    [fit] = finished(scheduler, "endless", "cancelled").fits
    assert FitStore.open(fit.location).counts().tolist() == [chain.draws for chain in fit.chains]
    assert sum(chain.draws for chain in fit.chains) >= before
    assert_undisturbed(fit.location)


def test_a_job_that_no_node_could_hold_is_refused(scheduler, plan):
    # A view of one number, so the data themselves take no memory.
    steps = psutil.virtual_memory().total // 8000
    huge = replace(small_trials(), values=np.broadcast_to(0.5, (steps, 1)), lengths=np.array([steps]))
    with pytest.raises(trslds.InputError, match="largest node offers"):
        scheduler.check(plan(latent_dim=32, emission="gaussian", drift=0), huge)
    scheduler.check(plan(), small_trials())


def test_a_full_disk_fails_the_job_which_resumes_once_there_is_room(scheduler, plan, disk):
    job = plan(root=disk.path, draws=ENDLESS)
    scheduler.submit("full", job)
    draws_more(scheduler, "full")
    until(lambda: disk.fill() and scheduler.status("full").ended)
    status = finished(scheduler, "full", "failed")
    assert "No space left on device" in status.error
    kept = FitStore.open(status.fits[0].location).counts().sum()
    assert kept > 0
    disk.free()
    scheduler.submit("full", job)
    until(lambda: committed(scheduler, "full") > kept)
    scheduler.cancel("full")
    assert_undisturbed(finished(scheduler, "full", "cancelled").fits[0].location)


def test_a_store_that_goes_away_fails_the_job_which_resumes_once_it_is_back(scheduler, plan, tmp_path):
    job = plan(draws=ENDLESS)
    scheduler.submit("away", job)
    draws_more(scheduler, "away")
    kept = committed(scheduler, "away")
    Path(job.location).rename(tmp_path / "elsewhere")
    assert "needs access to the store" in finished(scheduler, "away", "failed").error
    (tmp_path / "elsewhere").rename(job.location)
    scheduler.submit("away", job)
    draws_more(scheduler, "away")
    scheduler.cancel("away")
    [fit] = finished(scheduler, "away", "cancelled").fits
    assert sum(chain.draws for chain in fit.chains) > kept
    assert_undisturbed(fit.location)


def stop_in_a_write(process, location):
    """Leave the only running actor stopped while it has objects staged."""

    def caught():
        process.resume()
        until(lambda: any(Path(location).glob("chains/0/staged/*")), pause=0)
        process.suspend()
        until(lambda: process.status() == psutil.STATUS_STOPPED)
        return any(Path(location).glob("chains/0/staged/*"))

    until(caught)


def busy_actor(location):
    def writing(process):
        return any(file.path.startswith(location) for file in process.open_files())

    return until(lambda: next(filter(writing, actors()), None), pause=0)


def test_a_worker_presumed_dead_is_replaced(scheduler, plan, with_policy):
    with_policy(silence_seconds=2, retries=100)
    scheduler.submit("silent", plan(chains=1, draws=ENDLESS))
    draws_more(scheduler, "silent")
    location = scheduler.status("silent").fits[0].location
    stop_in_a_write(silent := busy_actor(location), location)
    stalled_at = FitStore.open(location).counts()[0]
    until(lambda: committed(scheduler, "silent") > stalled_at)
    for process in alive([silent]):
        process.resume()
    until(lambda: not alive([silent]))
    scheduler.cancel("silent")
    finished(scheduler, "silent", "cancelled")
    assert_undisturbed(location)


def test_actors_that_died_while_idle_cost_a_job_no_retries(scheduler, plan, with_policy):
    scheduler.submit("before", plan("before"))
    finished(scheduler, "before")
    with_policy(retries=0)
    for process in (idle := actors()):
        process.kill()
    until(lambda: not alive(idle))
    time.sleep(0.5)
    scheduler.submit("after", plan("after", chains=1))
    finished(scheduler, "after")


def test_retries_are_bounded(scheduler, plan, with_policy):
    with_policy(retries=1, commit_seconds=1e9)
    scheduler.submit("doomed", plan(chains=1, draws=ENDLESS))

    def kill_once_running():
        status = scheduler.status("doomed")
        if status.fits and status.fits[0].chains[0].state == "running":
            for process in actors():
                process.kill()
        return status.ended

    until(kill_once_running, pause=0.2)
    assert "was lost" in (error := finished(scheduler, "doomed", "failed").error)
    assert "try 2 of 2" in error


def test_a_job_outlives_kills_of_its_actor_the_node_and_the_head_in_mid_write(scheduler, plan):
    scheduler.submit("hunted", plan(chains=1, draws=ENDLESS))
    draws_more(scheduler, "hunted")
    location = scheduler.status("hunted").fits[0].location
    for victim in ("ray::Worker", "raylet", "gcs_server"):
        stop_in_a_write(writer := busy_actor(location), location)
        restarts = scheduler.load().restarts
        (writer if victim == "ray::Worker" else descendants(victim)[0]).kill()
        # The system sends a stopped orphan SIGHUP and SIGCONT. Where the first is ignored, as under nohup, the writer
        # wakes and rightly commits until it is ended. Only draws after that show that another has taken over.
        until(lambda writer=writer: not alive([writer]))
        before = FitStore.open(location).counts()[0]
        until(lambda before=before: committed(scheduler, "hunted") > before)
        assert scheduler.load().restarts == restarts + (victim != "ray::Worker")
    scheduler.cancel("hunted")
    finished(scheduler, "hunted", "cancelled")
    assert_undisturbed(location)


SERVICE = """
import sys, time
from trslds.spec import Spec
from trslds_workers import Plan, Scheduler
scheduler = Scheduler(workers=1)
scheduler.submit("job", Plan(sys.argv[1], sys.argv[2], Spec.model_validate_json(sys.argv[3])))
time.sleep(600)
"""


@pytest.mark.slow
def test_no_process_or_folder_outlives_a_killed_service(plan):
    job = plan(chains=1, draws=ENDLESS)
    location = f"{job.location}/fit.zarr"
    command = [sys.executable, "-c", SERVICE, job.dataset, job.location, job.spec.model_dump_json()]
    with subprocess.Popen(command) as service:
        try:
            until(lambda: FitStore.exists(location) and FitStore.open(location).counts()[0])
            family = descendants(of=service.pid)
            folder = Path(descendants("gcs_server", of=service.pid)[0].environ()["HOME"])
        finally:
            os.kill(service.pid, signal.SIGKILL)
    until(lambda: not alive(family))
    assert not folder.exists()
    assert_undisturbed(location)


@pytest.mark.slow
def test_a_ray_of_our_own_offers_no_more_than_the_slurm_job_has(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1500")
    with Scheduler() as scheduler:
        [node] = until(lambda: scheduler._pool.runtime.nodes)
    assert node.cpus == 1
    assert 500 << 20 < node.memory < 1500 << 20
