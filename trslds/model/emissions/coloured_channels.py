"""The conditionals of channels whose noise is autoregressive, or Student's, or both.

With lags, the noise at a missing value is an unknown, kept as `gaps`. Filling in the noise, and not y, leaves x free
where nothing was seen. The auxiliary variables are Student's (channel, step) weights.
"""

import math

import numpy as np

from trslds.arrays import Floats
from trslds.model import hyperpriors
from trslds.model.emissions.channels import Channels
from trslds.model.emissions.conditionals import Design, Evidence, Expected, apply_known
from trslds.model.state import State
from trslds.numerics import autoregression as ar
from trslds.numerics.distributions import normal_log_density
from trslds.numerics.threads import spans
from trslds.trials import times_in_trials

# Of each weight in phi, before the prior is cut down to stationary noise.
PHI_VARIANCE = 1.0
_VALUES_AT_ONCE = 1 << 18


class ColouredChannels(Channels):
    def __init__(self, design: Design, lags: int, student: bool) -> None:
        super().__init__(design)
        self.lags, self.student = lags, student
        values = np.ascontiguousarray(design.scaling.apply(design.values).T)
        self.seen, self.values = np.isfinite(values), np.nan_to_num(values)
        self.complete = bool(self.seen.all())
        # The values that have an innovation.
        self.present = np.ones_like(self.seen) if lags else self.seen
        self.gaps = self.present & ~self.seen
        self.gappy = np.flatnonzero(self.gaps.any(1))
        self.inner = (times_in_trials(np.diff(design.offsets)) >= lags).astype(np.float64)
        self.counts = self.present @ self.inner
        self.row = 1 + np.arange(self.steps)
        self.parts = [slice(*span) for span in spans(0, self.channels, max(_VALUES_AT_ONCE // self.steps, 8))]

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        loadings, noise = super().first_guess()
        if self.lags:
            noise |= {"phi": np.zeros((self.channels, self.lags)), "opening_variance": np.full(self.channels, 0.5)}
        return loadings, noise | ({"channel_freedom": np.array(hyperpriors.FIRST_FREEDOM)} if self.student else {})

    def _phi(self, state: State) -> Floats:
        return state.noise["phi"] if self.lags else np.empty((self.channels, 0))

    def _filled(self, state: State, values: Floats) -> Floats:
        """`values` where y was seen, and the noise at the gaps; which is zero until it is first drawn."""
        if not self.complete:
            values = values * self.seen
            if len(gaps := state.noise.get("gaps", ())) == np.count_nonzero(self.gaps):
                values[self.gaps] = gaps
        return values

    def residuals(self, state: State) -> Floats:
        return self._filled(state, self.values - self.signal(state))

    def _innovations(self, state: State) -> Floats:
        return ar.innovations(self.residuals(state), self._phi(state), self.inner)

    def _variances(self, state: State) -> Floats:
        """(channel, step), of the innovations, or (channel, 1) where steps are alike."""
        S = state.noise["S"][:, None]
        return np.where(self.inner > 0, S, state.noise["opening_variance"][:, None]) if self.lags else S

    def _precision(self, state: State) -> Floats:
        return np.asarray((self.present if state.auxiliary is None else state.auxiliary) / self._variances(state))

    def _squares(self, state: State) -> Floats:
        return self._innovations(state) ** 2 / self._variances(state)

    def augment(self, rng: np.random.Generator, state: State) -> Floats | None:
        return self._weights(rng, self._squares(state), float(state.noise["channel_freedom"])) if self.student else None

    def _weights(self, rng: np.random.Generator, squares: Floats, freedom: float) -> Floats:
        return hyperpriors.draw_weights(rng, squares, 1, freedom) * self.present

    def refresh(self, rng: np.random.Generator, state: State) -> State:
        return self._with_gaps(rng, super().refresh(rng, state))

    def _with_gaps(self, rng: np.random.Generator, state: State) -> State:
        if not len(rows := self.gappy):
            return state
        known = ((self.values - self.signal(state)) * self.seen)[rows]
        gaps = ar.draw_gaps(
            rng, known, self.gaps[rows], self._precision(state)[rows], self._phi(state)[rows], self.inner
        )
        return state._replace(noise={**state.noise, "gaps": gaps})

    def _with_tails(self, rng: np.random.Generator, state: State) -> State:
        if not self.student:
            return state
        squares = self._squares(state)
        counted = squares if self.lags or self.complete else squares[self.present]
        freedom = hyperpriors.draw_freedom(
            rng,
            lambda tried: hyperpriors.student_log_density(counted, 1, tried),
            float(state.noise["channel_freedom"]),
            counted.size,
        )
        noise = {**state.noise, "channel_freedom": np.array(freedom)}
        return state._replace(noise=noise, auxiliary=self._weights(rng, squares, freedom))

    def regression(self, state: State) -> tuple[Floats, Floats]:
        """The precision and the shift that the likelihood gives each channel's loadings."""
        precision, phi = self._precision(state), self._phi(state)
        regressors, target = np.concatenate([state.x, self.known]), self._filled(state, self.values)

        def of_part(part: slice) -> Floats:
            return ar.filtered_moments(
                regressors, self.seen[part], target[part], precision[part], phi[part], self.inner
            )

        moments = np.concatenate(self.threads.map(of_part, self.parts))
        return moments[:, :-1, :-1], moments[:, :-1, -1]

    def draw(self, rng: np.random.Generator, state: State) -> tuple[State, None]:
        state = self._with_gaps(rng, self._with_tails(rng, state))
        state = state._replace(loadings=self.draw_loadings(rng, state, *self.regression(state)))
        phi, noise = self._phi(state), dict(state.noise)
        residuals = self.residuals(state)
        if self.lags:
            weights = (
                np.broadcast_to(self.inner, residuals.shape)
                if state.auxiliary is None
                else state.auxiliary * self.inner
            )
            moments = ar.lagged_moments(residuals, np.ascontiguousarray(weights), self.lags) / noise["S"][:, None, None]
            of_prior = np.eye(self.lags) / PHI_VARIANCE
            noise["phi"] = phi = ar.draw_stationary(rng, moments[:, 1:, 1:] + of_prior, moments[:, 1:, 0], phi)
        squares = np.square(ar.innovations(residuals, phi, self.inner))
        if state.auxiliary is not None:
            squares *= state.auxiliary
        shape, scale = self.noise_law(state)
        noise["S"] = (scale + squares @ self.inner / 2) / rng.gamma(shape + self.counts / 2)
        if self.lags:
            noise["opening_variance"] = hyperpriors.OPENING.draw(
                rng, np.sum(1 - self.inner), squares @ (1 - self.inner)
            )
        return state._replace(noise=noise), None

    def _bands(self, state: State, precision: Floats, part: slice) -> Floats:
        """(channel, lag + 1, step): the precision between the signals at t and at t - lag."""
        if not self.lags:
            return precision[part, None]
        bands, seen = ar.precision_bands(precision[part], self._phi(state)[part], self.inner), self.seen[part]
        if not self.complete:
            bands *= seen[:, None]
            for lag in range(1, self.lags + 1):
                bands[:, lag, lag:] *= seen[:, :-lag]
        return bands

    def _at_origin(self, state: State) -> Floats:
        """The innovations if x were zero."""
        residuals = self._filled(state, self.values - apply_known(state.loadings[:, self.latent :], self.known))
        return ar.innovations(residuals, self._phi(state), self.inner)

    def evidence(self, state: State) -> Evidence:
        precision, products = self._precision(state), self.outer_products(state.loadings)
        J = np.zeros((1 + self.steps, self.lags + 1, products.shape[1]))
        for part in self.parts:
            J[1:] += (self._bands(state, precision, part).transpose(1, 2, 0) @ products[part]).swapaxes(0, 1)
        pull = ar.spread_back(precision * self._at_origin(state), self._phi(state), self.inner) * self.seen
        return Evidence(J, self.row, state.loadings[:, : self.latent].T @ pull)

    def log_likelihood(self, state: State) -> float:
        """The gaps count among the values."""
        squares = self._squares(state) if self.lags else self._squares(state)[self.present]
        volume = float(self.counts @ np.log(state.noise["S"])) / 2
        if self.lags:
            volume += np.sum(1 - self.inner) * np.log(state.noise["opening_variance"]).sum() / 2
        if self.student:
            return hyperpriors.student_log_density(squares, 1, float(state.noise["channel_freedom"])) - volume
        return -float(squares.sum() + squares.size * math.log(2 * math.pi)) / 2 - volume

    def log_prior(self, state: State) -> float:
        total = super().log_prior(state) + normal_log_density(self._phi(state), PHI_VARIANCE)
        if self.lags:
            total += hyperpriors.OPENING.log_density(state.noise["opening_variance"])
        return total + (hyperpriors.freedom_log_density(float(state.noise["channel_freedom"])) if self.student else 0)

    def collapsed_target(self, state: State, mean: Floats, covariance: Floats) -> tuple[float, Floats]:
        precision, S = self._precision(state) * self.inner, state.noise["S"]
        products = self.variance_weights(state.loadings)
        misfit = np.vecdot(precision, self._innovations(state._replace(x=mean)) ** 2)
        for part in self.parts:
            blur = np.vecdot(
                self._bands(state, precision, part), (products[part] @ covariance[1:].transpose(1, 2, 0)).swapaxes(0, 1)
            )
            misfit[part] += 2 * blur.sum(1) - blur[:, 0]
        at_zero = np.vecdot(precision, self._at_origin(state) ** 2)
        return float(-np.sum(self.counts * np.log(S) + at_zero) / 2), (misfit - self.counts) / 2

    def expected(self, state: State) -> Expected:
        if not self.lags:
            return Expected(self.signal(state), self._variances(state))
        phi, precision, residuals = self._phi(state), self._precision(state), self.residuals(state)
        pull = ar.spread_back(precision * ar.innovations(residuals, phi, self.inner), phi, self.inner)
        own = ar.spread_back(precision, -(phi**2), self.inner)
        plain = ar.spread_back(1 / self._variances(state), -(phi**2), self.inner)
        return Expected(self.signal(state) + residuals - pull / own, 1 / plain)

    def ends(self, state: State) -> dict[str, Floats]:
        if not self.lags:
            return {}
        offsets = self.design.offsets
        steps = offsets[1:, None] - 1 - np.arange(self.lags)
        last = self.residuals(state).T[steps.clip(0)] * (steps >= offsets[:-1, None])[..., None]
        return {"noise_last": last * self.design.scaling.scale}
