"""An S3 server that fails now and then costs time, and nothing else."""

import os
import random
import uuid
from contextlib import ExitStack, contextmanager

import pytest

import trslds
from tests.store.flaky_proxy import DENIED, FAULTS, UNKNOWN, flaky_proxy
from tests.store.made_up import contents, small_trials
from tests.store.s3_server import BUCKET, pointed_at, s3_server
from trslds.store import StoreError, s3


@pytest.fixture(scope="module")
def bucket():
    with s3_server("moto"):
        yield f"s3://{BUCKET}"


@pytest.fixture
def place(bucket):
    return f"{bucket}/{uuid.uuid4().hex}"


@pytest.fixture
def pauses(monkeypatch):
    """The waits between tries, which are noted and not kept."""
    monkeypatch.setattr(s3, "sleep", (noted := []).append)
    return noted


def store_port():
    return int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])


@contextmanager
def failing(decide):
    with flaky_proxy(store_port(), decide) as port, pointed_at(port):
        yield


@pytest.mark.parametrize("carried_out", [False, True])
@pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)
def test_every_kind_of_request_outlasts_every_passing_fault(place, pauses, fault, carried_out):
    asked = []
    with failing(lambda _: (asked.append(1) or (fault if len(asked) % 2 else None), carried_out)):
        objects = s3.Bucket(place)
        objects.put("a", b"content")
        assert objects.move_many([("a", "b")])
        assert (objects.get("a"), objects.get("b"), objects.sizes()) == (None, b"content", {"b": 7})
    assert len(asked) == 2 * 6


def test_a_fit_gives_the_same_store_when_a_tenth_of_the_requests_fail(place, pauses, tmp_path):
    chance, options = random.Random(0), {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 5, "draws": 5}

    def decide(_):
        return chance.choice([*FAULTS.values()]) if chance.random() < 0.1 else None, chance.random() < 0.5

    # The order of requests is not fixed. All ten tries of one fail once in 10^10.
    with failing(decide):
        found = contents(trslds.fit(small_trials(), store=place, progress=False, **options).store)
    assert len(pauses) > 5
    assert found == contents(trslds.fit(small_trials(), store=tmp_path / "fit", progress=False, **options).store)


def test_a_lasting_fault_is_named_after_ever_longer_waits(place, pauses):
    with (
        failing(lambda _: (FAULTS["500"], False)),
        pytest.raises(StoreError, match=f"write to the store at {place}.*made up"),
    ):
        s3.Bucket(place).put("a", b"content")
    assert (len(pauses), 14 < sum(pauses) < 30) == (9, True)
    assert pauses[-1] > 4 * pauses[0]


def test_a_refusal_is_not_tried_again(place, pauses):
    with failing(lambda _: (DENIED, False)), pytest.raises(StoreError, match="AccessDenied"):
        s3.Bucket(place).get("a")
    assert pauses == []


def test_a_store_that_knows_neither_newer_checksums_nor_deleting_many_at_once_will_do(place):
    """Both are reported of Google's."""
    digests = []

    def decide(request):
        assert not [name for name in request.headers if "checksum" in name.lower()]
        digests.append(request.headers["Content-MD5"])
        return UNKNOWN if request.command == "POST" else None, False

    with failing(decide):
        objects = s3.Bucket(place)
        objects.put("a", b"content")
        assert objects.move_many([("a", "b")])
        assert (objects.get("b"), objects.sizes()) == (b"content", {"b": 7})
    assert digests[0] == "mgNkuembtIDdJeHwKEyFVQ=="


def test_a_server_that_restarts_is_waited_for(place, monkeypatch):
    behind = store_port()
    with ExitStack() as later:
        with flaky_proxy(behind, lambda _: (None, False)) as port:
            later.enter_context(pointed_at(port))
            (objects := s3.Bucket(place)).put("a", b"content")
        monkeypatch.setattr(
            s3, "sleep", lambda _: later.enter_context(flaky_proxy(behind, lambda _: (None, False), port))
        )
        assert objects.get("a") == b"content"
