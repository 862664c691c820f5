"""Annotations on a fit, and how its nodes relate to them."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import binom

import trslds
from tests.posterior.made import World, quadrants
from trslds import InputError
from trslds.annotations.matching import matched
from trslds.export import to_csv
from trslds.posterior.queries.methods import QUERIES
from trslds.posterior.relating.comparison import compare
from trslds.posterior.relating.decoding import TrialDecoder
from trslds.posterior.relating.words import summary
from trslds.running import store_for
from trslds.store import StoreError, load_trials, save_trials

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_labels_that_are_the_leaves(world):
    words = np.array(["=1+1", "b", "c", "d"], object)[world.z]
    words[:7] = None
    fit = world.fit().annotate({"doing": words})
    leaves, halves, root = (fit.relate("doing", depth, shuffles=99) for depth in (None, 1, 0))
    np.testing.assert_allclose(leaves.share, np.eye(4), atol=1e-6)
    np.testing.assert_allclose(leaves.occupancy, np.bincount(world.z[7:]) / len(world.z[7:]), atol=1e-6)
    np.testing.assert_allclose(halves.label_occupancy, [[1, 1, 0, 0], [0, 0, 1, 1]], atol=1e-6)
    assert (leaves.score, leaves.p, halves.score, root.score, root.p) == (1, 0.01, 0.5, 0.25, 1)
    assert "are related to “doing”" in leaves.summary.item()
    assert "Leaf 1 is 100% “b”" in leaves.summary.item()
    table = pd.read_csv(io.BytesIO(to_csv(leaves)))
    np.testing.assert_allclose(table[["share[=1+1]", "p"]], np.c_[leaves.share[:, 0], [0.01] * 4])
    assert table.node.tolist() == [f"leaf {leaf}" for leaf in range(4)]


def test_values_and_their_held_out_score(world):
    speed = 1e6 + world.z + np.random.default_rng(0).normal(size=len(world.z))
    found = world.fit().annotate({"speed": speed}).relate("speed", shuffles=19)
    np.testing.assert_allclose(found["mean"], [speed[world.z == leaf].mean() for leaf in range(4)])
    np.testing.assert_allclose(found.sd, [speed[world.z == leaf].std() for leaf in range(4)], rtol=1e-5)
    misses = np.zeros(2)
    for held in np.split(np.arange(390), 10):
        z, rest = np.delete(world.z, held), np.delete(speed, held)
        guesses = [rest[z == leaf].mean() for leaf in world.z[held]], rest.mean()
        misses += [((speed[held] - guess) ** 2).sum() for guess in guesses]
    assert found.score == pytest.approx(1 - misses[0] / misses[1])


def test_a_trials_score_is_that_of_refitting_without_it():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(12, 3))
    values = features[:, 0] + rng.normal(size=12)
    penalty, misses = ((features - features.mean(0)) ** 2).sum() / 3, np.zeros(2)
    for trial in range(12):
        x, y = np.delete(features, trial, 0), np.delete(values, trial)
        centred = x - x.mean(0)
        weights = np.linalg.solve(centred.T @ centred + penalty * np.eye(3), centred.T @ y)
        misses += (values[trial] - y.mean() - np.array([(features[trial] - x.mean(0)) @ weights, 0])) ** 2
    assert TrialDecoder(values, False, features).score(np.arange(12)) == pytest.approx(1 - misses[0] / misses[1])


@pytest.mark.parametrize("side", [np.arange(24) % 2, np.arange(24) // 12], ids=["in turns", "in blocks"])
def test_a_condition_that_shows_only_in_when_a_node_is_visited(side):
    lengths = np.full(24, 20)
    nodes = ((np.arange(20) < 10) == side[:, None]).astype(int).ravel()
    test = compare(matched("side", side, lengths)[1], nodes, 2, lengths, 199, 0)
    assert (test.score, test.untimed_score, test.p) == (1, 0.5, 0.005)


def test_slight_drift_does_not_hide_a_large_effect_of_conditions_in_blocks():
    side, lengths = np.arange(60) // 30, np.full(60, 40)
    nodes = np.arange(40) < (8 + 20 * side + 2 * np.sin(np.arange(60) / 5))[:, None]
    test = compare(matched("side", side, lengths)[1], nodes.astype(int).ravel(), 2, lengths, 199, 0)
    assert (test.score, test.p) == (1, 0.005)


def slow(rng, count, memory, columns):
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=(count + 5 * memory, columns)), 0)[-count:]


def one_long_trial(rng):
    return np.array([1500]), slow(rng, 1500, 30, 4), slow(rng, 1500, 100, 3)


def trials_that_all_begin_alike(rng):
    start = np.tile(3 * np.exp(-np.arange(30) / 8), 20)[:, None] * [1, 0, 0]
    nodes, labels = (rng.permutation(slow(rng, 600, 20, 3).reshape(20, 30, 3)).reshape(600, 3) for _ in range(2))
    return np.full(20, 30), nodes + start, labels + start


def trials_cut_from_one_session(rng):
    return np.full(20, 30), slow(rng, 600, 40, 4), slow(rng, 600, 100, 3)


def slow_conditions(rng):
    lengths = rng.integers(15, 25, 60)
    return lengths, rng.normal(size=(60, 4)).repeat(lengths, 0) + slow(rng, lengths.sum(), 3, 4), slow(rng, 60, 6, 2)


def slow_conditions_and_drifting_nodes(rng):
    return np.full(100, 8), slow(rng, 100, 8, 4).repeat(8, 0) + slow(rng, 800, 3, 4), slow(rng, 100, 8, 2)


def trials_that_wander(rng):
    nodes, given = (rng.normal(size=(60, columns)).cumsum(0) for columns in (4, 2))
    return np.full(60, 8), (nodes - nodes.mean(0)).repeat(8, 0) + 3 * slow(rng, 480, 3, 4), given - given.mean(0)


def steps_that_wander(rng):
    nodes, given = (rng.normal(size=(400, columns)).cumsum(0) for columns in (4, 3))
    return np.array([400]), nodes - nodes.mean(0) + 4 * slow(rng, 400, 5, 4), given - given.mean(0)


def trend(count):
    return np.linspace(-1.7, 1.7, count)[:, None]


def shares_that_rise_steadily(rng):
    nodes = np.eye(4)[(rng.uniform(-2, 2, (200, 20)) < trend(200)).astype(int).ravel()]
    return np.full(200, 20), nodes, trend(200) * [1, -1] + 0.01 * rng.normal(size=(200, 2))


def trends_that_cross_their_thresholds_together(rng):
    nodes = (3 * trend(60) * rng.normal(size=4)).repeat(20, 0) + slow(rng, 1200, 3, 4)
    return np.full(60, 20), nodes, 3 * trend(60) * [1, -1] + rng.normal(size=(60, 2))


def bleaching(rng):
    level = np.exp(-trend(3000)) - 1.5
    return np.array([3000]), level * rng.normal(size=4) + slow(rng, 3000, 5, 4), level * [3, -3] + slow(rng, 3000, 5, 2)


def a_trend_in_each_of_a_few_trials(rng):
    level = np.concatenate([trend(length) for length in (200, 300, 250)])
    nodes, given = level * rng.normal(size=4) + slow(rng, 750, 5, 4), level * [1, -1] + slow(rng, 750, 5, 2)
    return np.array([200, 300, 250]), nodes, given


def a_trend_in_each_of_many_ragged_trials(rng):
    level = np.concatenate([trend(length) for length in [200] + [30] * 20])
    nodes, given = level * rng.normal(size=4) + slow(rng, 800, 5, 4), level * [1, -1] + slow(rng, 800, 5, 2)
    return np.array([200] + [30] * 20), nodes, given


def unrelated_tests(unrelated):
    rng = np.random.default_rng(0)
    for repeat in range(160):
        lengths, nodes, given = unrelated(rng)
        annotation = matched("a", given.argmax(1) if repeat % 2 else given[:, 0], lengths)[1]
        yield compare(annotation, nodes.argmax(1), 4, lengths, 19, repeat)


FEWEST, MOST = binom.interval(0.995, 160, 0.05)


@pytest.mark.parametrize(
    "unrelated", [one_long_trial, trials_that_all_begin_alike, trials_cut_from_one_session, slow_conditions]
)
def test_slow_unrelated_annotations_pass_one_time_in_twenty(unrelated):
    tests = list(unrelated_tests(unrelated))
    assert FEWEST <= sum(test.pairing_p <= 0.05 for test in tests) <= MOST
    assert all(test.p >= test.pairing_p for test in tests)


@pytest.mark.parametrize("unrelated", [slow_conditions_and_drifting_nodes, trials_that_wander, steps_that_wander])
def test_drift_on_both_sides_fools_the_pairings_but_not_p(unrelated):
    tests = list(unrelated_tests(unrelated))
    assert sum(test.pairing_p <= 0.05 for test in tests) > MOST
    assert FEWEST <= sum(test.drift_p <= 0.05 for test in tests) <= MOST
    assert all(test.p >= test.drift_p for test in tests)


@pytest.mark.parametrize(
    "unrelated",
    [
        shares_that_rise_steadily,
        trends_that_cross_their_thresholds_together,
        bleaching,
        a_trend_in_each_of_a_few_trials,
        a_trend_in_each_of_many_ragged_trials,
    ],
)
def test_a_steady_trend_on_both_sides_passes_at_most_one_time_in_twenty(unrelated):
    tests = list(unrelated_tests(unrelated))
    assert sum(test.pairing_p <= 0.05 for test in tests) > len(tests) / 2
    assert sum(test.p <= 0.05 for test in tests) <= binom.ppf(0.95, len(tests), 0.05)


def test_the_number_of_a_trial_is_a_trend_and_no_relation():
    lengths, nodes, _ = shares_that_rise_steadily(np.random.default_rng(0))
    test = compare(matched("number", np.arange(200), lengths)[1], nodes.argmax(1), 4, lengths, 99, 0)
    assert (test.pairing_p, test.p) == (0.01, 1)


@pytest.mark.parametrize("slope", [0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_speed_that_switches_with_the_nodes_dozens_of_times_is_found(seed, slope):
    """The nodes switch a few steps early or late, so the two sides agree only in their slower changes."""
    rng, lengths = np.random.default_rng(seed), np.array([600, 700, 800])
    moves = np.tile([0, 1, 0, 2], 25).repeat(rng.integers(15, 45, 100))[:2100]
    nodes = moves[(np.arange(2100) + 4 * slow(rng, 2100, 20, 1)[:, 0]).astype(int).clip(0, 2099)]
    speed = (moves == 0) + 0.3 * rng.normal(size=2100) + slope * trend(2100)[:, 0]
    assert compare(matched("speed", speed, lengths)[1], nodes, 3, lengths, 199, 0).p == 0.005


@pytest.mark.parametrize("lengths", [[2] * 40 + [9], [1] * 10 + [3] * 10 + [100], [20] * 300 + [2000]], ids=len)
def test_a_relation_is_found_in_ragged_trials_however_short(lengths):
    lengths = np.array(lengths)
    nodes = np.random.default_rng(0).integers(2, size=lengths.sum())
    assert compare(matched("side", nodes, lengths)[1], nodes, 2, lengths, 99, 0).p == 0.01


def test_a_relation_that_drift_could_give_is_told_as_such(world):
    found = world.fit().annotate({"side": [0, 1, 0, 1]}).relate("side", shuffles=19)
    told = summary(found.assign(pairing_p=0.01, drift_p=0.3, p=0.3), list("abcd"))
    assert "no clear relation" in told
    assert "above chance (p = 0.01), but two things that only drift" in told
    assert "drift" not in summary(found.assign(pairing_p=0.2, drift_p=0.3, p=0.3), list("abcd"))


@pytest.mark.parametrize(("given", "why"), [([3, 3, 3, 3], "the same throughout"), ([0, 1, None, 0], "known for 3")])
def test_what_cannot_be_tested_says_why(world, given, why):
    found = world.fit().annotate({"side": given}).relate("side")
    assert np.isnan([found.score, found.chance, found.p]).all()
    assert why in found.summary.item()


def test_the_work_grows_with_the_shuffles(fit):
    few, many = (QUERIES["relate"].cost(fit.snapshot(), {"name": "side", "shuffles": n}).work for n in (99, 9999))
    assert many > 50 * few


def test_occupancy_by_condition(world):
    fit = world.fit().annotate({"side": ["l", "r", "r", ""], "delay": [0.3, 0.1, 0.2, 0.4], "z": world.z})
    chance, found = fit.states().leaf_probability.values, fit.occupancy("side")
    np.testing.assert_allclose(found.occupancy[0], chance[0])
    np.testing.assert_allclose(found.occupancy[1, :90], np.nanmean(chance[1:3, :90], 0))
    np.testing.assert_allclose(found.occupancy_se[1, :60], chance[1:3, :60].std(0, ddof=1) / 2**0.5, atol=1e-7)
    assert found.n_trials.values[1, [59, 60, 90]].tolist() == [2, 1, 0]
    table = pd.read_csv(io.BytesIO(to_csv(found)))
    assert table.label.tolist() == ["l"] * 120 + ["r"] * 90
    np.testing.assert_allclose(table["occupancy[leaf 3]"][:120], found.occupancy[0, :, 3])
    assert b'"occupancy[node 1]","occupancy[node 2]"' in to_csv(fit.occupancy(depth=1))
    np.testing.assert_allclose(fit.occupancy(depth=1, stop=9).occupancy[0, :, 0], chance[:, :9, :2].sum(2).mean(0))
    assert fit.occupancy("delay").label.values.tolist() == ["0.1 to 0.2", "0.3 to 0.3", "0.4 to 0.4"]
    with pytest.raises(InputError, match="changes within trials"):
        fit.occupancy("z")


def test_annotations_are_stored_replaced_and_removed(tmp_path):
    world = World(quadrants)
    fit = world.fit(location=tmp_path / "fit")
    other, before = trslds.open(tmp_path / "fit"), fit.store.objects.sizes()
    with pytest.raises(InputError, match="has no annotations"):
        other.relate("a/b")
    with pytest.raises(InputError, match=r"'short' has 389 entries.*390 steps"):
        fit.annotate({"a/b": world.z, "short": world.z[1:]})
    assert fit.store.objects.sizes() == before
    for given, labels in ((world.z, 4), (world.z // 2, 2)):
        fit.annotate({"a/b": given})
        assert other.relate("a/b", shuffles=19).sizes["label"] == labels
    fit.store.pack(tmp_path / "fit.zip")
    save_trials(tmp_path / "data", fit.trials)
    resumed = store_for(tmp_path / "fit", world.trials, fit.spec).data.annotated_trials()
    for trials in (trslds.open(tmp_path / "fit.zip").trials, load_trials(tmp_path / "data"), resumed):
        np.testing.assert_array_equal(trials.annotations["a/b"], world.z // 2)
    assert fit.annotate({"a/b": None}).store.objects.sizes().keys() - before.keys() == {"annotations.json"}
    (tmp_path / "fit/annotations.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(StoreError, match="format version 2"):
        other.relate("a/b")


@pytest.mark.slow
def test_annotations_change_neither_the_draws_nor_whether_a_store_is_resumed(world, tmp_path):
    options = {"latent_dim": 2, "leaves": 2, "chains": 1, "warmup": 2, "moves": "paper", "progress": False}
    trslds.fit(world.trials, draws=2, store=tmp_path, annotations={"side": [0, 0, 1, 1]}, **options)
    resumed = trslds.fit(world.trials, draws=4, store=tmp_path, annotations={"side": list("abab")}, **options)
    np.testing.assert_array_equal(resumed.draws("A").A, trslds.fit(world.trials.y, draws=4, **options).draws("A").A)
    assert resumed.annotations["side"].labels == ("a", "b")
