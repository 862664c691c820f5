"""What `combine` makes and refuses, and how that is stored and split."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import trslds
from tests.combining.made import QUICK, small_recordings
from trslds import InputError, Trials, store
from trslds.selection.options import SweepOptions
from trslds.selection.splitting import splits


def test_channels_are_matched_by_name_or_kept_apart():
    parts = small_recordings()
    joined, apart = (
        trslds.combine(parts, channels="by_name"),
        trslds.combine(dict(zip("xyz", parts, strict=True)), "separate"),
    )
    assert joined.channel_names == tuple("abcdef")
    np.testing.assert_array_equal(joined.y[3, :5, [3, 1, 0, 4]].T, parts[1].values)
    assert np.isnan(joined.y[3, :, [2, 5]]).all()
    assert joined.annotations["recording"].values.tolist() == [0, 0, 0, 1, 2, 2]
    assert apart.channel_names[2:4] == ("x/c", "y/d")
    assert apart.annotations["recording"].values.tolist() == list("xxxyzz")
    assert all(table is part.values for table, part in zip(apart.recordings.tables, parts, strict=True))
    np.testing.assert_array_equal(apart.select([5, 0, 4]).y, apart.y[[5, 0, 4]])


def test_inputs_and_labels_are_matched_by_what_they_say():
    y, u = np.arange(12.0).reshape(2, 3, 2) / 7, np.arange(12.0).reshape(2, 3, 2)
    first = Trials.of(y, inputs=u, input_names=["p", "q"], annotations={"cue": ["l", "r"], "speed": [0.5, 1.5]})
    second = Trials.of(y, inputs=u[..., ::-1], input_names=["q", "p"], annotations={"cue": ["up", "l"]})
    both = trslds.combine([first, second], "separate", annotations={"animal": ["Ada", "Bo"]})
    np.testing.assert_array_equal(both.inputs, np.concatenate([u, u]))
    assert both.annotations["cue"].values.tolist() == ["l", "r", "up", "l"]
    assert both.annotations["animal"].values.tolist() == ["Ada", "Ada", "Bo", "Bo"]
    np.testing.assert_array_equal(both.annotations["speed"], [0.5, 1.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"bin_width": 0.1}, {}, "has bins of 0.1 s, but recording 'mon' has no bin width"),
        ({"input_names": ("odour",)}, {}, r"has the inputs \['odour'\]"),
        ({"values": np.ones((5, 4)), "counts": True}, {}, "has counts, but recording 'mon' has continuous values"),
        ({"values": np.full((5, 4), np.nan)}, {}, "holds no values"),
        ({"channel_names": tuple("0123"), "numbered": True}, {}, "has no channel names"),
        ({"channel_names": tuple("aabc")}, {}, "has two channels named 'a'"),
        ({"channel_names": tuple("wxyz")}, {}, "shares no channel with recording 'mon'"),
        ({}, {"channels": "separate", "align_by": "cue"}, "has no annotation 'cue'"),
    ],
)
def test_an_error_names_the_recording(change, options, words):
    first, second, _ = small_recordings()
    first = trslds.read(first, annotations={"cue": list("lrl")})
    with pytest.raises(InputError, match=f"recording 'tue' {words}"):
        trslds.combine({"mon": first, "tue": replace(second, **change)}, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"emission": "gaussian_full"}, "cannot fit combined recordings"),
        ({"emission": "poisson"}, "in recording 0"),
        ({"lengths": [1] * 6}, "before they are combined"),
    ],
)
def test_a_fit_refuses_what_does_not_suit_them(options, words):
    with pytest.raises(InputError, match=words):
        trslds.fit(trslds.combine(small_recordings()), **QUICK | options)


@pytest.mark.parametrize("channels", ["by_name", "separate"])
def test_combined_recordings_are_not_read_again(channels):
    with pytest.raises(InputError, match="cannot read combined recordings again") as caught:
        trslds.read(trslds.combine(small_recordings(), channels))
    assert caught.value.field == "y"


@pytest.mark.parametrize("channels", ["by_name", "separate"])
def test_a_store_holds_each_recording_by_itself(tmp_path, channels):
    trials = trslds.combine(small_recordings(), channels)
    store.save_trials(tmp_path / "data", trials)
    assert json.loads((tmp_path / "data/zarr.json").read_text())["attributes"]["format_version"] == 3
    assert store.load_trials(tmp_path / "data").digest() == trials.digest()
    np.testing.assert_array_equal(
        store.DataSet.open(tmp_path / "data").values(np.array([20, 3])), trials.values[[20, 3]]
    )
    plain = xr.open_zarr(tmp_path / "data", group="data", consolidated=False)
    assert [plain[f"y_{at}"].shape for at in range(3)] == [(11, 3), (5, 4), (7, 3)]


def long_recordings():
    return small_recordings(lengths=((30,) * 6, (20,) * 2, (25,) * 4))


def test_held_out_trials_leave_every_recording_in_the_fit():
    for split in splits(trslds.combine(long_recordings(), "separate"), SweepOptions(folds=2), 0):
        assert np.bincount(split.train.annotations["recording"].values).tolist() == [3, 1, 2]


@pytest.mark.parametrize(("channels", "scored"), [("by_name", [180, 40, 100]), ("separate", [90, 20, 50])])
def test_whole_recordings_are_held_out(channels, scored):
    folds = splits(trslds.combine(long_recordings(), channels), SweepOptions(folds=3, split="recordings"), 0)
    found = {recording: (split, own) for split in folds for recording, own in split.apart()}
    for recording, (split, own) in found.items():
        assert {*split.train.recordings.names} == {0, 1, 2} - {recording}
        assert split.train.seen().all()
        assert np.diff(own.blocks).sum() == scored[recording]
    assert len(found) == 3


WALKS = np.random.default_rng(0).normal(size=(2, 30, 8)).cumsum(1)


@pytest.mark.parametrize("form", ["{}", "unit {}", "C{:03}", "plane0.{}", "cell_{}"])
def test_ids_are_no_names_unless_they_were_matched(form):
    days = [pd.DataFrame(y[:, :3], columns=[form.format(unit) for unit in (5, 8, 13)]) for y in WALKS]
    with pytest.raises(InputError, match=r"an id means another channel.*ids='matched'"):
        trslds.combine(days)
    assert trslds.combine([trslds.read(day, ids="matched") for day in days]).n_channels == 3


def test_a_sorters_ids_stay_ids_in_a_store(tmp_path):
    store.save_trials(tmp_path / "day", trslds.read({"e1a": [0.1, 0.4], "e2b": [0.2, 0.9]}, bin_width=0.1))
    with pytest.raises(InputError, match="has ids such as 'e1a'"):
        trslds.combine([store.load_trials(tmp_path / "day")] * 2)


def test_columns_are_shared_only_where_both_hold_data():
    def days(shared):
        held = [np.arange(8) < 4 + shared, np.arange(8) >= 4]
        return [
            Trials.of(np.where(own, y, np.nan), channel_names="abcdefgh") for own, y in zip(held, WALKS, strict=True)
        ]

    with pytest.raises(InputError, match="shares no channel"):
        trslds.combine(days(0))
    assert [own.tolist() for own in trslds.combine(days(1)).recordings.channels] == [[0, 1, 2, 3, 4], [4, 5, 6, 7]]


def test_shared_channels_must_be_in_one_unit():
    with pytest.raises(InputError, match="one unit of measure"):
        trslds.combine(
            [Trials.of(scale * y, channel_names="abcdefgh") for scale, y in zip((1, 1000), WALKS, strict=True)]
        )
