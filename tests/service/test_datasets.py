import io
import pickle
import shutil
import tracemalloc

import numpy as np
import pytest
from scipy.io import savemat

import trslds
from tests.service.servers import NAMES, npz, problem, recording
from trslds.readers import ReadingWarning
from trslds.store import load_trials
from trslds.systems import SYSTEMS, simulate


def stored(server, dataset):
    return load_trials(server.home / "datasets" / dataset)


def test_an_upload_says_what_was_read(server):
    reply = server.upload(npz(y=recording()), "../../<i>ü.npz", channel_names=NAMES, sample_rate=50, variable="")
    assert reply.status_code == 201
    info = reply.json()
    expected = {"trials": 6, "lengths": [50, 40, 50, 50, 50, 50], "channel_names": NAMES, "emission": "gaussian"}
    assert info.items() >= (expected | {"name": "<i>ü.npz", "bin_width": 0.02}).items()
    assert info["missing"] == pytest.approx(1 / (290 * 3))
    assert server.http.get(reply.headers["location"]).json() == info
    np.testing.assert_array_equal(stored(server, info["id"]).y, recording())


def test_read_options_settle_a_doubtful_file(server):
    counts, file = np.random.default_rng(0).poisson(1, (4, 60)), io.BytesIO()
    savemat(file, {"first": counts, "second": counts + 1})
    assert "second" in problem(server.upload(file.getvalue(), "lab.mat"), 422, "variable")
    info = server.upload(file.getvalue(), "lab.mat", variable="first", axes="channel,time", rebin=3, exclude="0").json()
    np.testing.assert_array_equal(stored(server, info["id"]).y[0], counts[1:].reshape(3, 20, 3).sum(2).T)


def test_a_sorters_folder_comes_as_a_zip_or_through_the_client(server, tmp_path):
    (folder := tmp_path / "sorted").mkdir()
    np.save(folder / "spike_times.npy", [100, 700, 800, 1300])
    np.save(folder / "spike_clusters.npy", [3, 8, 3, 5])
    (folder / "params.py").write_text("sample_rate = 30000.0")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n8\tnoise\n")
    zipped = server.client.upload(shutil.make_archive(folder, "zip", folder), bin_width=0.02)
    assert "left out   '8': labelled 'noise'" in str(zipped)
    for info in (
        zipped,
        *(server.client.upload(path, bin_width=0.02) for path in (folder, folder / "spike_times.npy")),
    ):
        assert stored(server, info.id).values.tolist() == [[1, 0], [1, 0], [0, 1]]
        assert (info.channel_names, info.bin_width) == (["3", "5"], 0.02)


def test_the_client_passes_on_a_doubt(server, tmp_path):
    (path := tmp_path / "y.npz").write_bytes(npz(y=np.arange(60.0).reshape(1, 30, 2) / 7))
    with pytest.warns(ReadingWarning, match="a counter or a clock"):
        assert server.client.upload(path).notes[-1].option == "exclude"


@pytest.mark.parametrize("field", ["inputs_file", "inputs"])
def test_inputs_come_in_a_second_file(server, field):
    inputs = np.arange(600.0).reshape(6, 50, 2)
    files = {"file": ("y.npz", npz(y=recording())), field: ("u.npz", npz(inputs=inputs))}
    info = server.http.post("/v1/datasets", files=files).json()
    np.testing.assert_array_equal(stored(server, info["id"]).inputs[0], inputs[0])


@pytest.mark.parametrize(
    ("content", "fields", "field", "words"),
    [
        (npz(y=recording())[:900], {}, "file", "y.npz"),
        (b"", {}, "file", "empty"),
        (pickle.dumps(recording()), {}, "file", "pickle"),
        (npz(y=np.full((9, 2), np.inf)), {}, "y", "trial 0"),
        (npz(y=recording()), {"bin_width": "-1"}, "bin_width", "must be at least"),
        (npz(y=recording()), {"binwidth": "1"}, "binwidth", "did you mean 'bin_width'"),
    ],
    ids=["cut short", "empty", "pickle", "infinite", "bad option", "misspelt option"],
)
def test_a_bad_upload_names_its_cause_and_leaves_nothing(server, dataset, content, fields, field, words):
    before = set((server.home / "datasets").iterdir())
    detail = problem(server.upload(content, **fields), 422, field)
    assert words in detail
    assert str(server.home) not in detail
    assert set((server.home / "datasets").iterdir()) == before
    assert not list((server.home / "incoming").iterdir())


