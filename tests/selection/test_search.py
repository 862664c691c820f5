"""The options that pilot runs settle."""

import numpy as np
import pytest

import trslds
from tests.posterior.test_new_data import two_rotations
from trslds.search import sizes

QUICK = {"chains": 1, "warmup": 120, "draws": 10, "progress": False}


def recording():
    rng = np.random.default_rng(0)
    return rng.normal(two_rotations(rng, trials=10, steps=60, channels=6), 0.1)


def test_auto_finds_the_size_and_the_switching_and_a_store_keeps_them(tmp_path, monkeypatch):
    options = QUICK | {"latent_dim": "auto", "leaves": "auto", "lam": "auto", "store": tmp_path / "run"}
    spec = trslds.fit(recording(), **options).spec
    assert spec.latent_dim in (2, 3, 4)
    assert spec.leaves > 1
    assert 0 < spec.lam <= 1
    assert not spec.automatic
    monkeypatch.delattr(sizes, "search")
    assert trslds.fit(recording(), **options | {"draws": 12}).spec == spec.but(draws=12)


def test_a_search_does_not_depend_on_the_threads():
    y = np.random.default_rng(0).poisson(np.exp(recording()))
    one, two = (trslds.fit(y, latent_dim="auto", leaves=1, threads=count, **QUICK).spec for count in (1, 2))
    assert one == two
    assert one.latent_dim in (2, 3, 4)


def test_dwell_sets_the_time_in_a_leaf_where_the_data_leave_it_open():
    dwell = 60
    y = trslds.Trials.of(np.random.default_rng(0).normal(size=(4, 300, 3)).cumsum(1), bin_width=0.5)
    fit = trslds.fit(y, latent_dim=2, leaves=2, dwell=dwell / 2, **QUICK | {"warmup": 240, "draws": 100})
    counts = fit.tree().transitions.values
    assert dwell / 2.5 < counts.sum() / (counts.sum() - np.trace(counts)) < 2.5 * dwell


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({"channel_lags": 2}, "channel_lags", "not 'negative_binomial'"),
        ({"channel_lags": 2, "emission": "gaussian_full"}, "channel_lags", "applies to emission 'gaussian'"),
        ({"channel_lags": "many"}, "channel_lags", "integer"),
        ({"latent_dim": 65}, "latent_dim", "64"),
        ({"dwell": 5, "sticky": False}, "dwell", "sticky"),
        ({"dwell": 0.5}, "dwell", "longer than one step"),
        ({"leaves": "auto"}, "leaves", "too short"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(options, field, words):
    with pytest.raises(trslds.InputError, match=words) as raised:
        trslds.fit(np.arange(40).reshape(20, 2), **options)
    assert raised.value.field == field


def test_the_papers_moves_take_the_papers_model():
    spec = trslds.fit(recording(), moves="paper", latent_dim=2, **QUICK).spec
    assert (spec.sticky, spec.channel_lags, spec.tails, spec.priors) == (False, 0, "gaussian", trslds.Priors().fixed())
