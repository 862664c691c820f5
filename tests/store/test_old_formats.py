import tarfile

import numpy as np
import pytest

from tests.store.make_fixture import FIXTURES
from trslds.finishing import run_fit
from trslds.store import FitStore, load_trials
from trslds.store.hierarchy import FORMAT_VERSIONS


@pytest.fixture(params=range(1, FORMAT_VERSIONS["posterior"] + 1))
def unpacked(request, tmp_path):
    with tarfile.open(FIXTURES / f"format-{request.param}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_every_format_version_opens(unpacked):
    store = FitStore.open(unpacked / "fit.zarr")
    found = {name: store.read(name, [0]) for name in store.layout.variables} | store.summary(0)._asdict()
    found["y"] = load_trials(unpacked / "data.zarr").values
    with np.load(unpacked / "expected.npz") as expected:
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values)
    assert store.trials.digest() == store.data.digest


def test_every_format_version_resumes(unpacked):
    store = FitStore.open(unpacked / "fit.zarr")
    assert store.iterations().tolist() == [14, 4]
    before = store.read("A", [0])
    run_fit(store)
    assert store.counts().tolist() == [8, 8]
    np.testing.assert_array_equal(store.read("A", [0], slice(5)), before)
