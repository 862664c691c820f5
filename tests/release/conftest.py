import json
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = ("31dfda8", "3b51bdf")


def unpacked(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp(release)
    with tarfile.open(HERE / f"{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module", params=RELEASES)
def written(request, tmp_path_factory):
    """A folder of what each release wrote."""
    return unpacked(request.param, tmp_path_factory)


@pytest.fixture(scope="module")
def latest(tmp_path_factory):
    return unpacked(RELEASES[-1], tmp_path_factory)


@pytest.fixture(scope="module")
def facts(written):
    return json.loads((written / "facts.json").read_text())


@pytest.fixture(scope="session")
def released():
    return json.loads((HERE / "surface.json").read_text())
