"""The blocks of combined recordings give the model of the padded table, and their frames move exactly."""

from dataclasses import replace

import numpy as np
import pytest

import trslds
from tests.combining.made import problem_of, small_recordings
from tests.sampler import generative, geweke
from tests.sampler.generative import LEARNT, draw_prior
from tests.sampler.planting import planted
from tests.sampler.test_moves import LIMIT, worst_shift
from trslds.mcmc.log_prob import log_joint
from trslds.mcmc.moves import recording_frames
from trslds.mcmc.moves.coordinates import Coordinates
from trslds.model.emissions.joined import Joined
from trslds.search.criterion import log_likelihood

either_way = pytest.mark.parametrize("channels", ["by_name", "separate"])


def with_padded(channels, **options):
    trials = trslds.combine(small_recordings(counts=options.get("emission", "gaussian") != "gaussian"), channels)
    return problem_of(trials, **options), problem_of(replace(trials, values=np.asarray(trials.values)), **options)


@either_way
@pytest.mark.parametrize("emission", ["gaussian", "negative_binomial", "poisson"])
def test_densities_are_those_of_the_padded_table(channels, emission):
    joined, padded = with_padded(channels, emission=emission)
    state = draw_prior(np.random.default_rng(1), padded)
    assert isinstance(joined.emission, Joined)
    assert not isinstance(padded.emission, Joined)
    assert log_joint(joined, state) == pytest.approx(log_joint(padded, state))
    ours, theirs = (log_likelihood(np.random.default_rng(0), problem, state) for problem in (joined, padded))
    assert ours == pytest.approx(theirs)


@either_way
@pytest.mark.parametrize("tails", ["gaussian", "student"])
def test_the_hamiltonian_target_has_its_gradient(channels, tails):
    rng, problem = np.random.default_rng(1), with_padded(channels, tails=tails, priors=LEARNT)[0]
    state = problem.emission.refresh(rng, draw_prior(rng, problem))._replace(omega=np.ones((2, problem.steps)))
    space = Coordinates(problem, state, np.tile(np.eye(2), (3, 1, 1)), np.eye(problem.regressors))
    assert space.cuts[1] - space.cuts[0] == problem.trials.n_channels
    for step in 1e-6 * rng.normal(size=(3, len(space.origin))):
        rise = (space.log_target(space.origin + step)[0] - space.log_target(space.origin - step)[0]) / 2
        assert rise == pytest.approx(space.log_target(space.origin)[1] @ step, rel=1e-4)


@either_way
def test_each_trial_ends_with_the_noise_of_its_own_channels(channels):
    problem = with_padded(channels, channel_lags=2)[0]
    state, trials = draw_prior(np.random.default_rng(1), problem), problem.trials
    noise, last = np.asarray(trials.values) - problem.emission.signal(state).T, problem.emission.ends(state)
    for trial, end in enumerate(trials.offsets[1:] - 1):
        own = trials.recordings.channels[trials.recordings.of_step[end]]
        np.testing.assert_allclose(last["noise_last"][trial, 0, : len(own)], noise[end, own])


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        ("separate", {}),
        ("by_name", {"channel_lags": 1, "tails": "student"}),
        ("separate", {"emission": "negative_binomial", "sticky": True}),
    ],
)
def test_whole_sweeps_keep_the_prior(monkeypatch, channels, options):
    def load(problem, y):
        tables = tuple(y[np.ix_(steps, own)] for steps, own, _ in problem.trials.blocks())
        recordings = replace(problem.trials.recordings, tables=tables)
        problem.emission = Joined(problem.emission.design, problem.family, recordings)

    monkeypatch.setattr(generative, "load", load)
    recordings = small_recordings("emission" in options, gaps=False, lengths=((4, 2), (5,)))
    problem = problem_of(trslds.combine(recordings, channels), {"dynamics_scale": 0.1}, **options)
    size, name = geweke.worst(geweke.z_scores(problem, 1200))
    assert size < LIMIT, name


def frame_shift(module, repeats, length=5, **options):
    """Few steps, so that a frame moves far and the Jacobian counts. Given the parameters, recordings are repeats."""
    trials = trslds.combine(small_recordings(lengths=((3, length - 3),)) * 20, "separate")
    problem, rng, changes = problem_of(trials, {"dynamics_scale": 0.15}, **options), np.random.default_rng(0), []

    def statistics(state):
        x, loadings = state.x.T.reshape(20, length, -1), state.loadings.reshape(20, 3, -1)
        before, z = np.vstack([state.x[:, :-1], problem.known[:, 1:]]), state.z[1:]
        choices = np.tanh(problem.turns[z].T * (state.gates[:, : len(before)] @ before)).sum(0)
        squares = [x[:, [0, 3]] ** 2, np.diff(x, axis=1) ** 2, loadings[..., -1:] ** 2, loadings[..., :1] ** 2]
        volume = np.linalg.slogdet(np.diff(x, axis=1).mT @ np.diff(x, axis=1))[1]
        sizes = [np.log(each.sum((1, 2))) for each in squares]
        return np.column_stack([volume, *sizes, np.append(0, choices).reshape(20, length).sum(1)])

    for _ in range(repeats):
        moved = state = draw_prior(rng, problem)
        for _ in range(2):
            moved = module.move_recording_frames(rng, problem, moved, None)[0]
        changes.extend(statistics(moved) - statistics(state))
    for steps, own, _ in trials.blocks():
        np.testing.assert_allclose(*(problem.emission.signal(each)[np.ix_(own, steps)] for each in (state, moved)))
    return worst_shift(changes)


@pytest.mark.parametrize(
    "options",
    [
        {"latent_dim": 1, "repeats": 30},
        {"repeats": 150},
        {"sticky": True, "tails": "student", "repeats": 150},
        {"model": "slds", "latent_dim": 3, "length": 15, "repeats": 100},
    ],
)
def test_the_move_of_each_frame_keeps_the_joint(options):
    assert frame_shift(recording_frames, **options) < LIMIT


def test_so_does_the_move_of_a_few_rows(monkeypatch):
    monkeypatch.setattr(recording_frames, "_MOST_ENTRIES", 1)
    assert frame_shift(recording_frames, latent_dim=3, repeats=150) < LIMIT


@pytest.mark.parametrize("options", [{"latent_dim": 1, "repeats": 30}, {"repeats": 150}])
def test_a_jacobian_that_is_one_power_short_is_caught(tmp_path, options):
    wrong = planted(recording_frames, "len(steps) - len(channels)", "len(steps) - len(channels) - 1", tmp_path)
    assert frame_shift(wrong, **options) > LIMIT
