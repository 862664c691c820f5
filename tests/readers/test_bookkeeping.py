"""Counters, clocks, confidences, empty columns and totals are never data, and pauses cut trials."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.readers.helpers import WALK, assert_holds, doubted, lines, read, refusal

XY, STEPS = WALK[:, :2], np.arange(40)


def table(header, *columns):
    return lines(header, *zip(*columns, *XY.T, strict=True))


@pytest.mark.parametrize(
    "name", ["frame", "Frame #", "FRAME_IDX", "frameNumber", "fnum", "sample", "Index", "Unnamed: 0", "time step"]
)
def test_a_skipped_frame_is_a_missing_step(csv, name):
    rows = [(500 + step, *XY[step]) for step in STEPS if not 10 <= step < 15]
    expected = np.where((STEPS // 5 == 2)[:, None], np.nan, XY)
    path = csv(lines(f"{name},x,y", *rows))
    for source in (path, pd.read_csv(path), csv(pd.read_csv(path).to_csv(), "indexed.csv")):
        assert_holds(trials := read(source), [expected])
        assert trials.bin_width is None
    assert read(path, time="none").n_steps == 35


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("seconds", 1),
        ("Sec", 1),
        ("elapsed", 1),
        ("Elapsed time (ms)", 1000),
        ("frameTimeMs", 1000),
        ("ms", 1000),
        ("T", 1),
        ("Zeit [s]", 1),
    ],
)
def test_a_clock_under_any_usual_name(csv, name, scale):
    path = csv(table(f"Frame,{name},x,y", STEPS + 500, STEPS * scale / 25))
    for source in (path, pd.read_csv(path), csv(pd.read_csv(path).to_csv(), "indexed.csv")):
        assert_holds(trials := read(source), [XY])
        assert trials.bin_width == 0.04
    assert f"used       column {name!r} as the time" in str(trials)
    assert "left out   'Frame': a counter" in str(trials)


@pytest.mark.parametrize("name", ["frame", "reaction_time", "seconds", "index", "s", "score", "confidence"])
def test_a_measurement_under_such_a_name_stays(csv, name):
    assert_holds(read(csv(table(f"{name},u,v", WALK[:, 2]))), [WALK[:, [2, 0, 1]]])


def test_options_that_name_bookkeeping_keep_their_meaning(csv):
    path = csv(table("Frame,Time,x,y", STEPS, STEPS / 25))
    for options in (
        {"exclude": "Frame"},
        {"channels": "1,2"},
        {"channels": "1:"},
        {"channel_names": "f,a,b"},
        {"channel_names": "a,b"},
    ):
        assert_holds(read(path, **options), [XY])
    assert_holds(doubted(path, "exclude", "'Frame'", channels="Frame"), [STEPS[:, None]])


@pytest.mark.parametrize("mark", ["", "NA", " "])
def test_an_empty_column(csv, mark):
    path = csv(table("time,notes,x,y", STEPS / 10, [mark] * 40))
    assert_holds(trials := read(path), [XY])
    assert "'notes': empty" in str(trials)


def test_a_frame_keeps_a_channel_that_was_held_out():
    assert read(pd.DataFrame(XY).assign(held=np.nan, notes=np.nan)).channel_names == ("0", "1", "held")


@pytest.mark.parametrize("events", [{}, {7: "blink"}, dict.fromkeys(range(39), "blink")])
def test_rows_that_leave_off_an_empty_last_cell(csv, events):
    rows = [[step / 10, *XY[step], *([events[step]] if step in events else [])] for step in STEPS]
    if len(events) == 39:
        refusal(csv(lines("time,x,y,event", *rows)), "file", "cut short")
    else:
        assert_holds(read(csv(lines("time,x,y,event", *rows))), [XY])


@pytest.mark.parametrize("label", ["Total", "Mean", ""])
def test_a_row_of_totals(csv, label):
    assert_holds(read(csv(table("time,x,y", STEPS / 10) + lines([label, *XY.sum(0)]))), [XY])
    assert_holds(read(csv(table("x,y") + lines(XY.sum(0)))), [XY])


def test_animals_side_by_side_in_time(csv):
    rows = [(step, animal, *WALK[step, 2 * animal : 2 * animal + 2]) for step in STEPS for animal in (0, 1)]
    assert_holds(read(csv(lines("frame,animal_id,u,v", *rows))), [XY, WALK[:, 2:4]])
    refusal(path := csv(lines("frame,who,u,v", *rows)), "trial", "give `trial` as 'who'")
    assert_holds(read(path, trial="who"), [XY, WALK[:, 2:4]])


def test_a_counter_that_restarts_starts_a_trial(csv):
    assert_holds(read(csv(table("frame,x,y", STEPS % 25))), np.split(XY, [25]))


def test_a_row_for_each_step_and_cell(csv):
    rows = [(step / 10, f"C{cell}", XY[step, cell]) for cell in (0, 1) for step in STEPS]
    assert_holds(trials := read(csv(lines("time,cell,dff", *rows))), [XY])
    assert trials.channel_names == ("C0", "C1")


@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (STEPS, "counter"),
        (STEPS / 30, "clock"),
        (STEPS % 20, "counter"),
        (STEPS // 10, "counter"),
        (STEPS * 0 + 7, "id"),
    ],
)
def test_a_channel_that_looks_like_bookkeeping_is_warned_of(column, kind):
    y, names = np.column_stack([XY, column]), "x,y,rig_id" if kind == "id" else "x,y,q"
    assert doubted(y, "exclude", kind, repr(names[4:]), channel_names=names).n_channels == 3
    assert_holds(read(y, channel_names=names, exclude=names[4:]), [XY])


def test_a_number_for_each_trial_is_warned_of():
    doubted([np.column_stack([XY, np.full(40, label)]) for label in (2, 0, 2)], "exclude", "'2'", "an id")


def test_sparse_counts_are_not_suspected():
    counts = np.random.default_rng(0).poisson(np.geomspace(1e-3, 5, 200), (6, 50, 200))
    assert read(counts).notes == ()


def test_a_long_pause_cuts_trials(csv, npz):
    times = np.where(STEPS < 20, STEPS, STEPS + 35_980) / 10
    path = csv(table("Time (s),u,a,b", times, WALK[:, 2]))
    for source in (path, npz(y=XY, time=times, u=WALK[:, 2])):
        assert_holds(trials := read(source, inputs="u"), np.split(XY, 2))
        np.testing.assert_array_equal(trials.input_values, WALK[:, 2:3])
        assert "a pause of 3598.1 s" in str(trials)
        assert read(source, max_gap=4000).n_steps == 36_020


def test_a_shorter_pause_cuts_trials_when_asked(csv):
    path = csv(table("time,a,b", np.where(STEPS < 20, STEPS, STEPS + 120) / 10))
    assert doubted(path, "max_gap", "12.1 s").n_steps == 160
    assert_holds(read(path, max_gap=1), np.split(XY, 2))


@pytest.mark.parametrize("late", [0.012, -0.012, 0.025])
def test_one_late_frame(csv, late):
    trials = read(csv(table("time,x,y", (STEPS / 30 + late * (STEPS == 20)).round(4))))
    assert_holds(trials, [XY])
    assert trials.bin_width == pytest.approx(1 / 30, rel=1e-4)


def test_irregular_times_yield_to_frames_or_to_the_advice(csv):
    times = np.random.default_rng(0).uniform(0.01, 0.06, 40).cumsum()
    assert_holds(doubted(csv(table("frame,time,x,y", STEPS, times)), "time", "'frame' places the rows"), [XY])
    refusal(path := csv(table("time,x,y", times)), "time", "'none'", "`sample_rate`")
    assert read(path, time="none", sample_rate=25).bin_width == 0.04


def test_inputs_in_a_second_table_keep_their_own_times(csv):
    stamps = (np.arange(50)[:, None] * 1.21 + np.arange(30) / 30).ravel()
    spikes = csv(lines("unit,time", "1,0.5", "1,59.5"))
    inputs = csv(lines("time,u", *zip(stamps, stamps, strict=True)), "u.csv")
    trials = read(spikes, bin_width=0.1, start=stamps[-30], stop=stamps[-30] + 1, inputs_file=inputs)
    np.testing.assert_allclose(trials.input_values[:, 0], stamps[-29::3])


@settings(derandomize=True, deadline=None, database=None, max_examples=50)
@given(st.sets(st.integers(1, 38), max_size=8), st.sampled_from([7.5, 25, 29.97, 240]), st.floats(0, 1e4), st.randoms())
def test_any_dropped_frames_in_any_order_land_on_their_steps(dropped, rate, start, random):
    kept = [step for step in STEPS if step not in dropped]
    random.shuffle(kept)
    trials = read(pd.DataFrame(XY[kept]).assign(time=(start + np.array(kept) / rate).round(5)))
    assert_holds(trials, [np.where(np.isin(STEPS, kept)[:, None], XY, np.nan)])
    assert trials.bin_width == pytest.approx(1 / rate, rel=1e-3)


def test_a_rounded_bin_width_outranks_a_presumed_clock(csv):
    assert read(csv(table("seconds,x,y", STEPS / 30)), exclude="seconds", bin_width=0.033).bin_width == 0.033


def test_an_array_is_presumed_a_clock_only_if_it_is_regular(npz):
    assert read(npz(y=XY, frame_times=STEPS / 25)).bin_width == 0.04
    assert read(npz(y=XY, ts=WALK[:, 5])).bin_width is None


def test_channels_of_one_name_are_warned_of(csv):
    doubted(csv(table("a,a")), "channel_names", "several channels are called 'a'")
