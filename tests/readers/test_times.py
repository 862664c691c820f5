"""Time keeps its zero: origins, start times, and trials that are cut around events."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pynwb import TimeSeries
from scipy.io import savemat

import trslds
from tests.readers.helpers import (
    COUNTS,
    SECONDS,
    TRAINS,
    UNITS,
    WALK,
    assert_holds,
    cell,
    lines,
    read,
    refusal,
    saved,
    session,
)
from trslds import store
from trslds_service.client.uploads import upload_trials

Y = WALK[:, :2]
TIMES = np.arange(40) / 10
AROUND = {"start": -0.2, "stop": 0.3}


def assert_times(trials, origins, start_times):
    np.testing.assert_allclose(trials.origins, origins, atol=1e-9)
    np.testing.assert_allclose(trials.start_times, start_times, atol=1e-9)


def staggered():
    times = np.r_[TIMES[:20] - 0.5, TIMES[:20] - 0.2]
    return read(pd.DataFrame({"trial": np.arange(40) // 20, "time": times, "a": Y[:, 0], "b": Y[:, 1]}))


def test_trials_keep_their_own_times_and_line_up_by_them():
    assert_times(trials := staggered(), [-0.5, -0.2], [-0.5, -0.2])
    assert (trials.lineup.shifts.tolist(), trials.lineup.origin) == ([0, 3], -0.5)
    assert_times(trials.stretches(np.array([1]), np.array([4]), np.array([5])), [0.2], [0.2])
    assert_times(read(trials, rebin=2), [-0.5, -0.2], [-0.5, -0.2])
    assert_times(trslds.combine([trials, trials]).recording(1), [-0.5, -0.2], [-0.5, -0.2])


def test_trials_in_a_session_count_from_their_starts(csv):
    trials = read(csv(lines("trial,time,a,b", *np.column_stack([np.arange(40) // 20, TIMES + 100, Y]))))
    assert_times(trials, [0, 0], [100, 102])


def test_a_track_begins_at_its_first_frame(csv):
    rows = [[track, frame, *Y[frame % 40]] for track, first in (("a", 590), ("b", 600)) for frame in range(first, 630)]
    path = csv(lines("track,frame_idx,nose.x,nose.y", *rows))
    assert_times(read(path), [590, 600], [590, 600])
    assert_times(read(path, sample_rate=10), [59, 60], [59, 60])


def test_a_store_keeps_the_times(tmp_path):
    trials = read(Y, sample_rate=10, event=[1, 2.5], values="measurements", **AROUND)
    store.save_trials(tmp_path / "data", trials)
    assert_times(store.load_trials(tmp_path / "data"), [-0.2, -0.2], [0.8, 2.3])
    with pytest.raises(trslds.InputError, match="at other times"):
        store.save_trials(tmp_path / "data", trslds.Trials.of(trials.y, bin_width=0.1))


def test_a_file_of_arrays_can_state_them(npz):
    path = npz(y=Y.reshape(2, 20, 2), bin_width=0.1, origins=[-0.5, -0.2], start_times=[10, 20])
    assert_times(read(path), [-0.5, -0.2], [10, 20])
    assert_holds(read(path, start=0, stop=0.5), [Y[5:10], Y[22:27]])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 39), min_size=1, max_size=4), st.integers(0, 9), st.integers(1, 9), st.integers(-50, 50))
def test_a_window_holds_the_samples_at_its_times(events, before, after, first):
    data = {"y": Y, "time": (first + np.arange(40)) / 10, "u": TIMES}
    times = [(first + event) / 10 for event in events]
    trials = read(data, event=times, start=-before / 10, stop=after / 10, inputs="u", annotations={"v": TIMES + 0.01})
    rows = [np.arange(max(event - before, 0), min(event + after, 40)) for event in events]
    assert_holds(trials, [Y[own] for own in rows])
    assert_times(
        trials,
        [(own[0] - at) / 10 for own, at in zip(rows, events, strict=True)],
        [(first + own[0]) / 10 for own in rows],
    )
    np.testing.assert_allclose(trials.input_values[:, 0], TIMES[np.concatenate(rows)])
    np.testing.assert_allclose(
        trials.annotations["v"].by_step(trials.lengths).numbers, trials.input_values[:, 0] + 0.01
    )


@pytest.mark.parametrize("form", ["variable", "milliseconds", "marks", "sparse marks", "by trial", "eeglab"])
def test_events_in_a_file(tmp_path, npz, csv, form):
    marks, name = np.isin(np.arange(40), (10, 11, 25)), "go"
    if form == "variable":
        path = npz(y=Y, fs=10, go=[1, 2.5])
    elif form == "milliseconds":
        path, name = npz(y=Y, fs=10, go_ms=[1000, 2500]), "go_ms"
    elif form == "by trial":
        path = csv(lines("trial,time,go,a,b", *np.column_stack([TIMES // 2, TIMES, np.repeat([1, 2.5], 20), Y])))
    elif form == "eeglab":
        event = np.array([("go", 11), ("rest", 20), ("go", 26)], [("type", object), ("latency", object)])
        savemat(path := tmp_path / "a.set", {"data": Y.T, "nbchan": 2, "pnts": 40, "srate": 10, "event": event})
    else:
        path = csv(
            lines("time,go,a,b", *np.column_stack([TIMES, np.where(marks, 1, 0 if form == "marks" else np.nan), Y]))
        )
    assert_holds(trials := read(path, event=name, **AROUND), [Y[8:13], Y[23:28]])
    assert_times(trials, [-0.2, -0.2], [0.8, 2.3])
    refusal(path, "event", "'went'", event="went", **AROUND)


def test_what_cannot_be_cut_is_refused():
    refusal(Y, "sample_rate", start=1)
    refusal(Y, "stop", sample_rate=10, event=[1, 2], start=0)
    refusal(Y, "event", "1000 s", sample_rate=10, event=[1, 1000], **AROUND)
    refusal(Y, "start", "0 to 4 s", sample_rate=10, start=5)
    refusal(TRAINS, "event", "1000 s", bin_width=0.02, event=[1, 1000], **AROUND)


def test_spikes_around_events(npz, csv):
    expected = [COUNTS[15:40], COUNTS[65:90]]
    rows = np.column_stack([SECONDS // 1, np.where(SECONDS < 1, 0.5, 1.5), UNITS, SECONDS])
    for source, event in (
        (TRAINS, [0.5, np.nan, 1.5]),
        (npz(spike_times=SECONDS, spike_clusters=UNITS, go=[0.5, 1.5]), "go"),
        (csv(lines("trial,go,unit,time", *rows)), "go"),
    ):
        assert_holds(trials := read(source, bin_width=0.02, event=event, **AROUND), expected)
        assert_times(trials, [-0.2, -0.2], [0.3, 1.3])


def test_a_trial_without_its_event_goes_with_its_labels(csv):
    rows = [
        ["ab"[int(t)], "lr"[int(t)], 1.5 if t > 1 else np.nan, unit, t] for unit, t in zip(UNITS, SECONDS, strict=True)
    ]
    trials = read(
        csv(lines("trial,side,go,unit,time", *rows)), bin_width=0.02, event="go", annotations="side", **AROUND
    )
    assert_holds(trials, [COUNTS[65:90]])
    assert trials.annotations["side"].values.tolist() == ["r"]


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    nwb = session()
    for name in ("go_time", "delay", "side"):
        nwb.add_trial_column(name, "")
    for start, go, side in ((0.0, 0.5, "l"), (0.9, np.nan, "l"), (1.0, 1.5, "r")):
        nwb.add_trial(start, start + 1, go_time=go, delay=start - 50, side=side)
    for train in TRAINS:
        nwb.add_unit(spike_times=train)
    nwb.add_acquisition(TimeSeries(name="fixed", data=Y, unit="V", rate=10.0))
    nwb.add_acquisition(TimeSeries(name="stamped", data=Y, unit="V", timestamps=TIMES))
    nwb.add_acquisition(TimeSeries(name="licks", data=[1, 1], unit="none", timestamps=[0.5, 1.5]))
    return saved(nwb, tmp_path_factory.mktemp("task") / "a.nwb")


@pytest.mark.parametrize("event", ["go_time", "licks", (0.5, 1.5)])
@pytest.mark.parametrize("variable", ["units", "fixed", "stamped"])
def test_nwb_trials_around_an_event(task, variable, event):
    width, expected = (0.02, [COUNTS[15:40], COUNTS[65:90]]) if variable == "units" else (0.1, [Y[3:8], Y[13:18]])
    assert_holds(trials := read(task, variable=variable, bin_width=width, event=event, **AROUND), expected)
    assert_times(trials, [-0.2, -0.2], [0.3, 1.3])


def test_nwb_trials_keep_their_rows(task):
    units = {"variable": "units", "bin_width": 0.02}
    assert_times(read(task, **units), [0, 0, 0], [0, 0.9, 1])
    trials = read(task, event="go_time", annotations="side", inputs="delay", **units)
    assert_holds(trials, [COUNTS[:50], COUNTS[50:]])
    assert_times(trials, [-0.5, -0.5], [0, 1])
    assert trials.annotations["side"].values.tolist() == ["l", "r"]
    assert trials.input_values[[0, -1], 0].tolist() == [-50, -49]
    assert np.isnan(read(task, event="go_time", start=-0.6, **units).values[:, 0]).sum() == 5
    refusal(task, "event", "'go_time'", **units, **AROUND)
    refusal(task, "event", "no session times", event="delay", **units, **AROUND)
    refusal(task, "time", "`event`", time="go_time", **units)
    assert_holds(read(task, variable="fixed", intervals="none", start=1, stop=2), [Y[10:20]])


def test_fieldtrip(tmp_path):
    data = {"trial": cell([Y[:20].T, Y[20:].T]), "time": cell([TIMES[:20] - 0.5] * 2), "label": cell(["Fz", "Cz"])}
    savemat(tmp_path / "a.mat", {"data": data | {"fsample": 10, "sampleinfo": [[11, 30], [101, 120]]}})
    assert_holds(trials := read(tmp_path / "a.mat"), [Y[:20], Y[20:]])
    assert (trials.channel_names, trials.bin_width) == (("Fz", "Cz"), 0.1)
    assert_times(trials, [-0.5, -0.5], [1, 10])


UNUSED = {
    "keep": "good",
    "neuropil": 0.5,
    "min_confidence": 0.3,
    "heading": "a,b",
    "rebin_by": "sum",
    "inputs_axes": "time,channel",
    "intervals": "epochs",
    "event": "went",
    "time": "clock",
    "trial": "block",
    "variable": "other",
}


@pytest.mark.parametrize("form", ["array", "trains", "npz", "sorted", "table", "spike table", "nwb"])
def test_an_option_that_is_not_used_is_refused(npz, csv, task, form):
    binned, untimed = {"bin_width": 0.02}, {"time_unit": "ms", "max_gap": 1}
    source, needed, further = {
        "array": (Y, {}, untimed),
        "trains": (TRAINS, binned, {"rebin": 2, "sample_rate": 10}),
        "npz": (npz(y=Y), {}, untimed | {"header": 1}),
        "sorted": (npz("b", spike_times=SECONDS, spike_clusters=UNITS), binned, {"axes": "channel"}),
        "table": (csv(lines("a,b", *Y)), {}, untimed),
        "spike table": (csv(lines("unit,time", *zip(UNITS, SECONDS, strict=True)), "b.csv"), binned, {"rebin": 2}),
        "nwb": (task, binned | {"variable": "units"}, untimed | {"axes": "time,channel"}),
    }[form]
    assert read(source, **needed).n_steps >= 40
    for option, value in (UNUSED | further).items():
        refusal(source, option, **needed | {option: value})


@pytest.mark.parametrize("bin_width", [None, 0.1])
def test_the_client_sends_what_trials_know(tmp_path, bin_width):
    class Sent(Exception):
        def upload(self, files, fields):
            (tmp_path / "a.npz").write_bytes(files["file"][1].read())
            raise Sent(fields)

    y = np.random.default_rng(0).poisson(2, (2, 20, 2))
    known = {"channel_names": ["5", "8"], "counts": False, "origins": [-5, -2], "start_times": [10, 70]}
    with pytest.raises(Sent) as sent:
        upload_trials(Sent(), trslds.Trials.of(y, bin_width=bin_width, **known))
    assert_times(trials := read(tmp_path / "a.npz", **sent.value.args[0]), [-5, -2], [10, 70])
    assert (trials.counts, trials.numbered) == (False, False)
