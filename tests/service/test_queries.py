import csv
import inspect
import io
import json
import sys

import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import trslds
from tests.service.servers import NAMES, OPTIONS, problem, recording
from trslds.plots.canvas import render
from trslds.posterior.queries.methods import QUERIES as DECLARED
from trslds_service import RemoteFit
from trslds_service.routes.ranking import Ranking

DEEP = json.loads("[" * 600 + "]" * 600)
NEW = recording()[:3, 10:]
QUERIES = {
    "states": lambda fit: fit.states(),
    "a slice of states": lambda fit: fit.states(trials=np.array([4, 1]), start=30, stop=45, chains=1),
    "forecast": lambda fit: fit.forecast(5, trials=range(2), level=0.5, seed=3),
    "dynamics": lambda fit: fit.dynamics(depth=0, estimate="densest"),
    "vector field": lambda fit: fit.vector_field(1, grid=3, plane=(1, 0), limits=np.array([-1, 0.1, -2, 1e-3])),
    "tree": lambda fit: fit.tree(level=0.8),
    "bouts": lambda fit: fit.bouts(1, trials=[2, 0]),
    "loadings": lambda fit: fit.loadings(level=0.5),
    "relate": lambda fit: fit.relate("side", 1, shuffles=19),
    "decode": lambda fit: fit.decode("side", filtered=True, shuffles=19),
    "perturb": lambda fit: fit.perturb(3, kick=np.array([-1, 0.5]), time=4, paths=2),
    "check": lambda fit: fit.check(),
    "methods": lambda fit: fit.methods(),
    "paths": lambda fit: fit.draws("z", trials=[1, 0]),
    "occupancy": lambda fit: fit.occupancy("side", stop=45),
    "simulate": lambda fit: fit.simulate(steps=9, depth=1, noise=False, initial_state=np.ones(2)),
    "the flow at given states": lambda fit: fit.vector_field(at=np.eye(2)),
    "draws": lambda fit: fit.draws("Q", start=2, thin=3, aligned=False),
    "diagnostics": lambda fit: fit.diagnostics(),
    "infer": lambda fit: fit.infer(NEW, lengths=[40, 30, 20], draws=2, sweeps=3),
    "score": lambda fit: fit.score([NEW[0], NEW[2, :25]], horizon=4, filters=2),
    "arviz": lambda fit: fit.to_arviz()["posterior"]["A"],
}


@pytest.mark.parametrize("ask", QUERIES.values(), ids=QUERIES)
def test_a_remote_fit_answers_as_a_local_one(server, job, local_fit, ask):
    datasets = list(server.client.datasets())
    xr.testing.assert_identical(ask(job.best), ask(local_fit))
    assert list(server.client.datasets()) == datasets


def test_new_data_bring_the_labels_that_they_are_aligned_by(job, local_fit):
    new = local_fit.trials.select([0, 1, 2])
    xr.testing.assert_identical(
        *(fit.transfer(new, align_by="side", draws=1, sweeps=2) for fit in (job.best, local_fit))
    )


def test_a_remote_fit_has_every_query():
    methods = dict(inspect.getmembers(trslds.Fit, inspect.isfunction))
    for name in {name for name in methods if not name.startswith("_")} - {"snapshot", "extend"} | set(DECLARED):
        assert inspect.signature(getattr(RemoteFit, name)) == inspect.signature(methods[name])


def test_a_remote_fit_refuses_as_a_local_one(job, local_fit):
    errors = []
    for fit in (job.best, local_fit):
        with pytest.raises(trslds.InputError) as caught:
            fit.states(trials=[9])
        errors.append((str(caught.value), caught.value.field))
    assert errors[0] == errors[1]
    assert local_fit.diagnostics().verdict.item() in repr(job.best)


def test_json_has_variables_on_top_and_nan_as_null(server, fit_url, local_fit):
    reply, states = server.http.get(f"{fit_url}/states?trials=0:2,4").json(), local_fit.states(trials=[0, 1, 4])
    assert reply["x"][1][45] == [None, None]
    for name in states.data_vars:
        np.testing.assert_array_equal(np.array(reply[name], float), states[name])
        assert reply["dims"][name] == list(states[name].dims)
    assert reply["coords"]["trial"] == [0, 1, 4]
    assert reply["coords"]["seconds"][1] == reply["attrs"]["bin_width"] == 0.02


@pytest.mark.parametrize(
    "request_line",
    [
        "GET states",
        "GET forecast?steps=2",
        "POST forecast",
        "GET dynamics?depth=1",
        "GET vector-field?depth=1",
        "GET tree",
        "POST simulate",
        "GET draws/log_joint",
        "GET diagnostics",
        "GET bouts",
        "GET loadings",
        "GET relate/side?shuffles=19",
        "GET occupancy?annotation=side",
        "GET signal?draws=1&sweeps=2",
        "GET by-recording",
        "GET alignment",
        "GET sharing",
        "GET check",
        "GET decode/side?shuffles=19",
        "GET perturb?steps=2&paths=2",
        "GET methods",
    ],
)
def test_json_fits_its_schema(server, fit_url, request_line):
    method, route = request_line.split()
    [query] = [each for each in DECLARED.values() if route.startswith(each.slug)]
    query.reply.model_validate_json(server.http.request(method, f"{fit_url}/{route}").content, strict=True)


def test_a_ranking_fits_its_schema(server, sweep):
    ranking = Ranking.model_validate_json(server.http.get(f"/v1/jobs/{sweep.id}/ranking").content, strict=True)
    assert sorted(ranking.leaves) == [1, 2]


