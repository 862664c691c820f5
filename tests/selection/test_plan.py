"""A sweep's options, splits and ranking."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from trslds.errors import InputError
from trslds.posterior.scoring.tally import Tally
from trslds.selection.options import SweepOptions, combinations, is_sweep, parse_sweep
from trslds.selection.ranking import rank
from trslds.selection.records import failure
from trslds.selection.splitting import splits
from trslds.selection.table import as_table
from trslds.spec import Spec
from trslds.trials import Trials


def numbered(lengths):
    """Each value is its own step's number, and each input the negative of it."""
    steps = np.split(np.arange(sum(lengths))[:, None], np.cumsum(lengths)[:-1])
    return Trials.of(steps, inputs=[-trial for trial in steps])


def scored_steps(split):
    return np.concatenate([split.test.values[start:stop, 0] for start, stop in split.blocks])


def test_lists_multiply_and_the_other_options_are_shared():
    options = {"leaves": np.array([1, 2, 2]), "lam": [0.1, 0.5], "latent_dim": 2, "chains": 3, "folds": 2}
    specs = combinations(*parse_sweep(options))
    assert [(spec.leaves, spec.lam) for spec in specs] == [(1, 0.1), (1, 0.5), (2, 0.1), (2, 0.5)]
    assert {(spec.latent_dim, spec.chains) for spec in specs} == {(2, 3)}
    assert is_sweep(options)
    assert not is_sweep({"leaves": 2, "tree": [-1, 0, 0]})


@pytest.mark.parametrize(
    ("options", "leaves"),
    [({}, [1, 2, 4, 8]), ({"lam": [0.3]}, [4]), ({"model": "lds"}, [1]), ({"tree": [-1, 0, 0], "lam": [0.3]}, [2])],
)
def test_the_leaves_that_are_tried_unless_given(options, leaves):
    assert [spec.leaves for spec in combinations(*parse_sweep(options))] == leaves


def test_only_the_combinations_that_leave_their_leaves_open_leave_their_tree_open():
    specs = combinations(*parse_sweep({"leaves": ["auto", 2], "latent_dim": "auto"}))
    assert [(each.latent_dim, each.leaves, each.tree) for each in specs] == [
        ("auto", "auto", "auto"),
        ("auto", 2, None),
    ]


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"leaves": []}, "leaves"),
        ({"leaves": [2, 0]}, "leaves.1"),
        ({"leaves": [True]}, "leaves.0"),
        ({"lam": [0.5, float("nan")]}, "lam.1"),
        ({"leaves": [1, 2], "model": "lds"}, "leaves"),
        ({"leaves": range(1, 65), "latent_dim": range(1, 33)}, "leaves"),
        ({"holdout": 1}, "holdout"),
        ({"holdout": 0.3, "folds": 3}, "holdout"),
        ({"chain": 2}, "chain"),
    ],
)
def test_bad_options_name_their_field(options, field):
    with pytest.raises(InputError) as caught:
        parse_sweep(options)
    assert caught.value.field == field


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    lengths=st.lists(st.integers(1, 400), min_size=1, max_size=14),
    folds=st.integers(1, 5),
    split=st.sampled_from(["auto", "trials", "time"]),
    seed=st.integers(0, 5),
)
def test_every_step_is_either_fitted_or_scored(lengths, folds, split, seed):
    trials, everything = numbered(lengths), np.arange(sum(lengths))
    try:
        made = splits(trials, SweepOptions(folds=folds, split=split), seed)
    except InputError:
        assert min(lengths) < 50 or (split == "trials" and len(lengths) < max(folds, 2))
        assume(False)
    for fold in made:
        np.testing.assert_array_equal(np.sort(np.r_[fold.train.values[:, 0], scored_steps(fold)]), everything)
        for part in (fold.train, fold.test):
            np.testing.assert_array_equal(part.input_values, -part.values)
            # No stretch skips a step or runs from one trial into the next.
            for stretch in np.split(part.values[:, 0], part.offsets[1:-1]):
                assert (np.diff(stretch) == 1).all()
                assert not np.isin(stretch[1:], trials.offsets).any()
    if folds > 1:
        np.testing.assert_array_equal(np.sort(np.concatenate([scored_steps(fold) for fold in made])), everything)


def test_many_trials_are_held_out_whole_by_the_seed():
    trials = numbered([30] * 50)
    (split,), (again,), (other,) = (splits(trials, SweepOptions(), seed) for seed in (0, 0, 1))
    assert (split.train.n_trials, split.test.n_trials, len(split.blocks)) == (40, 10, 10)
    assert split.test.digest() == again.test.digest() != other.test.digest()


