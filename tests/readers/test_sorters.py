"""Spike times with their units, as Kilosort, Phy and others leave them."""

import shutil
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from tests.readers.helpers import (
    COUNTS,
    SAMPLES,
    SECONDS,
    TRAINS,
    UNITS,
    WALK,
    assert_holds,
    doubted,
    lines,
    read,
    refusal,
)
from trslds.readers import ReadOptions, read_file

PARAMS = "dat_path = 'C:\\Users\\x.bin'\r\nn_channels_dat = 385\r\nsample_rate = 30000.\r\nhp_filtered = False"


def assert_units(trials, kept=(3, 8, 21), prefix=""):
    assert_holds(trials, [COUNTS[:, [(3, 8, 21).index(unit) for unit in kept]]])
    assert (trials.channel_names, trials.bin_width) == (tuple(f"{prefix}{unit}" for unit in kept), 0.02)


@pytest.fixture
def phy(tmp_path):
    (folder := tmp_path / "sorted").mkdir()
    np.save(folder / "spike_times.npy", SAMPLES.astype("u8")[:, None])
    np.save(folder / "spike_clusters.npy", UNITS.astype("i4"))
    np.save(folder / "spike_templates.npy", np.zeros((120, 1), "u4"))
    np.save(folder / "amplitudes.npy", np.ones(120))
    np.save(folder / "kept_spikes.npy", np.ones((130, 2)))
    np.save(folder / "ops.npy", np.array({"fs": 1}))
    (folder / "params.py").write_text(PARAMS)
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n3\tgood\n8\tnoise\n")
    (folder / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n3\tmua\n8\tgood\n21\tgood\n")
    return folder


def test_a_folder_its_parent_its_times_or_a_zip(phy, tmp_path):
    inside = shutil.make_archive(tmp_path / "inside", "zip", phy)
    whole = shutil.make_archive(tmp_path / "whole", "zip", tmp_path, "sorted")
    with zipfile.ZipFile(whole, "a") as archive:
        archive.writestr("__MACOSX/sorted/._spike_times.npy", b"\0\5")
    for source in (phy, tmp_path, phy / "spike_times.npy", inside, whole):
        assert_units(trials := read(source, bin_width=0.02), (3, 21))
    assert "samples at 30000 Hz" in str(trials)
    assert "'8': labelled 'noise'" in str(trials)


def test_units_are_kept_by_their_labels(phy):
    assert_units(read(phy, bin_width=0.02, keep="all"))
    assert_units(read(phy, bin_width=0.02, keep="Good"), [3])
    assert_units(read(phy, bin_width=0.02, keep="noise,unsorted"), [8, 21])
    assert_units(read(phy, bin_width=0.02, channels=[8]), [8])
    refusal(phy, "keep", "'good', 'noise', 'unsorted'", bin_width=0.02, keep="good,god")
    (phy / "cluster_group.tsv").unlink()
    assert_units(read(phy, bin_width=0.02, keep="good"), [8, 21])
    (phy / "cluster_info.tsv").write_text("id\tKSLabel\tgroup\tsh\n3\tgood\t\t0\n21\tgood\tnoise\t0\n", "utf-16")
    assert_units(read(phy, bin_width=0.02), [3, 8])


def test_templates_stand_in_for_clusters(phy):
    (phy / "spike_clusters.npy").replace(phy / "spike_templates.npy")
    assert_units(read(phy, bin_width=0.02, keep="all"))


def test_params_is_never_run(phy):
    (phy / "params.py").write_text(f"open({str(phy / 'ran')!r}, 'w')\nsample_rate = 3 * 10000\n")
    refusal(phy, "sample_rate", "whole numbers", bin_width=0.02)
    assert_units(read(phy, bin_width=0.02, sample_rate=30_000), (3, 21))
    assert not (phy / "ran").exists()


def test_vectors_of_unequal_lengths(phy):
    np.save(phy / "spike_clusters.npy", UNITS[:-1])
    refusal(phy, "file", "one entry for each spike", bin_width=0.02)


def test_two_probes_need_a_choice(phy, tmp_path):
    shutil.copytree(phy, tmp_path / "other")
    refusal(tmp_path, "variable", "'other/spike_times'", bin_width=0.02)
    for variable in ("other/spike_times", "other"):
        assert_units(read(tmp_path, bin_width=0.02, variable=variable), (3, 21))


def test_an_upload_never_sees_the_files_beside_it(phy):
    options = ReadOptions(bin_width=0.02, sample_rate=30_000)
    trials = read_file(phy / "spike_times.npy", options, name="spike_times.npy")
    assert_holds(trials, [COUNTS.sum(1, keepdims=True)])
    assert "give its whole folder" in str(trials)


@pytest.mark.parametrize("form", ["npz", "h5", "mat", "csv", "frame", "dict"])
@pytest.mark.parametrize(
    "names",
    [
        ("spike_times", "spike_clusters"),
        ("SpikeTimes", "ClusterID"),
        ("times", "units"),
        ("timestamps", "neuron_ids"),
        ("spike_indexes_seg0", "spike_labels_seg0"),
    ],
)
def test_times_and_units_in_any_container(tmp_path, form, names):
    def save(times):
        arrays, path = dict(zip(names[::-1], (UNITS, times), strict=True)), tmp_path / f"a.{form}"
        if form == "h5":
            with h5py.File(path, "w") as file:
                file.create_group("spikes").update(arrays)
        elif form in ("npz", "mat"):
            np.savez(path, **arrays) if form == "npz" else savemat(path, arrays)
        elif form == "csv":
            pd.DataFrame(arrays).to_csv(path)
        return {"frame": pd.DataFrame(arrays), "dict": arrays}.get(form, path)

    assert_units(read(save(SECONDS), bin_width=0.02))
    refusal(save(SECONDS), "bin_width", "spike times")
    with pytest.raises(ValueError, match="`sample_rate` if they count samples"):
        read(save(SAMPLES), bin_width=0.02)
    assert_units(read(save(SAMPLES), bin_width=0.02, sample_rate=30_000))


def test_units_by_name_or_in_a_vector_of_any_name(npz):
    assert_units(read(npz(spike_times=SECONDS, unit_names=[f"u{unit}" for unit in UNITS]), bin_width=0.02), prefix="u")
    assert_units(doubted(npz(spike_times=SECONDS, found=UNITS), None, "'found'", bin_width=0.02))
    one = read(npz(spike_times=SECONDS, width=WALK[:10].ravel()), bin_width=0.02)
    assert_holds(one, [COUNTS.sum(1, keepdims=True)])


def test_records_and_indexed_times(tmp_path, npz):
    records = np.rec.fromarrays([SAMPLES, UNITS, 0 * UNITS], names="sample_index,unit_index,segment_index")
    np.save(tmp_path / "spikes.npy", records)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["spikes"] = records
    for name in ("spikes.npy", "a.h5"):
        assert_units(read(tmp_path / name, bin_width=0.02, sample_rate=30_000))
    path = npz(spike_times=np.concatenate(TRAINS), spike_times_index=np.cumsum([len(train) for train in TRAINS]))
    assert_holds(read(path, bin_width=0.02), [COUNTS])


def test_units_that_each_electrode_numbers_afresh(csv):
    path = csv(lines("channel,unit,timestamp", *zip(UNITS, UNITS * 0 + 1, SECONDS, strict=True)))
    trials = doubted(path, "exclude", "'channel'", bin_width=0.02)
    assert_holds(trials, [COUNTS])
    assert trials.channel_names == ("3.1", "8.1", "21.1")
    assert read(path, bin_width=0.02, exclude="channel").channel_names == ("1",)


def test_a_table_of_spikes_under_other_names_gets_advice_that_works(csv):
    rows = list(zip(UNITS, SECONDS, strict=True))
    assert_units(read(csv(lines("id,time", *rows)), bin_width=0.02))
    refusal(path := csv(lines("who,time", *rows)), "time", "give `kind` as 'spike_times'", bin_width=0.02)
    assert_units(read(path, bin_width=0.02, kind="spike_times"))


def test_naming_the_times_keeps_their_units(npz):
    path = npz(spike_times=SAMPLES, spike_clusters=UNITS, sampling_frequency=30_000, position=WALK)
    assert_holds(doubted(path, "variable", "'spike_times'"), [WALK])
    assert_units(read(path, variable="spike_times", bin_width=0.02))


def test_spikes_with_their_trials(npz):
    path = npz(spike_times=np.tile(SECONDS, 2), unit=np.tile(UNITS, 2), trial=np.repeat([1, 2], 120))
    assert_holds(read(path, bin_width=0.02), [COUNTS, COUNTS])


def test_a_label_for_each_step_is_no_unit(npz, csv):
    labels = np.repeat([2, 0, 1, 0], 10)
    assert_holds(read(npz(dff=WALK, time=np.arange(40) / 10, cluster=labels)), [WALK])
    path = csv(lines("time,cell", *zip(np.arange(40) / 10, labels, strict=True)))
    assert_holds(read(path), [labels[:, None]])


@pytest.mark.parametrize("turn", [lambda a: a, np.transpose, np.fliplr])
def test_rows_of_unit_and_time_on_disk_and_in_memory(tmp_path, turn):
    np.save(tmp_path / "a.npy", pairs := turn(np.column_stack([UNITS, SECONDS])))
    for source in (tmp_path / "a.npy", pairs, pairs.tolist()):
        assert_units(read(source, kind="spike_times", bin_width=0.02))
    assert_units(read(turn(np.column_stack([UNITS, SAMPLES])), kind="spike_times", bin_width=0.02, sample_rate=3e4))


def test_rows_of_unit_and_time_are_not_taken_for_samples_in_silence():
    refusal(pairs := np.column_stack([UNITS, SECONDS]), "bin_width", "spike times", "'samples'")
    assert_units(read(pairs, bin_width=0.02))


@pytest.mark.parametrize("header", ["Time (s), Cell Name, Value", "time,cell,amplitude", "SECONDS,ROI_ID,peak"])
def test_events_by_cell(csv, header):
    rows = [(time, f" C{unit}", 1.5) for unit, train in zip((3, 8, 21), TRAINS, strict=True) for time in train]
    path = csv(lines(header, *rows))
    assert_units(read(path, bin_width=0.02), prefix="C")
    last = header.rpartition(",")[2].strip()
    assert_units(read(path, bin_width=0.02, kind="spike_times", exclude=[last, "C8"]), (3, 21), "C")


@pytest.mark.parametrize("foot", ["Total,128.07", "TOTALS:,120", "Sum,128\nMean,1.07", "\nGrand Total,"])
def test_a_row_of_totals_is_no_unit(csv, foot):
    assert_units(read(csv(lines("unit,time", *zip(UNITS, SECONDS, strict=True), foot)), bin_width=0.02))


def test_trains_by_name():
    named = dict(zip((3, 8, 21), TRAINS, strict=True))
    assert_units(read(named, kind="spike_times", bin_width=0.02))
    assert_units(read({unit: pd.Series(train) for unit, train in named.items()}, bin_width=0.02))
    assert_holds(read([named, {3: TRAINS[0]}], bin_width=0.02), [COUNTS, COUNTS * [1, 0, 0]])
    by_unit = {unit: [train, train] for unit, train in named.items()}
    assert_holds(read(by_unit, kind="spike_times", bin_width=0.02), [COUNTS, COUNTS])


@pytest.mark.parametrize("form", [list, lambda trains: [train.tolist() for train in trains]])
def test_trains_by_trial_and_unit(form):
    options = {"kind": "spike_times", "bin_width": 0.02}
    refusal([form(TRAINS)] * 2, "axes", "'trial,channel'", **options)
    assert_holds(read([form(TRAINS)] * 2, axes="trial,channel", **options), [COUNTS, COUNTS])
    assert_holds(read([form([train] * 2) for train in TRAINS], axes="channel,trial", **options), [COUNTS, COUNTS])
    refusal([form(TRAINS), form(TRAINS[:2])], "y", "item 1", axes="trial,channel", **options)


def test_trains_of_other_shapes():
    options = {"kind": "spike_times", "bin_width": 0.02}
    padded = np.array([np.pad(train, (0, 60 - len(train)), constant_values=np.nan) for train in TRAINS])
    assert_holds(read(TRAINS, bin_width=0.02), [COUNTS])
    for trains in (padded, iter(TRAINS), [train[:, None] for train in TRAINS], [pd.Series(train) for train in TRAINS]):
        assert_holds(read(trains, **options), [COUNTS])
    assert_holds(read(SECONDS, **options), [COUNTS.sum(1, keepdims=True)])
    assert_holds(read([(train * 1e9).astype("m8[ns]") for train in TRAINS], bin_width=0.02), [COUNTS])


def test_a_row_of_the_clusters_table_may_lack_its_id(tmp_path):
    np.save(tmp_path / "spike_times.npy", SECONDS)
    np.save(tmp_path / "spike_clusters.npy", UNITS)
    (tmp_path / "cluster_info.tsv").write_text("cluster_id\tgroup\n3\t\n8\tnoise\n\tgood\n21\tgood\n")
    assert_holds(trials := read(tmp_path, bin_width=0.02), [COUNTS[:, [0, 2]]])
    assert "no id" in str(trials)
