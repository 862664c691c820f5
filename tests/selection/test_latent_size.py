"""The rule that picks a latent size from held-out scores, and the pilots that give those scores."""

import numpy as np
import pytest
from scipy.signal import lfilter

from trslds.inference.problem import Problem
from trslds.model.units import Units
from trslds.search import held_out, linear
from trslds.search.first_paths import widened_path
from trslds.search.held_out import HeldOut
from trslds.search.latent_size import least_sufficient
from trslds.search.pilot import Pilot
from trslds.search.rules import resolved
from trslds.spec import Spec
from trslds.trials import Trials

# Sums to zero, and gives a difference in which it appears a standard error of 10.
SCATTER = np.array([1.0, -1] * 4) * 10 * np.sqrt(7) / 8


def ladder(totals):
    best = max(totals.values())
    return {(size, 1): total / 8 + SCATTER * (total < best) for size, total in totals.items()}


@pytest.mark.parametrize(
    ("totals", "margin", "size"),
    [
        ({2: 0, 3: 9}, 0, 2),
        ({2: 0, 3: 11}, 0, 3),
        ({2: 0, 3: 11}, 12, 2),
        ({2: 0, 3: 8, 4: 16, 6: 24}, 0, 4),  # slight gains add up
        ({2: 0, 3: -50, 4: 30, 6: 25}, 0, 4),
    ],
)
def test_the_least_size_is_taken_that_the_best_does_not_clearly_beat(totals, margin, size):
    assert least_sufficient(ladder(totals), margin) == size


def sources(count, channels=8):
    rng = np.random.default_rng(0)
    x = lfilter([0.3], [1, -0.95], rng.normal(size=(4, 200, count)), axis=1)
    return x, x @ rng.normal(size=(count, channels)), rng


def problem_of(y, latent):
    trials = Trials.of(y)
    return Problem(trials, resolved(Spec(latent_dim=latent, leaves=1), trials), Units.of(trials, False), brief=True)


def test_a_widened_path_keeps_the_given_dimension_and_finds_the_others():
    x, signal, rng = sources(3)
    truth = x.reshape(-1, 3)
    path = widened_path(rng, problem_of(rng.normal(signal, 0.1), 3), truth[:, :1].T)
    assert np.corrcoef(path[0], truth[:, 0])[0, 1] > 0.999
    assert (np.linalg.lstsq(path.T, truth - truth.mean(0))[1] < 0.1 * len(truth) * truth.var(0)).all()


def test_a_search_that_grows_its_path_does_as_well_as_one_that_starts_at_the_full_size():
    _, signal, rng = sources(5)
    problem, pilot = problem_of(rng.normal(signal, 0.3), 5), Pilot(rng, 4)
    whole, grown = (linear.linear_search(pilot, problem, index) for index in (0, 2))
    assert grown.state.x.shape == whole.state.x.shape
    assert grown.score > whole.score - 50


def test_every_seed_is_scored_on_the_same_hidden_counts():
    _, signal, rng = sources(1)
    trials = Trials.of(rng.poisson(np.exp(signal / 2)))
    specs = (resolved(Spec(latent_dim=2, leaves=1, emission="poisson", seed=seed), trials) for seed in (0, 1))
    one, other = (
        HeldOut(Pilot(np.random.default_rng(spec.seed)), trials, Units.of(trials, True)).score(spec) for spec in specs
    )
    assert 0 < np.abs(one - other).mean() < 0.05 * one.std()


@pytest.mark.parametrize("rare", [False, True])
def test_rare_counts_are_scored_over_a_longer_run_which_predicts_them_better(rare, monkeypatch):
    rng = np.random.default_rng(0)
    x = lfilter([0.25], [1, -0.97], rng.normal(size=(8, 500, 4)), axis=1)
    trials = Trials.of(rng.poisson(np.exp(np.minimum(x @ rng.normal(size=(4, 30)) - 6 * rare, 2))))
    spec = resolved(Spec(latent_dim=4, leaves=1, emission="negative_binomial"), trials)

    def score():
        return HeldOut(Pilot(np.random.default_rng(0), 3), trials, Units.of(trials, True)).score(spec).sum()

    usual = score()
    monkeypatch.setattr(held_out, "_MOST_LENGTHS", 1)
    assert usual > score() + 10 if rare else usual == score()


def test_a_noisy_score_does_not_give_away_much_of_what_the_state_gains():
    noise = np.random.default_rng(0).normal(0, 5, (3, 100))
    totals = {1: 0, 6: 260, 12: 300}
    scores = {
        (size, 1): own - own.mean() + total / 100 for (size, total), own in zip(totals.items(), noise, strict=True)
    }
    assert least_sufficient(scores) == 12
    assert least_sufficient(scores | {(1, 1): scores[1, 1] - 100}) == 6
