"""Units in nested cells, arrays that are channels, spike times that look like samples, and stacked names."""

import shutil
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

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
    save_mat73,
)

Y = WALK[:, :4]
EPOCHS = WALK[:30, :8].T.reshape(2, 4, 30)  # (channel, trial, time)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.booleans(), max_size=3), min_size=2, max_size=4), st.sampled_from([savemat, save_mat73]))
def test_no_unit_is_lost_among_the_tetrodes(tmp_path_factory, slots, save):
    slots, path, trains = [[True], [True, False, True], *slots], tmp_path_factory.mktemp("mat") / "a.mat", []

    def unit():
        trains.append(TRAINS[len(trains) % 3])
        return {"time": trains[-1][:, None], "timerange": np.array([0, 2.0])}

    empty = np.empty((1, 0))
    save(path, {"spikes": cell([cell([unit() if full else empty for full in own]) if own else empty for own in slots])})
    for variable in (None, "spikes{*}.time", "spikes{*}{*}.time"):
        assert_holds(read(path, bin_width=0.02, variable=variable), [COUNTS[:, np.arange(len(trains)) % 3]])


def test_tetrodes_of_plain_vectors(tmp_path):
    savemat(path := tmp_path / "a.mat", {"spikes": cell([cell(TRAINS[:2]), cell(TRAINS[2:])])})
    assert_holds(read(path, bin_width=0.02), [COUNTS])
    savemat(path, {"spikes": cell([cell(TRAINS[:2]), cell(TRAINS[1:])])})
    refusal(path, "axes", "'channel,channel'", bin_width=0.02)
    assert_holds(read(path, bin_width=0.02, axes="channel,channel"), [COUNTS[:, [0, 1, 1, 2]]])


def test_an_array_for_each_channel(tmp_path):
    savemat(path := tmp_path / "a.mat", {"site1": EPOCHS[0], "site2": EPOCHS[1], "t": np.arange(30) / 100})
    for axes in ("channel,trial,time", "trial,time"):
        assert_holds(trials := read(path, variable="site*", axes=axes), EPOCHS.transpose(1, 2, 0))
        assert (trials.channel_names, trials.bin_width) == (("site1", "site2"), 0.01)
    for axes in ("channel,time", "trial,channel,time", "channel,time,trial"):
        assert_holds(read(path, variable="site*", axes=axes), EPOCHS.swapaxes(1, 2))
    refusal(path, "axes", "'channel,time'", "'channel,trial,time'", variable="site*")
    assert_holds(read(list(EPOCHS.swapaxes(1, 2)), axes="time,trial,channel"), EPOCHS.transpose(1, 2, 0))


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (40,)])
def test_a_vector_for_each_channel(npz, shape):
    path = npz(**{f"ch{at}": column.reshape(shape) for at, column in enumerate(Y.T)})
    refusal(path, "axes", "'channel,trial,time'", variable="ch*")
    assert_holds(read(path, variable="ch*", axes="channel,trial,time"), [Y])
    assert_holds(read(path, variable="ch*", axes="time"), Y.T[..., None])


def test_the_rows_of_a_matrix_may_be_trials(npz):
    path = npz(lfp=Y.T, t=np.arange(40) / 500)
    assert "'time,channel'" not in str(refusal(path, "axes", "'channel,time'", "'trial,time'"))
    assert_holds(read(path, axes="trial,time"), Y.T[..., None])


def test_a_zip_reads_as_its_folder(tmp_path):
    (tmp_path / "run").mkdir()
    for at in range(2):
        np.save(tmp_path / f"run/trial_{at}.npy", Y[at:])
    zipped = shutil.make_archive(tmp_path / "run", "zip", tmp_path, "run")
    for source, variable in ((tmp_path / "run", "trial_*"), (zipped, "trial_*"), (zipped, "run/trial_*")):
        assert_holds(read(source, variable=variable), [Y, Y[1:]])


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_a_column_or_a_row_for_each_unit(csv, npz, fill):
    padded = np.array([np.pad(train, (0, 60 - len(train)), constant_values=fill) for train in TRAINS])
    named = csv(lines("e1,e2,e3", *padded.T[: max(map(len, TRAINS))]))
    for source in (named, csv(lines(*padded.T[: max(map(len, TRAINS))]), "b.csv"), npz(data=padded), padded.T):
        refusal(source, "bin_width", "spike times")
        for kind in ("auto", "spike_times"):
            assert_holds(read(source, bin_width=0.02, kind=kind), [COUNTS])
    holed = pd.DataFrame(np.insert(padded.T, 3, np.nan, 0), columns=["e1", "e2", "e3"]).assign(remark="ok")
    assert_holds(read(holed, bin_width=0.02), [COUNTS])
    assert read(named, bin_width=0.02).channel_names == ("e1", "e2", "e3")


def test_pairs_with_no_header(csv):
    order = np.argsort(UNITS, kind="stable")
    path = csv(lines(*np.column_stack([UNITS, SECONDS])[order], delimiter="\t"), "a.txt")
    refusal(path, "bin_width", "spike times")
    assert_holds(read(path, bin_width=0.02), [COUNTS])


def test_a_name_is_one_however_it_is_spelt(csv, npz):
    names = [unicodedata.normalize(("NFC", "NFD")[at % 2], f"cél {unit}") for at, unit in enumerate(UNITS)]
    table = csv(lines("unit,time", *zip(names, SECONDS, strict=True)))
    spaced = [name.replace(" ", "\xa0") if at < 3 else name for at, name in enumerate(names)]
    rows = [("unit", "time"), *zip(spaced, SECONDS, strict=True)]
    others = [csv(lines(*rows, delimiter=mark), f"{len(mark)}.csv") for mark in ("\t", ", ")]
    for source in (table, *others, npz(spike_times=SECONDS, units=names)):
        assert_holds(read(source, bin_width=0.02), [COUNTS])
    assert len(read(WALK, annotations={"cell": names[:40]}).annotations["cell"].labels) == 3


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("levels", [["area", "side"], None])
@pytest.mark.parametrize("index", [None, "frame"])
def test_columns_of_two_levels(tmp_path, suffix, levels, index):
    frame = pd.DataFrame(Y, columns=pd.MultiIndex.from_product([[1, 2], ["lh", "rh"]], names=levels)).rename_axis(index)
    (frame.to_csv if suffix == "csv" else frame.to_excel)(path := tmp_path / f"a.{suffix}")
    assert_holds(trials := read(path), [Y])
    assert trials.channel_names == ("1.lh", "1.rh", "2.lh", "2.rh")
    if suffix == "csv":
        path.write_text(path.read_text().replace("\n", ",\n"))
        assert read(path).channel_names == trials.channel_names


def test_verdicts_beside_an_array(npz):
    for beside in ({"iscell": [1, 0, 1, 1]}, {"quality": ["good", "noise", "mua", "good"]}):
        assert_holds(read(npz(y=Y, **beside)), [Y[:, [0, 2, 3]]])
    assert_holds(read(npz(y=Y, group=["left", "left", "right", "right"])), [Y])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.text("aeZéñüÅßµ°²–€", min_size=1, max_size=6),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_names_survive_their_encoding(tmp_path_factory, name, encoding):
    (path := tmp_path_factory.mktemp("text") / "a.csv").write_bytes(
        lines(f"left,v {name} 1", *Y[:, :2]).encode(encoding)
    )
    assert read(path).channel_names == ("left", f"v {name} 1")
