"""The search: the options that it settles, the tree that it finds, and how far that is trusted."""

import numpy as np
import pytest
from scipy.signal import lfilter

import trslds
from tests.posterior.made import World, quadrants, turn
from tests.posterior.test_new_data import two_rotations
from trslds import systems
from trslds.finishing import run_fit
from trslds.model.units import Units
from trslds.posterior.diagnostics import verdict
from trslds.running import stages
from trslds.running.searching import next_searches
from trslds.sampler.problem import Problem
from trslds.search.first_state import linear_state, with_leaves
from trslds.search.linear import linear_run
from trslds.search.pilot import Pilot, Run
from trslds.search.trees import TreeSearch
from trslds.spec import Request, Spec
from trslds.store import FitStore
from trslds.store.searches import OPTIONS, Found, independent_searches, write_found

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
    monkeypatch.delattr(stages, "carry_out")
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


def test_chains_with_one_leaf_take_turns_at_the_searches_that_fit_about_as_well():
    store = FitStore.create(None, trslds.Trials.of(recording()), Spec(latent_dim=2, leaves=1, warmup=200))
    names = next_searches(store)
    for name, score in zip(names, (-300, -3, 0, -400, -50, -1), strict=True):
        write_found(store.objects, name, Found(store.spec, score=score, spread=1))
    assert next_searches(store) == []
    assert [stages.found_for(store, chain).score for chain in range(4)] == [0, -1, -3, 0]


def test_a_fit_with_one_leaf_keeps_to_the_likelier_of_two_basins():
    """Two latent dimensions can hold a faint oscillation, or far better, strong white noise that the channels share."""
    rng = np.random.default_rng(0)
    waves = np.column_stack([wave(0.3 * np.arange(400)) for wave in (np.sin, np.cos)])
    y = rng.normal(np.hstack([0.3 * waves, rng.normal(size=(400, 2))]) @ rng.normal(size=(4, 10)), 0.1)
    fit = trslds.fit(y, latent_dim=2, leaves=1, channel_lags=0, **QUICK | {"warmup": 200, "chains": 3})
    assert np.ptp([found.score for found in independent_searches(fit.store.objects).values()]) > 1000
    assert np.abs(np.linalg.eigvals(fit.draws("A").A.values + np.eye(2))).max() < 0.5


def test_an_interrupted_search_keeps_its_finished_parts_and_ends_the_same(tmp_path, monkeypatch):
    options, carried_out, right = (
        QUICK | {"latent_dim": 2, "leaves": 2, "warmup": 40, "threads": 1},
        [],
        stages.carry_out,
    )

    def once_cut(store, name, tick):
        carried_out.append(name)
        if carried_out == ["tree-0", "tree-1"]:
            raise KeyboardInterrupt
        return right(store, name, tick)

    monkeypatch.setattr(stages, "carry_out", once_cut)
    with pytest.raises(KeyboardInterrupt):
        trslds.fit(recording(), store=tmp_path / "run", **options)
    waiting = trslds.open(tmp_path / "run")
    assert "No draws yet" in waiting.diagnostics().verdict.item()
    trslds.fit(recording(), store=tmp_path / "run", **options)
    assert carried_out == ["tree-0", "tree-1", "tree-1", "best"]
    assert waiting.draws("Q").equals(trslds.fit(recording(), **options | {"threads": 2}).draws("Q"))


def test_a_rematch_frees_the_right_leaves_from_a_poor_path():
    rng = np.random.default_rng(0)
    world = World(quadrants, lengths=(150,) * 4)
    problem, pilot = Problem(world.trials, world.spec, Units.of(world.trials, False)), Pilot(rng, 100)
    host = pilot.advance(Run.at(problem, linear_state(rng, problem, world.x.T.copy())), 1)
    poor = Run.at(problem, with_leaves(rng, problem, linear_state(rng, problem, rng.normal(size=(2, 600))), world.z))
    alone, hosted = (TreeSearch(pilot, problem, False).rematch(poor, each) for each in (None, host))
    assert hosted.score > max(alone.score, host.score) + 100
    assert np.mean(hosted.labels == world.z) > 0.95


