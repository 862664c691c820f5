"""Real object stores differ from one another, and from any imitation, in what they insist on and how they refuse."""

import uuid

import pytest
import s3fs

import trslds
from tests.store.made_up import contents, small_trials
from tests.store.s3_server import BUCKET, REAL_STORES, s3_server
from trslds.store import StoreError, delete, s3, size


@pytest.fixture(scope="module", params=REAL_STORES)
def bucket(request):
    with s3_server(request.param):
        yield f"s3://{BUCKET}"


@pytest.fixture
def place(bucket):
    return f"{bucket}/{uuid.uuid4().hex}/fit [1] + ü&?.zarr"


def test_objects_are_written_moved_listed_and_removed(place):
    objects = s3.Bucket(place)
    objects.put_many([("a/one", b"content"), ("a/empty", b""), ("ab", b"beside")])
    assert objects.get_many(["a/one", "a/empty", "a/none", "a"]) == [b"content", b"", None, None]
    assert objects.sizes("a") == {"a/one": 7, "a/empty": 0}
    assert objects.move_many([("a/one", "ab"), ("a/empty", "b/empty")])
    # As when a commit is finished for the second time.
    assert not objects.move_many([("a/one", "ab")])
    assert objects.get("ab") == b"content"
    objects.remove(["ab", "never"])
    assert objects.sizes() == {"b/empty": 0}


def test_more_objects_than_a_page_are_listed_and_removed(place):
    objects = s3.Bucket(place)
    objects.put_many((f"c/{at}", b"x") for at in range(1001))
    assert size(place) == 1001
    delete(place)
    assert objects.is_empty()


def test_a_fit_that_is_extended_gives_the_store_that_a_folder_does(place, tmp_path):
    options = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 5, "progress": False}
    trslds.fit(small_trials(), store=place, draws=3, **options)
    found = trslds.fit(small_trials(), store=place, draws=5, **options)
    assert contents(found.store) == contents(trslds.fit(small_trials(), store=tmp_path, draws=5, **options).store)


def test_a_wrong_key_is_named_at_once(place, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    s3fs.S3FileSystem.clear_instance_cache()
    try:
        with pytest.raises(StoreError, match="signature"):
            s3.Bucket(place).get("a")
    finally:
        s3fs.S3FileSystem.clear_instance_cache()
