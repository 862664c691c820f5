import json
import tracemalloc
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import trslds
from tests.store.interposed import interposed
from tests.store.made_up import VARIABLES, add_and_commit, contents, draw_of, new_store, small_trials, write
from tests.store.s3_server import free_port, pointed_at
from trslds.errors import InputError
from trslds.running import store_for
from trslds.spec import Spec
from trslds.store import ChainWriter, DataSet, FitStore, Part, StoreError, load_trials, save_trials
from trslds.store.objects import Folder
from trslds.trials import Trials


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    store = new_store(tmp_path_factory.mktemp("filled") / "fit.zarr")
    write(store, 0, 520)
    write(store, 1, 300)
    return store


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("consolidated", [None, True])
def test_xarray_reads_a_posterior_by_itself(filled, consolidated):
    tree = xr.open_datatree(filled.location, consolidated=consolidated)
    assert tree.attrs["format_version"] == 4
    assert tree.attrs["package_version"] == trslds.__version__
    assert tree.attrs["seed"] == 0
    assert tree.attrs["data_sha256"] == small_trials().digest()
    assert Spec.checked(tree.attrs["options"]) == filled.spec
    assert tree["committed_draws"].values.tolist() == [520, 300]
    assert tree["posterior/A"].dims == ("chain", "draw", "node", "latent", "latent_from")
    np.testing.assert_array_equal(tree["posterior/A"][1, 299], draw_of(filled, 1, 299).parameters.A)
    np.testing.assert_array_equal(tree["posterior/d"].sel(channel="<b>")[:, :300], filled.read("d")[..., 1])
    np.testing.assert_array_equal(tree["states/x_mean"][0], filled.summary(0).x_mean)
    np.testing.assert_array_equal(tree["data/y"], small_trials().values)
    assert tree["sample_stats/log_joint"].count("draw").values.tolist() == [520, 300]


def test_xarray_reads_from_s3(bucket):
    store = new_store(f"{bucket}/plain.zarr")
    write(store, 0, 3)
    tree = xr.open_datatree(store.location, engine="zarr")
    np.testing.assert_array_equal(tree["posterior/Q"][0, :3], store.read("Q", [0])[0])


def test_each_array_carries_the_metadata_that_the_root_repeats(tmp_path):
    store = new_store(tmp_path / "fit")
    store.extend(900)
    repeated = json.loads(store.objects.get("zarr.json"))["consolidated_metadata"]["metadata"]
    assert repeated["posterior/A"]["shape"][1] == 900
    for path, metadata in repeated.items():
        assert json.loads(store.objects.get(f"{path}/zarr.json")) == metadata


def test_no_two_names_differ_by_case_alone():
    store = store_for(None, small_trials(inputs=True), Spec())
    keys = list(store.objects.sizes())
    assert len({key.lower() for key in keys}) == len(keys)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(name=st.sampled_from(VARIABLES), draws=st.lists(st.integers(0, 299), max_size=6) | st.slices(300))
def test_any_draws_read_back(filled, name, draws):
    numbers = range(300)[draws] if isinstance(draws, slice) else draws
    read = filled.read(name, [1, 0], draws)
    assert read.shape[:2] == (2, len(numbers))
    assert read.ndim == len(filled.dimensions(name))
    last = filled.data.offsets[1:] - 1
    for got, number in list(zip(read[0], numbers, strict=True))[:6]:
        draw = draw_of(filled, 1, number)
        given = draw._asdict() | draw.parameters.as_dict() | {"x_last": draw.x[last], "z_last": draw.z[last]}
        given["acceptance"] = list(draw.acceptance.values())
        np.testing.assert_array_equal(got, given[name])


def test_draws_that_are_not_committed_cannot_be_read(filled):
    assert filled.read("A").shape[:2] == (2, 300)
    with pytest.raises(IndexError, match="no draw 300"):
        filled.read("A", draws=[300])
    with pytest.raises(IndexError, match="no chain 2"):
        filled.summary(2)


