"""Labels and values come along from every source, and go where their steps go."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pynwb import TimeSeries
from pynwb.misc import IntervalSeries
from scipy.io import savemat

import trslds
from tests.readers.helpers import RAGGED, WALK, cell, lines, read, refusal, save_mat73, saved, session, struct_array

PADDED = trslds.Trials.of(RAGGED).y
BY_TRIAL = [np.arange(len(trial)) % 3 for trial in RAGGED]
END_TO_END = np.concatenate(BY_TRIAL).tolist()
TABLE = np.array([np.pad(row, (0, 12 - len(row)), constant_values=7) for row in BY_TRIAL])


def held(trials):
    """Each annotation's entries, with None for none."""
    return {
        name: [None if entry != entry else entry for entry in annotation.entries().tolist()]
        for name, annotation in trials.annotations.items()
    }


@pytest.mark.parametrize("y", [RAGGED, PADDED], ids=["ragged", "padded"])
@pytest.mark.parametrize("given", [BY_TRIAL, END_TO_END, TABLE, TABLE.T, TABLE[..., None], pd.Series(END_TO_END)])
def test_steps_may_be_laid_out_in_any_usual_way(y, given):
    for trials in (read(y, annotations={"a": given}), trslds.Trials.of(y, annotations={"a": given})):
        assert held(trials) == {"a": END_TO_END}
        assert trials.annotations["a"].labels == (0, 1, 2)
        assert trials.digest() == read(y).digest()


@pytest.mark.parametrize(
    ("key", "given", "kind", "entries"),
    [
        ("a", [2, -1, 0], "labels", [2, None, 0]),
        ("a", [2.0, np.nan, 0.0], "labels", [2, None, 0]),
        ("a", np.ma.masked_equal([2, 9, 0], 9), "labels", [2, None, 0]),
        ("a", [-1, 1, 1], "labels", [-1, 1, 1]),
        ("a", [-2, -1, 0], "labels", [-2, -1, 0]),
        ("a:labels", [-1, 0, 1], "labels", [-1, 0, 1]),
        ("a:labels", [0.5, 0.25, 0.5], "labels", ["0.5", "0.25", "0.5"]),
        ("a", [True, False, None], "labels", [1, 0, None]),
        ("a", [" left", "", "none"], "labels", ["left", None, "none"]),
        ("a", pd.Series(["left", pd.NA, "NA"], dtype="string"), "labels", ["left", None, None]),
        ("a", pd.Categorical(["b", None, "a"]), "labels", ["b", None, "a"]),
        ("a", [0.5, -1, np.nan], "values", [0.5, -1, None]),
        ("a:values", [2, -1, 0], "values", [2, -1, 0]),
        ("a", range(300, 328), "values", list(range(300, 328))),
    ],
)
def test_what_the_entries_mean(key, given, kind, entries):
    trials = read(RAGGED, annotations={key: given})
    assert (trials.annotations["a"].kind, held(trials)["a"]) == (kind, entries)
    assert held(read(trials)) == held(trials)


@pytest.mark.parametrize(
    ("given", "phrases"),
    [
        (np.zeros(27), ["27 entries", "28 steps in 3 trials"]),
        ([row[:7] for row in BY_TRIAL], ["7 entries for trial 0", "12 steps"]),
        (BY_TRIAL[:2], ["2 trials", "3 trials"]),
        (np.zeros((28, 2)), ["28 × 2", "28 steps"]),
        ([1, np.inf, 2], ["finite"]),
        ([None, np.nan, ""], ["no label or value"]),
        (["a", "b" * 201, "c"], ["201 characters"]),
        ("z", ["annotations='z'"]),
        ([{}, {}, {}], ["one number or one piece of text"]),
    ],
)
def test_a_fault_names_the_annotation_and_both_lengths(given, phrases):
    refusal(RAGGED, "annotations", "'mood'", *phrases, annotations={"mood": given})


def test_bins_take_the_commonest_label_and_the_mean_value():
    y = [WALK[:7], WALK[7:13]]
    given = {
        "label": [["b", "a", "b", "", "", "a", "c"], ["a", "", "c", "a", "c", "c"]],
        "value": [0.5, 1, 3, np.nan, np.nan, np.nan, 9, 1, np.nan, 2, 0, 0, 0],
        "binned": [4, 5, 6, 7],
        "side": ["left", "right"],
    }
    trials = read(y, rebin=3, annotations=given)
    expected = {"label": ["b", None, "a", "c"], "value": [1.5, None, 1.5, 0], "binned": [4, 5, 6, 7]}
    assert held(trials) == expected | {"side": ["left", "right"]}
    assert held(trials.select([1, 0], [2, 1])) == {
        name: [*entries[2:], entries[0]] for name, entries in expected.items()
    } | {"side": ["right", "left"]}


def test_no_annotation_is_left_with_nothing_in_it():
    given = {"lick": [""] * 27 + ["lick"]}
    refusal(RAGGED, "annotations", "'lick' is too sparse", rebin=3, annotations=given)
    assert not read(RAGGED, annotations=given).select([0, 1]).annotations


