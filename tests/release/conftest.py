import json
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder of what the release wrote."""
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(HERE / "release.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def facts(written):
    return json.loads((written / "facts.json").read_text())


@pytest.fixture(scope="session")
def released():
    return json.loads((HERE / "surface.json").read_text())
