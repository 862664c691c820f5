"""The search: the options that it settles, the tree that it finds, and how far that is trusted."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import trslds
from tests.posterior.made import World, quadrants, turn
from tests.posterior.test_new_data import two_rotations
from trslds import systems
from trslds.inference.problem import Problem
from trslds.model.units import Units
from trslds.numerics.threads import Threads
from trslds.running import chain, run_search, store_for
from trslds.search import deep_sizes, sizes
from trslds.search.deep_sizes import Forecasts
from trslds.search.first_state import with_leaves
from trslds.search.linear import linear_run
from trslds.search.pilot import Pilot, Run
from trslds.search.rules import resolved
from trslds.search.trees import TreeSearch
from trslds.spec import Request, Spec

QUICK = {"chains": 1, "warmup": 24, "draws": 10, "progress": False}


def recording():
    rng = np.random.default_rng(0)
    return rng.normal(two_rotations(rng, trials=10, steps=60, channels=6), 0.1)


def test_auto_finds_the_size_and_the_switching_and_a_store_keeps_them(tmp_path, monkeypatch):
    options = QUICK | {"latent_dim": "auto", "leaves": "auto", "lam": "auto", "store": tmp_path / "run"}
    spec = trslds.fit(recording(), **options).spec
    assert spec.latent_dim in (2, 3, 4)
    assert spec.leaves > 1
    assert 0 < spec.lam <= 1
    assert spec.automatic == ["tree"]
    monkeypatch.delattr(sizes, "search_options")
    assert trslds.fit(recording(), **options | {"draws": 12}).spec == spec.but(draws=12)
    assert trslds.open(tmp_path / "run").draws("Q").Q.shape == (1, 12, spec.leaves, spec.latent_dim, spec.latent_dim)
    with pytest.raises(trslds.InputError, match="holds a fit with latent_dim"):
        trslds.fit(recording(), **options | {"draws": 12, "latent_dim": 7})


def test_heavy_tails_do_not_hide_the_second_dimension_of_one_oscillating_channel():
    y = lfilter([1], [1, -0.7, 0.4], np.random.default_rng(0).standard_t(5, (1500, 1)), axis=0)
    spec = trslds.fit(y, latent_dim="auto", leaves=1, tails="student", **QUICK).spec
    assert spec.latent_dim > 1
    assert spec.tails == "student"


def test_a_linear_system_gets_one_leaf():
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.9], rng.normal(size=(5, 200, 2)), axis=1) @ rng.normal(size=(2, 5))
    fit = trslds.fit(rng.normal(y, 0.5), latent_dim=2, leaves="auto", **QUICK)
    assert (fit.spec.leaves, fit.spec.sticky) == (1, False)
    assert fit.diagnostics().settled.values.tolist() == [True]


def test_chains_with_one_leaf_pool_only_the_likelier_of_two_basins():
    """Two latent dimensions can hold a faint oscillation, or far better, strong white noise that the channels share."""
    rng = np.random.default_rng(0)
    waves = np.column_stack([wave(0.3 * np.arange(400)) for wave in (np.sin, np.cos)])
    y = rng.normal(np.hstack([0.3 * waves, rng.normal(size=(400, 2))]) @ rng.normal(size=(4, 10)), 0.1)
    fit = trslds.fit(
        y, latent_dim=2, leaves=1, channel_lags=0, emission="gaussian", **QUICK | {"warmup": 50, "chains": 6}
    )
    assert np.ptp(fit.diagnostics().log_likelihood.values) > 1000
    assert np.abs(np.linalg.eigvals(fit.draws("A").A.values[fit.diagnostics().pooled] + np.eye(2))).max() < 0.5


def test_a_fit_that_is_interrupted_in_its_searches_keeps_what_had_ended_and_ends_the_same(tmp_path, monkeypatch):
    options = QUICK | {"latent_dim": 2, "leaves": 2, "lam": "auto", "chains": 2, "warmup": 20, "threads": 1}
    begun, right = [], chain.find_start

    def once_cut(rng, problem, index, tick):
        begun.append(index)
        if begun in ([0], [0, 0, 1]):
            raise KeyboardInterrupt
        return right(rng, problem, index, tick)

    monkeypatch.setattr(chain, "find_start", once_cut)
    with pytest.raises(KeyboardInterrupt):
        trslds.fit(recording(), store=tmp_path / "run", **options)
    waiting = trslds.open(tmp_path / "run")
    assert "No draws yet" in waiting.diagnostics().verdict.item()
    with monkeypatch.context() as patch:
        patch.delattr(sizes, "search_options")
        with pytest.warns(UserWarning, match="from 1 of 2 chains"):
            trslds.fit(recording(), store=tmp_path / "run", **options)
        trslds.fit(recording(), store=tmp_path / "run", **options)
    assert begun == [0, 0, 1, 1]
    assert waiting.draws("Q").equals(trslds.fit(recording(), **options | {"threads": 2}).draws("Q"))


@pytest.mark.parametrize("switches", [True, False])
def test_an_idle_leaf_is_put_to_use_only_where_that_pays(switches):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(3, 200, 2)) * np.where(switches & (np.arange(200) // 50 % 2 == 0), 5, 1)[:, None]
    trials = trslds.Trials.of(rng.normal(lfilter([1], [1, -0.9], noise, axis=1) @ rng.normal(size=(2, 5)), 0.1))
    spec = resolved(Spec(latent_dim=2, leaves=2, sticky=True, tails="gaussian"), trials)
    problem, pilot = Problem(trials, spec, Units.of(trials, False)), Pilot(rng, 16)
    state = with_leaves(rng, problem, linear_run(pilot, problem).state, np.zeros(600, np.int64))
    found = TreeSearch(pilot, problem, False).filled(Run.at(problem, state))
    assert (np.bincount(found.labels, minlength=2).min() > 200) == switches


@pytest.mark.parametrize("tree", ["auto", None, (-1, 0, 0, 0, *[1] * 5, *[2] * 4, 3, 3, 4, 4, 15, 15)], ids=str)
def test_a_deep_tree_is_grown_to_its_size_and_shape_and_fits_a_smooth_flow_better(tree):
    trials = trslds.Trials.of(systems.simulate("lorenz", trials=8).y)
    plain = {"latent_dim": 3, "warmup": 24, "sticky": False, "tails": "gaussian", "channel_lags": 0}
    deep, shallow = (
        chain.Chain(trials, resolved(Spec(**plain, **size), trials), 0) for size in ({"leaves": 13, "tree": tree}, {})
    )
    noise = [
        np.linalg.slogdet(state.Q)[1].take(state.z, mode="clip").mean() for state in (deep.start(), shallow.start())
    ]
    scale = [np.linalg.slogdet(np.cov(each.state.x))[1] for each in (deep, shallow)]
    assert deep.problem.tree.n_leaves == 13
    assert (
        tree == "auto" or deep.problem.tree == deep.problem.spec.build_tree() == Spec(leaves=13, tree=tree).build_tree()
    )
    assert np.sum(np.bincount(deep.state.z) > 20) >= 8
    assert noise[0] - scale[0] < noise[1] - scale[1]


def settled(y, **options):
    store = store_for(None, trslds.Trials.of(y), Request(**{"leaves": "auto"} | options))
    return run_search(store, lambda _: None, threading.Event())


@pytest.mark.slow
def test_a_smooth_flow_gets_a_deep_tree_and_no_spare_dimension():
    spec = settled(systems.simulate("lorenz", trials=15).y, latent_dim="auto").spec
    assert (spec.latent_dim, spec.leaves >= 16, spec.sticky) == (3, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(1, 50, 1), (10, 5, 3)])
def test_a_deep_tree_can_be_sized_on_the_least_data_with_gaps(shape):
    y = (rng := np.random.default_rng(0)).normal(size=shape).cumsum(1)
    y[:, 1:-1][rng.random(y[:, 1:-1].shape) < 0.1] = np.nan
    fit = trslds.fit(y, latent_dim="auto", leaves=13, tree="auto", **QUICK)
    assert np.abs(fit.forecast(5).y).max() < 3 * np.abs(y[~np.isnan(y)]).max()


@pytest.mark.slow
def test_auto_names_a_small_size_for_the_leaves_beside_a_large_one_that_predicts(monkeypatch):
    monkeypatch.setattr(sizes, "latent_size", lambda *_: 8)
    y = np.random.default_rng(0).normal(size=(2, 60, 10))
    found = trslds.fit(y, latent_dim="auto", leaves=2, **QUICK | {"chains": 12}).diagnostics()
    assert (found.attrs["predicting_size"], found.attrs["repeating_size"] in (3, 4, 6)) == (8, True)
    assert f"`latent_dim={found.attrs['repeating_size']}`" in found.advice.item()


@pytest.mark.slow
def test_one_channel_of_a_chaotic_system_is_forecast_from_its_past():
    y = systems.simulate("lorenz", trials=1, steps=16_000).x[0, ::5, :1]
    y += np.random.default_rng(0).normal(0, 0.05, y.shape)
    fits = (trslds.fit(y[:2600], latent_dim=4, leaves=leaves, chains=3, draws=10, progress=False) for leaves in (16, 1))
    deep, linear = (np.mean((fit.predict([y[2600:]], 10).y.values[0] - y[2600:])[30:] ** 2) / y.var() for fit in fits)
    assert deep < linear / 3


@pytest.mark.slow
@pytest.mark.parametrize("switches", [False, True])
def test_counts_get_leaves_only_if_their_state_switches(switches):
    rng, x = np.random.default_rng(0), np.zeros((40, 80), complex)
    for step in range(1, 80):
        turn = np.where(switches & (x[:, step - 1].real > 0), 0.7, 0.15)
        x[:, step] = 0.97 * x[:, step - 1] * np.exp(1j * turn) + rng.normal(0, 0.2, (40, 2)) @ [1, 1j]
    y = rng.poisson(np.exp(np.stack([x.real, x.imag], -1) @ rng.normal(0, 0.5, (2, 20))))
    assert settled(y, latent_dim=2).spec.leaves == 1 + switches


def pooled(trials, **options):
    return trslds.fit(trials, latent_dim=2, draws=20, sticky=False, progress=False, **{"chains": 6} | options)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_no_split_of_noise_or_of_one_linear_system_has_support(memory):
    rng = np.random.default_rng(0)
    y = rng.normal(lfilter([1], [1, -memory], rng.normal(size=(3, 150, 2)), axis=1) @ rng.normal(size=(2, 4)), 0.5)
    fit = pooled(y, leaves=2)
    assert fit.tree().support[1:].max() <= 0.5
    assert fit.diagnostics().settled.values.tolist() == [True, False]
    assert fit.diagnostics().verdict.item().startswith("No split of this tree can be quoted.")


@pytest.mark.parametrize("counts", [False, True])
def test_states_weigh_chains_by_their_votes_which_go_by_rank_except_for_counts(counts):
    y = np.random.default_rng(0).poisson(np.exp(recording())) if counts else recording()
    found = (fit := pooled(y, leaves=2, chains=3, warmup=6, tails="gaussian", channel_lags=0)).diagnostics()
    assert found.vote.values == pytest.approx(
        1 / 3 if counts else (1 + found.log_likelihood.values.argsort().argsort()) / 6
    )
    own = [fit.states(chains=chain).x.values for chain in range(3)]
    np.testing.assert_allclose(fit.states().x, np.tensordot(found.vote.values, own, 1), atol=1e-6)


def checkerboard(spec, rng):
    """Opposite quadrants turn at one speed, so neither axis is the better one to cut first."""
    p = quadrants(spec, rng)
    return p.replace(A=np.array([turn(angle, 0.999) for angle in (0, 0, 0, 0.12, 0.4, 0.4, 0.12)]), S=p.S / 20)


def test_quadrants_settle_the_leaves_but_not_which_axis_is_cut_first():
    report = pooled(World(checkerboard, lengths=(150,) * 8).trials, tails="gaussian", chains=12).diagnostics()
    assert report.settled.values.tolist() == [True, False, True]
    assert "nest the same leaves in more than one way" in report.verdict.item()


def test_a_search_does_not_depend_on_the_threads():
    y = np.random.default_rng(0).poisson(np.exp(recording()))
    one, two = (trslds.fit(y, latent_dim="auto", leaves=1, threads=count, **QUICK).spec for count in (1, 2))
    assert one == two
    assert one.latent_dim in (2, 3, 4)


def test_held_out_forecasts_do_not_depend_on_the_threads():
    trials = trslds.Trials.of(recording())
    problem = Problem(trials, resolved(Spec(latent_dim=2, leaves=13), trials), Units.of(trials, False))
    one, three = (
        Forecasts(Pilot(np.random.default_rng(0), 4, threads=Threads(count)), problem).of_grown(problem.spec)
        for count in (1, 3)
    )
    assert one.min() > 0
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize(
    ("errors", "best"),
    [
        # Spare dimensions help a tree that lacks leaves, and would leave too few steps for 64 of them.
        ({(4, 16): 8, (6, 16): 7, (8, 16): 6, (4, 64): 4}, (4, 64)),
        # More leaves help only once the state is large enough.
        ({(4, 16): 8, (6, 16): 6, (6, 32): 4}, (6, 32)),
    ],
)
def test_a_deep_tree_takes_leaves_and_dimensions_in_turn(monkeypatch, errors, best):
    monkeypatch.setattr(Forecasts, "of_refitted", lambda *_: np.full(8, 10))
    monkeypatch.setattr(Forecasts, "of_grown", lambda _, at: np.full(8, errors.get((at.latent_dim, at.leaves), 9)))
    trials = trslds.Trials.of(np.random.default_rng(0).normal(size=(2000, 1)))
    problem = Problem(trials, resolved(Spec(latent_dim=4, tree="auto"), trials), Units.of(trials, False))
    found = deep_sizes.deep_sizes(None, problem.spec, Run(problem, None, None, None), True, True)
    assert (found.latent_dim, found.leaves) == best


def bouts_of_ten():
    """Calm and restless bouts of random length. Which is under way depends on the place too, so gates can sharpen."""
    rng, x, restless = np.random.default_rng(0), np.zeros((1200, 2)), False
    for step in range(1, len(x)):
        restless ^= rng.random() < (0.15 if (x[step - 1, 0] > 0) != restless else 0.05)
        x[step] = 0.95 * x[step - 1] + rng.normal(0, 1 + 2 * restless, 2)
    return trslds.Trials.of(rng.normal(x @ rng.normal(size=(2, 4)), 0.2), bin_width=0.5)


def noisy_halves():
    """The state turns faster in one half of the plane, and so changes leaf every few steps."""
    rng, x = np.random.default_rng(0), np.zeros(1500, complex)
    for step in range(1, len(x)):
        x[step] = 0.97 * x[step - 1] * np.exp(0.5j if x[step - 1].real > 0 else 0.2j) + rng.normal(0, 1, 2) @ [1, 1j]
    return trslds.Trials.of(rng.normal(np.column_stack([x.real, x.imag]) @ rng.normal(size=(2, 6)), 1))


@pytest.mark.parametrize(("make", "sticky"), [(bouts_of_ten, True), (noisy_halves, False)])
def test_noisy_dynamics_are_sticky_only_if_they_come_in_bouts(make, sticky):
    store = store_for(None, make(), Request(latent_dim=2, leaves=2, channel_lags=0, tails="gaussian"))
    assert run_search(store, lambda _: None, threading.Event()).spec.sticky == sticky


def test_dwell_lengthens_the_time_in_a_leaf_to_what_is_asked():
    fit = trslds.fit(bouts_of_ten(), latent_dim=2, leaves=2, dwell=20, **QUICK | {"draws": 50})
    counts, steps = fit.tree().transitions.values, 40  # without it, leaves last 12 steps
    assert steps / 2 < counts.sum() / (counts.sum() - np.trace(counts)) < 2 * steps
    assert fit.spec.priors.switch_cost > 0


@pytest.mark.parametrize(
    ("options", "field", "words"),
    [
        ({"channel_lags": 2}, "channel_lags", "not 'negative_binomial'"),
        ({"channel_lags": 2, "emission": "gaussian_full"}, "channel_lags", "applies to emission 'gaussian'"),
        ({"channel_lags": "many"}, "channel_lags", "whole number"),
        ({"latent_dim": 65}, "latent_dim", "64"),
        ({"dwell": 5, "sticky": False}, "dwell", "sticky"),
        ({"priors": {"switch_cost": 1}, "sticky": False}, "priors", "sticky"),
        ({"dwell": 0.5}, "dwell", "longer than one step"),
        ({"leaves": "auto"}, "leaves", "too short"),
    ],
)
def test_an_option_that_does_not_apply_is_refused(options, field, words):
    with pytest.raises(trslds.InputError, match=words) as raised:
        trslds.fit(np.arange(40).reshape(20, 2), **options)
    assert raised.value.field == field


def rotation(rng):
    x = lfilter([1], [1, -0.96 * np.exp(0.25j)], rng.normal(size=(6, 300, 2)) @ [1, 1j], axis=1)
    return rng.normal(np.stack([x.real, x.imag], -1) @ rng.normal(size=(2, 6)) / x.real.std(), 0.5)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 1000), st.sampled_from([(0.1, 6), (0.01, 1), (0.1, 1)]), st.integers(2, 3))
def test_missing_values_alone_turn_on_no_lags_tails_or_stickiness(seed, gaps, latent):
    y = rotation(rng := np.random.default_rng(seed))
    whole = resolved(Spec(latent_dim=latent), trslds.Trials.of(y))
    holed = np.where(rng.random((6, 300, gaps[1])) < gaps[0], np.nan, y)
    assert resolved(Spec(latent_dim=latent), trslds.Trials.of(holed)) == whole


def slow_rise_under_jitter():
    """Cells that share a slow signal and a weaker, fast one, and that each drift a little."""
    rng = np.random.default_rng(0)
    slow, own = (lfilter([0.1], [1, -0.995], rng.normal(size=(1500, count)), axis=0) for count in (1, 20))
    return slow * rng.normal(1, 0.3, 20) + rng.normal(0, 0.3, (1500, 1)) * rng.normal(size=20) + 0.5 * own, slow


@pytest.mark.parametrize("lags", ["auto", 1])
def test_lags_do_not_take_what_the_channels_share_unless_asked_for_and_then_the_verdict_says_so(lags):
    y, slow = slow_rise_under_jitter()
    fit = trslds.fit(y, latent_dim=1, leaves=1, channel_lags=lags, **QUICK)
    holds_it = abs(np.corrcoef(fit.states().x.values.ravel(), slow.ravel())[0, 1]) > 0.9
    assert holds_it == (lags == "auto") == ("lags have taken the rest" not in fit.diagnostics().verdict.item())


def test_the_papers_moves_take_the_papers_model():
    spec = trslds.fit(recording(), moves="paper", latent_dim=2, **QUICK).spec
    assert (spec.sticky, spec.channel_lags, spec.tails, spec.priors) == (False, 0, "gaussian", trslds.Priors().fixed())


@pytest.mark.parametrize(("glitches", "tails"), [(0, "gaussian"), (40, "student")])
def test_sudden_switches_do_not_count_as_heavy_tails(glitches, tails):
    y, rng = systems.simulate("tree_nascar", trials=10).y, np.random.default_rng(0)
    y.flat[rng.choice(y.size, glitches)] += 5
    store = store_for(None, trslds.Trials.of(y), Request(latent_dim=2))
    assert store.spec.student
    assert run_search(store, lambda _: None, threading.Event()).spec.tails == tails