def test_a_tables_columns_follow_their_rows_into_order_of_time(tmp_path):
    rows = [(1, 0.2, 3, "left", "run", 1.5), (1, 0, 1, "left", "sit", 0.5), (1, 0.1, 2, "left", "NA", "")]
    rows += [(2, 0, 4, "right", "sit", 1.5), (2, 0.2, 5, "right", "sit", 2.5), (2, 0.4, 6, "right", "run", 3.5)]
    (path := tmp_path / "y.csv").write_text(lines("trial,time,AVA,side,doing,speed", *rows))
    expected = {
        "side": ["left", "right"],
        "doing": ["sit", None, "run", "sit", "sit", "sit", None, "run"],
        "speed": [0.5, None, 1.5, 1.5, None, 2.5, None, 3.5],
    }
    frame = pd.read_csv(path)
    for source in (path, frame):
        trials = read(source, annotations="side,doing,speed")
        assert (trials.channel_names, held(trials)) == (("AVA",), expected)
    assert "annotation 'doing': a label for each step ('run', 'sit'); 25% have none" in str(trials)
    assert held(read([frame, frame], annotations="side,doing,speed")) == {key: 2 * expected[key] for key in expected}
    refusal(path, "annotations", "'mood'", "'doing'", annotations="mood")


def test_a_table_with_a_row_for_each_cell_or_spike():
    long = pd.DataFrame({"time": np.repeat([0, 0.1, 0.2], 2), "channel": ["a", "b"] * 3, "f": WALK[:6, 0]})
    assert held(read(long.assign(z=[0, 0, 1, 1, 0, 0]), annotations="z")) == {"z": [0, 1, 0]}
    spikes = pd.DataFrame({"trial": [2, 1, 2, 1], "unit": [3, 3, 4, 4], "time": [0.11, 0.32, 0.25, 0.07]})
    assert held(read(spikes.assign(side=list("rlrl")), bin_width=0.1, annotations="side")) == {"side": ["l", "r"]}
    refusal(
        spikes.assign(side=list("rlll")), "annotations", "changes within a trial", bin_width=0.1, annotations="side"
    )


def test_arrays_in_a_file_are_cut_at_its_pauses_and_named_by_its_list(tmp_path):
    time, z = np.r_[0:20, 900:920] / 10, np.repeat([1, 0, -1, 2], 10)
    np.savez(path := tmp_path / "y.npz", traces=WALK, time=time, z=z, state_names=["sit", "run", "fly"], block=time > 9)
    trials = read(path, annotations=["z", "block"])
    assert held(trials) == {"z": np.repeat(["run", "sit", None, "fly"], 10).tolist(), "block": [0, 1]}
    assert trials.annotations["z"].labels == read(trials).annotations["z"].labels == ("sit", "run", "fly")
    np.savez(path, y=WALK, z=np.array(["a", 1] * 20, object))
    refusal(path, "annotations", "never unpickled", annotations="z")
    refusal(path, "annotations", "nothing called 'x'", "'y'", annotations="x")
    labelled = xr.DataArray(PADDED, {"side": ("trial", list("lrl"))}, ("trial", "time", "channel"))
    assert held(read(labelled, annotations="side")) == {"side": list("lrl")}


@pytest.mark.parametrize("save", [savemat, save_mat73])
def test_matlab_fields_and_cells(tmp_path, save):
    fields = {"data": RAGGED, "side": ["left", "", "up"], "delay": [0.5, 1.0, np.empty(0)]}
    struct = struct_array(**fields, state=[row + 1.0 for row in BY_TRIAL])
    save(path := tmp_path / "y.mat", {"D": struct, "cue": cell(["a", "b", "a"]), "state_names": cell(list("xyz"))})
    assert held(read(path, annotations="D.side,D.delay,D.state,cue")) == {
        "D.side": ["left", None, "up"],
        "D.delay": [0.5, 1, None],
        "D.state": ["xyz"[code] for code in END_TO_END],
        "cue": ["a", "b", "a"],
    }


def test_nwb_columns_intervals_and_series(tmp_path):
    nwb = session()
    nwb.add_unit(spike_times=[0.05, 1.25, 2.15])
    nwb.add_trial_column("choice", "")
    nwb.add_trial(1.0, 1.4, choice="left")
    nwb.add_trial(2.0, 2.2, choice="right")
    nwb.add_epoch(0.0, 1.2, ["dark", "still"])
    nwb.add_epoch(2.1, 3.0, ["light"])
    behaviour = nwb.create_processing_module("behavior", "")
    behaviour.add(TimeSeries(name="place", data=np.arange(120).reshape(60, 2) / 4, unit="m", rate=20.0))
    behaviour.add(TimeSeries(name="gait", data=np.repeat([0, 4, 2], [23, 2, 35]), unit="", rate=20.0))
    behaviour.add(IntervalSeries(name="grooming", data=[1, -1], timestamps=[1.1, 1.3]))
    path, names = saved(nwb, tmp_path / "y.nwb"), "choice,epochs/tags,epochs,place,gait,grooming"
    assert held(read(path, variable="units", bin_width=0.1, annotations=names)) == {
        "choice": ["left", "right"],
        "epochs/tags": ["dark + still", "dark + still", None, None, None, "light"],
        "epochs": ["inside", "inside", "outside", "outside", "outside", "inside"],
        "place[0]": [10.25, 11.25, 12.25, 13.25, 20.25, 21.25],
        "place[1]": [10.5, 11.5, 12.5, 13.5, 20.5, 21.5],
        "gait": [0, 4, 2, 2, 2, 2],
        "grooming": ["outside", "inside", "inside", "outside", "outside", "outside"],
    }
    whole = read(path, variable="gait", intervals="none", rebin=4, annotations="choice")
    assert held(whole)["choice"][4:12] == [None, "left", "left", None, None, None, "right", None]
    refusal(path, "annotations", "'mood'", "trials/choice", variable="place", annotations="mood")