@pytest.mark.parametrize("switches", [True, False])
def test_an_idle_leaf_is_put_to_use_only_where_that_pays(switches):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(3, 200, 2)) * np.where(switches & (np.arange(200) // 50 % 2 == 0), 5, 1)[:, None]
    trials = trslds.Trials.of(rng.normal(lfilter([1], [1, -0.9], noise, axis=1) @ rng.normal(size=(2, 5)), 0.1))
    spec = Spec(latent_dim=2, leaves=2, sticky=True, tails="gaussian").resolved(trials)
    problem, pilot = Problem(trials, spec, Units.of(trials, False)), Pilot(rng, 200)
    state = with_leaves(rng, problem, linear_run(pilot, problem).state, np.zeros(600, np.int64))
    found = TreeSearch(pilot, problem, False).filled(Run.at(problem, state))
    assert (np.bincount(found.labels, minlength=2).min() > 200) == switches


def searched(trials, **options):
    """The diagnostics after a thorough search."""
    store = FitStore.create(None, trials, Spec(latent_dim=2, chains=1, warmup=200, draws=20, **options))
    run_fit(store)
    return trslds.Fit(store).diagnostics()


def test_no_split_of_pure_noise_is_settled():
    report = searched(trslds.Trials.of(np.random.default_rng(0).normal(size=(3, 150, 3))), leaves=2, sticky=False)
    assert report.settled.values.tolist() == [True, False]
    # Noise is either cut anywhere, or left in one leaf.
    uncut = report.search_agreement.sel(depth=1).max() >= verdict._NEARLY_ALL
    assert all(words in report.verdict.item() for words in (["no split"] if uncut else ["several trees", "of trial"]))


def checkerboard(spec, rng):
    """Opposite quadrants turn at one speed, so neither axis is the better one to cut first."""
    p = quadrants(spec, rng)
    return p.replace(A=np.array([turn(angle, 0.999) for angle in (0, 0, 0, 0.12, 0.4, 0.4, 0.12)]), S=p.S / 20)


def test_quadrants_settle_the_leaves_but_not_which_axis_is_cut_first():
    report = searched(World(checkerboard, lengths=(150,) * 8).trials, sticky=False, tails="gaussian")
    assert report.settled.values.tolist() == [True, False, True]
    assert "nest them in more than one way" in report.verdict.item()


def test_a_search_does_not_depend_on_the_threads():
    y = np.random.default_rng(0).poisson(np.exp(recording()))
    one, two = (trslds.fit(y, latent_dim="auto", leaves=1, threads=count, **QUICK).spec for count in (1, 2))
    assert one == two
    assert one.latent_dim in (2, 3, 4)


def bouts_of_ten():
    """Calm and restless bouts of random length. Which is under way depends on the place too, so gates can sharpen."""
    rng, x, restless = np.random.default_rng(0), np.zeros((1200, 2)), False
    for step in range(1, len(x)):
        restless ^= rng.random() < (0.15 if (x[step - 1, 0] > 0) != restless else 0.05)
        x[step] = 0.95 * x[step - 1] + rng.normal(0, 1 + 2 * restless, 2)
    return trslds.Trials.of(rng.normal(x @ rng.normal(size=(2, 4)), 0.2), bin_width=0.5)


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
        ({"channel_lags": "many"}, "channel_lags", "integer"),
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


def test_the_papers_moves_take_the_papers_model():
    spec = trslds.fit(recording(), moves="paper", latent_dim=2, **QUICK).spec
    assert (spec.sticky, spec.channel_lags, spec.tails, spec.priors) == (False, 0, "gaussian", trslds.Priors().fixed())


@pytest.mark.parametrize(("glitches", "tails"), [(0, "gaussian"), (40, "student")])
def test_sudden_switches_do_not_count_as_heavy_tails(glitches, tails):
    y, rng = systems.simulate("tree_nascar", trials=10).y, np.random.default_rng(0)
    y.flat[rng.choice(y.size, glitches)] += 5
    store = FitStore.create(None, trslds.Trials.of(y), Request(latent_dim=2))
    assert store.spec.student
    assert stages.carry_out(store, OPTIONS, lambda _: None).spec.tails == tails
