"""A full disk loses nothing, and is named as the cause."""

import numpy as np
import pytest

import trslds
from tests.service.command.running import FLAGS, run
from tests.service.servers import OPTIONS, Server, drawn, npz, problem, recording
from tests.waiting import until

pytestmark = pytest.mark.slow


def assert_undisturbed(fit, y, count):
    expected = trslds.fit(y, progress=False, **OPTIONS | {"draws": count})
    np.testing.assert_array_equal(*(each.draws("A", stop=count, aligned=False).A for each in (fit, expected)))


def test_a_service_whose_home_is_full_answers_restarts_and_goes_on(disk, tmp_path, trials):
    with Server(disk.path / "home", log_folder=tmp_path) as server:
        dataset = server.client.upload(trials)
        job = server.client.submit(dataset, **OPTIONS | {"draws": 100_000})
        kept = drawn(job)
        until(lambda: disk.fill() and job.info().ended)
        disk.fill()
        assert "No space left on device" in job.info().error
        assert job.best.draws("A").draw_count.min() >= kept
        assert "disk is full" in problem(server.upload(npz(y=recording())), 507)

    disk.fill()
    with Server(disk.path / "home", log_folder=tmp_path) as server:
        job = server.client.job(job.id)
        until(lambda: disk.fill() and job.info().ended)
        assert "No space left on device" in job.info().error
        assert [each.id for each in server.client.datasets()] == [dataset.id]
        further = int(job.best.draws("A").draw_count.max()) + 5
        disk.free()
        job.resume()
        drawn(job, further)
        job.cancel()
        assert_undisturbed(job.best, trials, further)


def test_a_local_fit_ends_with_the_cause_and_the_same_command_goes_on(disk, tmp_path):
    (tmp_path / "y.npz").write_bytes(npz(y=recording()))
    command = ["fit", tmp_path / "y.npz", *FLAGS, "--store", store := disk.path / "run.zarr", "--quiet"]
    run(*command)
    disk.fill()
    assert "No space left on device" in run(*command, "--draws", 25, code=1).stderr
    assert trslds.open(store).draws("A").draw_count.values.tolist() == [20, 20]
    disk.free()
    run(*command, "--draws", 25)
    assert_undisturbed(trslds.open(store), recording(), 25)
