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
from trslds.export import to_csv
from trslds.posterior.new_data import new_trials
from trslds.posterior.queries.arguments import Index
from trslds.posterior.queries.costs import Cost
from trslds.posterior.queries.declaration import query
from trslds.posterior.queries.methods import QUERIES
from trslds.posterior.queries.replies import Reply
from trslds.posterior.queries.states import States
from trslds_service.cli.export import command_for
from trslds_service.problems import explain
from trslds_service.routes.queries import routes_of
from trslds_service.settings import Limits, Settings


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


def asker(declared, fit, settings):
    app = FastAPI(exception_handlers={trslds.InputError: lambda _, error: explain(error)})
    app.state.service = SimpleNamespace(settings=settings, fits={"id": fit})
    for method, path, handler, *_ in routes_of(declared):
        app.add_api_route(path, handler, methods=[method])

    def ask(method, **sent):
        http = httpx.AsyncClient(transport=httpx.ASGITransport(app))
        return asyncio.run(http.request(method, f"http://localhost/v1/fits/id/{declared.slug}", **sent))

    return ask


def test_over_rest(fit):
    def ask(method, **sent):
        return asker(first_steps.query, fit, Settings())(method, **sent).json()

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


def test_ragged_trials_come_as_a_table_where_their_padding_is_past_the_limit():
    fit = World(lengths=(60,) + (2,) * 20).fit(draws=2)
    ask = asker(QUERIES["states"], fit, Settings(limits=Limits(reply_values=2000)))
    assert "give padded=false or format=csv" in ask("GET").json()["detail"]
    assert ask("GET", params={"format": "csv"}).content == to_csv(fit.states())
    States.model_validate_json(ask("GET", params={"padded": False}).content, strict=True)