def test_summaries_and_paths_are_those_of_the_draws(filled):
    draws = [draw_of(filled, 0, number) for number in range(520)]
    x, z = np.array([draw.x for draw in draws]), np.array([draw.z for draw in draws])
    summary, paths = filled.summary(0, slice(10, 40)), filled.paths(0)
    np.testing.assert_allclose(summary.x_mean, x.mean(0)[10:40], rtol=1e-12)
    np.testing.assert_allclose(summary.x_variance, x.var(0)[10:40], rtol=1e-12)
    np.testing.assert_array_equal(summary.leaf_probability[:, 1], z.mean(0)[10:40])
    assert paths.draws.tolist() == list(range(63, 520, 64))
    np.testing.assert_array_equal(paths.x, x[paths.draws])
    np.testing.assert_array_equal(paths.z, z[paths.draws])


@pytest.mark.parametrize(("room", "chunks"), [(0, 8), (1 << 20, 1)])
def test_paths_share_a_chunk_where_they_are_small(tmp_path, monkeypatch, room, chunks):
    monkeypatch.setattr("trslds.store.layout._JOINT_PATH_BYTES", room)
    write(store := new_store(tmp_path / "fit"), 0, 3, 11, 20)
    assert len(list(tmp_path.glob("fit/paths/x/c.*"))) == chunks
    store.pack(tmp_path / "fit.zip")
    paths = FitStore.open(tmp_path / "fit.zip").paths(0, [40, 2])
    np.testing.assert_array_equal(paths.x, [draw_of(store, 0, number).x[[40, 2]] for number in paths.draws])
    plain = xr.open_datatree(store.location, engine="zarr")["paths"]
    np.testing.assert_array_equal(plain["z"][0], [draw_of(store, 0, int(number)).z for number in plain["path_draw"][0]])


def test_a_part_of_combined_recordings_is_read_from_their_data_set(location):
    whole = trslds.combine([small_trials(), small_trials(1)], "separate")
    cut = whole.stretches(np.array([3, 5]), np.array([2, 0]), np.array([20, 9])).pruned()
    part = Part(f"{location}/data.zarr", whole, np.array([[3, 2, 22], [5, 0, 9]]))
    made = store_for(f"{location}/model/fold0", cut, Spec(latent_dim=2), part=part)
    assert not made.objects.sizes("data")
    np.testing.assert_array_equal(
        FitStore.open(made.location).data.values(slice(5, 25)), made.data.values(slice(5, 25))
    )
    assert FitStore.open(made.location).trials.digest() == cut.digest()


def test_a_read_touches_only_the_chunks_it_needs():
    trials = Trials.of(np.random.default_rng(0).normal(size=(100_000, 1)))
    store = store_for(None, trials, Spec(latent_dim=2, leaves=2))
    write(store, 0, 2)
    keys = []
    interposed(store, keys.append).summary(0, slice(40_000, 40_100))
    interposed(store, keys.append).read("A", [0], [1])
    assert [key for key in keys if not key.startswith("chains/")] == [
        "states/x_mean/c.0.1.0",
        "states/x_variance/c.0.1.0",
        "states/leaf_probability/c.0.1.0",
        "posterior/A/c.0.0.0.0.0",
    ]


def test_a_writer_does_not_grow_with_the_draws(tmp_path):
    store = new_store(tmp_path / "fit", draws=4000)
    writer, draw = ChainWriter(store, 0), draw_of(store, 0, 0)
    add_and_commit(store, writer, 0, 10)

    def growth(numbers):
        tracemalloc.start()
        try:
            for number in numbers:
                writer.add(draw)
                if number % 500 == 0:
                    writer.commit(number + 1, {}, store.spec.build_tree())
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    # A leak shows in both stretches. Python's table of interned strings may be rebuilt in one.
    grown = min(growth(range(10, 1501)), growth(range(1501, 3001)))
    assert grown < 0.1 * 1500 * sum(value.nbytes for value in draw.parameters.as_dict().values())


