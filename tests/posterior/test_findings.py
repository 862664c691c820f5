"""Bouts and loadings of fits whose truth is known."""

import io
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from tests.posterior.made import World, random_parameters
from trslds import InputError
from trslds.export import to_csv
from trslds.posterior.queries import states

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(("depth", "node_of_leaf"), [(None, [3, 4, 5, 6]), (1, [1, 1, 2, 2]), (0, [0, 0, 0, 0])])
def test_bouts_are_the_runs_within_each_trial(world, depth, node_of_leaf, monkeypatch):
    monkeypatch.setattr(states, "_STEPS_AT_ONCE", 50)
    expected, nodes = [], np.split(np.array(node_of_leaf)[world.z], world.trials.offsets[1:-1])
    for trial in (3, 0, 2):
        start = 0
        for node, run in groupby(nodes[trial]):
            steps = len(list(run))
            expected.append([trial, 0.02 * start, 0.02 * steps, node, 0 < start < len(nodes[trial]) - steps])
            start += steps
    answer = world.fit().bouts(depth, trials=[3, 0, 2])
    table = pd.read_csv(io.BytesIO(to_csv(answer)))
    table["node"] = table.node.map(["root", "node 1", "node 2", *(f"leaf {leaf}" for leaf in range(4))].index)
    np.testing.assert_allclose(table[["trial", "start", "duration", "node", "complete"]], expected)
    assert (answer.leaf == (answer.node - 3 if depth is None else -1)).all()
    assert answer.attrs["time_unit"] == "seconds"


def test_bouts_follow_the_likelier_leaf_where_single_draws_flicker(world):
    def flicker(number, draw):
        return draw._replace(z=np.where(np.arange(len(draw.z)) % 4 == number % 4, 3 - draw.z, draw.z))

    answer = world.fit([(world.p, world.z)], change=flicker).bouts()
    np.testing.assert_array_equal(answer.leaf.values.repeat(answer.steps), world.z)
    np.testing.assert_allclose(answer.probability, 0.75, rtol=1e-6)


def test_a_depth_that_the_tree_lacks_is_named(fit):
    with pytest.raises(InputError, match="depth is 3"):
        fit.bouts(3)


@pytest.mark.parametrize(("emission", "link"), [("gaussian", lambda signal: signal), ("negative_binomial", np.exp)])
def test_loadings_explain_the_data_by_the_signal(emission, link):
    world = World(partial(random_parameters, channels=5, inputs=1), emission=emission, leaves=2)
    y, p, x = world.trials.values, world.p, world.x
    y[::3, 0], y[:, 3], y[:, 4] = np.nan, np.nan, 2
    answer = world.fit(jitter=1e-6).loadings()
    assert ((answer.C_lower < answer.C) & (answer.C_upper > answer.C)).all()
    np.testing.assert_allclose(answer.C, p.C, atol=1e-5)
    means = [np.nanmean(y[world.z == leaf, :3], 0) for leaf in range(2)]
    np.testing.assert_allclose(answer.activity[:, :3], means, rtol=1e-5)

    def miss(x):
        return np.nansum((y - link(x @ p.C.T + p.d + world.trials.input_values @ p.F.T))[:, :3] ** 2, 0)

    spread = np.nansum((y[:, :3] - np.nanmean(y[:, :3], 0)) ** 2, 0)
    np.testing.assert_allclose(answer.channel_variance_explained, [*1 - miss(x) / spread, np.nan, np.nan], atol=1e-4)
    assert answer.variance_explained == pytest.approx(1 - miss(x).sum() / spread.sum(), abs=1e-4)
    lost = [(miss(np.where(np.arange(2) == axis, x.mean(0), x)) - miss(x)).sum() / spread.sum() for axis in range(2)]
    np.testing.assert_allclose(answer.latent_variance_explained, lost, atol=1e-4)
    assert np.isnan(answer.activity[:, 3]).all()


def test_loadings_as_csv_have_a_row_for_each_channel_whose_name_stays_text():
    answer = World(labels={"channel_names": ["=1+1", "b", "c"]}).fit().loadings()
    table = pd.read_csv(io.BytesIO(to_csv(answer)))
    assert table["channel"].tolist() == ["'=1+1", "b", "c"]
    np.testing.assert_allclose(table[["C[1]", "activity[2]"]], np.c_[answer.C[:, 1], answer.activity[2]])


def test_with_lags_the_signal_is_measured_against_each_channels_own_past(monkeypatch):
    world = World(leaves=2)
    y, signal = world.trials.values, world.x @ world.p.C.T + world.p.d
    # A slow noise that undoes the signal's slow part, which leaves the data far from the signal.
    y[:, 0] -= 0.9 * lfilter([0.1], [1, -0.9], signal[:, 0])
    y[5::40, 1], y[:, 2] = np.nan, 0.1
    fit = world.fit(jitter=1e-7)
    assert fit.loadings().channel_variance_explained[0] < 0
    monkeypatch.setattr(type(world.spec), "lags", 2)
    answer = fit.loadings(level=0.8)

    def left(values):
        windows = np.vstack([sliding_window_view(part, 3) for part in np.split(values, world.trials.offsets[1:-1])])
        windows = windows[~np.isnan(windows).any(1)]
        return np.linalg.lstsq(np.c_[windows[:, :2], np.ones(len(windows))], windows[:, 2])[1].item()

    expected = [1 - left((y - signal)[:, channel]) / left(y[:, channel]) for channel in range(2)]
    np.testing.assert_allclose(answer.channel_variance_explained, [*expected, np.nan], atol=1e-4)
    assert 0 < expected[0] < 1
