"""The conditionals of channels whose noise is autoregressive, or Student's, or both.

With lags, the noise at a missing value is an unknown, kept as `gaps`. Filling in the noise, and not y, leaves x free
where nothing was seen. The auxiliary variables are Student's (channel, step) weights.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from trslds.arrays import Bools, Floats, Ints
from trslds.model import hyperpriors
from trslds.model.emissions.channels import Channels
from trslds.model.emissions.conditionals import Design, Evidence, Expected
from trslds.model.state import State
from trslds.numerics import autoregression as ar
from trslds.numerics.distributions import draw_gammas, normal_log_density
from trslds.numerics.thin import add_mixtures
from trslds.numerics.threads import spans
from trslds.trials import times_in_trials

# Of each weight in phi, before the prior is cut down to stationary noise.
PHI_VARIANCE = 1.0
_VALUES_AT_ONCE = 1 << 18


class ColouredChannels(Channels):
    """It works on a `part` of the channels at a time. Arrays of all would leave the cache, and need fresh memory."""

    def __init__(self, design: Design, lags: int, student: bool) -> None:
        super().__init__(design)
        self.lags, self.student, self.collapsed = lags, student, self.collapsed * (not lags)
        values = np.ascontiguousarray(design.scaling.apply(design.values).T)
        self.seen, self.values = np.isfinite(values), np.nan_to_num(values)
        self.complete = bool(self.seen.all())
        # The values that have an innovation.
        self.present = np.ones_like(self.seen) if lags else self.seen
        self.gaps = self.present & ~self.seen
        self.gappy = np.flatnonzero(self.gaps.any(1))
        self.gaps_before = np.cumsum([0, *self.gaps.sum(1)])
        self.inner = (times_in_trials(np.diff(design.offsets)) >= lags).astype(np.float64)
        self.opening = np.flatnonzero(self.inner == 0)
        self.counts = self.present @ self.inner
        self.row = 1 + np.arange(self.steps)
        self.parts = [slice(*span) for span in spans(0, self.channels, max(_VALUES_AT_ONCE // self.steps, 8))]

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        loadings, noise = super().first_guess()
        if self.lags:
            noise |= {"phi": np.zeros((self.channels, self.lags)), "opening_variance": np.full(self.channels, 0.5)}
        return loadings, noise | ({"channel_freedom": np.array(hyperpriors.FIRST_DOF)} if self.student else {})

    def _phi(self, state: State) -> Floats:
        return state.noise["phi"] if self.lags else np.empty((self.channels, 0))

    def _by_part(self, work: Callable[[slice], Floats]) -> Floats:
        """(channel, ...)"""
        return np.concatenate(self.threads.map(work, self.parts))

    def _whole(self, work: Callable[[slice], Floats]) -> Floats:
        """Likewise for (channel, step) results, without holding them twice."""
        whole = np.empty(self.values.shape)
        self.threads.map(lambda part: np.copyto(whole[part], work(part)), self.parts)
        return whole

    def _gap_noise(self, state: State) -> Floats:
        """Channel by channel. It is zero until it is first drawn."""
        gaps = state.noise.get("gaps", np.empty(0))
        return gaps if len(gaps) == self.gaps_before[-1] else np.zeros(self.gaps_before[-1])

    def _filled(self, state: State, part: slice, values: Floats) -> Floats:
        """In place: `values` where y was seen, and the noise at the gaps."""
        if not self.complete:
            values *= self.seen[part]
            values[self.gaps[part]] = self._gap_noise(state)[self.gaps_before[part.start] : self.gaps_before[part.stop]]
        return values

    def _residuals(self, state: State, part: slice, at_origin: bool = False) -> Floats:
        """At the state's x, or as if that were zero."""
        residuals, weights = self.values[part].copy(), -state.loadings[part]
        add_mixtures(weights[:, self.latent :], self.known, residuals, 0)
        if not at_origin:
            add_mixtures(weights[:, : self.latent], state.x, residuals, 0)
        return self._filled(state, part, residuals)

    def _innovations(self, state: State, part: slice, at_origin: bool = False) -> Floats:
        residuals = self._residuals(state, part, at_origin)
        return ar.innovations(residuals, self._phi(state)[part], self.inner) if self.lags else residuals

    def _spread_back(self, state: State, part: slice, weights: Floats) -> Floats:
        return ar.spread_back(weights, self._phi(state)[part], self.inner) if self.lags else weights

    def _over_variances(self, state: State, part: slice, values: Floats) -> Floats:
        """In place, by those of the innovations."""
        opening = values[:, self.opening]
        values *= 1 / state.noise["S"][part, None]
        if self.lags:
            values[:, self.opening] = opening / state.noise["opening_variance"][part, None]
        return values

    def _weighted(self, state: State, part: slice, innovations: Floats) -> Floats:
        """In place, by their precision."""
        if state.auxiliary is not None:
            innovations *= state.auxiliary[part]
        return self._over_variances(state, part, innovations)

    def _precision(self, state: State, part: slice) -> Floats:
        return self._weighted(state, part, self.present[part].astype(np.float64))

    def _squares(self, state: State, part: slice) -> Floats:
        """Of the innovations in standard units; zero where there is none."""
        innovations = self._innovations(state, part)
        return self._over_variances(state, part, np.square(innovations, out=innovations))

    def _student_log_density(self, squares: Floats, dof: float) -> float:
        absent = 0 if self.lags or self.complete else squares.size - int(self.counts.sum())
        at_zero = hyperpriors.student_log_density(np.zeros(1), 1, dof)
        return hyperpriors.student_log_density(squares, 1, dof) - absent * at_zero

    def augment(self, rng: np.random.Generator, state: State) -> Floats | None:
        if not self.student:
            return None
        return self._weights(rng, self._whole(partial(self._squares, state)), float(state.noise["channel_freedom"]))

    def _weights(self, rng: np.random.Generator, squares: Floats, dof: float) -> Floats:
        weights = hyperpriors.draw_weights(rng, squares, 1, dof)
        return weights if self.lags or self.complete else np.multiply(weights, self.present, out=weights)

    def refresh(self, rng: np.random.Generator, state: State) -> State:
        return self._with_gaps(rng, super().refresh(rng, state))

    def _with_gaps(self, rng: np.random.Generator, state: State) -> State:
        if not len(rows := self.gappy):
            return state
        known = (self.values[rows] - state.loadings[rows] @ np.concatenate([state.x, self.known])) * self.seen[rows]
        precision = self._whole(partial(self._precision, state))[rows]
        gaps = ar.draw_gaps(rng, known, self.gaps[rows], precision, self._phi(state)[rows], self.inner)
        return state._replace(noise={**state.noise, "gaps": gaps})

    def _with_tails(self, rng: np.random.Generator, state: State) -> State:
        if not self.student:
            return state
        squares, present = self._whole(partial(self._squares, state)), float(state.noise["channel_freedom"])
        count = squares.size if self.lags else int(self.counts.sum())
        dof = hyperpriors.draw_dof(rng, partial(self._student_log_density, squares), present, count)
        noise = {**state.noise, "channel_freedom": np.array(dof)}
        return state._replace(noise=noise, auxiliary=self._weights(rng, squares, dof))

    def _regression_moments(self, state: State, part: slice) -> Floats:
        """(channel, regressor + 1, regressor + 1): the weighted sums of products of [x, known, y]'s innovations."""
        regressors, phi = np.concatenate([state.x, self.known]), self._phi(state)[part]
        target, precision = self._filled(state, part, self.values[part].copy()), self._precision(state, part)
        return ar.filtered_moments(regressors, self.seen[part], target, precision, phi, self.inner)

    def regression(self, state: State) -> tuple[Floats, Floats]:
        """The precision and the shift that the likelihood gives each channel's loadings."""
        moments = self._by_part(partial(self._regression_moments, state))
        return moments[:, :-1, :-1], moments[:, :-1, -1]

    def _noise_moments(self, state: State, part: slice) -> Floats:
        """(channel, ·): the weighted sum of squares of the openings, and then the others' `lagged_moments`."""
        residuals = self._residuals(state, part)
        opening, weights = np.square(residuals[:, self.opening]), self.inner[None]
        if state.auxiliary is not None:
            opening, weights = opening * state.auxiliary[part, self.opening], state.auxiliary[part] * self.inner
        moments = ar.lagged_moments(residuals, weights, self.lags)
        return np.column_stack([opening.sum(1), moments.reshape(len(moments), -1)])

    def noise_moments(self, state: State) -> Floats:
        return self._by_part(partial(self._noise_moments, state))

    def _inner_squares(self, totals: Floats, phi: Floats) -> Floats:
        """(channel,): the weighted squares of the innovations that have S for their variance, from `noise_moments`."""
        taps = ar.taps_of(phi)
        return np.asarray(np.vecdot(totals[:, 1:], (taps[:, :, None] * taps[:, None]).reshape(len(taps), -1)))

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, None]:
        state = self._with_gaps(rng, self._with_tails(rng, state))
        state = state._replace(loadings=self.draw_loadings(rng, state, *self.regression(state)))
        phi, noise, totals = self._phi(state), dict(state.noise), self.noise_moments(state)
        opening, moments = totals[:, 0], totals[:, 1:].reshape(-1, self.lags + 1, self.lags + 1)
        if self.lags:
            scaled, of_prior = moments / noise["S"][:, None, None], np.eye(self.lags) / PHI_VARIANCE
            noise["phi"] = phi = ar.draw_stationary(rng, scaled[:, 1:, 1:] + of_prior, scaled[:, 1:, 0], phi)
        (shape, scale), squares = self.noise_law(state), self._inner_squares(totals, phi)
        noise["S"] = (scale + squares / 2) / draw_gammas(rng, shape + self.counts / 2)
        if self.lags:
            noise["opening_variance"] = hyperpriors.OPENING.draw(rng, len(self.opening), opening)
        return state._replace(noise=noise), None

    def _bands(self, state: State, part: slice) -> Floats:
        """(channel, lag + 1, row): the precision between the signals at t and at t - lag, for each row of J but 0."""
        if not self.lags:
            return self._precision(state, part)[:, None]
        bands = ar.precision_bands(self._precision(state, part), self._phi(state)[part], self.inner)
        return bands if self.complete else np.multiply(bands, self._seen_pairs[part], out=bands)

    @cached_property
    def _seen_pairs(self) -> Bools:
        """(channel, lag + 1, step): whether the values at t and at t - lag were both seen."""
        return np.stack([self.seen & np.roll(self.seen, lag, 1) for lag in range(self.lags + 1)], 1)

    def _shift(self, state: State) -> Floats:
        """The evidence's h."""
        h = np.zeros((self.latent, self.steps))
        for part in self.parts:
            pull = self._spread_back(state, part, self._weighted(state, part, self._innovations(state, part, True)))
            if not self.complete:
                pull *= self.seen[part]
            add_mixtures(state.loadings[part, : self.latent].T, pull, h, 0)
        return h

    def evidence(self, state: State) -> Evidence:
        products = self.outer_products(state.loadings)
        J = np.zeros((1 + self.row.max(), self.lags + 1, products.shape[1]))
        for part in self.parts:
            J[1:] += (self._bands(state, part).transpose(1, 2, 0) @ products[part]).swapaxes(0, 1)
        return Evidence(J, self.row, self._shift(state))

    def log_likelihood(self, state: State) -> float:
        """The gaps count among the values."""
        volume = float(self.counts @ np.log(state.noise["S"])) / 2
        if self.lags:
            volume += len(self.opening) * np.log(state.noise["opening_variance"]).sum() / 2
        if self.student:
            squares = self._whole(partial(self._squares, state))
            return self._student_log_density(squares, float(state.noise["channel_freedom"])) - volume
        totals = self.noise_moments(state._replace(auxiliary=None))
        total = self._inner_squares(totals, self._phi(state)) @ (1 / state.noise["S"])
        total += totals[:, 0] @ (1 / state.noise["opening_variance"])
        return -float(total + self.values.size * math.log(2 * math.pi)) / 2 - volume

    def log_prior(self, state: State) -> float:
        total = super().log_prior(state) + normal_log_density(self._phi(state), PHI_VARIANCE)
        if self.lags:
            total += hyperpriors.OPENING.log_density(state.noise["opening_variance"])
        return total + (hyperpriors.dof_log_density(float(state.noise["channel_freedom"])) if self.student else 0)

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        products, state = self.variance_weights(state.loadings), state._replace(x=mean)

        def of_part(part: slice) -> Floats:
            misses, at_zero = (self._residuals(state, part, at_origin) ** 2 for at_origin in (False, True))
            misses += products[part] @ covariance[1:].T
            return np.asarray(np.vecdot([misses, at_zero], self._precision(state, part)).T)

        misfit, at_zero = self._by_part(of_part).T
        return float(self.counts @ np.log(state.noise["S"]) + at_zero.sum()) / -2, (misfit - self.counts) / 2

    def expected(self, state: State) -> Expected:
        if not self.lags:
            return Expected(self.signal(state), state.noise["S"][:, None])
        part, phi = slice(0, self.channels), self._phi(state)
        precision, residuals = self._precision(state, part), self._residuals(state, part)
        pull = ar.spread_back(precision * ar.innovations(residuals, phi, self.inner), phi, self.inner)
        own = ar.spread_back(precision, -(phi**2), self.inner)
        plain = ar.spread_back(self._over_variances(state, part, np.ones(residuals.shape)), -(phi**2), self.inner)
        return Expected(self.signal(state) + residuals - pull / own, 1 / plain)

    @cached_property
    def _last_steps(self) -> tuple[Ints, Bools, Ints]:
        """(trial, lag) steps, and whether each is in its trial; and the places in `gaps` of those that are gaps."""
        offsets = self.design.offsets
        steps = offsets[1:, None] - 1 - np.arange(self.lags)
        channel, at = np.nonzero(self.gaps[:, steps.clip(0).ravel()])
        places = np.searchsorted(np.flatnonzero(self.gaps), channel * self.steps + steps.clip(0).ravel()[at])
        return steps.clip(0).ravel(), steps >= offsets[:-1, None], places

    def ends(self, state: State) -> dict[str, Floats]:
        if not self.lags:
            return {}
        steps, inside, places = self._last_steps
        last = self.values[:, steps] - state.loadings @ np.concatenate([state.x[:, steps], self.known[:, steps]])
        last[self.gaps[:, steps]] = self._gap_noise(state)[places]
        return {"noise_last": last.T.reshape(*inside.shape, -1) * inside[..., None] * self.design.scaling.scale}
