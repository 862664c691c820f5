"""Objects of Neo, pynapple, SpikeInterface and MNE, and arrays that carry a unit."""

import sys

import mne
import neo
import numpy as np
import pynapple as nap
import pytest
import quantities as pq
from spikeinterface.core import NumpyRecording, NumpySorting

from tests.readers.helpers import COUNTS, SAMPLES, TRAINS, UNITS, WALK, assert_holds, read, refusal
from trslds.readers import as_trials

Y = WALK[:, :3]


def test_arrays_that_carry_a_unit():
    trains = [1000 * train * pq.ms for train in TRAINS]
    for options in ({}, {"kind": "spike_times"}, {"kind": "spike_times", "time_unit": "ms"}):
        assert_holds(read(trains, bin_width=0.02, **options), [COUNTS])
    assert_holds(read([trains[0].rescale("min"), *trains[1:]], bin_width=20 * pq.ms), [COUNTS])
    refusal(trains, "time_unit", "'ms'", bin_width=0.02, time_unit="s")
    refusal([trains[0], TRAINS[1]], "y", "some do not", bin_width=0.02)
    refusal([TRAINS[0] * pq.mV], "y", "'mV'", kind="spike_times", bin_width=0.02)
    refusal(Y, "sample_rate", "Hz", sample_rate=1 * pq.kHz)


def segment(start):
    made = neo.Segment()
    for name, train in zip("abc", TRAINS, strict=True):
        times = 1000 * (start + train)
        made.spiketrains.append(neo.SpikeTrain(times, 1000 * (start + 2.2), "ms", t_start=1000 * start, name=name))
    return made


def test_neo_spike_trains_keep_their_bounds():
    block, padded = neo.Block(), np.pad(COUNTS, ((0, 10), (0, 0)))
    block.segments.extend([segment(900), segment(950)])
    first = block.segments[0]
    for source in (first, first.spiketrains, list(first.spiketrains)):
        assert_holds(trials := read(source, bin_width=0.02), [padded])
        assert trials.channel_names == ("a", "b", "c")
    for source in (block, block.segments, [list(each.spiketrains) for each in block.segments]):
        assert_holds(read(source, bin_width=0.02), [padded, padded])
    assert_holds(read(first, bin_width=0.02, start=900, stop=901), [COUNTS[:50]])


def test_neo_signals():
    both = segment(0)
    both.analogsignals.append(signal := neo.AnalogSignal(Y, "mV", sampling_rate=0.5 * pq.kHz, name="lfp"))
    refusal(both, "variable", "'spiketrains', 'lfp'")
    for trials in (read(both, variable="lfp"), as_trials(signal)):
        assert_holds(trials, [Y])
        assert trials.bin_width == 0.002
    assert_holds(read([signal, signal]), [Y, Y])
    gapped = neo.IrregularlySampledSignal([0, 10, 20, 40] * pq.ms, Y[:4], "mV")
    assert_holds(read(gapped), [np.insert(Y[:4], 3, np.nan, 0)])


@pytest.fixture
def uncompiled_pynapple(monkeypatch):
    """Compiling its kernels would take far longer than running them as Python."""
    for module in [module for name, module in sys.modules.items() if name.startswith("pynapple.")]:
        for name, member in vars(module).items():
            if hasattr(member, "py_func"):
                monkeypatch.setattr(module, name, member.py_func)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pynapple(tmp_path, uncompiled_pynapple):
    def group(*epochs):
        units = {unit: nap.Ts(train) for unit, train in zip((3, 8, 21), TRAINS, strict=True)}
        return nap.TsGroup(units, time_support=nap.IntervalSet(*epochs) if epochs else None)

    assert_holds(trials := read(group(0, 2), bin_width=0.02), [COUNTS])
    assert trials.channel_names == ("3", "8", "21")
    assert_holds(read(group([0, 1.2], [1, 2]), bin_width=0.02), [COUNTS[:50], COUNTS[60:]])
    assert read(group(), bin_width=0.02).values.sum() == 120
    group(0, 2).save(tmp_path / "group.npz")
    assert_holds(read(tmp_path / "group.npz", bin_width=0.02), [COUNTS])
    frame = nap.TsdFrame(np.arange(40) / 20, Y, columns=list("abc"))
    assert_holds(trials := as_trials(frame, inputs=frame["b"]), [Y])
    assert (trials.channel_names, trials.bin_width) == (("a", "b", "c"), 0.05)
    np.testing.assert_array_equal(trials.input_values, Y[:, 1:2])
    refusal(frame.time_support, "y", "IntervalSet")


