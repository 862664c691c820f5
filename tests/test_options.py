"""The tree, the options and the layout of the data."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import trslds
from trslds import InputError, Trials
from trslds.model.tree import Tree
from trslds.readers import ReadOptions
from trslds.search.rules import resolved
from trslds.spec import Spec, suggest_emission

quick = settings(derandomize=True, deadline=None)


@st.composite
def trees(draw):
    parents = [-1]
    for _ in range(draw(st.integers(0, 6))):
        leaf = draw(st.sampled_from([node for node in range(len(parents)) if node not in parents]))
        parents += [leaf] * draw(st.integers(2, 4))
    return Tree(tuple(parents))


@quick
@given(trees(), st.floats(0, 1000))
def test_every_depth_of_any_tree_shares_out_all_probability(tree, sharpness):
    chances = np.exp(tree.leaf_log_probability(sharpness * np.random.default_rng(0).normal(size=tree.n_gates)))
    for depth in range(tree.height + 1):
        assert (tree.membership[tree.nodes_at(depth)] @ chances).sum() == pytest.approx(1)


def test_a_flat_tree_breaks_a_stick_in_order():
    first, second = expit([0.3, -1.0])
    expected = [first, (1 - first) * second, (1 - first) * (1 - second)]
    np.testing.assert_allclose(np.exp(Tree.flat(3).leaf_log_probability(np.array([0.3, -1.0]))), expected)


@pytest.mark.parametrize("leaves", range(1, 10))
def test_balanced_trees_are_balanced(leaves):
    tree = Tree.balanced(leaves)
    assert tree.n_leaves == leaves
    assert np.ptp(tree.depths[tree.leaf_nodes]) <= 1


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"leaves": 0}, "leaves"),
        ({"leaves": True}, "leaves"),
        ({"lam": float("nan")}, "lam"),
        ({"emission": "gamma"}, "emission"),
        ({"leafs": 2}, "leafs"),
        ({"tree": [-1, 0]}, "tree"),
        ({"tree": [-1, 2, 0]}, "tree"),
        ({"tree": [-1, 0, 0], "leaves": 3}, "leaves"),
        ({"tree": [-1, 0, 0], "model": "slds"}, "tree"),
        ({"binomial_n": 3}, "binomial_n"),
        ({"max_draws": 3}, "max_draws"),
        ({"priors": {"state_noise": -1}}, "priors.state_noise"),
    ],
)
def test_a_bad_option_is_named(options, field):
    with pytest.raises(InputError) as caught:
        Spec.checked(options)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("values", "family"),
    [
        ([0, 1, np.nan], "bernoulli"),
        ([0, 7, 1], "negative_binomial"),
        ([0, 1, -1], "gaussian"),
        ([0, 0.5, 1], "gaussian"),
    ],
)
def test_auto_picks_the_family_from_the_values(values, family):
    assert suggest_emission(Trials.of(np.array(values)[:, None])) == family


@quick
@given(st.lists(st.integers(1, 9), min_size=1, max_size=5))
def test_lists_and_padded_arrays_are_the_same_data(lengths):
    rng = np.random.default_rng(0)
    listed = Trials.of([rng.normal(size=(length, 2)) for length in lengths])
    padded = Trials.of(listed.y)
    assert padded.lengths.tolist() == lengths
    assert padded.digest() == listed.digest()


def test_lengths_keep_missing_steps_at_the_end():
    y = np.array([[1.0], [np.nan], [np.nan]])
    assert (Trials.of(y).n_steps, Trials.of(y, lengths=[3]).n_steps) == (1, 3)


@pytest.mark.parametrize(
    "y", [[], np.zeros(4), np.zeros((0, 3)), [["a"]], np.zeros((2, 2), complex), [np.zeros((2, 2)), np.zeros((2, 3))]]
)
def test_what_is_no_recording_is_refused(y):
    with pytest.raises(InputError) as caught:
        Trials.of(y)
    assert caught.value.field == "y"


def test_an_slds_takes_a_dwell_time_without_being_called_sticky():
    trials = Trials.of(np.random.default_rng(0).normal(size=(60, 3)))
    spec = resolved(Spec.checked({"model": "slds", "dwell": 10}), trials)
    assert (spec.dwell, spec.markov) == (10, True)
    with pytest.raises(InputError, match="dwell needs a sticky model"):
        Spec.checked({"model": "rslds", "dwell": 10, "sticky": False})


def test_typed_numbers_are_taken_as_they_are_meant():
    typed = {"bin_width": "20 ms", "start": "−0,5", "stop": "1,5min", "sample_rate": "30 kHz", "neuropil": " 0,700"}
    assert [getattr(ReadOptions.checked(typed), name) for name in typed] == [0.02, -0.5, 90, 30_000, 0.7]
    assert trslds.read(np.ones((50, 9)), channels="0,4-7").channel_names == tuple("04567")


@pytest.mark.parametrize(
    ("record", "given", "words"),
    [
        (Spec, {"draws": "many"}, "draws: must be a whole number (got 'many')"),
        (Spec, {"draws": "1,000"}, "could mark decimals or thousands"),
        (Spec, {"draws": 10**7}, "must be at most 1,000,000"),
        (Spec, {"channel_lags": "0,5"}, 'must be a whole number, or "auto"'),
        (Spec, {"tails": "heavy"}, "must be 'auto', 'gaussian' or 'student'"),
        (Spec, {"dwell": "5 s"}, "must be a number"),
        (ReadOptions, {"bin_width": "50 Hz"}, 'bin_width: must be a time, such as 0.02 or "20 ms"'),
        (ReadOptions, {"sample_rate": "20 ms"}, "must be a rate"),
    ],
)
def test_a_refusal_says_what_is_wanted(record, given, words):
    with pytest.raises(InputError, match=re.escape(words)):
        record.checked(given)
