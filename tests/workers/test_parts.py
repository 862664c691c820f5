"""The pieces that need no Ray."""

import asyncio
import os
import site
import subprocess
import sys
from collections import deque

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from trslds.errors import InputError
from trslds_workers.actor import Worker
from trslds_workers.environment import embedded_environment
from trslds_workers.policy import Policy
from trslds_workers.shares import Actor, Share, Turn, even_out
from trslds_workers.waiting import together


@settings(derandomize=True, deadline=None)
@given(jobs=st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=1, max_size=5))
def test_just_enough_chains_make_way_to_even_the_shares(jobs):
    shares = [
        Share("job", 1, deque([None] * waiting), {Actor(0, 1, since=0, preemptible=True) for _ in range(held)})
        for held, waiting in jobs
    ]
    even_out(shares, [share for share in shares if share.waiting], started_before=1)
    lost = [sum(actor.make_way for actor in share.held) for share in shares]
    held = [had - gone for (had, _), gone in zip(jobs, lost, strict=True)]
    wants = [had + waiting for had, waiting in jobs]
    for _ in range(sum(lost)):
        taker = min((job for job in range(len(jobs)) if held[job] < wants[job]), key=lambda job: (held[job], lost[job]))
        assert not lost[taker]
        held[taker] += 1
    assert all(max(held) - held[job] < 2 for job in range(len(jobs)) if held[job] < wants[job])


@settings(derandomize=True, deadline=None)
@given(urgencies=st.lists(st.sampled_from([8, 12, 20, float("inf")])))
def test_a_jobs_tasks_wait_by_urgency_and_then_in_the_order_of_their_coming(urgencies):
    share, turns = Share("job"), [Turn(urgency, place) for place, urgency in enumerate(urgencies)]
    for turn in turns:
        share.line_up(turn)
    assert list(share.waiting) == sorted(turns, key=lambda turn: (-turn.urgency, turn.actor))


def test_the_first_error_is_raised_only_once_the_others_have_wound_up():
    wound_up = []

    async def slow():
        try:
            await asyncio.sleep(1000)
        finally:
            await asyncio.sleep(0.01)
            wound_up.append(True)

    async def failing():
        raise KeyError

    async def run():
        with pytest.raises(KeyError):
            await together([slow(), failing(), slow()])
        assert wound_up == [True, True]

    asyncio.run(run())


def test_the_private_home_hides_neither_user_packages_nor_keys_nor_numbas_cache(tmp_path, monkeypatch):
    # The actor's module must load neither Numba nor the S3 client, which look in HOME, before it has restored HOME.
    probe = "import site, sys, trslds_workers.actor; print(site.getuserbase(), {'numba', 'botocore'} & {*sys.modules})"
    found = subprocess.check_output([sys.executable, "-c", probe], env=embedded_environment(tmp_path), text=True)
    assert found.strip() == f"{site.getuserbase()} set()"
    monkeypatch.setenv("HOME", str(tmp_path))
    Worker("/home/user", 1)
    assert os.environ["HOME"] == "/home/user"


def test_the_policy_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("TRSLDS_RETRIES", "2")
    assert Policy.from_environment().retries == 2
    monkeypatch.setenv("TRSLDS_COMMIT_SECONDS", "soon")
    with pytest.raises(InputError, match="commit_seconds"):
        Policy.from_environment()
