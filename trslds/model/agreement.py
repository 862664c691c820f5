"""How alike two trees are: in the labels that they give the same steps, and in how well they fit."""

import numpy as np

from trslds.arrays import Bools, Ints

# Of Cohen's kappa. For an even split in two, that is nine steps in ten.
ALIKE = 0.8


def best_names(own: Ints, other: Ints, count: int) -> Ints:
    """(label,): the one-to-one renaming under which most steps are labelled as in `other`."""
    from scipy.optimize import linear_sum_assignment

    shared = np.bincount(own * count + other, minlength=count**2).reshape(count, count)
    return np.asarray(linear_sum_assignment(shared, maximize=True)[1], np.int64)


def agreement(first: Ints, second: Ints) -> tuple[float, Bools]:
    """Cohen's kappa under the best matching of labels, and the steps that are then labelled alike.

    Kappa counts only what chance would not give, so putting nearly all steps in one group earns nothing.
    """
    count = int(max(first.max(), second.max())) + 1
    renamed = best_names(first, second, count)[first]
    alike = renamed == second
    chance = np.bincount(renamed, minlength=count) @ np.bincount(second, minlength=count) / len(first) ** 2
    return float((alike.mean() - chance) / max(1 - chance, 1e-9)), alike


def fits_as_well(score: float, spread: float, best: float, its_spread: float) -> bool:
    """Whether the scores of two trees' draws overlap, or the first are the higher."""
    return score + 2 * spread >= best - 2 * its_spread