def test_the_ranking_and_a_score_are_tables_and_states_are_nwb(server, sweep, fit_url, dataset):
    def rows(reply):
        return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))

    ranked = rows(server.http.get(f"/v1/jobs/{sweep.id}/ranking?format=csv"))
    assert [float(row["log_likelihood"]) for row in ranked] == sweep.ranking.log_likelihood.values.tolist()
    assert float(ranked[0]["r2_last_value[1]"]) == sweep.ranking.r2_last_value[0]
    scored = server.http.post(f"{fit_url}/score?format=csv", json={"dataset": dataset, "horizon": 2, "filters": 2})
    assert [row["step"] for row in rows(scored) if row["r2"] and row["total_log_likelihood"]] == ["1", "2"]
    assert "overlap" in problem(server.http.get(f"{fit_url}/bouts?format=nwb"), 422, "trials")
    with h5py.File(io.BytesIO(server.http.get(f"{fit_url}/states?format=nwb&trials=1").content)) as file:
        assert file["processing/trslds/x/data"].shape == (40, 2)


def test_a_url_takes_what_people_type_or_says_what_it_wants(server, fit_url):
    assert server.http.get(f"{fit_url}/states?trials=0,2-4&stop=1").json()["coords"]["trial"] == [0, 2, 3, 4]
    assert server.http.get(f"{fit_url}/tree?level=0,5").json()["attrs"]["level"] == 0.5
    refused = problem(server.http.get(f"{fit_url}/states?trials=first"), 422, "trials")
    assert refused == "trials: must be a whole number (got 'first')"


def test_other_formats_hold_the_same_numbers(server, fit_url, local_fit):
    expected = local_fit.forecast(3).y.values

    def fetch(query="", accept="*/*"):
        return server.http.get(f"{fit_url}/forecast?steps=3{query}", headers={"Accept": accept}).content

    np.testing.assert_array_equal(np.load(io.BytesIO(fetch("&format=npz")))["y"], expected)
    assert fetch(accept="application/x-npz") == fetch("&format=npz")
    np.testing.assert_array_equal(loadmat(io.BytesIO(fetch("&format=mat")))["y"], expected)
    rows = list(csv.DictReader(io.StringIO(fetch("&format=csv").decode("utf-8-sig"))))
    np.testing.assert_array_equal([float(row[f"y[{NAMES[1]}]"]) for row in rows], expected[..., 1].ravel())


def test_new_data_come_inline_or_as_a_data_set(server, fit_url, dataset, local_fit):
    y = [np.where(np.isnan(trial), None, trial).tolist() for trial in recording()]
    y[1] = y[1][:40]
    options = {"horizon": 2, "filters": 2}
    expected = local_fit.score(recording(), **options).log_likelihood.values.tolist()
    for source in ({"y": y}, {"dataset": dataset}):
        reply = server.http.post(f"{fit_url}/score", json=source | options)
        assert DECLARED["score"].reply.model_validate_json(reply.content, strict=True).log_likelihood == expected
    one_trial = server.http.post(f"{fit_url}/infer", json={"y": y[0], "draws": 1, "sweeps": 2}).json()
    assert one_trial["z"] == local_fit.infer(recording()[0], draws=1, sweeps=2).z.values.tolist()


@pytest.mark.parametrize(
    ("route", "body", "field"),
    [
        ("states?trial=1", None, "trial"),
        ("states?trials=a", None, "trials"),
        ("states?format=xml", None, "format"),
        ("vector-field?format=csv", None, "format"),
        ("tree?format=nwb", None, "format"),
        ("forecast?steps=0", None, "steps"),
        ("draws/y", None, "name"),
        ("simulate?steps=5", {}, "steps"),
        ("forecast", {"inputs": [[1], [2, 3]]}, "inputs"),
        ("forecast", {"inputs": "12"}, "inputs"),
        # Before Python 3.12, this depth is past the limit on recursion.
        ("simulate", {"initial_state": DEEP}, "body" if sys.version_info < (3, 12) else "initial_state"),
        ("infer", {}, "dataset"),
        ("infer", {"y": [[1, 2], [3, 4]]}, "y"),
        ("infer", {"y": [[1, "a", 3]]}, "y"),
        ("score", {"y": []}, "y"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_query_names_its_field(server, fit_url, route, body, field):
    problem(server.http.request("GET" if body is None else "POST", f"{fit_url}/{route}", json=body), 422, field)


def test_a_forecast_follows_future_inputs(server):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(6, 50, 1))
    trials = trslds.Trials.of(recording() + inputs, inputs=inputs)
    remote = server.finished(server.client.upload(trials)).best
    future = rng.normal(size=(4, 1))
    local = trslds.fit(trials, progress=False, **OPTIONS)
    xr.testing.assert_identical(remote.forecast(4, inputs=future), local.forecast(4, inputs=future))
    problem(server.http.get(f"/v1/fits/{remote.id}/forecast"), 422, "inputs")
    assert server.http.get(f"/v1/fits/{remote.id}/forecast?inputs=mean").status_code == 200


def test_a_remote_fit_draws_the_figures_of_a_local_one(job, local_fit):
    remote, local = (render(fit.plot.tree(), "png", 30) for fit in (job.best, local_fit))
    assert remote == local


def test_a_download_opens_as_the_same_posterior(job, local_fit, tmp_path):
    xr.testing.assert_identical(job.best.download(tmp_path / "copy.zarr").states(), local_fit.states())
    assert [path.name for path in tmp_path.iterdir()] == ["copy.zarr"]
    with pytest.raises(trslds.InputError, match="exists"):
        job.best.download(tmp_path / "copy.zarr")
