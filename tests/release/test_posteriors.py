"""Posteriors that the release wrote open whole, answer, and go on under the model that they were begun with."""

import shutil
import zipfile

import numpy as np
import pytest

import trslds
from tests.release import calls, surface
from trslds.running import store_for
from trslds.spec import Request


@pytest.fixture(params=calls.FAMILIES)
def family(request):
    return request.param


@pytest.fixture(params=["finished", "unfinished"])
def store(request, written, family, tmp_path):
    name = f"{family}-{request.param}.zarr"
    return shutil.copytree(written / name, tmp_path / name)


def test_it_opens_whole(written, facts, family, store):
    fit = trslds.open(store)
    found = calls.stored_values(fit)
    with np.load(written / f"{store.stem}.npz") as expected:
        for name, values in expected.items():
            np.testing.assert_allclose(found[name], values, rtol=1e-12, err_msg=name, strict=True)
    assert (fit.trials.channel_names, fit.trials.bin_width) == (("a", "<b>", "ç"), 0.02)
    calls.assert_same_model(fit.spec.model_dump(mode="json"), facts[family])


def test_it_answers_every_query(released, family, store):
    assert surface.broken(released[family], surface.variables(calls.answers(trslds.open(store)))) == []


def test_the_same_call_finishes_it_and_then_it_can_be_extended(written, facts, family, store):
    before, trials = calls.some_draws(trslds.open(store)), calls.recording(written, family)
    calls.assert_draws_kept(trslds.fit(trials, store=store, progress=False, **calls.MODEL), before, 8)
    calls.assert_draws_kept(trslds.fit(trials, store=store, progress=False, **calls.MODEL | {"draws": 10}), before, 10)
    trslds.open(store).extend(12, progress=False)
    fit = trslds.open(store)
    calls.assert_draws_kept(fit, before, 12)
    calls.assert_same_model(fit.spec.model_dump(mode="json"), facts[family])
    assert "V" not in fit.tree()  # its choices still ignore the previous leaf


def test_another_model_is_refused_and_changes_nothing(written, store, family):
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    with pytest.raises(trslds.InputError, match="sticky"):
        trslds.fit(calls.recording(written, family), store=store, progress=False, **calls.MODEL, sticky=True)
    assert {path: path.read_bytes() for path in store.rglob("*") if path.is_file()} == before


def test_a_packed_copy_opens(store, tmp_path):
    fit = trslds.open(store)
    fit.store.pack(tmp_path / "run.zip")
    np.testing.assert_equal(calls.stored_values(trslds.open(tmp_path / "run.zip")), calls.stored_values(fit))


def test_chains_that_began_in_one_tree_claim_no_support_until_others_join_them(latest, tmp_path):
    fit = trslds.open(shutil.copytree(latest / "searched.zarr", tmp_path / "run"))
    with np.load(latest / "searched.npz") as expected:
        np.testing.assert_array_equal(fit.draws("A", aligned=False).A, expected["A"])
    before, records = calls.some_draws(fit), sorted((tmp_path / "run" / "search").iterdir())
    assert np.isnan(fit.tree().support[1:]).all()
    assert np.isnan(fit.diagnostics().repeatability[1:]).all()
    assert not fit.dynamics().frequency_firm.any()
    assert "began in one tree" in fit.diagnostics().verdict.item()
    calls.assert_draws_kept(fit.extend(chains=4, progress=False), before, 8)
    assert set(trslds.open(tmp_path / "run").tree().support.values) <= {0, 0.5, 1}
    fit.store.pack(tmp_path / "run.zip")
    assert {f"search/{record.name}" for record in records} < set(zipfile.ZipFile(tmp_path / "run.zip").namelist())


def test_a_store_that_was_stopped_in_its_search_gets_independent_chains(latest):
    fit = trslds.fit(calls.combined(latest), store=latest / "searching.zarr", progress=False, **calls.SEARCHED)
    assert (fit.spec.tree, fit.store.attributes["format_version"]) == ("auto", 4)
    assert np.isfinite(trslds.open(latest / "searching.zarr").tree(chains=[0, 1, 2]).support).all()


def test_a_store_keeps_the_lengths_that_were_the_defaults(latest):
    trials = trslds.open(latest / "defaults.zarr").trials
    store = store_for(latest / "defaults.zarr", trials, Request(**calls.TINY))
    assert (store.spec.warmup, store.spec.draws, store.chains, store.iterations()[0]) == (500, 500, 12, 504)


def test_the_same_call_finishes_a_sweep(released, written):
    fold = written / "sweep" / "latent2-leaves2-lam0.5" / "fold0"
    before = calls.some_draws(trslds.open(fold))
    result = trslds.sweep(calls.recording(written, "gaussian"), store=written / "sweep", progress=False, **calls.SWEEP)
    assert surface.broken(released["sweep"], surface.variables({"ranking": result.ranking})) == []
    assert np.isfinite(result.ranking.log_likelihood).all()
    assert result.best.draws("A").draw_count.values.tolist() == [8]
    calls.assert_draws_kept(trslds.open(fold), before, 8)
