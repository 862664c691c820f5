"""Seeded damage to good files: each must read, or be refused with an `InputError`."""

import contextlib
import io
import os
import random
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import trslds
from tests.readers.helpers import RAGGED, SAMPLES, UNITS, assert_holds, cell, lines, struct_array
from tests.readers.test_poses import CAPTURES, DEVICES, SLEAP, deeplabcut, sleap_rows, to_hdf
from tests.readers.test_tables import SAVED
from trslds.readers.tables import cells

# Raise it for a longer search.
EFFORT = int(os.environ.get("TRSLDS_FUZZ_EFFORT", "1"))
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::trslds.readers.ReadingWarning")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)

PIECES = [
    *(bytes([byte]) for byte in b',;\t\n\r" .-#e09\0\xff'),
    b"",
    b"NA",
    b"1e308",
    b"1e-320",
    b"inf",
    b"time",
    b"unit",
]
OPTIONS = [
    {},
    {},
    {"rebin": 2},
    {"bin_width": 0.5},
    {"header": 2},
    {"inputs": "b"},
    {"axes": "channel,time"},
    {"kind": "spike_times", "bin_width": 0.5},
    {"decimal": "comma", "delimiter": "space", "empty_rows": "missing"},
]


def damaged(original, pieces, rng, in_place):
    data = bytearray(original)
    for _ in range(rng.randint(1, 4)):
        at, piece = rng.randrange(len(data) + 1), rng.choice(pieces)
        data[at : at + (len(piece) if in_place else rng.choice([0, 1, 1, 5, 40]))] = piece
    return bytes(data)


def survivors(path, originals, pieces, options, rounds, in_place=False):
    rng, read = random.Random(0), 0
    for _ in range(rounds):
        path.write_bytes(damaged(rng.choice(originals), pieces, rng, in_place))
        with contextlib.suppress(trslds.InputError):
            read += trslds.read(path, max_bytes=1 << 22, **rng.choice(options)).n_steps > 0
    return read


def test_damaged_text(tmp_path):
    rounds = 2000 * EFFORT
    texts = [*SAVED.values(), "unit,time\n1,0.5\n2,0.7\n1,1.5\n", "1,2\n3,4\n5,6\n", "time,0,1,2\na,1,2,3\nb,4,5,6\n"]
    originals = [text if isinstance(text, bytes) else text.encode() for text in texts]
    assert 0 < survivors(tmp_path / "a.csv", originals, PIECES, OPTIONS, rounds) < rounds


def test_damaged_tables_of_trackers_and_imaging(tmp_path):
    rounds = 1000 * EFFORT
    texts = [
        *CAPTURES.values(),
        DEVICES,
        "\n".join([*DEVICES.splitlines()[:7], CAPTURES["vicon"]]),
        deeplabcut(2).to_csv(),
        lines(SLEAP, *sleap_rows(2)),
        "frame,node,x,y,score\n0,a,1,2,1\n0,b,2,1,1\n1,a,1,3,0.2\n1,b,2,2,1\n",
        " ,C0,C1\nTime(s)/Cell Status,accepted,rejected\n0,1,2\n0.1,2,1\n0.2,3,3\n90,1,1\n90.1,2,2\nTotal,9,9\n",
        "Time (s), Cell Name, Value\n0.1, C0, 1\n0.35, C0, 2\n0.2, C1, 1\n0.9, C1, 1\n",
    ]
    originals = [lines(*text.splitlines()[:14]).encode() for text in texts]
    options = [
        {},
        {},
        {"bin_width": 0.2},
        {"heading": "beak,wing"},
        {"centre": "all"},
        {"max_gap": 0.05},
        {"keep": "all"},
    ]
    pieces = [*PIECES, b"frame", b"X", b"Total", b"track"]
    assert 0 < survivors(tmp_path / "a.csv", originals, pieces, options, rounds) < rounds


