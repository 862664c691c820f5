"""What the conditionals of channels with independent noise share: the prior on their variances S."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from trslds.arrays import Floats
from trslds.model.emissions.conditionals import Conditionals, Design
from trslds.model.hyperpriors import PooledNoise
from trslds.model.state import State

_FEW_CHANNELS = 32

Sums = TypeVar("Sums")


class LatestSums(Generic[Sums]):
    """Sums over a path, which several moves in a row need. No path is ever changed in place."""

    def __init__(self) -> None:
        self._kept: tuple[Floats, Sums] | None = None

    def of(self, x: Floats, summed: Callable[[Floats], Sums]) -> Sums:
        if self._kept is None or self._kept[0] is not x:
            self._kept = x, summed(x)
        return self._kept[1]


def _pins_noise(design: Design) -> bool:
    """Whether a drawn x follows single channels so closely that, given x, their S can hardly move."""
    return bool(design.extent[1] <= max(3 * design.latent, _FEW_CHANNELS))


class Channels(Conditionals):
    def __init__(self, design: Design) -> None:
        super().__init__(design)
        priors = self.priors
        self.pooled = PooledNoise(1, priors.observation_noise, priors.observation_noise_weight, design.extent[0])
        self.collapsed = "S" * _pins_noise(design)

    def first_guess(self) -> tuple[Floats, dict[str, Floats]]:
        return np.zeros((self.channels, self.latent + len(self.known))), {"S": np.full(self.channels, 0.1)}

    def first_scales(self) -> dict[str, Floats]:
        centre, weight = self.pooled.first(1e-3)
        return super().first_scales() | {"centre": centre, "weight": np.array(weight)}

    def draw_scales(self, rng: np.random.Generator, state: State, jumps: bool = False) -> dict[str, Floats]:
        centre, weight = self.pooled.draw(rng, state.noise["S"][:, None, None], *self._pool(state), jumps)
        return super().draw_scales(rng, state) | {"centre": centre, "weight": np.array(weight)}

    def _pool(self, state: State) -> tuple[Floats, float]:
        return state.noise["centre"], float(state.noise["weight"])

    def noise_law(self, state: State) -> tuple[float, float]:
        """The shape and scale of each S's inverse-gamma prior."""
        dof, scatter = self.pooled.law(*self._pool(state))
        return dof / 2, scatter.item() / 2

    def collapsed_prior(self, state: State) -> tuple[float, Floats]:
        S, shape = state.noise["S"], self.noise_law(state)[0]
        value, scatter = self.pooled.without_centre(np.sum(1 / S).reshape(1, 1), len(S), self._pool(state)[1])
        return value - shape * float(np.log(S).sum()), scatter.item() / (2 * S) - shape

    def with_centre(self, rng: np.random.Generator, state: State) -> State:
        S = state.noise["S"]
        centre = self.pooled.draw_centre(rng, np.sum(1 / S).reshape(1, 1), len(S), self._pool(state)[1])
        return state._replace(noise={**state.noise, "centre": centre})

    def log_prior(self, state: State) -> float:
        return super().log_prior(state) + self.pooled.log_density(state.noise["S"][:, None, None], *self._pool(state))
