"""Pose trackers and motion capture."""

import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from ndx_pose import PoseEstimation, PoseEstimationSeries
from pynwb.behavior import Position

from tests.readers.helpers import WALK, assert_holds, doubted, lines, read, refusal, saved, session

NAMES = ("beak.x", "beak.y", "wing.x", "wing.y")
# (animal, time, part, coordinate), and each point's confidence.
POINTS = WALK[:, :8].reshape(40, 2, 2, 2).swapaxes(0, 1)
TRUST = np.full((2, 40, 2), 0.9)
TRUST[0, 5, 0] = TRUST[0, 39] = TRUST[1, 7, 1] = 0.1
ALL = POINTS.reshape(2, 40, 4)
TRUSTED = np.where(TRUST[..., None] < 0.5, np.nan, POINTS).reshape(2, 40, 4)
WITH_TRUST = np.concatenate([POINTS, TRUST[..., None]], 3).reshape(2, 40, 6)


def assert_poses(source, animals, **options):
    assert_holds(trials := read(source, **options), TRUSTED[:animals])
    assert trials.channel_names == NAMES
    assert_holds(read(source, min_confidence=0, **options), ALL[:animals])
    return trials


def deeplabcut(animals):
    levels = {
        "scorer": ["net"],
        "individuals": ["a", "b"],
        "bodyparts": ["beak", "wing"],
        "coords": ["x", "y", "likelihood"],
    }
    if animals == 1:
        del levels["individuals"]
    return pd.DataFrame(
        np.hstack(WITH_TRUST[:animals]), columns=pd.MultiIndex.from_product(levels.values(), names=list(levels))
    )


