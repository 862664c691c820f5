"""The time stamps of sensors, and dates as people write them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trslds
from tests.readers.helpers import WALK, assert_holds, doubted, lines, read, refusal

Y = WALK[:, :2]
NOISE = np.random.default_rng(0).normal(size=(600, 2)).round(1)


def table(times, values):
    return pd.DataFrame({"timestamps": times, "a": values[:, 0], "b": values[:, 1]})


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.sampled_from(["one repeat", "packets", "late packets", "jitter"]), st.integers(3, 12))
def test_stamps_that_scatter_about_a_steady_rate(seed, fault, size):
    rng, steps = np.random.default_rng(seed), np.arange(600.0)
    if fault == "one repeat":
        steps[seed % 599 + 1] -= 1
    elif fault == "jitter":
        steps += rng.normal(0, size / 20, 600)
        steps.sort()
    else:
        steps = steps // size * size + (rng.uniform(0, 1, 600).repeat(size)[:600] if fault == "late packets" else 0)
    with warnings.catch_warnings(action="ignore"):
        trials = trslds.read(table(500 + steps / 256, NOISE))
    assert_holds(trials, [NOISE])
    assert trials.bin_width == pytest.approx(1 / 256, 0.01)


def test_rows_that_came_twice_go_and_gaps_stay(npz):
    rows = np.r_[0:10, 9:20, 23:40, 39]
    expected = np.where((np.arange(40) >= 20)[:, None] & (np.arange(40) < 23)[:, None], np.nan, Y)
    for source in (table(rows / 100, Y[rows]), npz(y=Y[rows], time=rows / 100)):
        assert_holds(trials := read(source), [expected])
        assert trials.bin_width == 0.01


@pytest.mark.parametrize(("lost", "lengths"), [(60, [660]), (60_000, [300, 300])])
def test_packets_that_were_lost_leave_their_gap(lost, lengths):
    steps = np.arange(600) // 6 * 6 + lost * (np.arange(600) >= 300)
    trials = doubted(table(steps / 100, NOISE), "time", "repeat or jitter")
    assert (trials.lengths.tolist(), trials.bin_width) == (lengths, pytest.approx(0.01, 1e-3))


def test_one_stamp_may_go_back():
    assert_holds(read(table(np.r_[0:100, 98, 101:600] / 100, NOISE)), [NOISE])


def test_dates_have_their_own_unit():
    refusal(table(pd.date_range("2020", periods=40, freq="s"), Y), "time_unit", time_unit="ms")


def test_rows_of_several_signals_are_no_packets():
    refusal(table(np.arange(600) // 3 / 10, NOISE).assign(rig=np.arange(600) % 3), "trial", "'rig'")


@pytest.mark.parametrize("first", ["2021-03-25 10:00", "2021-03-04 23:50", "2021-12-31 23:50", "2021-03-04 11:50"])
@pytest.mark.parametrize(
    "form",
    [
        "%d-%m-%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%y %H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S",
        "%Y/%m/%d %H:%M:%S",
        "%Y-%m-%d %I:%M:%S %p",
        "%H:%M:%S",
        "%I:%M:%S %p",
    ],
)
def test_dates_and_times_of_day(csv, first, form):
    stamps = pd.date_range(first, periods=40, freq="30s").strftime(form)
    assert_holds(trials := read(csv(lines("timeStamp,a,b", *zip(stamps, *Y.T, strict=True)))), [Y])
    assert trials.bin_width == 30


def test_dates_that_cannot_be_told_are_refused(csv):
    refusal(csv("time,a\n01/02/2021,1\n01/04/2021,2\n01/06/2021,4\n"), "time", "day or the month first", "'none'")
    refusal(csv("time,a\n1st March,1\n2nd March,2\n"), "time", "line 2", "2021-03-25", "'none'")


@pytest.mark.parametrize("name", ["LedState", "Flags"])
def test_lights_that_take_turns_are_channels(csv, name):
    states = np.tile([1, 2], 20) + (16 * (np.arange(40) > 30) if name == "Flags" else 0)
    rows = [[0, 99.975, 7, 0, 0], *np.column_stack([np.arange(40) + 1, 100 + np.arange(40) / 40, states, Y])]
    expected = Y.reshape(20, 2, 2).swapaxes(1, 2).reshape(20, 4).copy()
    del rows[11]
    expected[5, [0, 2]] = np.nan
    path = csv(lines(f"FrameCounter,Timestamp,{name},Region0G,Region1G", *rows))
    assert_holds(trials := read(path), [expected])
    assert (trials.channel_names[:2], trials.bin_width) == (("Region0G.led1", "Region0G.led2"), 0.05)
    assert_holds(read(path, channels="led2"), [expected[:, [1, 3]]])
    assert_holds(read(path, channels="Region1G"), [expected[:, 2:]])
