"""The check passes the model that made the data, and fails others for the right reason."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.posterior.made import World, random_parameters, turn
from trslds import InputError
from trslds.posterior.checking.distance import Distances
from trslds.posterior.checking.excerpt import Excerpt

SIDES = {"annotations": {"side": ["left", "right"] * 8}, "bin_width": 0.02}


def made(seed=0, make=random_parameters, **options):
    return World(make, lengths=(40, 30) * 8, labels=SIDES, seed=seed, **{"leaves": 2} | options)


def missed(found):
    return set(found.statistic.values[~found.passed.values])


def test_the_true_model_passes_as_often_as_the_level_says():
    passes = [made(seed).fit(draws=2).check(level=0.5, simulations=23).passed.all() for seed in range(24)]
    assert 9 <= sum(passes) <= 20


def test_a_distance_has_any_rank_however_the_entries_depend_on_one_another():
    rng = np.random.default_rng(0)
    sets = np.exp(rng.normal(size=(400, 20, 1)) + 0.3 * rng.normal(size=(400, 20, 6)))
    p = np.array([Distances.of(each[0], each[1:]).p for each in sets])
    assert [np.mean(p <= level) for level in (0.1, 0.5)] == pytest.approx([0.1, 0.5], abs=0.06)


def test_a_transient_of_one_condition_is_found_and_an_input_is_advised():
    world = made()
    assert not missed(world.fit().check())
    world.trials.values[world.trials.offsets[1::2] + 20, 1] += 4
    found = world.fit().check()
    assert "trial_average" in missed(found)
    assert "channel “1”, at 0.4 s in the trials of condition “right”" in found.summary.item()
    assert "event_inputs='side@0.38'" in found.summary.item()


@pytest.mark.parametrize(
    ("wrong", "statistic"),
    [
        (lambda p: p.replace(A=np.tile(turn(1.0, 0.9), (3, 1, 1))), "autocorrelation"),
        (lambda p: p.replace(C=p.C * [[-1], [1], [-1]]), "correlation"),
        (lambda p: p.replace(S=100 * p.S), "variance"),
        (lambda p: p.replace(R=0 * p.R, r=np.array([5.0])), "bout_length"),
        (lambda p: p.replace(A=-p.A), "range"),
    ],
)
def test_a_wrong_model_fails(wrong, statistic):
    world = made()
    found = world.fit([(wrong(world.p), world.z)]).check()
    assert statistic in missed(found)
    assert found.summary.item().startswith("The model fails")
    assert (found.p[~found.passed] <= 0.1 / len(found.p)).all()


def test_poisson_counts_cannot_stand_for_overdispersed_ones():
    world = made(make=partial(random_parameters, channels=8), emission="negative_binomial")
    assert not missed(world.fit().check())
    world.spec, world.p = world.spec.but(emission="poisson"), world.p.replace(dispersion=np.empty(0))
    world.trials.values[:] *= 2
    world.p.d[:] += np.log(2)
    found = world.fit().check()
    assert "variance" in missed(found)
    assert "negative_binomial" in found.summary.item()


def test_simulations_have_the_datas_inputs_and_gaps():
    world = made(make=partial(random_parameters, inputs=2))
    world.trials.values[::3, 0], world.trials.values[:300, 1] = np.nan, np.nan
    found = world.fit().check(level=0.95)
    assert not missed(found)
    assert abs(found.correlation_data).max() <= 1
    world.trials = replace(world.trials, input_values=4 * world.trials.input_values)
    assert "variance" in missed(world.fit().check())


def test_the_work_does_not_grow_with_the_recording():
    class Data:
        lengths = np.array([3_000_000, *[50] * 999])
        n_channels, n_trials, n_steps, offsets = 500, 1000, lengths.sum(), np.r_[0, lengths.cumsum()]

    excerpt = Excerpt.of(Data)
    assert 1 << 18 < excerpt.steps.size * len(excerpt.channels) < 1 << 20
    assert np.ptp(excerpt.steps) > 0.9 * Data.n_steps
    assert (np.searchsorted(Data.offsets, excerpt.steps, "right") - 1 == excerpt.trials[:, None]).all()


def test_too_few_simulations_for_the_level_are_refused(fit):
    with pytest.raises(InputError, match="needs 599 simulations") as caught:
        fit.check(level=0.99, simulations=100)
    assert caught.value.field == "simulations"


def test_the_methods_say_what_was_done_and_what_failed():
    world = made(seed=1, make=partial(random_parameters, inputs=1), sticky=True)
    world.spec = world.spec.but(seed=7, priors={"stickiness": 1.0})
    found = world.fit([(world.p.replace(S=100 * world.p.S), world.z)] * 3).methods()
    for words in (
        "3 channels, 16 trials, 560 bins of 0.02 s",
        "1 known input",
        "previous regime",
        "3 chains",
        "seed 7",
    ):
        assert words in found.text.item()
    assert "variances" in found.text.item().partition("differed from")[2]
    assert [work.split()[0] for work in found.references.values] == ["Gelman", "Nassar", "Polson", "Vehtari"]
