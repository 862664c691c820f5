"""Annotations reach a service's fit with the upload or afterwards, and by the command."""

import numpy as np
import pytest
import xarray as xr

import trslds
from tests.posterior.made import World
from tests.service.command.running import run
from tests.service.servers import npz, problem, recording

ODD = "speed, <b>: (cm/s) = ../%2F"


def test_an_upload_keeps_them_whole(server):
    z = np.arange(300).reshape(6, 50) % 3 - 1
    given = {ODD: z / 2, "y:labels": z, "z": z, "side": ["=l", "r", "", "r", "=l", "r"]}
    trials = trslds.read(recording(), annotations=given)
    assert server.client.upload(trials).annotations == trials.annotation_infos()
    assert server.client.upload(recording(), annotations=given).annotations == trials.annotation_infos()
    reply = server.upload(npz(y=recording(), z=z[:, 1:]), annotations="z")
    assert "'z' has 49 entries for trial 0, which has 50 steps" in problem(reply, 422, "annotations")


def test_they_are_added_to_a_finished_fit(server, job, fit_url, local_fit):
    remote, local = job.best, trslds.Fit(local_fit.store)
    assert remote.annotations.keys() == {"side"}
    given = {ODD: [np.sin(np.arange(length)) for length in local.trials.lengths]}
    try:
        for fit in (remote, local):
            fit.annotate(given)
        xr.testing.assert_identical(remote.relate(ODD, shuffles=19), local.relate(ODD, shuffles=19))
        assert remote.annotations.keys() == {"side", ODD}
        same, short = (
            server.client.upload(y, annotations={ODD: range(6)}).id for y in (recording(), recording()[:, 1:])
        )
        reply = server.http.post(f"{fit_url}/annotations", json={"dataset": same})
        assert reply.json()["annotations"][1]["labels"] == [0, 1, 2, 3, 4, 5]
    finally:
        for fit in (remote, local):
            fit.annotate({ODD: None})
    for body, field, words in (
        ({"dataset": short}, "dataset", "49 steps in trial 0, but the fit has 50"),
        ({"annotations": {"z": [1, 2]}}, "annotations", "2 entries, but the data have 290 steps"),
        ({"annotations": [1]}, "annotations", "by name"),
        ({}, "annotations", "either"),
    ):
        assert words in problem(server.http.post(f"{fit_url}/annotations", json=body), 422, field)
    assert "this fit has 'side'" in problem(server.http.get(f"{fit_url}/relate/z"), 422, "name")
    assert "query_work" in problem(server.http.get(f"{fit_url}/relate/side?shuffles=90000"), 422, "shuffles")


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("labels.csv --annotations side", 0, "'side': a label for each trial ('l', 'r')"),
        ("fine.npz --annotations z --rebin 2", 0, "'z': a label for each step (0, 1, 2, 3)"),
        ("fine.npz --annotations z --rebin 3", 2, "80 steps in trial 0, but the fit has 120"),
        ("fine.npz --annotations z", 2, "'z' has 780 entries, but the data have 390 steps"),
        ("labels.csv", 2, "--annotations"),
    ],
)
def test_the_command_adds_them_from_the_recording_or_from_a_file_of_their_own(
    tmp_path, monkeypatch, flags, code, words
):
    monkeypatch.chdir(tmp_path)
    world = World()
    fit = world.fit(draws=1, location="fit.zarr")
    (tmp_path / "labels.csv").write_text("trial,side\n1,l\n2,r\n3,l\n4,r\n")
    np.savez("fine.npz", y=world.trials.y.repeat(2, 1), z=world.z.repeat(2))
    assert words in run("annotate", "fit.zarr", *flags.split(), code=code).output
    assert len(fit.annotations) == (code == 0)
