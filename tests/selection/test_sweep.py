"""`trslds.sweep` and `Fit.score`, on real fits."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import trslds
from trslds import sweeping
from trslds.model.parameters import Parameters
from trslds.selection.options import combinations, parse_sweep
from trslds.selection.ranking import rank
from trslds.selection.records import score_fit
from trslds.selection.splitting import splits
from trslds.store import StoreError
from trslds.systems import simulate

QUICK = {"latent_dim": 2, "chains": 2, "warmup": 40, "draws": 20, "progress": False}
TINY = {"latent_dim": 2, "chains": 1, "warmup": 5, "draws": 5, "filters": 2, "horizon": 2, "progress": False}


@pytest.fixture(scope="module")
def track():
    return simulate("nascar", trials=16, steps=120).y


@pytest.fixture(scope="module")
def swept(track, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    return trslds.sweep(track[:12], leaves=[1, 4], store=folder, **QUICK), folder


def test_switching_data_recommend_switching_and_best_has_all_the_data(swept, track):
    (ranking, best), folder = swept
    assert ranking.leaves.values.tolist() == [4, 1]
    assert ranking.gain[0] > 2 * ranking.gain_se[0]
    assert ranking.r2.shape == (2, 30)
    assert best.spec.leaves == 4
    np.testing.assert_array_equal(best.trials.y, track[:12])
    direct = trslds.fit(track[:12], leaves=4, **QUICK)
    np.testing.assert_array_equal(trslds.open(folder / "best").draws("A").A, direct.draws("A").A)
    assert "Recommended" in repr(swept[0])


def test_linear_data_recommend_one_leaf():
    result = trslds.sweep(simulate("linear", trials=20, steps=60).y, leaves=[1, 2, 4], **QUICK)
    assert result.best.spec.leaves == 1


def test_the_pieces_give_the_same_ranking_from_the_stores_through_json(swept, track):
    (ranking, _), folder = swept
    trials = trslds.Trials.of(track[:12])
    spec, options = parse_sweep({"leaves": [1, 4], "latent_dim": 2})
    (split,) = splits(trials, options, spec.seed)
    stores = [trslds.open(folder / f"latent2-leaves{leaves}-lam0.5" / "fold0").store for leaves in (1, 4)]
    assert stores[0].trials.digest() == split.train.digest()
    records = json.loads(json.dumps([[score_fit(store, split, options)] for store in stores], allow_nan=False))
    xr.testing.assert_identical(rank(combinations(spec, options), records)[0], ranking)


def test_a_store_is_resumed_and_never_overwritten(swept, track):
    (ranking, _), folder = swept
    xr.testing.assert_identical(trslds.sweep(track[:12], leaves=[1, 4], store=folder, **QUICK).ranking, ranking)
    with pytest.raises(trslds.InputError) as caught:
        trslds.sweep(track[:12] + 1, leaves=[1, 4], store=folder, **QUICK)
    assert caught.value.field == "store"


def test_the_candidates_share_one_copy_of_the_data_and_a_zip_holds_its_own(swept, tmp_path):
    folder = shutil.copytree(swept[1], tmp_path / "moved")
    assert {path.parts[-3] for path in folder.glob("**/data/y")} == {"data.zarr", "best"}
    fit = trslds.open(place := folder / "latent2-leaves4-lam0.5" / "fold0")
    assert fit.trials.digest() == fit.store.data.digest
    assert xr.open_datatree(place, engine="zarr")["posterior/A"].shape[:2] == (2, 20)
    fit.store.pack(tmp_path / "fold.zip")
    shutil.rmtree(folder / "data.zarr")
    xr.testing.assert_identical(trslds.open(tmp_path / "fold.zip").states(), fit.states())
    with pytest.raises(StoreError, match="needs its data"):
        trslds.open(place).states()
    trslds.store.save_trials(folder / "data.zarr", fit.trials)
    with pytest.raises(StoreError, match="holds other data"):
        trslds.open(place).states()


def test_each_fold_settles_what_is_left_to_auto_and_the_best_fit_is_the_recommended_row(track, tmp_path):
    options = TINY | {"leaves": [2], "lam": "auto", "folds": 3, "sticky": False, "channel_lags": 0, "store": tmp_path}
    ranking, best = trslds.sweep(track[:3, :60], **options)
    found = [trslds.open(tmp_path / "latent2-leaves2-lamauto" / f"fold{fold}").spec.lam for fold in range(3)]
    assert len(set(found)) > 1
    assert ranking.lam.item() == best.spec.lam == np.median(found)
    xr.testing.assert_identical(trslds.sweep(track[:3, :60], **options).ranking, ranking)


def test_score_tells_new_trials_from_reversed_ones(swept, track):
    best = swept[0].best
    score = best.score(track[12:], horizon=5)
    assert (score.log_likelihood.dims, score.r2.dims) == (("trial",), ("step",))
    assert score.variance_explained > 0.98
    assert (score.r2 > 0.98).all()
    assert (score.log_likelihood > best.score(track[12:, ::-1], horizon=1).log_likelihood + 100).all()
    xr.testing.assert_identical(score, best.score(track[12:], horizon=5))
    with pytest.raises(trslds.InputError, match="channels"):
        best.score(track[12:, :, :3])


def test_drift_in_many_channels_does_not_make_the_score_noisy(monkeypatch):
    rng, x = np.random.default_rng(0), simulate("linear", trials=2, steps=200).x
    y = x @ rng.normal(size=(2, 60)) + rng.normal(size=(2, 200, 60))
    # One estimate of the error has a heavy tail, so several fits are asked.
    fits = [trslds.fit(y[0], leaves=1, seed=seed, **QUICK | {"chains": 1}) for seed in range(7)]
    drifted = y[1] + rng.normal(0, 2, 60)

    def error():
        return np.median([fit.score(drifted, horizon=1).total_monte_carlo_error for fit in fits])

    with_the_mean = error()
    monkeypatch.setattr(Parameters, "replace", lambda draws, **_: draws)
    assert with_the_mean < error() / 8


def test_folds_of_one_trial_of_counts_with_gaps_and_inputs():
    y = simulate("spikes", trials=1, steps=150).y[0, :, :12]
    y[40:45] = y[::7, 3] = np.nan
    y[-1, 0] = 2  # in one fold alone, yet every fit must allow for it
    ranking, best = trslds.sweep(y, leaves=[1, 2], folds=2, inputs=np.sin(np.arange(150))[:, None], **TINY)
    assert best.spec.emission == "negative_binomial"
    assert np.isfinite(ranking[["log_likelihood", "difference_se", "bits_per_spike", "r2"]].to_array()).all()


def test_a_failed_combination_does_not_sink_the_rest(track, monkeypatch):
    run_fit = sweeping.run_fit

    def fragile(store, threads, report):
        if store.spec.leaves == 2:
            raise trslds.NumericalError("it blew up")
        run_fit(store, threads=threads, report=report)

    monkeypatch.setattr(sweeping, "run_fit", fragile)
    with pytest.warns(UserWarning, match="leaves=2.*it blew up"):
        ranking, best = trslds.sweep(track[:2], leaves=[2, 1], **TINY)
    assert (ranking.error.values.tolist(), best.spec.leaves) == (["", "it blew up"], 1)
    with pytest.raises(trslds.NumericalError, match="it blew up"):
        trslds.sweep(track[:2], leaves=[2], **TINY)