def test_damaged_files_in_a_sorters_folder(tmp_path):
    def npy(array):
        np.save(content := io.BytesIO(), array)
        return content.getvalue()

    files = {
        "s/spike_times.npy": npy(SAMPLES[:9]),
        "s/spike_clusters.npy": npy(UNITS[:9]),
        "s/params.py": b"sample_rate = 30000.\n",
        "s/cluster_group.tsv": b"cluster_id\tgroup\n3\tgood\n8\tnoise\n",
        "p/F.npy": npy(RAGGED[0].T),
        "p/iscell.npy": npy(np.ones((3, 2))),
    }
    rng, rounds, read = random.Random(0), 300 * EFFORT, 0
    for _ in range(rounds):
        spoilt = rng.choice(list(files))
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            for name, content in files.items():
                archive.writestr(
                    name, damaged(content, PIECES, rng, name.endswith("npy")) if name == spoilt else content
                )
        with contextlib.suppress(trslds.InputError):
            read += trslds.read(tmp_path / "a.zip", variable=spoilt[0], bin_width=0.1, max_bytes=1 << 22).n_steps > 0
    assert 0 < read < rounds


def test_damaged_names_in_a_stored_data_frame(tmp_path):
    path = to_hdf(deeplabcut(1)[:4], tmp_path / "a.h5", "table")
    whole, rng, rounds, read = path.read_bytes(), random.Random(0), 200 * EFFORT, 0
    start = whole.index(b"(lp0")
    end = whole.index(b"a.", start)
    for _ in range(rounds):
        names = damaged(whole[start:end], [bytes([byte]) for byte in b"(altpgVIRc1\n."], rng, True)
        path.write_bytes(whole[:start] + names[: end - start] + whole[end:])
        with contextlib.suppress(trslds.InputError):
            read += trslds.read(path).n_steps > 0
    assert 0 < read < rounds


def test_damaged_matlab(tmp_path):
    rounds = 1500 * EFFORT
    small = [trial[:3, :2] for trial in RAGGED]
    variables = {"D": struct_array(data=small, name=list("abc")), "s": sparse.csc_matrix(np.eye(3)), "c": cell(small)}
    savemat(tmp_path / "a.mat", variables)
    pieces = [bytes([byte]) for byte in (*range(20), 127, 128, 255)]
    options = [{"variable": name} for name in ("D.data", "s", "c")]
    whole = (tmp_path / "a.mat").read_bytes()
    assert 0 < survivors(tmp_path / "a.mat", [whole], pieces, options, rounds, in_place=True) < rounds


def test_damaged_numpy(tmp_path):
    rounds = 300 * EFFORT
    np.savez(tmp_path / "a.npz", y=RAGGED[0], lengths=[5])
    np.save(tmp_path / "a.npy", RAGGED[0])
    originals = [(tmp_path / name).read_bytes() for name in ("a.npz", "a.npy")]
    assert 0 < survivors(tmp_path / "upload", originals, PIECES, [{}], rounds, in_place=True) < rounds


@seeded
@given(st.text("0123456789.,eE+-_ naif", max_size=7), st.sampled_from(["point", "comma"]))
def test_the_quick_parser_agrees_with_the_careful_one(text, decimal):
    quick, careful = cells.numbers(np.array([text], cells.TEXT), decimal), cells.number(text, decimal)
    np.testing.assert_equal(None if isinstance(quick, int) else quick[0], careful)


@seeded
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=8),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.booleans(),
)
def test_any_dialect_keeps_every_digit(tmp_path_factory, rows, dialect, encoding, end, title):
    lines = [["Time", "µ", "b"], *([repr(x) for x in (at / 4, *row)] for at, row in enumerate(rows))]
    text = end.join(["Recording"] * title + [dialect[0].join(line).replace(".", dialect[1]) for line in lines])
    (path := tmp_path_factory.getbasetemp() / "dialect.csv").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(trslds.read(path).values, rows)


@seeded
@given(st.lists(st.lists(st.integers(0, 500), min_size=1), min_size=1, max_size=3), st.integers(1, 60))
def test_binning_matches_whole_number_arithmetic(trains, width):
    seconds = [np.array(train) / 1000 for train in trains]
    trials = trslds.read(seconds, kind="spike_times", bin_width=width / 1000, time_unit="s")
    bins = max(map(max, trains)) // width + 1
    assert_holds(trials, [np.column_stack([np.bincount(np.array(train) // width, minlength=bins) for train in trains])])