def to_hdf(frame, path, layout, labels=None):
    """What `frame.to_hdf` writes, less its search index."""
    with h5py.File(path, "w") as file:
        group = file.create_group("df_with_missing")
        if layout == "table":
            group.attrs["pandas_type"] = np.bytes_("frame_table")
            kinds = [("index", "i8"), ("values_block_0", "f8", frame.shape[1:])]
            group["table"] = np.array(list(zip(frame.index, frame.values, strict=True)), kinds)
            group["table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(labels or list(frame.columns), 0))
            return path
        group.attrs.update(pandas_type=np.bytes_("frame"), nblocks=1, axis1_variety=np.bytes_("regular"))
        group.update(axis1=frame.index.to_numpy(), block0_values=frame.values)
        group["axis1"].attrs["name"] = np.bytes_("N.")
        for axis in ("axis0", "block0_items"):
            group.attrs.update({f"{axis}_variety": np.bytes_("multi"), f"{axis}_nlevels": frame.columns.nlevels})
            for at, (level, codes) in enumerate(zip(frame.columns.levels, frame.columns.codes, strict=True)):
                group.update({f"{axis}_level{at}": np.array(list(level), "S"), f"{axis}_label{at}": codes})
    return path


@pytest.mark.parametrize("animals", [1, 2])
@pytest.mark.parametrize("form", ["csv", "german", "capitals", "xlsx", "table", "fixed", "frame", "folder", "zip"])
def test_deeplabcut(tmp_path, animals, form):
    frame, source = deeplabcut(animals), tmp_path / "a.csv"
    frame.to_csv(source, **({"sep": ";", "decimal": ","} if form == "german" else {}))
    if form == "capitals":
        source.write_text(source.read_text().replace("coords", "Coords").replace("likelihood", "Likelihood"))
    elif form == "xlsx":
        frame.to_excel(source := tmp_path / "a.xlsx")
    elif form in ("table", "fixed"):
        source = to_hdf(frame, tmp_path / "a.h5", form)
    elif form in ("folder", "zip"):
        to_hdf(frame, tmp_path / "a.h5", "table")
        (tmp_path / "a_meta.pickle").write_bytes(pickle.dumps({}))
        source = (
            tmp_path if form == "folder" else shutil.make_archive(tmp_path.with_name(f"z{animals}"), "zip", tmp_path)
        )
    assert_poses(frame if form == "frame" else source, animals)


def test_pickled_names_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    refusal(to_hdf(deeplabcut(1), tmp_path / "a.h5", "table", [Trap()]), "file", "pickle")
    assert not (tmp_path / "sprung").exists()


def test_landmarks_unseen_animals_and_further_measures(tmp_path):
    frame = deeplabcut(2)
    for coordinate in ("x", "y", "likelihood"):
        frame["net", "c", "beak", coordinate] = np.nan
        frame["net", "single", "corner", coordinate] = 1.0
    frame["net", "a", "beak", "zscore"] = frame["net", "a", "beak", "x_ens_median"] = 3.0
    frame["remarks", "ok", "ok", "ok"] = "ok"
    frame.to_csv(tmp_path / "a.csv")
    assert "'c': never seen" in str(assert_poses(tmp_path / "a.csv", 2))


def test_parts_are_chosen_by_name(tmp_path):
    deeplabcut(1).to_csv(path := tmp_path / "a.csv")
    assert_holds(read(path, channels="wing"), TRUSTED[:1, :, 2:])
    assert_holds(read(path, exclude="likelihood,beak", channel_names="beak.x,beak.y,u,v"), TRUSTED[:1, :, 2:])
    assert_holds(read(path, channels="beak.likelihood"), TRUST[:1, :, :1])
    assert_holds(read(path, header=3, channels="1,2"), ALL[:1, :, :2])
    assert_holds(read(deeplabcut(2), channels="net.b.beak.x", min_confidence=0), ALL[1:, :, :1])
    refusal(path, "min_confidence", "no point", min_confidence=0.95)


def sleap_rows(animals):
    return [[f"bird{a}", t, 4.5, *WITH_TRUST[a, t]] for t in range(40) for a in range(animals)]


SLEAP = "track,frame_idx,instance.score,beak.x,beak.y,beak.score,wing.x,wing.y,wing.score"


@pytest.mark.parametrize("animals", [1, 2])
def test_sleap_csv(csv, animals):
    assert_poses(csv(lines(SLEAP, *sleap_rows(animals))), animals)
    assert_poses(csv(lines(SLEAP, *sleap_rows(animals), ["", 3, 0.2, *ALL[0, 0], 1, 1])), animals, exclude="track")
    assert_poses(pd.read_csv(csv(lines(SLEAP, *sleap_rows(animals)))), animals)


@pytest.mark.parametrize("track", ["bird", ""])
def test_absent_frames_are_missing(csv, track):
    expected = TRUSTED[0].copy()
    expected[10:15] = np.nan
    assert_holds(
        read(csv(lines(SLEAP, *([track, *row[1:]] for row in sleap_rows(1) if not 10 <= row[1] < 15)))), [expected]
    )


def test_a_row_for_each_point(csv):
    parts = ("beak", "wing")
    rows = ([t, parts[p], *POINTS[a, t, p], a, TRUST[a, t, p]] for t in range(40) for a in (0, 1) for p in (0, 1))
    assert_poses(csv(lines("frame_idx,node,x,y,track,score", *rows)), 2)


@pytest.mark.parametrize("order", [None, ("frame", "track", "node", "xy")])
@pytest.mark.parametrize("animals", [1, 2])
def test_sleap_analysis_files(tmp_path, animals, order):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["tracks"] = POINTS[:animals].transpose((1, 0, 2, 3) if order else (0, 3, 2, 1))
        file["point_scores"] = TRUST[:animals].transpose((1, 0, 2) if order else (0, 2, 1))
        file.update(
            node_names=["beak", "wing"], track_names=["a", "b"][:animals], track_occupancy=np.ones((40, animals))
        )
        if order:
            file["tracks"].attrs["dims"] = str(list(order)).replace("'", '"')
    assert_poses(path, animals)


def test_points_with_named_dimensions():
    variables = {
        "position": (("time", "space", "keypoints", "individuals"), POINTS.transpose(1, 3, 2, 0)),
        "confidence": (("time", "keypoints", "individuals"), TRUST.transpose(1, 2, 0)),
    }
    data = xr.Dataset(variables, {"time": np.arange(40) / 25, "keypoints": ["beak", "wing"]})
    assert assert_poses(data, 2).bin_width == 0.04


def test_time_by_point_by_coordinate(npz):
    path = npz(trajectories=WALK[:, :10].reshape(40, 5, 2))
    assert_holds(doubted(path, "axes", "'time,channel,coordinate'"), [WALK[:, :10]])
    assert read(path, axes="time,channel,coordinate").channel_names[:3] == ("0.x", "0.y", "1.x")
    assert read(path, axes="trial,time,channel").n_trials == 40
    short_trials = np.random.default_rng(0).normal(size=(40, 5, 2)).cumsum(1)
    assert_holds(read(npz(trajectories=short_trials)), short_trials)


def test_anipose(csv):
    header = "beak_x,beak_y,beak_z,beak_error,beak_ncams,beak_score,M_00,M_01,center_0,fnum"
    path = csv(lines(header, *([*WALK[t, :3], t % 3 / 2, 2, TRUST[0, t, 0], 1, 0, 0, t] for t in range(40))))
    assert_holds(trials := read(path), [np.where(TRUST[0, :, :1] < 0.5, np.nan, WALK[:, :3])])
    assert trials.channel_names == ("beak_x", "beak_y", "beak_z")


def test_an_nwb_series_for_each_part(tmp_path):
    nwb, pose = session(), Position(name="pose")
    for at, part in enumerate(("beak", "wing")):
        pose.create_spatial_series(part, POINTS[0, :, at], reference_frame="arena", rate=30.0)
    nwb.create_processing_module("behavior", "").add(pose)
    path = saved(nwb, tmp_path / "a.nwb")
    for variable in (None, "pose", "processing/behavior/pose", "pose/*"):
        assert_holds(trials := read(path, variable=variable), ALL[:1])
        assert (trials.channel_names, trials.bin_width) == (NAMES, 1 / 30)
    assert_holds(read(path, variable="wing"), ALL[:1, :, 2:])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("groups", [("bird1", "bird2"), ("LeftCamera", "RightCamera")])
def test_ndx_pose(tmp_path, groups):
    nwb = session()
    module = nwb.create_processing_module("behavior", "")
    for a, name in enumerate(groups):
        series = [
            PoseEstimationSeries(
                name=part,
                data=POINTS[a, :, p],
                confidence=TRUST[a, :, p],
                reference_frame="arena",
                timestamps=np.arange(40) / 25,
            )
            for p, part in enumerate(("beak", "wing"))
        ]
        module.add(PoseEstimation(name=name, pose_estimation_series=series))
    path = saved(nwb, tmp_path / "a.nwb")
    if "Camera" in groups[0]:
        refusal(path, "variable", "a whole group: 'processing/behavior/LeftCamera'")
    else:
        assert assert_poses(path, 2).bin_width == 0.04
    assert_poses(path, 1, variable=groups[0])


def columns(numbers, first=1, times=True):
    return [[t + first, *([t / 50] if times else [0]), *row] for t, row in enumerate(numbers)]


MARKERS = tuple(f"{marker}.{axis}" for marker in ("heel", "toe") for axis in "XYZ")
VICON = lines(
    "Trajectories",
    "50",
    ",,heel,,,toe,,",
    "Frame,Sub Frame,X,Y,Z,X,Y,Z",
    ",,mm,mm,mm,mm,mm,mm",
    *columns(WALK[:, :6], times=False),
)
DEVICES = lines(
    "Devices", "200", ",,Amp - Voltage,,", "Frame,Sub Frame,calf,shin,thigh", ",,V,V,g",
    *([t // 4 + 1, t % 4, *WALK[t, :3]] for t in range(40)),
)  # fmt: skip
CAPTURES = {
    "motive": lines(
        "Format Version,1.23,Take Name,hop,Capture Frame Rate,100,Export Frame Rate,50",
        "",
        ",Type" + ",Marker" * 6,
        ",Name,heel,heel,heel,toe,toe,toe",
        ",ID,1,1,1,2,2,2",
        "," + ",Position" * 6,
        "Frame,Time (Seconds),X,Y,Z,X,Y,Z",
        *columns(WALK[:, :6], first=0),
    ),
    "trc": lines(
        "PathFileType,4,(X/Y/Z),hop.trc",
        "DataRate,CameraRate,NumFrames,NumMarkers,Units",
        "50,50,40,2,mm",
        "Frame#,Time,heel,,,toe,,",
        ",,X1,Y1,Z1,X2,Y2,Z2",
        "",
        *columns(WALK[:, :6]),
    ),
    "vicon": VICON,
    "qualisys": lines("NO_OF_FRAMES,40", "NO_OF_MARKERS,2", "FREQUENCY,50", "MARKER_NAMES,heel,toe", *WALK[:, :6]),
    "names above axes": lines(",heel,,,toe,,", "time,X,Y,Z,X,Y,Z", *(row[1:] for row in columns(WALK[:, :6]))),
}


@pytest.mark.parametrize("marks", [",.", "\t.", ";,"])
@pytest.mark.parametrize("system", CAPTURES)
def test_motion_capture(csv, system, marks):
    trials = read(csv(CAPTURES[system].translate(str.maketrans(",.", marks)), "a.trc" if system == "trc" else "a.csv"))
    assert_holds(trials, [WALK[:, :6]])
    assert (trials.channel_names, trials.bin_width) == (MARKERS, 0.02)


def test_a_trc_files_own_column_names_still_serve(csv):
    assert_holds(read(csv(CAPTURES["trc"]), channels="X2,Y2"), [WALK[:, 3:5]])


def test_a_title_is_no_rate(csv):
    assert read(csv(lines("2024", ",heel,,,toe,,", "frame,X,Y,Z,X,Y,Z", *np.c_[0:40, WALK[:, :6]]))).bin_width is None
    assert read(csv(f"2024\n{VICON}")).bin_width == 0.02


def test_a_rigid_body(csv):
    header = [
        ",Type" + ",Rigid Body" * 8,
        ",Name" + ",box" * 8,
        "," + ",Rotation" * 4 + ",Position" * 3 + ",Mean Marker Error",
    ]
    trials = read(csv(lines(*header, "Frame,Time,X,Y,Z,W,X,Y,Z,", *columns(WALK[:, :8]))))
    assert_holds(trials, [WALK[:, :7]])
    assert trials.channel_names[3:5] == ("box.Rotation.W", "box.X")


def test_sub_frames_and_sections(csv):
    assert_holds(trials := read(csv(DEVICES)), [WALK[:, :3]])
    assert (trials.channel_names, trials.bin_width) == (("calf", "shin", "thigh"), 0.005)
    refusal(path := csv(f"{DEVICES}\n{VICON}"), "variable", "'Devices', 'Trajectories'")
    assert_holds(read(path, variable="devices"), [WALK[:, :3]])
    assert read(path, variable="Trajectories").channel_names == MARKERS


BODY = np.array([[-2.0, 0], [0, 1], [4, 0]])
PARTS = [f"{part}_{axis}" for part in ("tail", "ear", "nose") for axis in "xy"]


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.lists(st.tuples(st.floats(-4, 4), st.floats(-1e3, 1e3), st.floats(-1e3, 1e3)), min_size=2, max_size=6))
def test_posture_is_the_same_wherever_the_animal_stands_and_faces(places):
    turned = [BODY @ [[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] + shift for a, *shift in places]
    y = np.reshape(turned, (len(places), 6))
    trials = read(y, channel_names=PARTS, centre="tail", heading="tail,nose")
    assert trials.channel_names == ("ear_x", "ear_y", "nose_x")
    np.testing.assert_allclose(trials.values, [[2, 1, 6]] * len(y), atol=1e-9)
    trials = read(y, channel_names=PARTS, heading="tail,nose")
    np.testing.assert_allclose(trials.values, [(BODY - BODY.mean(0)).ravel()[:5]] * len(y), atol=1e-9)


def test_a_hidden_part_does_not_move_the_centre():
    y = (BODY + WALK[:5, None, :2]).reshape(5, 6)
    y[2, 4:] = np.nan
    expected = np.where(np.isnan(y), np.nan, (BODY - BODY.mean(0)).ravel())
    np.testing.assert_allclose(read(y, channel_names=PARTS, centre="all").values, expected, atol=1e-9)
    assert np.isnan(read(y, channel_names=PARTS, centre="nose").values[2]).all()
    refusal(y, "centre", "'tail', 'ear', 'nose'", channel_names=PARTS, centre="paw")
    refusal(y, "heading", "two body parts", channel_names=PARTS, heading="nose")


def test_posture_is_read_where_the_place_would_take_up_the_state():
    frame = deeplabcut(1)
    for at, axis in enumerate("xy"):
        frame.loc[:, ("net", slice(None), axis)] += 30 * WALK[:, 10 + at, None]
    assert_holds(doubted(frame, "centre", "place"), [read(frame, centre="all").values][:1])
    assert np.nanstd(read(frame, centre="none").values, 0).min() > 50


def test_what_anipose_and_deeplabcut_add_to_a_point():
    frame = deeplabcut(1)
    frame["net", "beak", "interpolated"] = np.arange(40) == 5
    frame.iloc[5, :3] = -1
    assert_holds(read(frame), TRUSTED[:1])
