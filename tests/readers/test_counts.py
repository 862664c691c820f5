"""Whole numbers are counts or measurements, and binning, `combine` and the emission agree on which."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trslds
from tests.readers.helpers import WALK, assert_holds, read, refusal
from trslds import store
from trslds.readers import describe

RNG = np.random.default_rng(0)
ADC = RNG.normal(2048, 30, (200, 3)).round().astype(np.uint16)
SPIKES = RNG.poisson(3, (200, 3))
PHASE = np.arange(200)[:, None] / 3
MEASURED = {
    "adc": ADC,
    "pixels": WALK.round(),
    "intensity": (60 + 50 * np.sin(3 * PHASE)).round(),
    "pulses": (20 + 200 * np.cos(1.2 * PHASE) ** 4).round(),
    "smooth and low": (10 + 8 * np.sin(PHASE / 10)).round(),
}


@pytest.mark.parametrize("name", MEASURED)
def test_measurements_are_gaussian_and_averaged(name, tmp_path):
    trials = read(y := MEASURED[name])
    assert describe(trials).emission == describe(trslds.Trials.of(y)).emission == "gaussian"
    assert_holds(read(y, rebin=4), [y.reshape(-1, 4, y.shape[1]).mean(1)])
    assert_holds(read(y, rebin=4, values="counts"), [y.reshape(-1, 4, y.shape[1]).sum(1)])
    store.save_trials(tmp_path / "data", trials)
    assert not store.load_trials(tmp_path / "data").counts


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.floats(0.01, 12), st.sampled_from([0.5, 2, 1000]), st.integers(1, 8))
def test_counts_stay_counts_and_are_summed(seed, rate, shape, channels):
    rng = np.random.default_rng(seed)
    y = rng.poisson(rate * np.exp(np.sin(PHASE / 5) / 2) * rng.gamma(shape, 1 / shape, (200, channels)))
    assert_holds(trials := read(y, rebin=50), [y.reshape(4, 50, -1).sum(1)])
    assert trials.counts
    assert read(trials).counts


def test_the_file_outranks_the_values(npz):
    assert not read(pd.DataFrame(SPIKES[:, :2], columns=["nose.x", "nose.y"])).counts
    assert not read(npz(lfp=SPIKES)).counts
    assert read(npz(spike_counts=ADC)).counts
    assert not read(npz(adc_counts=ADC)).counts
    assert read([np.arange(5000) / 1000 + 1e-4] * 2, bin_width=0.5).counts


def test_the_user_outranks_both():
    assert describe(read(SPIKES, values="measurements")).emission == "gaussian"
    assert describe(read(ADC, values="counts")).emission == "negative_binomial"
    refusal(WALK, "y", "counts are whole", values="counts")


def test_days_are_measurements_if_one_is():
    both = trslds.combine([SPIKES, SPIKES - 1], "separate")
    assert describe(both).emission == "gaussian"
    assert trslds.combine([SPIKES, SPIKES[::-1]], "separate").counts


@pytest.mark.parametrize("entries", [[-1, 0, 1, 0], np.repeat([-1, 0, 1, 0], 10)])
def test_a_choice_of_three_keeps_every_label(entries):
    trials = read(WALK.reshape(4, 10, -1), annotations={"choice": entries})
    assert trials.annotations["choice"].values.tolist() == [-1, 0, 1, 0]
