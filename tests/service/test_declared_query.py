"""A query that is only declared, and may take new data, works as a method, over REST and as an export."""

import asyncio
from types import SimpleNamespace
from typing import Any

import httpx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from fastapi import FastAPI

import trslds
from tests.posterior.made import World
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.replies import Reply
from trslds_service.cli.export import command_for
from trslds_service.problems import explain
from trslds_service.routes.queries import routes_of
from trslds_service.settings import Settings


@query(Reply, lambda snapshot, stop, **_: Cost(stop, stop, "stop"), verbs=("GET", "POST"), table=True)
def first_steps(snapshot, new: Any = None, *, inputs: Any = None, lengths: Any = None, stop: Index = 2):
    """The first channel at each trial's first steps."""
    trials = snapshot.store.trials if new is None else new_trials(snapshot, new, inputs, lengths)
    return xr.Dataset({"y": (("trial", "time"), trials.y[:, :stop, 0])})


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return World().fit(location=tmp_path_factory.mktemp("declared") / "fit.zarr")


def test_as_a_method(fit):
    np.testing.assert_array_equal(first_steps(fit, stop=3).y, fit.trials.y[:, :3, 0])
    np.testing.assert_array_equal(first_steps(fit, fit.trials.select([1])).y, fit.trials.y[1:2, :2, 0])


def test_over_rest(fit):
    app = FastAPI(exception_handlers={trslds.InputError: lambda _, error: explain(error)})
    app.state.service = SimpleNamespace(settings=Settings(), fits={"id": fit})
    for method, path, handler, *_ in routes_of(first_steps.query):
        app.add_api_route(path, handler, methods=[method])

    def ask(method, **sent):
        http = httpx.AsyncClient(transport=httpx.ASGITransport(app))
        return asyncio.run(http.request(method, "http://localhost/v1/fits/id/first-steps", **sent)).json()

    new = fit.trials.y[1:2, :9]
    assert ask("GET", params={"stop": 3})["y"] == fit.trials.y[:, :3, 0].tolist()
    assert ask("POST") == ask("GET")
    assert ask("POST", json={"y": new.tolist()})["y"] == new[:, :2, 0].tolist()
    assert ask("POST", json={"y": [[1.0]]})["field"] == "y"
    assert "reply_values" in ask("GET", params={"stop": 10**9})["detail"]


def test_as_an_export(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trslds.Fit, "first_steps", first_steps, raising=False)
    new = fit.trials.select([1])
    np.savez("new.npz", y=new.y)
    command = command_for(first_steps.query)
    assert {"--stop", "--new-stop", "--start"} <= {flag for option in command.params for flag in option.opts}
    for flags, trials in (([], fit.trials), (["--new", "new.npz"], new)):
        result = CliRunner().invoke(command, [fit.store.location, "out.csv", "--stop", "3", "--force", *flags])
        assert result.exit_code == 0, result.output
        np.testing.assert_allclose(pd.read_csv("out.csv").y, trials.y[:, :3, 0].ravel())
