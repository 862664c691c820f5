import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import trslds
from tests.service.command.running import FLAGS, as_flags, run
from tests.service.servers import COMMAND, NAMES, PATIENCE, npz, recording
from tests.waiting import until
from trslds.posterior.queries.methods import QUERIES
from trslds.readers import ReadOptions
from trslds.selection.options import SweepOptions
from trslds.spec import Priors, Spec
from trslds_service.cli import COMMANDS
from trslds_service.cli.demo import forecast_r2
from trslds_service.wire import from_npz

READING = ["--sample-rate", 50, *(part for name in NAMES for part in ("--channel-names", name))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.npz").write_bytes(npz(y=recording()))


@pytest.fixture
def service(server, monkeypatch):
    monkeypatch.setenv("TRSLDS_URL", server.url)
    monkeypatch.setenv("TRSLDS_TOKEN", server.token)
    return server


def test_help_imports_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    assert all(name in result.stdout for name in COMMANDS)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "pydantic", "httpx", "fastapi", "ray"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(name):
    assert "Usage:" in run(name, "--help").stdout


@pytest.mark.parametrize(("name", "more"), [("fit", ()), ("sweep", [SweepOptions]), ("submit", [SweepOptions])])
def test_every_option_is_a_flag(name, more):
    fields = [field for record in (Spec, ReadOptions, *more) for field in record.model_fields if field != "priors"]
    words = run(name, "--help").stdout.split()
    for field in fields + [f"prior_{field}" for field in Priors.model_fields]:
        assert f"--{field.replace('_', '-')}" in words


def test_inspect():
    assert "40 to 50 steps" in run("inspect", "y.npz").stdout
    assert json.loads(run("inspect", "y.npz", "--channels", "0,2", "--rebin", 2, "--json").stdout)["steps"] == 145


def test_fit_and_export(local_fit):
    result = json.loads(run("fit", "y.npz", *FLAGS, *READING, "--json").stdout)
    assert result["draws"] == [20, 20]
    xr.testing.assert_identical(trslds.open(result["store"]).states(), local_fit.states())
    assert "verdict" in run("fit", "y.npz", *FLAGS, *READING, "-q").stdout
    assert "see --store" in run("fit", "y.npz", *FLAGS, *READING, "--lam", 0.3, code=2).stderr

    run("export", "states", "y-fit.zarr", "states.csv", "--trials", "1,3")
    np.testing.assert_array_equal(pd.read_csv("states.csv").z[:40], local_fit.states().z[1, :40])
    run("export", "forecast", "y-fit.zarr", "forecast.mat", "--steps", 4)
    np.testing.assert_array_equal(loadmat("forecast.mat")["y"], local_fit.forecast(4).y)


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_every_query_is_exported(query, stored_fit):
    arguments = {
        "draws": {"name": "A"},
        "score": {"filters": 2},
        "infer": {"draws": 1},
        "transfer": {"draws": 1, "sweeps": 2},
        "relate": {"name": "side"},
        "decode": {"name": "side"},
    }.get(query.name, {})
    flags = as_flags(arguments)
    if query.takes_data:
        np.savez("new.npz", y=recording()[:2], other=np.ones((9, 3)))
        arguments["new"], flags = recording()[:2], [*flags, "--new", "new.npz", "--variable", "y"]
    run("export", query.slug, stored_fit.store.location, "out.npz", *flags)
    xr.testing.assert_identical(from_npz(Path("out.npz").read_bytes()), getattr(stored_fit, query.name)(**arguments))
    for _ in range(2):  # the second replaces the first
        run("export", query.slug, stored_fit.store.location, "out.csv", *flags, code=0 if query.table else 2)


def test_sweep():
    flags = [*FLAGS, "--leaves", "1,2", "--horizon", 3, "--filters", 2, "--prior-state-noise", 0.01, "--json"]
    result = json.loads(run("sweep", "y.npz", *flags).stdout)
    assert sorted(result["ranking"]["leaves"]) == [1, 2]
    assert trslds.open(result["best"]["store"]).spec.priors.state_noise == 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("inspect missing.npz", "missing.npz"),
        ("fit y.npz --leaves 0", "see --leaves"),
        ("fit y.npz --leaves 1,2", "not a valid integer"),
        ("fit y.npz --prior-state-noise -1", "see --prior-state-noise"),
        ("fit y.npz --emission bernoulli", "trial 0, step 0"),
        ("sweep y.npz --lam 0.1,x", "not a valid float"),
        ("export states nothing out.csv", "nothing"),
        ("export states nothing out.txt", ".csv"),
        ("export infer nothing out.csv", "--new"),
        ("export draws nothing out.npz", "--name"),
        ("export forecast nothing out.csv --steps 0", "see --steps"),
        ("jobs --url localhost", "url must look like"),
        ("nothing", "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_says_why(arguments, words):
    assert words in run(*arguments.split(), code=2).stderr


def test_errors_come_as_json_too():
    assert json.loads(run("fit", "y.npz", "--lam", 3, "--json", code=2).stdout)["field"] == "lam"


def test_a_port_that_is_taken_or_silent():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        assert "cannot reach" in run("jobs", "--url", f"http://127.0.0.1:{port}", code=3).stderr
        result = subprocess.run(
            [*COMMAND, "serve", "--port", str(port)], capture_output=True, text=True, timeout=PATIENCE
        )
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "cannot listen" in result.stderr


def test_submit_watch_and_list(service, local_fit):
    job = run("submit", "y.npz", *FLAGS, *READING).stdout.strip()
    assert "100%" in run("watch", job).stderr
    best = json.loads(run("watch", job, "--json").stdout)["best"]
    run("export", "states", best, "states.npz", "--url", service.url)
    np.testing.assert_array_equal(np.load("states.npz")["x"], local_fit.states().x)
    run("export", "infer", best, "new.npz", "--url", service.url, "--new", "y.npz", "--draws", 1)
    np.testing.assert_array_equal(np.load("new.npz")["x"], local_fit.infer(recording(), draws=1).x)
    assert job in run("jobs", "--state", "succeeded").stdout
    assert [each["id"] for each in json.loads(run("jobs", "--limit", 1, "--json").stdout)] == [job]
    assert "no job" in run("watch", "nothing", code=2).stderr
    assert "token is wrong" in run("jobs", "--token", "wrong", code=3).stderr


def test_a_watched_sweep_shows_its_ranking(service, sweep):
    assert "Recommended" in run("watch", sweep.id).stdout


def test_cancel(service, endless):
    job = endless()
    until(lambda: job.info().state == "running")
    assert run("cancel", job.id).stdout == f"{job.id} cancelled\n"
    assert json.loads(run("watch", job.id, "--json", code=4).stdout)["state"] == "cancelled"


@pytest.mark.slow
def test_the_demo_scores_the_posterior_that_it_names():
    flags = ["--latent-dim", "2", "--leaves", "2", "--chains", "1", "--warmup", "10", "--draws", "10", "--json"]
    result = subprocess.run([*COMMAND, "demo", *flags], capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    told = json.loads(result.stdout)
    fit, y = trslds.open(told["posterior"]), trslds.systems.simulate("lorenz").y
    np.testing.assert_array_equal(fit.trials.y, y[:, :-30])
    np.testing.assert_allclose(told["r2"], forecast_r2(y, fit.forecast(30).y.values))
    assert told["r2"][0] > 0.8


def test_r2_is_one_for_the_truth_and_zero_for_each_trials_mean():
    y = np.random.default_rng(0).normal(size=(3, 9, 2))
    np.testing.assert_allclose(forecast_r2(y, y[:, -4:]), 1)
    np.testing.assert_allclose(forecast_r2(y, y.mean(1, keepdims=True).repeat(4, 1)), 0)


def test_extend_adds_chains_to_a_store_and_to_a_job(service):
    run("fit", "y.npz", "--store", "run", *FLAGS)
    assert "in 3 chains" in run("extend", "run", "--chains", 3).stdout
    Path("at.csv").write_text("0.5,1.5\n-1.5,0.25\n")
    run("export", "vector-field", "run", "flow.json", "--at", "at.csv")
    assert json.loads(Path("flow.json").read_text())["x"] == [[0.5, 1.5], [-1.5, 0.25]]
    job = service.finished(service.client.upload(recording()))
    assert "from 3 chains" in run("extend", job.id, "--chains", 3, "--url", service.url).stdout
    np.testing.assert_array_equal(job.best.draws("A").A, trslds.open("run").draws("A").A)


def test_surrogates_here_and_on_a_service_give_one_table(service):
    Path("sides.npz").write_bytes(npz(y=np.concatenate([recording(), -recording()]), side=list("lr") * 6))
    flags = ["sides.npz", *FLAGS, "--chains", 1, "--filters", 2, "--annotations", "side", "--condition", "side", "-q"]
    table = run("surrogates", *flags).stdout
    assert all(word in table for word in ("shuffled", "relate_score", "the finding"))
    assert table in run("submit", *flags, "--surrogates", "--wait", "--url", service.url).stdout
