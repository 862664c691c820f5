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
