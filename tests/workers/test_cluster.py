"""A head and worker nodes that share nothing with the scheduler but an S3 server."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import trslds
from tests.store.made_up import small_trials
from tests.store.s3_server import BUCKET, free_port, s3_server, s3_settings
from tests.waiting import until
from tests.workers.cluster import Cluster
from tests.workers.watching import committed, finished
from trslds.store import FitStore
from trslds_workers import Scheduler
from trslds_workers.fits.preparing import check_plan
from trslds_workers.policy import Policy

ROOT = f"s3://{BUCKET}/lab"


@pytest.fixture(scope="module")
def cluster():
    cluster = Cluster()
    with s3_server(), pytest.MonkeyPatch.context() as patch:
        for name, value in cluster.settings.items():
            patch.setenv(name, value)
        try:
            cluster.start_head()
            yield cluster
        finally:
            cluster.close()


@pytest.fixture(scope="module")
def scheduler(cluster):
    with Scheduler(address=cluster.address, policy=Policy(retry_seconds=0.01)) as scheduler:
        yield scheduler


def test_demand_reaches_the_autoscaler_and_a_worker_of_another_version_is_caught(cluster, scheduler, plan, tmp_path):
    job = plan("old", ROOT, chains=2)
    scheduler.submit("old", job)

    def demand_is_shown():
        command = [sys.executable, "-m", "ray.scripts.scripts", "status", f"--address={cluster.address}"]
        report = subprocess.run(command, capture_output=True, text=True).stdout
        return next((line for line in report.splitlines() if "2+ pending" in line), None)

    until(lambda: scheduler.ready and scheduler.load().waiting == 2)  # the chains
    demand = until(demand_is_shown, pause=1)
    assert "'CPU': 1" in demand
    assert f"'memory': {check_plan(job, small_trials())}" in demand
    assert scheduler.status("old").state == "queued"

    (tmp_path / "sitecustomize.py").write_text("import trslds.version\ntrslds.version.__version__ = '0.0.1'")
    node = cluster.add_node(
        {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))}
    )
    try:
        error = finished(scheduler, "old", "failed").error
    finally:
        cluster.kill(node)
    assert f"has trslds 0.0.1, but the service has {trslds.__version__}" in error


def test_a_worker_that_cannot_reach_the_store_is_caught(cluster, scheduler, plan, monkeypatch):
    monkeypatch.setattr(scheduler._pool, "policy", Policy(retries=0))
    node = cluster.add_node(s3_settings(free_port()))
    scheduler.submit("cut", plan("cut", ROOT, chains=1))
    try:
        error = finished(scheduler, "cut", "failed").error
    finally:
        cluster.kill(node)
    assert f"cannot read the store at {ROOT}/cut/fit.zarr" in error
    assert "every node needs access to the store" in error


def test_a_sweep_outlives_a_node_and_takes_up_a_new_one(cluster, scheduler, plan):
    first, second = cluster.add_node(), cluster.add_node()
    job = plan("sweep", ROOT, chains=1, leaves=[1, 2], horizon=3, filters=2, particles=8)
    scheduler.submit("sweep", job)
    until(lambda: scheduler.load().running == 2)
    retries = scheduler.load().retries
    cluster.kill(first)
    until(lambda: scheduler.load().retries > retries)
    cluster.add_node()
    cluster.kill(second)
    status = finished(scheduler, "sweep")

    result = trslds.sweep(small_trials(), progress=False, **job.spec.model_dump() | job.sweep.model_dump())
    xr.testing.assert_identical(status.ranking, result.ranking)
    np.testing.assert_array_equal(FitStore.open(status.fits[-1].location).read("A"), result.best.store.read("A"))


def test_a_job_outlives_the_head(cluster, scheduler, plan, monkeypatch):
    monkeypatch.setattr(scheduler._pool, "policy", Policy(commit_seconds=0))
    cluster.add_node()
    scheduler.submit("beheaded", plan("beheaded", ROOT, chains=1, warmup=0, draws=1_000_000))
    until(lambda: committed(scheduler, "beheaded"))
    cluster.kill_all()
    until(lambda: not scheduler.ready)
    before = FitStore.open(location := scheduler.status("beheaded").fits[0].location).counts()[0]
    cluster.start_head()
    cluster.add_node()
    until(lambda: committed(scheduler, "beheaded") > before)
    scheduler.cancel("beheaded")
    finished(scheduler, "beheaded", "cancelled")
    assert FitStore.open(location).counts()[0] > before


def test_a_head_that_stays_away_fails_the_job(cluster, scheduler, plan, monkeypatch):
    monkeypatch.setattr(scheduler._pool, "policy", Policy(retries=0, outage_seconds=0))
    cluster.kill_all()
    until(lambda: not scheduler.ready)
    scheduler.submit("headless", plan())
    assert f"no head answers at {cluster.address}" in finished(scheduler, "headless", "failed").error
