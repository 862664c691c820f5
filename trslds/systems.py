"""Simulators of the systems in the paper's experiments, and of one linear system."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from trslds.arrays import Floats, Ints
from trslds.errors import InputError

# Takes the (trial, latent) states one step on, and names the regime that moved each.
Advance = Callable[[Floats], tuple[Floats, Ints | None]]


class Simulation(NamedTuple):
    """A simulated recording and the truth behind it."""

    y: Floats  # (trial, time, channel)
    x: Floats  # (trial, time, latent)
    z: Ints | None  # (trial, time); None where the system has no regimes
    mean: Floats  # (trial, time, channel): the expected y given x


def _run(advance: Advance, state: Floats, steps: int) -> tuple[Floats, Ints | None]:
    states, regimes = [], []
    for _ in range(steps):
        state, regime = advance(state)
        states.append(state)
        if regime is not None:
            regimes.append(regime)
    return np.stack(states, 1), np.stack(regimes, 1) if regimes else None


def _observed(rng: Generator, x: Floats, z: Ints | None, mean: Floats, noise: float) -> Simulation:
    return Simulation(rng.normal(mean, noise), x, z, mean)


def _rotation(angle: float) -> Floats:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _lorenz(rng: Generator, trials: int, steps: int) -> Simulation:
    def flow(x: Floats) -> Floats:
        first, second, third = x.T
        return np.stack([10 * (second - first), first * (28 - third) - second, first * second - 8 / 3 * third], 1)

    def advance(x: Floats, dt: float = 0.01) -> tuple[Floats, None]:
        slopes = [flow(x)]  # fourth-order Runge-Kutta
        for share in (0.5, 0.5, 1.0):
            slopes.append(flow(x + share * dt * slopes[-1]))
        return x + dt * np.average(slopes, axis=0, weights=[1, 2, 2, 1]), None

    settled = _run(advance, rng.normal([0, 0, 25], 8, (trials, 3)), 100)[0][:, -1]
    x, _ = _run(advance, settled, steps)
    return _observed(rng, x, None, x @ rng.standard_normal((3, 10)), 0.5)


def _fitzhugh_nagumo(rng: Generator, trials: int, steps: int) -> Simulation:
    def advance(x: Floats) -> tuple[Floats, None]:
        voltage, recovery = x.T
        current = 0.7 + 0.2 * rng.standard_normal(trials)
        flow = [voltage - voltage**3 / 3 - recovery + current, (voltage + 0.7 - 0.8 * recovery) / 12.5]
        return x + 0.1 * np.stack(flow, 1), None

    x, _ = _run(advance, rng.uniform(-3, 3, (trials, 2)), steps)
    return _observed(rng, x, None, 0.5 + x @ np.diag([2.0, -2.0]), 0.1)


class _Section(NamedTuple):
    """A part of a race track: a bend about a point of the horizontal axis, or a straight along it."""

    angle: float = 0.0
    centre: float = 0.0
    speed: float = 0.0


def _track(rng: Generator, sections: list[_Section], choose: Callable[[Floats], Ints], noise: float) -> Advance:
    def advance(x: Floats) -> tuple[Floats, Ints]:
        regime, moved = choose(x), np.empty_like(x)
        for index, (angle, centre, speed) in enumerate(sections):
            here = regime == index
            moved[here] = (x[here] - np.array([centre, 0])) @ _rotation(angle).T + np.array([centre + speed, 0])
        return rng.normal(moved, noise), regime

    return advance


def _nascar(rng: Generator, trials: int, steps: int) -> Simulation:
    def choose(x: Floats) -> Ints:
        # The first gate to open takes the step, and the last is always open.
        logits = x @ np.array([[100, -100, 0, 0], [0, 0, 10, 0]]) + np.array([-200, -200, 0, np.inf])
        return np.asarray((rng.logistic(logits) > 0).argmax(1))

    sections = [_Section(-np.pi / 24, 2), _Section(-np.pi / 48, -2), _Section(speed=0.1), _Section(speed=-0.25)]
    start = rng.uniform([-2, 0.8], [2, 1.4], (trials, 2))
    start[rng.random(trials) < 0.5, 1] *= -1
    x, z = _run(_track(rng, sections, choose, 0.01), start, steps)
    return _observed(rng, x, z, x @ rng.standard_normal((2, 10)), 0.1)


def _tree_nascar(rng: Generator, trials: int, steps: int) -> Simulation:
    def choose(x: Floats) -> Ints:
        # The root cuts along one diagonal and both its children along the other.
        passed = rng.logistic(x @ np.array([[100, -100], [100, 100]])) < 0
        return np.asarray(passed @ np.array([2, 1]))

    sections = [_Section(speed=0.25), _Section(-3 * np.pi / 40, 4), _Section(-np.pi / 40, -4), _Section(speed=-0.05)]
    noise = np.sqrt(1e-3)
    x, z = _run(_track(rng, sections, choose, noise), rng.uniform(-10, 10, (trials, 2)), steps)
    return _observed(rng, x, z, x @ np.array([[1.0, 0.0], [2.0, 1.0]]), noise)


def _spikes(rng: Generator, trials: int, steps: int) -> Simulation:
    cycle = np.arange(trials) % 2
    height = 1.0 - 2 * cycle
    turns = np.array([_rotation(0.39), _rotation(-0.25)])[cycle]

    def advance(x: Floats) -> tuple[Floats, Ints]:
        # Each step closes a tenth of the distance to the unit circle at the cycle's height.
        radius = np.linalg.norm(x[:, :2], axis=1, keepdims=True)
        plane = np.einsum("nij,nj->ni", turns, x[:, :2]) * (1.1 - 0.1 * radius)
        return rng.normal(np.column_stack([plane, 0.9 * x[:, 2] + 0.1 * height]), 0.03), cycle

    angle = 2 * np.pi * rng.random(trials)
    x, z = _run(advance, np.column_stack([np.cos(angle), np.sin(angle), height]), steps)
    weights, baseline = 0.8 * rng.standard_normal((3, 63)), rng.normal(-2.2, 0.4, 63)
    probability = expit(x @ weights + baseline)
    return Simulation(rng.binomial(1, probability).astype(np.float64), x, z, probability)


def _linear(rng: Generator, trials: int, steps: int) -> Simulation:
    decay = 0.98

    def advance(x: Floats) -> tuple[Floats, Ints]:
        return rng.normal(decay * x @ _rotation(0.2).T, np.sqrt(1 - decay**2)), np.zeros(trials, np.int64)

    x, z = _run(advance, rng.standard_normal((trials, 2)), steps)
    return _observed(rng, x, z, x @ rng.standard_normal((2, 10)), 0.3)


class System(NamedTuple):
    """A simulator, with its usual size."""

    run: Callable[[Generator, int, int], Simulation]
    trials: int
    steps: int
    latent_dim: int
    description: str


SYSTEMS = {
    "lorenz": System(_lorenz, 50, 230, 3, "The Lorenz attractor, projected to 10 channels"),
    "fhn": System(_fitzhugh_nagumo, 100, 430, 2, "The FitzHugh-Nagumo oscillator, in 2 channels"),
    "nascar": System(_nascar, 50, 230, 2, "An oval track cut by sequential stick-breaking, in 10 channels"),
    "tree_nascar": System(_tree_nascar, 50, 430, 2, "An oval track cut by a balanced tree, in 2 channels"),
    "spikes": System(_spikes, 200, 141, 3, "Two limit cycles, seen through the spikes of 63 neurons"),
    "linear": System(_linear, 50, 200, 2, "One damped rotation driven by noise, in 10 channels"),
}


def simulate(name: str, seed: int = 0, *, trials: int | None = None, steps: int | None = None) -> Simulation:
    """Simulate one of `SYSTEMS`, at its usual size unless `trials` or `steps` is given."""
    if name not in SYSTEMS:
        raise InputError(f"there is no system {name!r}; choose from {', '.join(SYSTEMS)}", "name")
    system = SYSTEMS[name]
    trials = system.trials if trials is None else trials
    steps = system.steps if steps is None else steps
    for field, value, least in (("seed", seed, 0), ("trials", trials, 1), ("steps", steps, 1)):
        if not isinstance(value, int | np.integer) or value < least:
            raise InputError(f"{field} must be a whole number, {least} or more, not {value!r}", field)
    return system.run(np.random.default_rng(seed), trials, steps)
