"""Inputs made from events and conditions."""

import numpy as np
import pytest

import trslds
from trslds import InputError

Y = np.random.default_rng(0).normal(size=(4, 50, 2))
GIVEN = {"side": ["r", "l", "r", "l"], "go": [1.05, np.nan, 4.55, 0.52], "speed": Y[..., 0]}


def read(events, **options):
    return trslds.read(Y, axes="trial,time,channel", sample_rate=10, annotations=GIVEN, event_inputs=events, **options)


def peaks(trials, name):
    return np.argwhere(trials.inputs[..., trials.input_names.index(name)] == 1).tolist()


def test_a_time_by_condition_gives_each_label_its_own_bumps():
    trials = read("side@0.5")
    assert trials.input_names[:6] == (*(f"side=l@0.5 +{lag}" for lag in (0, 2, 4, 8, 16)), "side=r@0.5 +0")
    assert peaks(trials, "side=l@0.5 +8") == [[1, 13], [3, 13]]
    assert (trials.inputs.sum(2)[:, 5:22] == 1).all()
    assert not trials.inputs[:, :5].any()
    assert not trials.inputs[:, 37:].any()
    assert peaks(read("side"), "side=r@0 +0") == [[0, 0], [2, 0]]


def test_times_of_trials_count_on_whichever_clock_holds_them():
    assert peaks(read("go"), "go +16") == [[0, 26], [3, 21]]
    trials = trslds.Trials.of(Y, bin_width=0.1, start_times=[100, 200, 300, 400])
    go = {"go": [101.01, 202.01, np.nan, 399.81]}
    assert peaks(trslds.read(trials, annotations=go, event_inputs="go"), "go +2") == [[0, 12], [1, 22], [3, 0]]


def test_one_option_reads_the_labels_from_the_file_and_keeps_other_inputs(tmp_path):
    light = np.zeros((4, 50), int)
    light[1, 20:30] = 1
    np.savez(tmp_path / "a.npz", y=Y, light=light, inputs=Y[..., :1])
    trials = trslds.read(tmp_path / "a.npz", event_inputs="light", rebin=2)
    assert (trials.n_inputs, [*trials.annotations]) == (11, ["light"])
    assert [peaks(trials, f"light={label} +0") for label in (1, 0)] == [[[1, 10]], [[1, 15]]]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ("500", "falls in no trial, with its times taken as seconds"),
        ("speed", "give it as `inputs`"),
        ("go@1", "is no condition"),
        ("side@side", "side:values"),
        ("side@", "neither a time nor an annotation"),
        ([str(at / 20) for at in range(41)], "205 inputs"),
    ],
)
def test_a_mistake_is_explained(events, words):
    with pytest.raises(InputError, match=words) as caught:
        read(events)
    assert caught.value.field == "event_inputs"
