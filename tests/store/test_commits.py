"""Whatever writers die, stall or come back, a reader sees whole commits and no committed draw ever changes."""

import errno
import io
import itertools
import os
import random
import threading
import zipfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.store.interposed import at_step, interposed
from tests.store.made_up import add_and_commit, contents, draw_of, new_store, write
from trslds.store import ChainWriter, FitStore, StoreError, Superseded
from trslds.store.journal import read_markers


class Killed(BaseException):
    pass


def kill():
    raise Killed


def whole_commit(store):
    """Chain 0's last states, after checking that its draws, summaries and paths all tell one story."""
    summary, paths = store.summary(0), store.paths(0)
    last = store.data.offsets[1:] - 1
    x_last = store.read("x_last", [0])[0]
    assert summary.draws == len(x_last)
    if summary.draws:
        np.testing.assert_allclose(summary.x_mean[last], x_last.mean(0))
        np.testing.assert_allclose(summary.x_variance[last], x_last.var(0), atol=1e-12)
        np.testing.assert_allclose(summary.leaf_probability[last, 1], store.read("z_last", [0])[0].mean(0))
        np.testing.assert_array_equal(paths.x[:, last], x_last[paths.draws])
    return x_last


@pytest.fixture(scope="module")
def undisturbed():
    store = new_store(None)
    write(store, 0, 270)
    return contents(store)


@settings(derandomize=True, deadline=None, max_examples=8)
@given(stops=st.sets(st.integers(1, 269) | st.sampled_from([8, 249, 250, 251]), max_size=5))
def test_stored_bytes_do_not_depend_on_where_a_run_was_interrupted(undisturbed, stops):
    store = new_store(None)
    write(store, 0, *sorted(stops), 270)
    assert contents(store) == undisturbed


def test_a_kill_at_any_step_leaves_one_commit_or_the_next():
    reference = new_store(None)
    write(reference, 0, 12)
    seen = set()
    for step in itertools.count():
        store = new_store(None)
        write(store, 0, 7)
        hook = at_step(step, kill)
        with suppress(Killed):
            write(interposed(store, hook), 0, 10)
        seen.add(count := len(whole_commit(store)))
        assert ChainWriter(store, 0).checkpoint()["at"] == count
        write(store, 0, 12)
        assert contents(store) == contents(reference)
        assert not store.objects.sizes("chains/0/staged")
        if hook.steps <= step:
            break
    assert seen == {7, 10}


def test_resuming_finishes_a_last_commit_that_was_cut_short(tmp_path):
    store, whole = new_store(tmp_path / "cut", draws=4), new_store(tmp_path / "whole", draws=4)
    write(whole, 0, 4)
    with pytest.raises(Killed):
        write(interposed(store, lambda _key: store.counts()[0] and kill()), 0, 4)
    assert contents(store) != contents(whole)
    assert contents(new_store(tmp_path / "cut", draws=4)) == contents(whole)


def test_a_writer_that_stalls_and_comes_back_changes_nothing(location, tmp_path):
    counter = at_step(-1, None)
    trial = new_store(tmp_path / "trial")
    write(trial, 0, 9)
    add_and_commit(trial, ChainWriter(interposed(trial, counter), 0), 0, 10)
    moves = len(read_markers(trial.objects, [0])[0].keys)
    commit = counter.steps - moves - 1
    # Between its check and the commit, and while moving; then while staging, before the check, and after the commit.
    steps = [commit, commit + 8, commit - 8, commit - 1, commit + 1]
    for step in steps[:2] if location.startswith("s3") else steps:
        store = new_store(f"{location}.{step}")
        write(store, 0, 9)
        left = {}

        def take_over(store=store, left=left):
            write(store, 0, 12)
            left.update(contents(store))

        # Its draws differ, as they may on another kind of CPU.
        with closing(ChainWriter(interposed(store, at_step(step, take_over)), 0)) as stalled:
            with suppress(Superseded):
                add_and_commit(store, stalled, 0, 10, salt=1)
            assert stalled.committed_iteration == (10 if step > commit else 9)
            with pytest.raises(Superseded):
                stalled.commit(11, {}, store.spec.build_tree())
        assert contents(store) == left
        assert len(whole_commit(store)) == 12
        assert not store.objects.sizes("chains/0/staged")


@pytest.mark.parametrize("seed", range(25))
def test_rival_writers_in_any_interleaving(seed):
    store, rng = new_store(None), random.Random(seed)
    turns, back, running, faults = [threading.Semaphore(0) for _ in range(3)], threading.Semaphore(0), {0, 1, 2}, []

    def rival(number):
        def await_turn(_key):
            back.release()
            turns[number].acquire()

        turns[number].acquire()
        try:
            with suppress(Superseded), closing(ChainWriter(interposed(store, await_turn), 0)) as writer:
                for _ in range(2):
                    add_and_commit(store, writer, 0, writer.draws + 2, salt=number)
        except Exception as fault:
            faults.append(fault)
        running.remove(number)
        back.release()

    for number in running:
        threading.Thread(target=rival, args=(number,), daemon=True).start()
    before = whole_commit(store)
    while running:
        number = rng.choice(sorted(running))
        for _ in range(rng.choice([1, 2, 5, 30, 36, 60])):
            if number in running:
                turns[number].release()
                back.acquire()
        now = whole_commit(store)
        np.testing.assert_array_equal(now[: len(before)], before)
        before = now
    assert not faults
    assert len(before) >= 4


def test_a_commit_in_the_middle_of_a_read_is_not_mixed_into_it():
    for step in range(8):
        store = new_store(None)
        write(store, 0, 3)
        summary = interposed(store, at_step(step, lambda store=store: write(store, 0, 5))).summary(0)
        x = np.array([draw_of(store, 0, number).x for number in range(summary.draws)])
        np.testing.assert_allclose(summary.x_mean, x.mean(0))
        np.testing.assert_allclose(summary.x_variance, x.var(0))


@pytest.mark.parametrize("step", [1, 12, 40, 55])
def test_a_zip_taken_during_a_commit_is_whole(tmp_path, step):
    store, packed = new_store(None), io.BytesIO()
    write(store, 0, 3)
    interposed(store, at_step(step, lambda: write(store, 0, 20))).pack(packed)
    zipfile.ZipFile(packed).extractall(tmp_path)
    copy = FitStore.open(tmp_path)
    count = len(whole_commit(copy))
    assert ChainWriter(copy, 0).checkpoint()["at"] == count


def test_a_full_disk_keeps_the_last_commit_and_frees_what_was_staged(tmp_path, monkeypatch):
    store = new_store(tmp_path / "fit")
    write(store, 0, 5)
    before, room = store.size(), itertools.count(6, -1)

    def fsync(_descriptor):
        if next(room) <= 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(StoreError, match="No space left"), closing(ChainWriter(store, 0)) as writer:
            add_and_commit(store, writer, 0, 9)
    assert len(whole_commit(store)) == 5
    assert store.size() == before


def test_a_writer_does_not_bring_a_deleted_store_back(location):
    store = new_store(location)
    with closing(ChainWriter(store, 0)) as writer:
        store.delete()
        with pytest.raises(Superseded):
            add_and_commit(store, writer, 0, 2)
    with pytest.raises(Superseded):
        ChainWriter(store, 0)
    assert store.size() == 0
    assert not Path(location).exists()
