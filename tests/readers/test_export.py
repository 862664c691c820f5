import csv
import io
import json
import pickle
import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import loadmat

import trslds
from tests.posterior.made import World
from trslds.export import add_to_nwb, to_csv, to_mat, to_nwb, to_pynapple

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


@pytest.fixture(scope="module")
def fit():
    """The trials are out of order on the clock, and two of them touch."""
    labels = {"bin_width": 0.1, "origins": -0.5, "start_times": [50, 7.3, 4.3], "channel_names": NAMES[:3]}
    return World(lengths=(20, 12, 30), labels=labels).fit()


def in_time(fit, values):
    return np.concatenate([values[trial][: fit.trials.lengths[trial]] for trial in (2, 1, 0)])


TIMES = np.r_[4.3 + 0.1 * np.arange(42), 50 + 0.1 * np.arange(20)]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("padded", [True, False])
def test_pynapple_gets_states_and_bouts_on_the_sessions_clock(fit, padded):
    found, bouts = to_pynapple(fit.states(padded=padded)), to_pynapple(fit.bouts())
    assert list(found) == ["x", "x_sd", "z", "leaf_probability"]
    np.testing.assert_allclose(found["x"].t, TIMES)
    np.testing.assert_array_equal(found["x"].d, in_time(fit, fit.states().x.values))
    np.testing.assert_allclose(found["z"].time_support.values, [[4.3, 7.3], [7.3, 8.5], [50, 52]], atol=2e-6)
    inside = np.array([np.searchsorted(found["z"].t, bouts.start), np.searchsorted(found["z"].t, bouts.end, "right")])
    np.testing.assert_array_equal(np.repeat(bouts.leaf, inside[1] - inside[0]), found["z"].d)
    np.testing.assert_allclose(to_pynapple(fit.states().sel(trial=1))["z"].t, TIMES[30:42])


def test_nwb_gets_states_signals_and_bouts_on_the_sessions_clock(fit, tmp_path):
    import pynwb

    signal = fit.signal(draws=1, sweeps=2)
    (path := tmp_path / "results.nwb").write_bytes(to_nwb(fit.states()))
    with pynwb.NWBHDF5IO(path, "a") as file:
        session = file.read()
        for result in (signal, fit.bouts()):
            add_to_nwb(session, result)
        with pytest.raises(trslds.InputError, match="holds bouts already"):
            add_to_nwb(session, fit.bouts(1))
        file.write(session)
    assert pynwb.validate(path=path) == []
    with pynwb.NWBHDF5IO(path) as file:
        module = file.read().processing["trslds"]
        np.testing.assert_allclose(module["z"].timestamps, TIMES)
        np.testing.assert_array_equal(module["y"].data, in_time(fit, signal.y.values))
        assert json.loads(module["y"].comments)["columns"] == NAMES[:3]
        bouts = module["bouts"].to_dataframe()
        steps = np.rint((bouts.stop_time - bouts.start_time) / 0.1).astype(int)
        np.testing.assert_array_equal(np.repeat(bouts.leaf, steps), module["z"].data)


@pytest.mark.parametrize(
    ("labels", "query", "words"),
    [
        ({"bin_width": 0.1}, "states", "trials 0 and 1 overlap"),
        ({"bin_width": 0.1}, "bouts", "overlap on the session's clock"),
        ({"start_times": [0, 100]}, "states", "no length in seconds"),
        ({"bin_width": 0.1}, "tree", "only states"),
    ],
)
def test_no_clock_is_made_up(labels, query, words):
    with pytest.raises(trslds.InputError, match=words):
        to_nwb(getattr(World(lengths=(9, 9), labels=labels).fit(draws=2), query)())


def test_a_missing_library_is_named(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynapple", None)
    with pytest.raises(trslds.InputError, match="pip install pynapple"):
        to_pynapple(fit.bouts())


@pytest.mark.parametrize("query", ["dynamics", "tree", "diagnostics"])
def test_the_tables_of_nodes_and_quantities_are_csv(fit, query):
    result, column = getattr(fit, query)(), "rhat" if query == "diagnostics" else "occupancy"
    np.testing.assert_allclose(pd.read_csv(io.BytesIO(to_csv(result)))[column], result[column])


def test_a_fit_can_be_pickled_whether_stored_or_in_memory(fit, tmp_path):
    stored = World().fit(location=tmp_path / "fit").annotate({"side": [0, 1, 0, 1]})
    assert len(pickle.dumps(stored)) < 500
    for each in (fit, stored, stored.recording(0)):
        copy = pickle.loads(pickle.dumps(each))
        xr.testing.assert_identical(copy.states(), each.states())
        assert (type(copy), list(copy.annotations)) == (type(each), list(each.annotations))
