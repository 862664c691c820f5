"""The standardisation that makes default priors mean the same in any units."""

from typing import NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.numerics.threads import spans
from trslds.trials import Trials


class Scaling(NamedTuple):
    """standard = (value - centre) / scale, by column."""

    centre: Floats
    scale: Floats

    @classmethod
    def none(cls, columns: int) -> "Scaling":
        return cls(np.zeros(columns), np.ones(columns))

    @classmethod
    def of(cls, values: Floats) -> "Scaling":
        blocks = [values[first:stop] for first, stop in spans(0, len(values), 1 << 14)]
        lowest = np.fmin.reduce([np.fmin.reduce(block) for block in blocks])
        highest = np.fmax.reduce([np.fmax.reduce(block) for block in blocks])
        varies = highest > lowest
        # Sums are taken on a unit range, where squares neither overflow nor vanish.
        base, reach = np.nan_to_num(lowest), np.where(varies, highest - lowest, 1.0)
        count = np.maximum(sum(np.isfinite(block).sum(0) for block in blocks), 1)
        mean = sum(np.nansum((block - base) / reach, 0) for block in blocks) / count
        variance = sum(np.nansum(((block - base) / reach - mean) ** 2, 0) for block in blocks) / count
        scale = reach * np.sqrt(variance)
        # A column that never varies borrows a scale, so that it too follows a change of units.
        borrowed = np.median(scale[varies]) if varies.any() else np.abs(base).max(initial=0) or 1.0
        return cls(base + reach * mean, np.where(varies, scale, borrowed))

    @classmethod
    def of_channels(cls, trials: Trials) -> "Scaling":
        if trials.recordings is None:
            return cls.of(trials.values)
        scaling = cls.none(trials.n_channels)
        for steps, channels, values in trials.recordings.channel_blocks():
            if len(steps):
                scaling.centre[channels], scaling.scale[channels] = cls.of(values)
        return scaling

    def part(self, columns: Ints) -> "Scaling":
        return Scaling(self.centre[columns], self.scale[columns])

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.scale


class Units(NamedTuple):
    channels: Scaling
    inputs: Scaling

    @classmethod
    def none(cls, trials: Trials) -> "Units":
        return cls(Scaling.none(trials.n_channels), Scaling.none(trials.n_inputs))

    @classmethod
    def of(cls, trials: Trials, counts: bool) -> "Units":
        """Counts stay as they are."""
        channels = Scaling.none(trials.n_channels) if counts else Scaling.of_channels(trials)
        return cls(channels, Scaling.of(trials.input_values))

    def part(self, channels: Ints) -> "Units":
        return self._replace(channels=self.channels.part(channels))