def test_examples_become_data_sets(server):
    assert [example.name for example in server.client.examples()] == list(SYSTEMS)
    info = server.client.add_example("spikes", seed=3, trials=2, steps=9)
    assert (info.name, info.emission) == ("spikes", "bernoulli")
    np.testing.assert_array_equal(stored(server, info.id).y, simulate("spikes", 3, trials=2, steps=9).y)
    assert server.http.post("/v1/examples/linear").json()["trials"] == SYSTEMS["linear"].trials
    assert "lorenz" in problem(server.http.post("/v1/examples/other"), 404, "name")


def test_pages_hold_each_data_set_once_though_the_list_changes(server):
    made = [server.client.add_example("linear", trials=1, steps=5).id for _ in range(3)]
    first = server.http.get("/v1/datasets", params={"limit": 2}).json()
    server.client.delete_dataset(made[1])
    second = server.http.get("/v1/datasets", params={"limit": 1, "cursor": first["next"]}).json()
    assert [item["id"] for item in first["items"] + second["items"]] == made[::-1]
    assert not (server.home / "datasets" / made[1]).exists()
    problem(server.http.get(f"/v1/datasets/{made[1]}"), 404, "dataset")


def test_ragged_trials_are_sent_without_their_padding(server):
    rng = np.random.default_rng(0)
    y = [rng.normal(size=(length, 4)) for length in [30_000] + [20] * 1000]
    annotations = {"side": ["l"] + ["l", "r"] * 500, "speed": [trial[:, 0] for trial in y]}
    sent = trslds.Trials.of(y, inputs=[trial[:, :1] for trial in y], annotations=annotations)
    tracemalloc.start()
    try:
        info = server.client.upload(sent)
        assert tracemalloc.get_traced_memory()[1] < 10 * sent.values.nbytes
    finally:
        tracemalloc.stop()
    got = stored(server, info.id)
    assert got.digest() == sent.digest()
    assert got.annotation_infos() == sent.annotation_infos()
    server.client.delete_dataset(info)


def test_the_client_sends_arrays_unchanged(server):
    rng = np.random.default_rng(0)
    # More channels than steps, a trial that ends in a missing step, and a name with a comma.
    y, inputs = rng.normal(size=(2, 3, 5)), rng.normal(size=(2, 3, 1))
    y[1, 2] = np.nan
    names = ["a,b", "c", "d", "e", "7"]
    sent = trslds.Trials.of(y, lengths=[2, 3], inputs=inputs, channel_names=names, input_names=["u"], bin_width=0.1)
    got = stored(server, server.client.upload(sent).id)
    assert got.digest() == sent.digest()
    assert (got.channel_names, got.input_names, got.bin_width) == (tuple(names), ("u",), 0.1)


def sent_together(server, files):
    fields = [("more_files" if at else "file", file) for at, file in enumerate(files)]
    return server.http.post("/v1/datasets", files=fields)


def test_an_eeglab_set_is_uploaded_with_its_samples(server):
    savemat(file := io.BytesIO(), {"EEG": {"data": "a.fdt", "nbchan": 2, "pnts": 30, "srate": 100, "trials": 1}})
    samples = np.random.default_rng(0).normal(size=60).astype("<f4").tobytes()
    found = sent_together(server, [("a.set", file.getvalue()), ("a.fdt", samples)]).json()
    assert (found["name"], found["channels"], found["steps"], found["bin_width"]) == ("a.set", 2, 30, 0.01)


@pytest.mark.parametrize("name", ["../y.csv", "/y.csv", "day/../../y.csv", "a.csv", "a.csv/b", "long" * 100])
def test_the_files_of_a_folder_stay_inside_it(server, name):
    assert "within the recording's folder" in problem(
        sent_together(server, [("a.csv", b"1"), (name, b"2")]), 422, "file"
    )
    assert not list((server.home / "incoming").iterdir())
