"""Choosing the latent size: the smallest that predicts held-out data about as well as the best."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from trslds.arrays import Floats
from trslds.model.units import Units
from trslds.search.held_out import HELD_OUT, HeldOut, standard_error
from trslds.search.linear import LATENT_DIMS
from trslds.search.pilot import Pilot
from trslds.search.rules import resolved
from trslds.search.rules.noise import WORTHWHILE
from trslds.spec import Spec, Tails
from trslds.trials import Trials

# The way down ends once this many rungs in a row have changed nothing.
_PATIENCE = 2
# Gains need not come in order: a rotation takes two dimensions, and place fields many before any helps.
_ALWAYS_TRIED = 12
_PILOT_LEAVES = 4
# A standard error can be a large part of all that the state gains, and a pool makes more of a dimension than one pilot
# run does. So no more than this share of that gain is given up.
_MOST_FORGONE = 0.02


def least_sufficient(scores: Mapping[tuple[int, int], Floats], margin: float = 0) -> int:
    """Of (size, leaves) with scores by block: the least size within `margin` of the best, or a standard error."""
    best = max(scores.values(), key=np.sum)
    gain = best - scores.get((1, 1), best)
    most = _MOST_FORGONE * gain.sum() if gain.sum() > 2 * standard_error(gain) else math.inf

    def suffices(loss: Floats) -> bool:
        return bool(loss.sum() <= max(min(standard_error(loss), most), margin))

    return min(size for (size, _), own in scores.items() if suffices(best - own))


def latent_size(pilot: Pilot, trials: Trials, units: Units, spec: Spec, one_leaf_may_do: bool) -> int:
    """With one leaf, climb for as long as sizes gain clearly. Then come down where leaves make up for it."""
    if (parts := trials.recordings) is not None:
        # Across several recordings, spare dimensions would gain by giving each a space of its own.
        trials, units = trials.recording(parts.reference), units.part(parts.channels[parts.reference])
    # Tails change a score more than a size does, so sizes that are compared are given the same.
    spec, counts = spec.but(tails=resolved(spec, trials).tails, tree=None, dwell=None), spec.build_family().counts
    held_out = HeldOut(pilot, trials, units)

    @cache
    def score(size: int, leaves: int, tails: Tails) -> Floats:
        model = spec.but(latent_dim=size, leaves=leaves, tails=tails, sticky=leaves > 1 and spec.sticky is not False)
        return held_out.score(resolved(model, trials))

    scores, chosen = dict[tuple[int, int], Floats](), 1
    worthwhile = WORTHWHILE * HELD_OUT * np.isfinite(trials.values).sum() * (not counts)
    for rung, size in enumerate(LATENT_DIMS):
        # With ever more dimensions than channels, one linear system would go on mimicking what leaves do better.
        mimics = spec.leaves > 1 and size > trials.n_channels
        if size > _ALWAYS_TRIED and (chosen < LATENT_DIMS[rung - 1] or mimics):
            break
        # The criterion is exact for Gaussian noise. For Student's it errs against every further dimension.
        scores[size, 1] = score(size, 1, "gaussian")
        # Sizes that are always tried cost little more than one another, so less is asked of them.
        chosen = max(chosen, least_sufficient(scores, worthwhile / (2 if size <= _ALWAYS_TRIED else 1)))
    # Where x is seen as precisely as Gaussian channels show it, one linear system mimics regimes with more dimensions.
    # But no leaves make up for the second dimension, without which nothing turns.
    leaves = 1 if counts else min(spec.leaves, _PILOT_LEAVES)
    if leaves == 1 or chosen <= LATENT_DIMS[1]:
        return chosen
    # Leaves need the tails, or an outlier would take one for itself.
    # Spare dimensions can hide regimes, so for a given number of leaves a whole standard error is given up.
    scores = {(1, 1): scores[1, 1]} if one_leaf_may_do else {}
    scores |= {(chosen, count): score(chosen, count, spec.tails) for count in (leaves, 1)[: 1 + one_leaf_may_do]}
    for rung in range(LATENT_DIMS.index(chosen) - 1, 0, -1):
        if rung < LATENT_DIMS.index(chosen) - _PATIENCE:
            break
        scores[LATENT_DIMS[rung], leaves] = score(LATENT_DIMS[rung], leaves, spec.tails)
        chosen = max(least_sufficient(scores), LATENT_DIMS[1])
    return chosen