def test_spikeinterface():
    sorting = NumpySorting.from_samples_and_labels([SAMPLES], [UNITS], 30_000.0)
    assert_holds(trials := read(sorting, bin_width=0.02), [COUNTS])
    assert trials.channel_names == ("3", "8", "21")
    sorting.set_property("quality", ["good", "noise", "mua"])
    assert_holds(read(sorting, bin_width=0.02), [COUNTS[:, [0, 2]]])
    two = NumpySorting.from_samples_and_labels([SAMPLES, SAMPLES[:60]], [UNITS, UNITS[:60]], 30_000.0)
    assert read(two, bin_width=0.02).values.sum() == 180
    recording = NumpyRecording([Y, Y[:30]], 1000.0)
    recording.set_channel_gains(2)
    recording.set_channel_offsets(0)
    assert_holds(trials := read(recording), [2 * Y, 2 * Y[:30]])
    assert trials.bin_width == 0.001


def test_mne():
    info = mne.create_info(["Cz", "Fz", "Pz", "STI"], 10.0, ["eeg", "eeg", "eeg", "stim"])
    raw = mne.io.RawArray(WALK[:, :4].T, info, verbose="error")
    raw.info["bads"] = ["Fz"]
    epochs = mne.EpochsArray(WALK[:, :4].reshape(2, 20, 4).swapaxes(1, 2), raw.info, verbose="error")
    assert_holds(trials := read(epochs), Y[:, [0, 2]].reshape(2, 20, 2))
    assert (trials.channel_names, trials.bin_width) == (("Cz", "Pz"), 0.1)
    assert_holds(read(epochs.average(), keep="good"), [Y[:, [0, 2]].reshape(2, 20, 2).mean(0)])
    raw.set_annotations(mne.Annotations([1], [0.5], ["BAD_blink"]))
    assert_holds(read(raw, keep="good,bad"), [np.where((np.arange(40) // 5 == 2)[:, None], np.nan, Y)])


def test_an_edf_file_is_named_and_its_advice_works(tmp_path):
    fields = [
        (0, 8),
        ("X", 80),
        ("X", 80),
        ("01.01.20", 8),
        ("00.00.00", 8),
        (512, 8),
        ("", 44),
        (1, 8),
        (1, 8),
        (1, 4),
    ]
    fields += [("Cz", 16), ("", 80), ("V", 8), (-999, 8), (999, 8), (-999, 8), (999, 8), ("", 80), (40, 8), ("", 32)]
    samples = Y[:, :1].astype("<i2")
    (path := tmp_path / "a.edf").write_bytes(
        "".join(f"{x:<{width}}" for x, width in fields).encode() + samples.tobytes()
    )
    refusal(path, "file", "EDF", "mne.io.read_raw")
    assert_holds(read(mne.io.read_raw(path, verbose="error")), [samples])


def test_two_equal_trains_are_two_units():
    assert read([[0, 0], [0, 0]], kind="spike_times", bin_width=0.1, time_unit="s").n_channels == 2


def test_neo_trains_are_matched_by_name_and_missing_where_unrecorded():
    first, second = (list(segment(start).spiketrains) for start in (0, 10))
    second[0] = second[0].time_slice(10 * pq.s, 11 * pq.s)
    first[2].annotate(quality="noise")
    whole = np.pad(COUNTS[:, :2] * 1.0, ((0, 10), (0, 0)))
    short, absent = whole.copy(), whole * [1, np.nan]
    short[50:, 0] = np.nan
    assert_holds(trials := read([first, second[::-1], first[:1]], bin_width=0.02), [whole, short, absent])
    assert (trials.channel_names, trials.start_times.tolist()) == (("a", "b"), [0, 10, 0])


def test_neo_segments_are_cut_at_their_events_and_times():
    segments = [segment(900), segment(950)]
    for each, go in zip(segments, (900.5, 951.5), strict=True):
        each.events.append(neo.Event([go] * pq.s, labels=np.array(["go"])))
    trials = read(segments, bin_width=0.02, event="go", start=-0.2, stop=0.3)
    assert_holds(trials, [COUNTS[15:40], COUNTS[65:90]])
    assert_holds(read(segments, bin_width=0.02, start=950, stop=951), [COUNTS[:50]])
    assert np.isnan(read(segments[0], bin_width=0.02, start=899).values[:50]).all()


def test_trials_come_to_one_unit_and_one_order():
    def signal(values, unit, names):
        return neo.AnalogSignal(values, unit, sampling_rate=pq.kHz, array_annotations={"channel_names": list(names)})

    assert_holds(read([signal(Y, "mV", "abc"), signal(1000 * Y[:, ::-1], "uV", "cba")]), [Y, Y])
    assert_holds(as_trials([Y * pq.mV, 1000 * Y * pq.uV]), [Y, Y])
    refusal([signal(Y, "mV", "abc"), signal(Y, "pA", "abc")], "y", "pA", "mV")


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_pynapple_keeps_the_sessions_times(uncompiled_pynapple):
    units = {unit: nap.Ts(100 + train) for unit, train in enumerate(TRAINS)}
    group = nap.TsGroup(units, time_support=nap.IntervalSet([100, 101.2], [101, 102]))
    assert read(group, bin_width=0.02).start_times.tolist() == [100, 101.2]
    gapped = np.where((np.arange(100) // 10 == 5)[:, None], np.nan, COUNTS)
    for options in ({"intervals": "none"}, {"start": 100}):
        assert_holds(read(group, bin_width=0.02, **options), [gapped])


def raw_of(values, kinds, first=0):
    info = mne.create_info([f"{kind}{at}" for at, kind in enumerate(kinds)], 10.0, kinds)
    return mne.io.RawArray(values.T.copy(), info, first_samp=first, verbose="error")


def test_mne_runs_are_trials_of_the_brains_channels():
    kinds = ["eeg", "eog", "ecg", "misc", "eeg"]
    runs = [raw_of(WALK[:25, :5], kinds, first=70), raw_of(WALK[25:, :5], kinds)]
    assert_holds(trials := read(mne.concatenate_raws(runs, verbose="error")), np.split(WALK[:, [0, 4]], [25]))
    assert "'eog1'" in str(trials)
    assert_holds(read(raw_of(Y, ["misc"] * 3)), [Y])


@pytest.mark.parametrize("first", [0, 70])
def test_mne_epochs_keep_their_times_and_get_their_own_inputs(first):
    raw, drive = raw_of(Y, ["eeg"] * 3, first), raw_of(WALK[:, 3:4], ["misc"], first)
    events = np.array([[first + sample, 0, 1] for sample in (10, 25)])
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.2, baseline=None, preload=True, verbose="error")
    raw.set_annotations(mne.Annotations([1, 2.5], 0, "go"))
    for trials in (
        as_trials(epochs, inputs=drive),
        as_trials(read(raw, event="go", start=-0.2, stop=0.3), inputs=drive),
    ):
        assert_holds(trials, [Y[8:13], Y[23:28]])
        np.testing.assert_allclose(trials.input_values[:, 0], WALK[np.r_[8:13, 23:28], 3])
        np.testing.assert_allclose([trials.origins, trials.start_times - first / 10], [[-0.2, -0.2], [0.8, 2.3]])
