"""The chain loop and `trslds.fit`, with the real sampler."""

import inspect
import signal
import threading

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import trslds
from tests.store.made_up import contents, new_store, small_trials
from trslds.finishing import run_fit, tasks
from trslds.posterior.diagnostics.target import leaf_repeatability, smallest_ess
from trslds.running import run_chain, store_for
from trslds.spec import Spec

OPTIONS = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 20, "draws": 30, "channel_lags": 1, "tails": "student"}
OPTIONS |= {"leaves": 3, "tree": "auto"}


def fit(**changes):
    return trslds.fit(small_trials(), **{"progress": False} | OPTIONS | changes).store


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return fit(store=tmp_path_factory.mktemp("undisturbed"))


def test_fit_names_every_option_with_its_default():
    arguments = inspect.signature(trslds.fit).parameters
    for name, field in Spec.model_fields.items():
        assert arguments[name].default == field.default
        assert f"{name}:" in trslds.fit.__doc__


@pytest.mark.parametrize("threads", [1, 5])
def test_draws_depend_on_neither_threads_nor_store(undisturbed, threads):
    store = fit(threads=threads)
    np.testing.assert_equal(store.parameters().as_dict(), undisturbed.parameters().as_dict())
    assert not np.array_equal(*store.read("A"))


@pytest.mark.parametrize("killed", [False, True])
def test_a_chain_goes_on_bit_for_bit_from_warm_up_and_after(undisturbed, tmp_path, killed):
    store = new_store(tmp_path, **OPTIONS)
    for iteration in (1, 7, 20, 33):
        stop = threading.Event()

        def report(progress, iteration=iteration, stop=stop):
            if progress.committed == iteration and killed:
                raise SystemExit
            if progress.done == iteration and not killed:
                stop.set()

        try:
            assert not run_chain(store, 0, report=report, stop=stop, commit_seconds=0 if killed else 1e9)
        except SystemExit:
            assert killed
        assert store.iterations()[0] == iteration
    assert contents(fit(store=tmp_path)) == contents(undisturbed)


@pytest.mark.parametrize("key", ["data/zarr.json", "parents/zarr.json"])
def test_what_a_killed_writer_left_half_written_is_removed(undisturbed, tmp_path, key):
    new_store(tmp_path, **OPTIONS).objects.put(f"{key}.0123abcd.partial", b"half")
    assert contents(fit(store=tmp_path)) == contents(undisturbed)


def test_an_extended_fit_is_the_longer_fit(undisturbed, tmp_path):
    assert fit(store=tmp_path, draws=11, chains=1).counts().tolist() == [11]
    assert contents(fit(store=tmp_path)) == contents(undisturbed)


def test_ctrl_c_keeps_what_was_drawn(undisturbed, tmp_path, monkeypatch):
    def interrupted_chain(store, index, *, report, stop, **options):
        def note(progress):
            if progress.done == 26 and not stop.is_set():
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
                assert stop.wait(60)

        return run_chain(store, index, report=note, stop=stop, **options)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "run_chain", interrupted_chain)
        with pytest.warns(UserWarning, match=r"interrupted with 6 of 60 draws, from 1 of 2 chains"):
            store = fit(store=tmp_path, threads=1)
    signal.signal(signal.SIGINT, usual)
    assert trslds.Fit(store).states().x.shape == (3, 30, 2)
    assert contents(fit(store=tmp_path)) == contents(undisturbed)


def test_target_ess_goes_on_until_it_is_met_and_ends_at_the_same_draw_when_resumed(tmp_path):
    options = {"leaves": 1, "draws": 6, "target_ess": 14, "max_draws": 5000, "channel_lags": 0, "tails": "gaussian"}
    whole = fit(store=tmp_path / "whole", **options)
    assert 6 < whole.wanted < 5000
    assert whole.counts().tolist() == [whole.wanted] * 2
    assert smallest_ess(whole) >= 14

    def give_up_in_the_second_round(_done, wanted, _work):
        if wanted > 52:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_fit(store_for(tmp_path / "cut", small_trials(), whole.spec), report=give_up_in_the_second_round)
    assert contents(fit(store=tmp_path / "cut", **options)) == contents(whole)


def test_target_ess_stops_at_its_cap_and_says_so():
    with pytest.warns(UserWarning, match="cap of 45 draws"):
        assert fit(target_ess=1e5, max_draws=45).counts().tolist() == [45, 45]


def test_target_repeatability_adds_chains_up_to_its_cap_and_says_if_that_was_too_few(tmp_path):
    brief = {
        "warmup": 4,
        "draws": 2,
        "leaves": 6,
        "sticky": False,
        "channel_lags": 0,
        "priors": {"hyperplane_scale": 0.1},
    }
    with pytest.warns(UserWarning, match="cap of 5 chains"):
        store = fit(store=tmp_path, target_repeatability=0.999, max_chains=5, **brief)
    assert (store.spec.chains, store.counts().tolist()) == (2, [2] * 5)
    np.testing.assert_array_equal(store.read("A"), fit(chains=5, **brief).read("A"))
    enough = fit(target_repeatability=0.16, **brief)
    assert enough.chains < enough.spec.chain_cap
    assert leaf_repeatability(enough) >= 0.16


def test_blas_has_one_thread_while_a_chain_runs_and_gets_the_others_back():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    during = set()
    run_chain(new_store(None, draws=1), 0)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        run_chain(new_store(None, draws=1), 0, report=lambda _: during.update(blas_threads()))
        assert (during, blas_threads()) == ({1}, before)


def test_the_progress_bar_counts_iterations(capsys):
    fit(progress=True)
    assert "100/100" in capsys.readouterr().err


def test_bad_options_are_refused_before_anything_is_written(tmp_path):
    for field, value in (("threads", 0), ("leaves", 0), ("emission", "bernoulli")):
        with pytest.raises(trslds.InputError):
            fit(store=tmp_path / "fit", **{field: value})
    assert not (tmp_path / "fit").exists()
