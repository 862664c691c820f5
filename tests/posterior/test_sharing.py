"""Whether animals share their leaves and their dynamics."""

import numpy as np
import pytest

from tests.posterior.made import World, generate, random_parameters, turn
from trslds import InputError, Trials
from trslds.plots.contents import worth_showing

LENGTHS = (300, 300, 300)


def test_animals_of_one_system_are_seldom_told_apart():
    found = [World(leaves=2, lengths=LENGTHS, seed=seed).fit(draws=1).sharing() for seed in range(12)]
    least = np.array([each.p.min() for each in found])
    assert np.sum(least < 0.05) <= 2
    assert 0.2 < np.median(least) < 0.8
    assert not any(each.warning.item() for each in found)


def test_an_animal_with_dynamics_of_its_own_is_named():
    world = World(leaves=2, lengths=LENGTHS)
    other = world.p.replace(A=world.p.A - 0.5 * np.eye(2))
    _, world.x[600:], world.z[600:] = generate(world.spec, other, np.random.default_rng(1), (300,))
    fit = world.fit().annotate({"animal": ["a", "b", "<c>"], "weight": [1.5, 2.5, 3.5]})
    found = fit.sharing()
    assert found.difference.idxmax() == "<c>"
    assert found.p.sel(unit="<c>") < 0.01
    assert "in animal “<c>”" in found.summary.item()
    assert "sharing" in worth_showing(fit)
    with pytest.raises(InputError, match="a label for each trial"):
        fit.sharing(unit="weight")


def test_a_leaf_of_one_trial_is_named_even_where_nothing_can_be_tested():
    world = World(leaves=2, lengths=(20,) * 10)
    fit = world.fit([(world.p, np.isin(np.arange(200), [5, *range(61, 80)]).astype(int))])
    found = fit.sharing()
    assert found.warning.item().startswith("Leaf 1 belongs almost wholly to trial 3, which has 95% of its time")
    assert np.isnan(found.p).all()
    assert "sharing" not in worth_showing(fit)
    assert fit.sharing(0).warning == ""


@pytest.mark.slow
@pytest.mark.parametrize("A", [np.diag([-0.01, -0.12]), turn(0.15, 0.99)], ids=["mirrored", "free to turn"])
def test_conditions_align_a_new_recording_or_it_is_not_pinned(A):
    def linear(spec, rng):
        p = random_parameters(spec, rng)
        return p.replace(A=A[None], b=0 * p.b, Q=0.003 * np.eye(2)[None])

    world, rng = World(linear, leaves=1, lengths=(30,) * 24), np.random.default_rng(1)
    x = generate(world.spec, world.p, rng, (30,) * 24)[1].reshape(24, 30, 2)
    fit = world.fit().annotate({"corner": [*map(str, world.x[::30])]})
    y = x @ rng.normal(size=(2, 5)) + rng.normal(0, 0.1, (24, 30, 5))
    # Half a turn leaves the dynamics as they are, so only the labels can tell x from -x.
    for truth in (x, -x):
        new = Trials.of(y, annotations={"corner": [*map(str, truth[:, 0])]})
        found = fit.transfer(new, align_by="corner", draws=1, sweeps=5)
        error = np.std(found.x.values - truth)
        assert error < 0.4 or not found.pinned
        assert found.pinned or A[0, 1]
    with pytest.raises(InputError, match="new data have no annotation"):
        fit.transfer(y, align_by="corner")
