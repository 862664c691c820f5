import uuid

import pytest

from tests.store.s3_server import BUCKET, s3_server


@pytest.fixture(scope="module")
def bucket():
    with s3_server():
        yield f"s3://{BUCKET}"


@pytest.fixture(params=["folder", "s3"])
def location(request, tmp_path):
    if request.param == "folder":
        return str(tmp_path / "fit.zarr")
    return f"{request.getfixturevalue('bucket')}/{uuid.uuid4().hex}/fit [1].zarr"
