"""Ridge regression of later values on the past, with one set of weights for each number of steps ahead."""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from trslds import interruption
from trslds.arrays import Bools, Floats, Ints
from trslds.posterior.scoring.past import Past

_MEMORIES = (1, 2, 4, 8, 16, 32, 64)
# For each fitted step, on channels of unit variance.
_PENALTIES = 10.0 ** np.arange(-9, 3)
# These bound time and memory.
_MOST_COMPONENTS, _MOST_FEATURES, _MOST_VALUES = 128, 512, 8_000_000
# Validation takes whole blocks, since neighbouring steps give each other away.
_BLOCKS, _ONE_BLOCK_IN = 20, 4


class Design(NamedTuple):
    shared: bool  # whether a channel is predicted from all channels, or from itself alone
    memory: int  # the number of lags, or the smoothing's time constant


class Ridge:
    """Features are (group, step, feature) and targets (group, step, target): one group, or one for each channel."""

    def __init__(self, fitted: Past, smooth: bool) -> None:
        self._fitted, self._smooth = fitted, smooth
        spread = np.sqrt(np.mean(fitted.latest**2, 0))
        self._scale = np.where(spread > 0, spread, 1.0)

    def predictions(self, new: Past, origins: Ints, horizon: int) -> Iterator[Floats]:
        """(origin, channel) for 1 to `horizon` steps ahead. Nearby horizons share their designs and penalties."""
        groups = {at: list(group) for at, group in groupby(range(1, horizon + 1), _nearest_power_of_four)}
        for choices, aheads in zip(self._choose(list(groups)), groups.values(), strict=True):
            # Near a trial's start there are few lags, so each origin takes the longest choice that it has the past for.
            taken = np.searchsorted(list(choices), new.known[origins], "right") - 1
            runs = [
                (taken == place, self._predict(*choice, new, origins[taken == place], aheads))
                for place, choice in enumerate(choices.values())
                if (taken == place).any()
            ]
            for _ in aheads:
                predicted = np.zeros((len(origins), len(self._scale)))
                for which, run in runs:
                    predicted[which] = next(run)
                yield predicted

    def _predict(self, design: Design, penalty: float, new: Past, origins: Ints, aheads: list[int]) -> Iterator[Floats]:
        x, x_new = self._features(design, self._fitted, self._fitted.steps), self._features(design, new, origins)
        whole = x.mT @ x
        for ahead in aheads:
            interruption.check()
            y, usable = self._targets(design, ahead)
            unused = x[:, ~usable]
            gram = whole - unused.mT @ unused + penalty * max(usable.sum(), 1) * np.eye(x.shape[2])
            yield (x_new @ np.linalg.solve(gram, x.mT @ y)).swapaxes(0, 1).reshape(len(origins), -1)

    def _choose(self, aheads: list[int]) -> list[dict[int, tuple[Design, float]]]:
        """For each horizon, and by the steps of past that it needs, what best predicts blocks left out of the fit."""
        fitted = self._fitted
        checking = (fitted.steps * _BLOCKS // len(fitted.steps)) % _ONE_BLOCK_IN == _ONE_BLOCK_IN - 1
        choices: list[dict[int, tuple[Design, float]]] = [{} for _ in aheads]
        to_beat = np.full((len(aheads), len(fitted.steps)), np.inf)
        for design in self._designs():
            x = self._features(design, fitted, fitted.steps)
            for ahead, chosen, best in zip(aheads, choices, to_beat, strict=True):
                checked, errors = self._validate(design, x, ahead, checking)
                penalty = errors.sum(1).argmin()
                if errors[penalty].sum() < best[checked].sum():
                    chosen[self._needs(design)], best[checked] = (design, _PENALTIES[penalty]), errors[penalty]
        return choices

    def _designs(self) -> Iterator[Design]:
        values = self._fitted.values
        for memory in _MEMORIES:
            lags = 1 if self._smooth else memory
            if lags == 1 or (lags * values.size <= _MOST_VALUES and lags < self._fitted.known.max()):
                yield Design(False, memory)
                if values.shape[1] > 1 and lags * min(values.shape[1], _MOST_COMPONENTS) <= _MOST_FEATURES:
                    yield Design(True, memory)

    def _needs(self, design: Design) -> int:
        return 1 if self._smooth else design.memory

    def _validate(self, design: Design, x: Floats, ahead: int, checking: Bools) -> tuple[Ints, Floats]:
        """The steps that were predicted from, and the squared errors (penalty, step)."""
        interruption.check()
        y, usable = self._targets(design, ahead)
        learnt, checked = usable & ~checking, np.flatnonzero(usable & checking)
        known = x[:, learnt]
        strengths, axes = np.linalg.eigh(known.mT @ known)
        along, rotated = axes.mT @ (known.mT @ y[:, learnt]), x[:, checked] @ axes
        truth = _grouped(design, self._fitted.values[checked + ahead])
        shrunk = (along / (strengths[..., None] + penalty * max(learnt.sum(), 1)) for penalty in _PENALTIES)
        return checked, np.array([np.nansum((truth - rotated @ weights) ** 2, (0, 2)) for weights in shrunk])

    def _features(self, design: Design, past: Past, steps: Ints) -> Floats:
        x = (past.smoothed if self._smooth else past.lagged)(steps, design.memory) / self._scale
        if not design.shared:
            return np.ascontiguousarray(x.transpose(2, 0, 1))
        if x.shape[2] > _MOST_COMPONENTS:
            x = x.reshape(-1, x.shape[2]) @ self._components
        return x.reshape(1, len(steps), -1)

    def _targets(self, design: Design, ahead: int) -> tuple[Floats, Bools]:
        """With the steps that have one, and past enough; it is zero at the others."""
        fitted = self._fitted
        later = np.minimum(fitted.steps + ahead, fitted.last)
        usable = (later == fitted.steps + ahead) & ~np.isnan(fitted.values[later]).all(1)
        usable &= fitted.known >= self._needs(design)
        return _grouped(design, self._filled[later] * usable[:, None]), usable

    @cached_property
    def _filled(self) -> Floats:
        """A gap takes the mean of the values on either side, so that all channels can share one regression."""
        fitted = self._fitted
        backwards = Past(fitted.values[::-1], np.unique(fitted.first, return_counts=True)[1][::-1])
        return np.asarray((fitted.latest + backwards.latest[::-1]) / 2)

    @cached_property
    def _components(self) -> Floats:
        """(channel, component): near enough the leading principal axes, by subspace iteration."""
        x = self._fitted.latest / self._scale
        axes: Floats = np.random.default_rng(0).standard_normal((x.shape[1], _MOST_COMPONENTS))
        for _ in range(3):
            axes = np.linalg.qr(x.T @ (x @ axes)).Q.astype(np.float64)
        return axes


def _grouped(design: Design, y: Floats) -> Floats:
    return y[None] if design.shared else y.T[..., None]


def _nearest_power_of_four(number: int) -> int:
    return int(4 ** (number.bit_length() // 2))
