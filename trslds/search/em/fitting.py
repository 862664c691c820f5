"""Fitting a tree to a fixed path by variational EM, with the leaves and their dynamics integrated out."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.inference.hmm import SLIGHT, Hmm, fold_gates, hmm_filter, hmm_smoother
from trslds.model.hyperpriors import HYPERPLANE
from trslds.model.priors import Priors
from trslds.model.tree import Tree
from trslds.search.criterion import UNLIKELY, switch_charge
from trslds.search.em.transitions import Systems, Transitions, weighted_moments

_GATE_ROUNDS, _ROUNDS = 4, 8
# The log odds with which the given labels are believed, while the gates are first fitted to them.
_TRUST = 12.0
_STICKINESS = 2.0


class EmFit(NamedTuple):
    tree: Tree
    labels: Ints  # (transition,)
    scores: list[float]  # a lower bound on the path's log evidence, after each round

    @property
    def score(self) -> float:
        return max(self.scores)


class _Gates:
    def __init__(self, path: Transitions, tree: Tree) -> None:
        self._path, self._tree, self._width = path, tree, path.gate_width
        self._regressors = np.ascontiguousarray(path.rows[:, : self._width])
        sticking = _STICKINESS * tree.turns.T[:, : tree.n_leaves * path.markov]
        self._mean = self._weights = np.hstack([np.zeros((tree.n_gates, self._width)), sticking])

    def improve(self, fits: Floats) -> tuple[Floats, float]:
        """The leaves' probabilities and the log posterior under the present weights, which then take a Newton step."""
        path, width = self._path, self._width
        hmm = Hmm.blank(self._tree, self._weights[:, width:], switch_charge(len(path.rows)), path.starts)
        fold_gates(fits.T.copy(), self._weights[:, :width] @ self._regressors.T, 0, len(fits), hmm)
        filtered = hmm_filter(hmm, UNLIKELY)
        smoothed = hmm_smoother(hmm, filtered, self._regressors)
        slope = np.hstack([smoothed.slopes.T @ self._regressors, smoothed.slopes_after])
        away, precision = self._weights - self._mean, np.full(self._weights.shape, Priors().transition_scale ** -2)
        shape, scale = HYPERPLANE.shape + width / 2, HYPERPLANE.scale + np.sum(away[:, :width] ** 2, 1) / 2
        precision[:, :width] = shape / scale[:, None]
        of_prior = shape * np.log(scale).sum() + np.sum((precision * away**2)[:, width:]) / 2
        curvature, after = precision[..., None] * np.eye(slope.shape[1]), smoothed.curvatures_after
        curvature[:, :width, :width] += weighted_moments(self._regressors, smoothed.curvatures, SLIGHT)
        curvature[:, width:, :width], curvature[:, :width, width:] = after, after.mT
        # The first regressor is all ones.
        curvature[:, width:, width:] += after[..., :1] * np.eye(after.shape[1])
        self._weights = self._weights + np.linalg.solve(curvature, (slope - precision * away)[..., None])[..., 0]
        return smoothed.smoothed_probs, float(np.sum(hmm.log_scales + np.log(filtered.normalisers)) - of_prior)


def fit_by_em(path: Transitions, tree: Tree, labels: Ints, rival: EmFit | None = None) -> EmFit:
    """All get the same rounds from their labels, so that scores compare. One that cannot catch `rival` stops."""
    probability = np.eye(tree.n_leaves)[labels]
    if tree.n_leaves == 1:
        fits, _, distance = Systems(path, path.moments(probability)).fits()
        return EmFit(tree, labels, [float(fits.sum()) - distance])
    gates, scores, weights = _Gates(path, tree), list[float](), probability
    for _ in range(_GATE_ROUNDS):
        gates.improve(_TRUST * probability)
    for done in range(_ROUNDS):
        fits, tails, distance = Systems(path, path.moments(weights), probability.sum(0)).fits()
        probability, score = gates.improve(fits)
        weights = probability * tails
        scores.append(score - distance)
        if rival is not None and done and scores[-1] + (_ROUNDS - done) * (scores[-1] - scores[-2]) < rival.score:
            break
    return EmFit(tree, probability.argmax(1), scores)