def test_one_long_trial_gives_its_tail_in_blocks_behind_warming_steps():
    (split,) = splits(numbered([1000]), SweepOptions(), 0)
    np.testing.assert_array_equal(scored_steps(split), np.arange(800, 1000))
    assert (split.test.values[0, 0], len(split.blocks)) == (700, 20)


def test_a_few_trials_each_give_their_tail():
    (split,) = splits(numbered([200, 400, 300]), SweepOptions(), 0)
    assert split.train.lengths.tolist() == [160, 320, 240]


@pytest.mark.parametrize("y", [np.ones((3, 2)), np.r_[np.ones((81, 2)), np.full((19, 2), np.nan)]])
def test_too_little_to_score_is_refused(y):
    with pytest.raises(InputError, match="too short"):
        splits(Trials.of(y, lengths=[len(y)]), SweepOptions(), 0)


def record(blocks, error=0.0, steps=None):
    sums = {name: [1.0] for name in ("horizon_miss", "channel_miss")}
    sums |= {name: [4.0] for name in ("horizon_spread", "channel_spread")}
    tally = Tally(
        log_likelihood=list(blocks),
        block_error=[0.0] * len(blocks),
        total_error=error,
        steps=steps or [10] * len(blocks),
        spikes=0,
        constant_rate_log_likelihood=0,
        **sums,
    )
    return {"tally": tally.model_dump(), "converged": True}


SPECS = [Spec(leaves=leaves) for leaves in (1, 2, 4, 8)]
# Blocks differ from each other far more than models do, which only pairing sees through.
LEVELS = np.array([-1000.0, 0.0, 500.0, -70.0])


def test_the_smallest_model_within_one_standard_error_is_recommended():
    gains = np.array([[0, 0, 0, 0], [4, 4, 5, 4], [8, 9, 7, 9], [11, 7, 9, 7]])
    ranking, recommended = rank(SPECS, [[record(LEVELS + gain)] for gain in gains])
    assert recommended == 2
    assert ranking.leaves.values.tolist() == [8, 4, 2, 1]
    assert ranking.recommended.values.tolist() == [False, True, False, False]
    np.testing.assert_allclose(ranking.difference, [0, -1, -17, -34])
    np.testing.assert_allclose(ranking.difference_se, 2 * (gains[::-1] - gains[3]).std(1, ddof=1))
    np.testing.assert_allclose(ranking.gain_se, 2 * gains[::-1].std(1, ddof=1))
    np.testing.assert_allclose(ranking.r2, 0.75)


def test_the_ranking_says_when_the_largest_size_won():
    def advice(specs, *gains):
        ranking, _ = rank(specs, [[record(LEVELS + gain)] for gain in gains])
        assert ranking.advice.item() in as_table(ranking)
        return ranking.advice.item()

    assert "largest K that was tried, 4, won" in advice(SPECS[:3], 0, 1, 2)
    assert "largest latent size that was tried, 5, won" in advice([Spec(latent_dim=2), Spec(latent_dim=5)], 0, 1)
    assert advice(SPECS[:3], 0, 2, 1) == advice([Spec(lam=0.1), Spec(lam=0.5)], 0, 1) == ""


def test_a_lead_within_the_monte_carlo_error_does_not_count():
    assert rank(SPECS[:2], [[record(LEVELS)], [record(LEVELS + 0.1)]])[1] == 1
    assert rank(SPECS[:2], [[record(LEVELS)], [record(LEVELS + 0.1, error=0.5)]])[1] == 0


def test_a_steady_gain_per_step_has_no_error_whatever_the_lengths():
    steps = [5, 50, 0, 20]
    ranking, _ = rank(SPECS[:2], [[record(LEVELS, steps=steps)], [record(LEVELS + steps, steps=steps)]])
    np.testing.assert_allclose(ranking.difference_se, 0, atol=1e-9)


def test_folds_pool_and_one_failed_fold_fails_its_combination_alone():
    halves = [record(LEVELS[:2]), record(LEVELS[2:])]
    ranking, recommended = rank(SPECS[:2], [[record([9e9, 9e9]), failure("it blew up")], halves])
    assert recommended == 1
    assert ranking.error.values.tolist() == ["", "it blew up"]
    assert ranking.converged.values.tolist() == [True, False]
    np.testing.assert_array_equal(ranking.log_likelihood, [LEVELS.sum(), np.nan])
    assert "leaves=1, lam=0.5 failed: it blew up" in as_table(ranking)
    assert rank(SPECS[:1], [[failure("it blew up")]])[1] is None
