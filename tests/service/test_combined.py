"""Several data sets in one job, and several files in one command."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import trslds
from tests.service.command.running import as_flags, run
from tests.service.servers import problem, recording
from trslds_service.wire import from_npz

SHORT = {"latent_dim": 2, "leaves": 2, "chains": 1, "warmup": 4, "draws": 4}
pytestmark = pytest.mark.filterwarnings("ignore:The data do not pin")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("mon.npz", y=recording()[:3])
    np.savez("tue.npz", y=recording()[3:, :, :2])
    return ["mon.npz", "tue.npz"]


def test_unlike_data_sets_are_refused_and_leave_nothing_behind(server, files):
    ids = [server.client.upload(file).id for file in files]
    before = len([*server.client.datasets()])

    def refusal(field, **body):
        return problem(server.http.post("/v1/jobs", json={"dataset": ids} | body), 422, field)

    assert "recording 'mon' has no channel names" in refusal("combine")
    twin = server.client.upload(files[0]).id
    assert "recording 'mon (1)' has no" in refusal("combine", dataset=[ids[0], twin])
    server.client.delete_dataset(twin)
    assert "applies to a list" in refusal("combine", dataset=ids[0], combine="separate")
    assert "cannot fit combined" in refusal("emission", combine="separate", emission="gaussian_full")
    assert len([*server.client.datasets()]) == before


def test_the_command_names_the_file_at_fault_even_if_a_report_is_there(files):
    Path("report.html").write_text("an earlier one")
    assert "recording 'mon' has no channel names" in run("fit", *files, "--report", "report.html", code=2).stderr
    assert Path("report.html").read_text() == "an earlier one"


def test_the_command_and_the_service_give_one_fit(server, files):
    flags = as_flags(SHORT)
    run("fit", *files, "--combine", "separate", "--quiet", *flags)
    local, datasets = trslds.open("mon-and-1-more-fit.zarr"), [server.client.upload(file) for file in files]
    job, again = (server.client.submit(datasets, combine="separate", idempotency_key="days", **SHORT) for _ in range(2))
    assert job.id == again.id
    remote = job.wait(progress=False)
    assert remote.by_recording().recording.values.tolist() == ["mon", "tue"]
    xr.testing.assert_identical(remote.recording("tue").bouts(), local.recording("tue").bouts())
    for ask in (lambda fit: fit.by_recording(), lambda fit: fit.alignment(), lambda fit: fit.states()):
        xr.testing.assert_identical(ask(remote), ask(local))
    own, route = local.recording("tue"), f"/v1/fits/{remote.id}"
    for verb, query, sent, wanted in (
        ("GET", "loadings", {"params": {"recording": "1", "format": "npz"}}, own.loadings()),
        ("POST", "forecast?format=npz", {"json": {"recording": "tue", "steps": 2}}, own.forecast(2)),
    ):
        xr.testing.assert_allclose(from_npz(server.http.request(verb, f"{route}/{query}", **sent).content), wanted)
    assert "by-recording" in server.http.get(f"{route}/plots").json()
    assert server.http.get(f"{route}/plots/by-recording", params={"dpi": 30}).status_code == 200
    for path in ("states", "plots", "plots/bouts", "report"):
        assert "has 'mon', 'tue'" in problem(server.http.get(f"{route}/{path}?recording=wed"), 422, "recording")
    new = recording()[:2, :, :1]
    xr.testing.assert_allclose(remote.transfer(new, draws=1), local.transfer(new, draws=1))
    address = ["--url", server.url, "--token", server.token]
    run("submit", *files, "--combine", "separate", "--wait", "-q", *flags, *address)
    run("export", "bouts", remote.id, "tue.out.npz", "--recording", "tue", *address)
    xr.testing.assert_identical(from_npz(Path("tue.out.npz").read_bytes()), own.bouts())
