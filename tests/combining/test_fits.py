"""Fits of combined recordings, and what they answer."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import trslds
from tests.combining.made import QUICK, problem_of, seen_apart, small_recordings, transfer
from tests.posterior.made import World, random_parameters
from trslds import InputError
from trslds.inference.problem import Problem
from trslds.mcmc.paths import find_path
from trslds.model.units import Units
from trslds.posterior.consensus.pool import pool_of
from trslds.posterior.diagnostics import verdict
from trslds.posterior.recordings.groups import Design, groupings, worth_relating
from trslds.posterior.recordings.pinning import pinning
from trslds.recordings import Recordings
from trslds.search.first_paths import first_path
from trslds.search.first_state import linear_state, with_leaves
from trslds.search.pilot import excerpt
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds_service.cli.local import _findings

pytestmark = pytest.mark.filterwarnings("ignore:The data do not pin")
GROUPS = {"animal": ["Ada", "Ada", "Bo"], "diet": ["rich", "rich", "poor"], "day": [1, 2, 1]}


def recordings(counts=False):
    """Gaussian channels of one name see the same mixture of two sources, so that they pin the frames."""
    made, rng = small_recordings(counts, lengths=((30, 1, 20), (40,), (25, 25))), np.random.default_rng(1)
    for each in [] if counts else made:
        angles = np.array(["abcdef".index(name) for name in each.channel_names])
        each.values[:] += lfilter([2], [1, -0.8], rng.normal(size=(each.n_steps, 2)), axis=0) @ [
            np.cos(angles),
            np.sin(angles),
        ]
    return made


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    trials = trslds.combine(dict(zip("xyz", recordings(), strict=True)), annotations=GROUPS)
    trslds.fit(trials, store=(place := tmp_path_factory.mktemp("combined") / "fit"), channel_lags=1, **QUICK)
    return trslds.open(place)


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        ("separate", {"channel_lags": 1, "tails": "student", "leaves": 1}),
        ("separate", {"channel_lags": 1, "tails": "student"}),
        ("by_name", {"emission": "poisson"}),
        ("separate", {"emission": "binomial", "latent_dim": "auto", "leaves": "auto"}),
        ("separate", {"leaves": 1, "latent_dim": 5}),
        ("by_name", {"moves": "paper", "model": "slds"}),
    ],
)
def test_a_fit_never_pads_and_resumes_exactly(tmp_path, monkeypatch, channels, options):
    trials, options = trslds.combine(recordings("emission" in options), channels), QUICK | options
    monkeypatch.delattr(Recordings, "__getitem__")
    whole = trslds.fit(trials, **options)
    trslds.fit(trials, store=tmp_path / "fit", **options | {"draws": 2})
    resumed = trslds.open(tmp_path / "fit").extend(4, progress=False)
    np.testing.assert_array_equal(resumed.store.read("C"), whole.store.read("C"))
    assert resumed.store.attributes["format_version"] == 4


def test_one_recording_answers_with_the_whole_fits_labels(fit):
    own = fit.recording("z")
    np.testing.assert_array_equal(own.states().z, fit.states(trials=[4, 5]).z)
    xr.testing.assert_equal(own.loadings().C, fit.loadings().C.sel(channel=list("acf")))
    np.testing.assert_array_equal(own.bouts().node, fit.bouts(trials=[4, 5]).node)
    assert own.signal(draws=1, sweeps=2).y.shape == (2, 25, 3)
    np.testing.assert_array_equal(own.store.read("noise_last"), fit.store.read("noise_last")[:, :, 4:][..., [0, 2, 5]])
    assert own.forecast(2, inputs="mean").y.shape == (2, 2, 3)
    with pytest.raises(InputError, match="there is no recording 'w'; this fit has 'x', 'y', 'z'"):
        fit.recording("w")


def test_answers_do_not_pad_and_agree_with_a_padded_table(fit, monkeypatch):
    new = fit.trials.select([4, 0, 3, 5])
    padded = fit.score(replace(new, values=np.asarray(new.values)), filters=2, horizon=2)
    monkeypatch.delattr(Recordings, "__getitem__")
    found = fit.score(new, filters=2, horizon=2)
    np.testing.assert_allclose(found.log_likelihood, padded.log_likelihood, rtol=0.05)
    np.testing.assert_allclose(found.r2_last_value, padded.r2_last_value)
    assert found.was_fitted.values.tolist() == padded.was_fitted.values.tolist() == [True] * 4
    for name in ("channel_mean", "channel_variance_explained", "activity"):
        only_y = (each.loadings()[name].sel(channel="e") for each in (fit, fit.recording("y")))
        xr.testing.assert_allclose(*only_y)
    signal = fit.signal(draws=1, sweeps=2).y
    np.testing.assert_array_equal(np.isfinite(signal).all("channel").sum("time"), fit.trials.lengths)


def test_new_data_are_matched_by_name(fit):
    in_its_own_order, as_fitted = recordings()[1], fit.trials.select([3])
    xr.testing.assert_identical(*(fit.score(new, filters=2, horizon=2) for new in (in_its_own_order, as_fitted)))
    assert fit.recording("y").signal(in_its_own_order, draws=1, sweeps=2).channel.values.tolist() == list("abde")
    with pytest.raises(InputError, match="the fit has no channel 'q'"):
        fit.infer(replace(in_its_own_order, channel_names=tuple("dbqe")))


def test_recordings_stand_side_by_side(fit):
    found, own = fit.by_recording(group="diet"), fit.recording("y")
    np.testing.assert_allclose(
        found.occupancy.sel(recording="y"), own.states().leaf_probability.mean(("trial", "time"))
    )
    np.testing.assert_array_equal(found.exits.sel(recording="y"), np.bincount(own.bouts().leaf[:-1], minlength=2))
    np.testing.assert_allclose(found.group_occupancy.sel(group="rich"), found.occupancy[:2].mean("recording"))
    assert found.n_units.values.tolist() == [1, 1]
    assert "cannot fall below 1" in found.warning.item()
    with pytest.raises(InputError, match="animal 'Ada' has several labels of 'day'"):
        fit.by_recording(group="day")


def test_the_figure_names_each_recording_and_its_group(fit):
    figure = fit.plot.by_recording(group="diet")
    assert [name.get_text() for name in figure.axes[0].get_yticklabels()] == ["z (poor)", "x (rich)", "y (rich)"]
    widths = [bar.get_width() for bar in figure.axes[0].patches]
    np.testing.assert_allclose(widths, fit.by_recording().occupancy[[2, 0, 1]].T.values.ravel())
    assert groupings(fit.snapshot(), 2) == ["diet"]
    for each, names in ((fit, {"recording", *GROUPS}), (fit.recording("x"), {*GROUPS})):
        assert {info.name for info in worth_relating(each.snapshot())} == names


@pytest.mark.parametrize(("name", "unit"), [("diet", "animals"), ("day", "recordings"), ("animal", "trials")])
def test_relate_shuffles_whatever_shares_an_entry_as_one(fit, name, unit):
    found = fit.relate(name, shuffles=99)
    assert found.attrs["method"].endswith(unit)
    # Two animals can only swap their labels, which changes nothing.
    assert unit != "animals" or found.p == 1


def test_p_counts_the_ways_to_deal_out_animals():
    design = Design(np.eye(6), np.array([0, 0, 0, 1, 1, 1]), np.array(["a", "b"]))
    p = design.p(
        np.random.default_rng(0), np.array([[1, 2, 3, 11, 12, 13], [1, 2, 3, 3, 2, 1], [1, 1, 1, 1, 1, np.nan]]).T
    )
    np.testing.assert_allclose(p, [2 / 20, 1, np.nan], atol=0.015)
    assert design.smallest_p == 2 / 20


def test_the_search_sees_every_recording():
    rng = np.random.default_rng(0)
    trials = trslds.combine([rng.normal(size=(steps, 1)) for steps in (60_000, 300, 60_000)], "separate")
    steps = [len(table) for table in excerpt(trials)[0].recordings.tables]
    assert steps[1] == 300
    assert 6000 / 3 < min(steps[::2]) <= max(steps) < 10_000 / 3


@pytest.mark.parametrize("options", [{}, {"channel_lags": 1, "tails": "student"}], ids=["white", "coloured"])
def test_a_first_path_finds_the_leaves_of_each_recording_through_its_own_channels(options):
    rng, z = np.random.default_rng(0), np.arange(600) // 40 % 2
    x = lfilter([1], [1, -0.8], rng.normal(size=(600, 2)) * np.where(z, 1, 0.05)[:, None], axis=0)
    ys = [rng.normal(part @ rng.normal(size=(2, count)), 0.01) for part, count in ((x[:250], 3), (x[250:], 5))]
    trials = trslds.combine(ys, "separate")
    spec = Spec(latent_dim=2, leaves=2, model="slds", **{"channel_lags": 0, "tails": "gaussian"} | options)
    problem = Problem(trials, resolved(spec, trials), Units.of(trials, False))
    state = with_leaves(rng, problem, linear_state(rng, problem, x.T.copy()), z)
    assert np.mean(find_path(rng, problem, state).z == z) > 0.85


def test_the_start_aligns_frames_by_their_dynamics():
    truths, ys = seen_apart("tree_nascar", 2)
    assert (
        min(transfer(first_path(np.random.default_rng(0), problem_of(trslds.combine(ys, "separate"))).T, truths)) > 0.9
    )


def on_a_circle(seed):
    """Every turn of the plane leaves these dynamics alone, but each condition starts at its own angle."""
    rng, cue = np.random.default_rng(seed), np.arange(24) % 4
    angle = (cue * np.pi / 2 + rng.normal(0, 0.3, 24))[:, None] + 0.1 * np.arange(63)
    x = np.stack([np.cos(angle), np.sin(angle)], 2)
    return x, trslds.Trials.of(rng.normal(x @ rng.normal(size=(2, 6)), 0.2), annotations={"cue": cue})


@pytest.mark.parametrize("align_by", ["cue", None])
def test_only_conditions_pin_a_symmetric_system_down(align_by, recwarn):
    truths, parts = zip(*map(on_a_circle, range(2)), strict=True)
    fit = trslds.fit(trslds.combine(parts, "separate", align_by=align_by), **QUICK | {"leaves": 1, "moves": "paper"})
    assert fit.alignment().pinned.values.tolist() == [True, bool(align_by)]
    assert any("frame of recording 1:" in str(each.message) for each in recwarn) != bool(align_by)
    assert ("frame of recording 1:" in repr(fit)) != bool(align_by)
    assert [fit.recording(at).alignment().pinned.item() for at in range(2)] == [True, bool(align_by)]
    assert ("to align by" in pinning(fit.snapshot(), pool_of(fit.snapshot()), 0).remedy) != bool(align_by)
    assert not align_by or min(transfer(fit.states().x.values.reshape(-1, 2), truths)) > 0.9


@pytest.mark.parametrize(("channels", "converged"), [("ab", True), ("ac", False)])
def test_a_loose_frame_alone_keeps_a_fit_from_converging(monkeypatch, channels, converged):
    monkeypatch.setattr(verdict, "faults", lambda *_: iter(()))
    ys = np.random.default_rng(0).normal(size=(2, 40, 2))
    parts = [trslds.Trials.of(y, channel_names=[*names]) for y, names in zip(ys, ("ab", channels), strict=True)]
    fit = trslds.fit(trslds.combine(parts), **QUICK | {"leaves": 1, "draws": 12, "moves": "paper"})
    found = fit.diagnostics()
    assert found.mixed & found.settled.all()
    assert found.converged == converged == ("more shared channels" not in found.advice.item())
    assert _findings(fit) == [], "one trial a recording is too few to relate the leaves to the recordings"


def test_one_tree_reads_every_recording_and_a_new_one():
    truths, ys = seen_apart("tree_nascar", 3, steps=300)
    fit = trslds.fit(trslds.combine(ys[:2], "separate"), **QUICK | {"leaves": 4, "warmup": 80, "draws": 40})
    new = fit.transfer(ys[2], draws=2)
    assert min(transfer(np.concatenate([fit.states().x, new.x]).reshape(-1, 2), truths)) > 0.9
    assert fit.alignment().pinned.all()
    assert new.pinned
    assert np.std(new.x.values @ new.C.values.T + new.d.values - ys[2]) < 0.25


@pytest.mark.parametrize("channels", ["by_name", "separate"])
@pytest.mark.parametrize("split", ["recordings", "auto"])
def test_a_sweep_ranks_models(channels, split):
    y, names = seen_apart("nascar", 1, 9, 100)[1][0], list("abcdef")
    ys = [trslds.Trials.of(y[at::3, :, at : at + 4], channel_names=names[at : at + 4]) for at in range(3)]
    options = QUICK | {"latent_dim": [1, 2], "leaves": 1, "warmup": 30, "filters": 2}
    ranking = trslds.sweep(trslds.combine(ys, channels), split=split, folds=3, **options).ranking
    assert ranking.latent_dim.values.tolist() == [2, 1]
    assert np.isfinite(ranking.log_likelihood).all()


def test_the_whole_and_one_recording_have_reports(fit, tmp_path):
    for each in (fit, fit.recording("x")):
        each.plot.report(tmp_path / "report.html")
        assert ("side by side" in (tmp_path / "report.html").read_text("utf-8")) == (each is fit)


def test_printing_many_recordings_searches_no_frame_and_says_so(monkeypatch):
    world = World(partial(random_parameters, channels=18), lengths=(30,) * 6)
    world.trials = trslds.combine([y[:, 3 * at : 3 * at + 3] for at, y in enumerate(world.trials.y)], "separate")
    monkeypatch.setattr(verdict, "pinning", lambda *_: pytest.fail("a frame was searched for"))
    assert "ask `alignment()` before you compare the 6 recordings" in repr(world.fit())
