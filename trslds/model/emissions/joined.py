"""The conditionals of combined recordings: the family's own, on each block of channels and the steps that have them.

The blocks share the scales of their priors and Student's degrees of freedom. So the model is that of one table with
missing values, and only the work on what was never recorded is left out.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from trslds.arrays import Floats, Ints
from trslds.model import hyperpriors
from trslds.model.emissions.coloured_channels import ColouredChannels
from trslds.model.emissions.conditionals import Conditionals, Design, Evidence, Expected
from trslds.model.emissions.family import Family
from trslds.model.state import State
from trslds.recordings import Block, Recordings

_FREEDOM = "channel_freedom"


class _GivenTails(ColouredChannels):
    """One block alone must not draw the degrees of freedom that all share."""

    def _with_tails(self, rng: np.random.Generator, state: State) -> State:
        return state._replace(auxiliary=self.augment(rng, state))


class _Part(NamedTuple):
    conditionals: Conditionals
    steps: Ints
    channels: Ints
    at: Ints | slice  # the steps again, as a slice where they are one run


class Joined(Conditionals):
    """The auxiliary variables are a list of the blocks'. A block's own unknowns, such as gaps, carry its number."""

    def __init__(self, design: Design, family: Family, recordings: Recordings) -> None:
        super().__init__(design)
        self._recordings, self._student = recordings, family.takes_lags and family.options.student
        self._of_channels = [name for name, variable in family.variables.items() if variable.axes]
        self._parts = [self._part(family, block) for block in recordings.channel_blocks()]
        self._first = self._parts[0].conditionals
        self.lags, self.collapsed, self.row = self._first.lags, self._first.collapsed, 1 + np.arange(self.steps)
        self._shared = [*self.first_scales(), *[_FREEDOM] * self._student]

    def _part(self, family: Family, block: Block) -> _Part:
        design, (steps, channels, values) = self.design, block
        if not len(steps):
            # Held-out data may lack a recording. Its channels are then missing at one step, and follow their prior.
            steps, values = np.zeros(1, np.int64), np.full((1, len(channels)), np.nan)
        at = slice(steps[0], steps[-1] + 1) if (np.diff(steps) == 1).all() else steps
        own = design._replace(
            values=values,
            scaling=design.scaling.part(channels),
            known=np.ascontiguousarray(design.known[:, at]),
            offsets=np.append(np.flatnonzero(np.isin(steps, design.offsets)), len(steps)),
            among=(self.steps, min(map(len, self._recordings.channels))),
        )
        conditionals = _GivenTails(own, family.options.lags, True) if self._student else family.conditionals(own)
        return _Part(conditionals, steps, channels, at)

    def _each(self, state: State) -> Iterator[tuple[_Part, State]]:
        """Each block, with the state as it sees it."""
        shared = {name: state.noise[name] for name in self._shared if name in state.noise}
        for number, part in enumerate(self._parts):
            noise = shared | {name: state.noise[name][part.channels] for name in self._of_channels}
            if (gaps := state.noise.get(f"gaps.{number}")) is not None:
                noise["gaps"] = gaps
            x, auxiliary = np.ascontiguousarray(state.x[:, part.at]), state.auxiliary and state.auxiliary[number]
            yield part, state._replace(x=x, loadings=state.loadings[part.channels], noise=noise, auxiliary=auxiliary)

    def _by_channel(self, parts: Sequence[Floats]) -> Floats:
        whole = np.empty((self.channels, *parts[0].shape[1:]), parts[0].dtype)
        for part, values in zip(self._parts, parts, strict=True):
            whole[part.channels] = values
        return whole

    def _gathered(self, state: State, states: Sequence[State]) -> State:
        noise = {name: self._by_channel([own.noise[name] for own in states]) for name in self._of_channels}
        noise |= {f"gaps.{number}": own.noise["gaps"] for number, own in enumerate(states) if "gaps" in own.noise}
        return state._replace(
            loadings=self._by_channel([own.loadings for own in states]),
            noise={**state.noise, **noise},
            auxiliary=[own.auxiliary for own in states],
        )

    def over_channels(self, work: Callable[[Any, State], Floats], state: State) -> Floats:
        return self._by_channel([work(part.conditionals, own) for part, own in self._each(state)])

    def over_steps(self, work: Callable[[Any, State], Floats], state: State) -> Floats:
        total = np.empty(0)
        for part, own in self._each(state):
            terms = work(part.conditionals, own)
            total = total if len(total) else np.zeros((self.steps, *terms.shape[1:]), terms.dtype)
            total[part.at] += terms
        return total

    def evidence_by(self, work: Callable[[Any, State], Evidence], state: State) -> Evidence:
        J, h = np.zeros((1 + self.steps, self.lags + 1, len(self.latent_pairs[0]))), np.zeros((self.latent, self.steps))
        for part, own in self._each(state):
            evidence = work(part.conditionals, own)
            J[1:][part.at] += evidence.J[evidence.row]
            h[:, part.at] += evidence.h
        return Evidence(J, self.row, h)

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        loadings, noises = zip(*(part.conditionals.first_guess() for part in self._parts), strict=True)
        of_channels = {name: self._by_channel([noise[name] for noise in noises]) for name in self._of_channels}
        return self._by_channel(loadings), noises[0] | of_channels

    # The priors do not depend on the data, so any block can speak for all the channels.

    def first_scales(self) -> dict[str, Floats]:
        return self._first.first_scales()

    def draw_scales(self, rng: np.random.Generator, state: State, jumps: bool = False) -> dict[str, Floats]:
        return self._first.draw_scales(rng, state, jumps)

    def log_prior(self, state: State) -> float:
        return self._first.log_prior(state)

    def collapsed_prior(self, state: State) -> tuple[float, Floats]:
        return self._first.collapsed_prior(state)

    def with_centre(self, rng: np.random.Generator, state: State) -> State:
        return self._first.with_centre(rng, state)

    def augment(self, rng: np.random.Generator, state: State) -> list[Any]:
        return [part.conditionals.augment(rng, own) for part, own in self._each(state)]

    def refresh(self, rng: np.random.Generator, state: State) -> State:
        return self._gathered(state, [part.conditionals.refresh(rng, own) for part, own in self._each(state)])

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, float | None]:
        state = self._with_freedom(rng, state) if self._student else state
        states, shares = zip(*(part.conditionals.draw(rng, own) for part, own in self._each(state)), strict=True)
        sizes = [len(part.channels) for part in self._parts]
        return self._gathered(state, states), None if shares[0] is None else float(np.average(shares, weights=sizes))

    def _with_freedom(self, rng: np.random.Generator, state: State) -> State:
        def under(dof: float) -> State:
            return state._replace(noise={**state.noise, _FREEDOM: np.array(dof)})

        count, now = sum(table.size for table in self._recordings.tables), float(state.noise[_FREEDOM])
        return under(hyperpriors.draw_dof(rng, lambda tried: self.log_likelihood(under(tried)), now, count))

    def evidence(self, state: State) -> Evidence:
        return self.evidence_by(lambda part, own: part.evidence(own), state)

    def log_likelihood(self, state: State) -> float:
        return sum(part.conditionals.log_likelihood(own) for part, own in self._each(state))

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        targets = []
        for part, own in self._each(state._replace(x=mean)):
            row, by_step = part.conditionals.row, covariance[1:][part.at]
            by_row = np.zeros((row.max() + 1, *covariance.shape[1:]))
            by_row[row] = by_step
            by_row[0] = by_step[row == 0].sum(0)
            targets.append(part.conditionals.collapsed_target(own, own.x, by_row))
        values, slopes = zip(*targets, strict=True)
        return sum(values), self._by_channel(slopes)

    def expected(self, state: State) -> Expected:
        """Where a recording lacks a channel, nothing is known of its noise but its size."""
        signal, noise = self.signal(state), state.noise.get("opening_variance", state.noise.get("S"))
        variance = None if noise is None else noise[:, None].repeat(self.steps, 1)
        for part, own in self._each(state):
            place, expected = np.ix_(part.channels, part.steps), part.conditionals.expected(own)
            signal[place] = expected.signal
            if variance is not None:
                variance[place] = expected.noise_variance
        return Expected(signal, variance)

    def ends(self, state: State) -> dict[str, Floats]:
        """Each trial has its own recording's channels, and then zeros up to the most that any has."""
        if not self.lags:
            return {}
        recordings, firsts = self._recordings, self.design.offsets[:-1]
        last = np.zeros((len(firsts), self.lags, max(map(len, recordings.channels))))
        for part, own in self._each(state):
            begins, noise = part.steps[part.conditionals.design.offsets[:-1]], part.conditionals.ends(own)["noise_last"]
            for recording in np.unique(recordings.of_step[begins]):
                channels, its = recordings.channels[recording], recordings.of_step[begins] == recording
                if part.channels[0] in channels:
                    trials, columns = np.searchsorted(firsts, begins[its]), np.searchsorted(channels, part.channels)
                    last[np.ix_(trials, np.arange(self.lags), columns)] = noise[its]
        return {"noise_last": last}
