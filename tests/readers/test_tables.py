import numpy as np
import openpyxl
import pandas as pd
import pytest

import trslds
from tests.readers.helpers import assert_holds, refusal

NAN = np.nan
CLEAN = "trial,time,café,b\n1,0,1.5,-2\n1,0.5,,1234.5\n1,1,0.25,4\n2,0,3,5\n2,0.5,6,7.125\n"
VALUES = [[[1.5, -2], [NAN, 1234.5], [0.25, 4]], [[3, 5], [6, 7.125]]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "grouped digits": GERMAN.replace("1234", "1.234"),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Mouse 3, day 2\n\n" + CLEAN,
    "padded title": "2024,,,\nSession,,,\n,,,\n" + CLEAN,
    "comments": "# rig 4\n" + CLEAN + "# end\n",
    "units row": CLEAN.replace("b\n", "b\n,s,mV,mV\n"),
    "unknown units": CLEAN.replace("b\n", "b\n,sec,dF/F,z-score\n"),
    "no units": CLEAN.replace("b\n", "b\n-,-,-,-\n"),
    "remarks": CLEAN.replace("\n", ",checked\n").replace("b,checked", "b,Remarks"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "na": CLEAN.replace(",,", ",NA,"),
    "excel's na": CLEAN.replace(",,", ",#N/A,"),
    "capitals": CLEAN.replace("trial,time", "TRIAL,Time (s)"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",,", ",NaN,").replace(",", "   "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "unicode minus": CLEAN.replace("-", "−"),
    "index": "".join(f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(CLEAN.splitlines())),
    "r's row names": "".join(f"{at}," * bool(at) + f"{line}\n" for at, line in enumerate(CLEAN.splitlines())),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_numbers(csv, way):
    trials = trslds.read(csv(SAVED[way]))
    assert_holds(trials, VALUES)
    assert (trials.channel_names, trials.bin_width) == (("café", "b"), 0.5)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("1.5,2\n3,4\n5,6\n", ("0", "1")),
        ("My data\n1,5;2\n3;4\n5;6\n", ("0", "1")),
        ("Mouse 3, day 2\nt,a,b\n0,1.5,2\n1,3,4\n2,5,6\n", ("a", "b")),
        ("Mouse 3, day 2\na,b,note\n1.5,2,ok\n3,4,\n5,6,ok\n", ("a", "b")),
        ("# a b\n1.5e0 2\n3 4\n5 6\n", ("a", "b")),
        (",0,1\n0,1.5,2\n1,3,4\n2,5,6\n", ("0", "1")),
    ],
)
def test_without_a_plain_header(csv, text, names):
    trials = trslds.read(csv(text))
    assert_holds(trials, [[[1.5, 2], [3, 4], [5, 6]]])
    assert trials.channel_names == names


@pytest.mark.parametrize(
    ("text", "field", "phrase", "options", "values"),
    [
        ("a;b\n1.234;2\n3;4\n", "decimal", "'1.234'", {"decimal": "comma"}, [[1234, 2], [3, 4]]),
        ("a\tb\n1,234\t2\n3\t4\n", "decimal", "'1,234'", {"decimal": "comma"}, [[1.234, 2], [3, 4]]),
        ("a\n1,5\n2,25\n", "delimiter", "decimal commas", {"delimiter": ";"}, [[1.5], [2.25]]),
        ("0,1\n1.5,2\n3,4\n", "header", "line 1", {"header": 1}, [[1.5, 2], [3, 4]]),
        ("x,y\na,b\n1,2\n3,4\n", "header", "2 ('a | b')", {"header": 2}, [[1, 2], [3, 4]]),
        ("a,b\n1,2\n,\n3,4\n", "empty_rows", "line 3", {"empty_rows": "missing"}, [[1, 2], [NAN, NAN], [3, 4]]),
        ("a,side\n1,left\n2,right\n", "exclude", "'left' at line 2", {"exclude": "side"}, [[1], [2]]),
        ("a,side\n1,left\n2,right\n", "exclude", "labels with `annotations`", {"annotations": "side"}, [[1], [2]]),
        ("1,5,3\n4,2,6\n", "axes", "2 rows and 3 columns", {"axes": "channel,time"}, [[1, 4], [5, 2], [3, 6]]),
        ("time,a\n0,1\n0.1,2\n0.2,3\n0.25,4\n0.42,5\n", "time", "line", {"time": "none"}, [[1], [2], [3], [4], [5]]),
        ("time,t_ms,a\n0,0,1\n1,5,2\n", "time", "'t_ms'", {"time": "t_ms"}, [[1], [2]]),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(csv, text, field, phrase, options, values):
    refusal(csv(text), field, phrase, f"`{field}`")
    assert_holds(trslds.read(csv(text), **options), [values])


@pytest.mark.parametrize(
    ("text", "field", "phrase"),
    [
        ("a,b\n1,2\n3,4x\n5,6\n7,8\n", "file", "line 3, column 'b' holds '4x'"),
        ("a,b\n1,2x\n3,4\n5,6\n7,8\n", "header", "2 ('1 | 2x')"),
        ("a,b\n1,2\n3,1_0\n5,6\n7,8\n", "file", "'1_0'"),
        ("a;b\n1,5;2\n3.5;4\n", "file", "decimal comma"),
        ("a,b,c\n1,2,3\n4,5,6\n7,8,9\n7,8", "file", "cut short"),
        ("a,b\n", "file", "no rows of numbers"),
        ("time,a\n0,1\n1,2\n0,3\n", "time", "`trial`"),
        ("time,a\n0,1\n,2\n1,3\n", "time", "line 3 is missing"),
        ("trial,a\n1,1\n2,2\n1,3\n", "trial", "line 4"),
        ("trial,a\n1,1\n,2\n", "trial", "line 3"),
        ("a,b\n1,inf\n2,3\n", "y", "channel 1 ('b')"),
    ],
)
def test_a_fault_names_its_place(csv, text, field, phrase):
    refusal(csv(text), field, phrase)


@pytest.mark.parametrize(
    ("name", "times", "width"),
    [
        ("time", ["0.033", "0.067", "0.133", "0.167"], 1 / 30),
        ("time_ms", ["0", "20", "60", "80"], 0.02),
        ("time", ["0", "20", "60", "80"], None),
        ("timestamp", [f"2024-01-31T10:00:0{second}" for second in (0, 2, 6, 8)], 2),
        ("time", ["0:00:00.5", "0:00:01", "0:00:02", "0:00:02.5"], 0.5),
    ],
)
def test_a_gap_in_time_is_missing_data(csv, name, times, width):
    trials = trslds.read(csv(f"{name},a\n" + "".join(f"{time},{at}\n" for at, time in enumerate(times))))
    assert_holds(trials, [[[0], [1], [NAN], [2], [3]]])
    assert trials.bin_width == (width and pytest.approx(width, rel=0.01))


def test_time_and_trial_are_never_channels(csv):
    refusal(csv(CLEAN), "channels", "cannot be a channel", channels="time")


def test_channels_in_rows(csv):
    trials = trslds.read(csv("time,0,0.5,1.5\nAVAL,1,2,3\nAVAR,4,5,6\n"), axes="channel,time")
    assert_holds(trials, [[[1, 4], [2, 5], [NAN, NAN], [3, 6]]])
    assert (trials.channel_names, trials.bin_width) == (("AVAL", "AVAR"), 0.5)


def test_inputs_by_column_and_from_a_second_table(csv):
    trials = trslds.read(csv(CLEAN), inputs="b")
    assert (trials.channel_names, trials.input_names) == (("café",), ("b",))
    assert trials.input_values[:, 0].tolist() == [-2, 1234.5, 4, 5, 7.125]
    rows = [f"{trial},{step / 4},{10 * trial + step}\n" for trial in (2, 1) for step in range(6)]
    trials = trslds.read(csv(CLEAN), inputs_file=csv("trial,time,u\n" + "".join(rows), "u.csv"))
    assert trials.input_values[:, 0].tolist() == [10.5, 12.5, 14.5, 20.5, 22.5]
    refusal(csv(CLEAN), "inputs", "known", inputs="café")


def test_a_table_of_spikes(csv):
    path = csv("unit,trial,spike_time\n10,2,0.15\n10,2,0.16\n9,1,0.05\n9,2,0.1\n")
    refusal(path, "bin_width", "spike times")
    trials = trslds.read(path, bin_width=0.1)
    assert_holds(trials, [[[1, 0], [0, 0]], [[0, 0], [1, 2]]])
    assert trials.channel_names == ("9", "10")
    refusal(csv("unit,time,count\n1,0.5,3\n2,0.5,4\n"), "kind", "'count'", bin_width=0.1)
    assert_holds(trslds.read(csv("3,0.5\n4,1.5\n3,0.7\n"), kind="spike_times", bin_width=1), [[[2, 0], [0, 1]]])


def test_excel_with_a_title_text_numbers_and_notes(csv, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded by the window"])
    sheet = book.create_sheet("data")
    frame = pd.read_csv(csv(CLEAN))
    for row in [["Title"], [], list(frame), *frame.astype(object).where(frame.notna(), None).values.tolist()]:
        sheet.append(row)
    sheet["C4"] = "1,5"
    sheet.insert_rows(6)
    book.save(path := tmp_path / "a.xlsx")
    assert_holds(trslds.read(path), VALUES)
    book.copy_worksheet(sheet)["C4"] = "=1+1"
    book.save(path)
    refusal(path, "variable", "'data', 'data Copy'")
    refusal(path, "file", "C4 has a formula", variable="data copy")
    assert_holds(trslds.read(path, variable="data"), VALUES)
