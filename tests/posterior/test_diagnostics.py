import warnings

import numpy as np
import pytest

from tests.posterior.made import World, quadrants, random_parameters, write
from trslds.fitted import Fit
from trslds.posterior.diagnostics.convergence import smallest_ess
from trslds.store.searches import BEST, Found, rematch_name, search_name, write_found


@pytest.fixture(scope="module")
def mixed(world):
    return world.fit([(world.p, world.z), world.mirrored()], draws=250)


def refused(fit, reason):
    report = fit.diagnostics()
    assert not report["converged"]
    assert "converged" not in report["verdict"].item().lower()
    assert reason in report["verdict"].item()
    return report


def test_independent_draws_have_converged(mixed):
    report = mixed.diagnostics()
    assert report["converged"]
    assert report["verdict"].item().startswith("Converged")
    assert {"log_joint", "A[leaf 3, 0, 1]", "Q[leaf 0, 1, 1]", "sharpness[gate 2]"} <= set(report["quantity"].values)
    assert smallest_ess(mixed.store) == report["ess_bulk"].min()


def test_both_arviz_libraries_take_the_draws_and_agree_with_the_diagnostics(mixed):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    import arviz_stats

    ours = mixed.diagnostics().sel(quantity="b[leaf 1, 0]")
    for summary in (arviz.summary, arviz_stats.summary):
        rows = summary(mixed.to_arviz(), var_names=["b", "R", "C"], round_to=6)
        assert rows["r_hat"].max() < 1.05
        np.testing.assert_allclose(rows.loc["b[4, 0]", ["r_hat", "ess_bulk"]], [ours["rhat"], ours["ess_bulk"]], 1e-5)


def test_one_chain_is_never_enough(world):
    assert "four chains" in refused(world.fit([(world.p, world.z)], draws=250), "One chain")["advice"].item()


@pytest.mark.parametrize("draws", [1, 5, 40])
def test_few_draws_are_never_enough(world, draws):
    refused(world.fit([(world.p, world.z)] * 6, draws=draws), "too short")


def test_several_modes_are_never_converged(world):
    report = refused(world.fit([(world.p, world.z), world.renested()], draws=120), "2 different trees")
    assert report["rhat"].where(report["label_free"]).max() < 1.05


@pytest.mark.parametrize(("bin_width", "stretch"), [(None, "steps 10 to 89"), (1 / 30, "0.333 to 3 s")])
def test_a_tree_that_no_search_found_is_doubted_on_the_figures_clock(bin_width, stretch):
    world = World(quadrants, labels={"bin_width": bin_width})
    fit, other = world.fit(), world.z.copy()
    other[130:210] = (other[130:210] + 2) % 4
    for name in (search_name(0), search_name(1), BEST):
        write_found(fit.store.objects, name, Found(world.spec, np.arange(len(other)), other, 0.0, 1.0))
    report = refused(fit, "none of the 2 searches ended in this one")
    assert f"above all {stretch} of trial 1." in report["verdict"].item()


@pytest.mark.parametrize(("cut_off", "searches"), [(1, "all 2 searches"), (40, "1 of the 2 searches")])
def test_a_split_that_cuts_off_next_to_nothing_is_not_called_one_of_several_trees(world, cut_off, searches):
    steps, (ours, *theirs) = np.arange(len(world.z)), np.zeros((3, len(world.z)), np.int64)
    ours[5], theirs[0][50], theirs[1][100 : 100 + cut_off] = 3, 3, 3
    fit = world.fit([(world.p, ours)] * 2)
    for name, labels in zip((search_name(0), search_name(1), BEST), (*theirs, ours), strict=True):
        write_found(fit.store.objects, name, Found(world.spec, steps, labels, 0.0, 1.0))
    report = refused(fit, f"The fit and {searches} leave nearly every step on one side, so they found no split")
    assert "several trees" not in report["verdict"].item()
    assert "fewer leaves" in report["advice"].item().lower()


@pytest.mark.parametrize(
    ("keeps_its_leaves", "again", "settled"), [(True, 0, False), (True, -90, True), (False, 0, True)]
)
def test_a_rival_is_judged_by_its_rematch_unless_that_drifted(keeps_its_leaves, again, settled):
    world = World(quadrants)
    fit, steps, rival = world.fit(), np.arange(len(world.z)), np.roll(world.z, 4)
    records = {BEST: (world.z, 0), search_name(3): (rival, -100)}
    records[rematch_name(search_name(3))] = rival if keeps_its_leaves else world.z, again
    for name in map(search_name, range(3)):
        records |= {name: (world.z, -20), rematch_name(name): (world.z, 0)}
    for name, (labels, score) in records.items():
        write_found(fit.store.objects, name, Found(world.spec, steps, labels, score, 1.0))
    report = fit.diagnostics()
    assert report["search_score"].values.tolist() == [0, 0, 0, again if keeps_its_leaves else -100]
    assert report["settled"].values[-1] == settled


@pytest.mark.parametrize("value", [np.nan, 1.0])
def test_a_trace_that_is_stuck_or_not_finite_is_never_converged(world, value):
    fit = world.fit(draws=120, change=lambda _, draw: draw._replace(log_joint=value))
    refused(fit, "such as “log density of data and model”")
    assert smallest_ess(fit.store) == 0


def test_one_drifting_hyperplane_is_named(world):
    def creep(number, draw):
        R = draw.parameters.R * np.array([[1], [1 + number / 1000], [1]])
        return draw._replace(parameters=draw.parameters.replace(R=R))

    refused(world.fit(draws=120, change=creep), "the worst is “boundary 1: sharpness”")


def test_chains_that_disagree_on_occupancy_alone_are_caught(world):
    moved = world.z.copy()
    moved[np.flatnonzero(moved == 0)[-3:]] = 1
    report = refused(world.fit([(world.p, world.z), (world.p, moved)], draws=120), "R-hat is above")
    assert report["rhat"].sel(quantity="occupancy[leaf 0]") > 2


def test_a_chain_that_lags_or_has_no_draws_is_never_converged(world):
    store = world.store(4)
    assert smallest_ess(store) == 0
    refused(Fit(store), "No draws yet")
    for chain, draws in enumerate([250, 250, 3]):
        write(store, chain, world.p, world.x, world.z, draws)
    assert refused(Fit(store), "chains 2 and 3 went unchecked")["ess_bulk"].min() > 100


def test_a_fit_with_one_leaf_is_not_told_to_take_fewer():
    world = World(random_parameters, leaves=1)
    report = refused(world.fit([(world.p, world.z), (world.p.replace(Q=3 * world.p.Q), world.z)], draws=120), "R-hat")
    assert report["advice"].item().startswith("Fit again with fewer latent dimensions")