def test_data_sets_come_back_as_they_were(location):
    trials = small_trials(inputs=True)
    save_trials(location, trials)
    save_trials(location, trials)
    loaded = load_trials(location)
    assert loaded.digest() == trials.digest()
    assert (loaded.channel_names, loaded.input_names, loaded.bin_width) == (("a", "<b>", "ç"), ("0",), 0.02)
    np.testing.assert_array_equal(DataSet.open(location).values(slice(30, 47)), trials.values[30:47])
    with pytest.raises(InputError, match="other data"):
        save_trials(location, small_trials(seed=1))
    with pytest.raises(InputError, match="not a trslds posterior"):
        FitStore.open(location)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seed": 1}, "seed=0, not 1"), ({"warmup": 5}, "warmup=0, not 5"), ({"draws": 599}, "draws=600, not 599")],
)
def test_a_store_of_other_options_is_refused(filled, options, message):
    before = contents(filled)
    with pytest.raises(InputError, match=message) as refusal:
        new_store(filled.location, **options)
    assert refusal.value.field == "store"
    assert contents(filled) == before


def test_a_store_of_other_data_is_refused(filled):
    with pytest.raises(InputError, match="other data"):
        store_for(filled.location, small_trials(seed=1), filled.spec)
    with pytest.raises(InputError, match="bin width"):
        store_for(filled.location, replace(small_trials(), bin_width=1.0), filled.spec)


def test_other_files_are_never_overwritten(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for place in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(InputError, match="already holds something else"):
            new_store(place)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("place", ["", "gs://bucket/fit", "s3://", 7])
def test_a_location_that_is_none_is_refused(place):
    with pytest.raises(InputError, match="folder or s3://"):
        new_store(place)


def test_an_interrupted_creation_is_no_store_and_can_be_repeated(tmp_path, monkeypatch):
    def write_until_data(folder, path, content, write=Folder._write):
        if path.name.startswith("c."):
            raise KeyboardInterrupt
        write(folder, path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "_write", write_until_data)
        with pytest.raises(KeyboardInterrupt):
            new_store(tmp_path / "fit")
    with pytest.raises(InputError, match="no trslds posterior"):
        FitStore.open(tmp_path / "fit")
    assert contents(new_store(tmp_path / "fit")) == contents(new_store(tmp_path / "other"))


def test_a_later_format_and_a_damaged_chunk_are_named(tmp_path):
    store = new_store(tmp_path)
    write(store, 0, 4)
    chunk = bytearray(store.objects.get("posterior/Q/c.0.0.0.0.0"))
    chunk[40] ^= 1
    store.objects.put("posterior/Q/c.0.0.0.0.0", chunk)
    with pytest.raises(StoreError, match="damaged: posterior/Q"):
        store.read("Q", [0])
    store.objects.put("zarr.json", store.objects.get("zarr.json").replace(b'at_version": 4', b'at_version": 5'))
    with pytest.raises(InputError, match="format version 5"):
        FitStore.open(tmp_path)


def test_a_zip_opens_and_unpacks_as_the_same_store(filled, tmp_path):
    filled.pack(tmp_path / "fit.zip")
    zipfile.ZipFile(tmp_path / "fit.zip").extractall(tmp_path / "fit")
    assert contents(FitStore.open(tmp_path / "fit")) == contents(filled)
    packed = FitStore.open(tmp_path / "fit.zip")
    np.testing.assert_array_equal(packed.read("A"), filled.read("A"))
    with pytest.raises(StoreError, match="unpack it"):
        packed.extend(1000)


def test_an_unreachable_store_is_named():
    with pointed_at(free_port()), pytest.raises(StoreError, match=r"cannot read the store at s3://b/fit: .*connect"):
        FitStore.open("s3://b/fit")
