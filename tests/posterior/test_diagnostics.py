import warnings
from itertools import combinations

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.posterior.made import World, random_parameters, turn, write
from trslds.fitted import Fit
from trslds.posterior.consensus.voting import contingency, share_alike
from trslds.posterior.diagnostics.statistics import statistics
from trslds.posterior.diagnostics.target import smallest_ess


@pytest.fixture(scope="module")
def mixed(world):
    return world.fit([(world.p, world.z), world.mirrored()], draws=250)


def refused(fit, reason):
    report = fit.diagnostics()
    assert not report["mixed"]
    assert not report["converged"]
    assert "have mixed" not in report["verdict"].item()
    assert reason in report["verdict"].item()
    return report


def test_independent_draws_have_converged(mixed):
    report = mixed.diagnostics()
    assert report["converged"]
    assert report["verdict"].item().startswith("The leaves can be quoted.")
    assert "The chains have mixed" in report["verdict"].item()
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


@pytest.mark.parametrize(("chains", "draws"), [(2, 8), (3, 11), (12, 60), (2, 301), (1, 40)])
def test_the_statistics_are_those_of_arviz(chains, draws):
    from arviz_stats.base import array_stats

    noise = np.random.default_rng(0).normal(size=(40, chains, draws))
    memories = [lfilter([1], [1, -weight], noise) for weight in (-0.9, 0, 0.6, 0.99)]
    apart = np.arange(chains)[:, None]
    traces = np.concatenate([*memories, noise.round(), noise + apart, noise * 3**apart, 1.0 * (noise.cumsum(2) > 0)])
    traces = traces[np.ptp(traces, axis=(1, 2)) > 0]
    rhat, bulk, tail = statistics(traces)
    np.testing.assert_allclose(bulk, array_stats.ess(traces, method="bulk"))
    np.testing.assert_allclose(tail, array_stats.ess(traces, method="tail", prob=(0.05, 0.95)))
    if chains > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            np.testing.assert_allclose(1 / rhat, 1 / array_stats.rhat(traces), atol=1e-12)
    else:
        assert np.median(rhat[40:80]) < 1.05 < np.median(rhat[120:160]), "a lone chain's halves show its drift"


def test_one_chain_is_never_enough(world):
    assert "12 chains" in refused(world.fit([(world.p, world.z)], draws=250), "one chain")["advice"].item()


@pytest.mark.parametrize("draws", [1, 5, 40])
def test_few_draws_are_never_enough(world, draws):
    refused(world.fit([(world.p, world.z)] * 6, draws=draws), "not been shown to mix")


def test_leaves_that_are_nested_in_two_ways_can_be_quoted(world):
    report = refused(world.fit([(world.p, world.z), world.renested()] * 4), "do not all have the same tree")
    assert "nest the same leaves" in report["verdict"].item()
    assert report["settled"].values.tolist() == [True, False, True]
    assert report["repeatability"][2] == 1
    assert "found by 4, 8 and 8 of 8 chains" in report["verdict"].item()


def blurred(world, seed, chains, share):
    """Chains that agree on the first split, but below it give this share of the steps to the other leaf."""
    flips = np.random.default_rng(seed).random((chains, len(world.z))) < share
    return world.fit([(world.p, world.z ^ own) for own in flips], draws=1)


@pytest.mark.parametrize("share", [0.1, 0.35, 0.5])
def test_repeatability_foretells_what_other_chains_give(world, share):
    fits = [blurred(world, seed, 16, share) for seed in range(4)]
    labels = [(z := fit.states()["z"].values)[z >= 0] for fit in fits]
    really = np.mean([share_alike(contingency(*pair, 4)) for pair in combinations(labels, 2)])
    foretold = np.mean([fit.diagnostics()["repeatability"].values for fit in fits], 0)
    assert foretold[:2].tolist() == [1, 1]
    # Where every step errs independently, votes gain faster than real chains' do, and it foretells too little.
    assert really - 0.1 < foretold[2] < really + 0.05


def test_the_verdict_names_the_depth_that_repeats(world):
    fit = blurred(world, 0, 8, 0.5)
    report = fit.diagnostics()
    assert report["settled"].values.tolist() == [True, True, False]
    assert report["verdict"].item().startswith("Quote this tree down to depth 1 only.")
    assert report["advice"].item().startswith("Read the results at depth 1.")
    assert not fit.dynamics()["frequency_firm"].any()


def test_a_nesting_that_a_quarter_of_the_chains_dispute_is_not_settled(world):
    for others, expected in ((2, True), (3, False)):
        fit = world.fit([(world.p, world.z)] * (12 - others) + [world.renested()] * others, draws=4)
        assert fit.diagnostics().settled.values.tolist() == [True, expected, True]


def test_the_verdict_names_a_leaf_that_is_only_the_end_of_the_session(world, mixed):
    z = np.where(np.arange(len(world.z)) < 0.8 * len(world.z), world.z % 3, 3)
    words = world.fit([(world.p, z)] * 2).diagnostics()["verdict"].item()
    assert "Leaf 3 holds the last 20% of the steps" in words
    assert "`drift`" not in mixed.diagnostics()["verdict"].item()


def test_a_frequency_is_firm_only_where_halves_of_the_chains_agree(world):
    def turning(angle):
        A = world.p.A.copy()
        A[3] = turn(angle, 0.9)
        return world.p.replace(A=A), world.z

    fit = world.fit([turning(angle) for angle in np.geomspace(0.02, 1.5, 8)])
    found = fit.dynamics()
    assert found["frequency_firm"].values.tolist() == [[False] * 2] + [[True] * 2] * 3
    assert found["time_constant_firm"][0].all()
    assert "leaf 3 (1.59 Hz), but not in leaf 0." in fit.diagnostics()["verdict"].item()
    assert not fit.dynamics(chains=0)["frequency_firm"].any()


@pytest.mark.parametrize("value", [np.nan, 1.0])
def test_a_trace_that_is_stuck_or_not_finite_is_never_converged(world, value):
    fit = world.fit(draws=120, change=lambda _, draw: draw._replace(log_joint=value))
    refused(fit, "such as “log density of data and model”")
    assert smallest_ess(fit.store) == 0


def test_one_drifting_hyperplane_is_named(world):
    def creep(number, draw):
        R = draw.parameters.R * np.array([[1], [1 + number / 1000], [1]])
        return draw._replace(parameters=draw.parameters.replace(R=R))

    refused(world.fit(draws=120, change=creep), "for “boundary 1: sharpness”")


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


def test_chains_with_one_leaf_that_differ_have_not_mixed():
    world = World(random_parameters, leaves=1)
    report = refused(world.fit([(world.p, world.z), (world.p.replace(Q=3 * world.p.Q), world.z)], draws=120), "R-hat")
    assert report["advice"].item().startswith("Extend the fit to 12 chains")
