import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import trslds
from trslds.export import to_csv, to_mat

NAMES = ["=1+1", "@SUM(A1)", "-2", 'a,"b"\n=c', "x;=1+1", "007", "µ"]


@pytest.fixture
def states():
    x = np.random.default_rng(0).normal(size=(2, 3, 2))
    x[1, 2] = np.nan
    variables = {"x": (("trial", "time", "latent"), x), "z": (("trial", "time"), [[0, 1, 1], [1, 0, -1]])}
    return xr.Dataset(variables, {"seconds": ("time", [0, 0.5, 1])}, {"bin_width": 0.5, "odd name": None, "n": ["a"]})


@pytest.fixture
def forecast():
    y = np.arange(14.0).reshape(1, 2, 7)
    y[0, 1, :2] = -np.inf, np.nan
    variables = {"y": (("trial", "step", "channel"), y), "note": ("trial", ["=cmd()"])}
    return xr.Dataset(variables, {"step": [1, 2], "channel": NAMES})


def test_states_keep_every_digit_and_lose_their_padding(states):
    table = pd.read_csv(io.BytesIO(to_csv(states)), float_precision="round_trip")
    assert list(table) == ["trial", "time", "seconds", "x[0]", "x[1]", "z"]
    assert table["z"].tolist() == [0, 1, 1, 1, 0]
    np.testing.assert_array_equal(table[["x[0]", "x[1]"]], states["x"].values.reshape(-1, 2)[:5])


def test_a_forecast_keeps_its_values_under_its_names(forecast):
    table = pd.read_csv(io.BytesIO(to_csv(forecast)))
    assert table["step"].tolist() == [1, 2]
    assert {"y[=1+1]", "y[007]", "y[µ]"} < set(table)
    np.testing.assert_array_equal(table.iloc[:, 2:9].astype(float), forecast["y"][0])


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_cell_is_a_formula(forecast, delimiter):
    rows = csv.reader(io.StringIO(to_csv(forecast).decode("utf-8-sig"), newline=""), delimiter=delimiter)
    assert not [cell for row in rows for cell in row if re.match(r"\s*([=+@]|-(?!1e999))", cell)]


def test_only_results_by_trial_can_be_csv():
    with pytest.raises(trslds.InputError, match="states and forecasts"):
        to_csv(xr.Dataset({"A": ("node", [1.0])}))


def test_mat_keeps_shapes_names_and_attributes(states, forecast):
    saved = loadmat(io.BytesIO(to_mat(forecast)))
    np.testing.assert_array_equal(saved["y"], forecast["y"])
    assert [name.item() for name in saved["channel"].ravel()] == NAMES
    saved = loadmat(io.BytesIO(to_mat(states)), simplify_cells=True)
    np.testing.assert_array_equal(saved["z"], states["z"])
    assert list(saved["dims"]["x"]) == ["trial", "time", "latent"]
    assert (saved["attrs"]["bin_width"], saved["attrs"]["odd_name"].size) == (0.5, 0)
