"""On smooth systems with noise: how often the flow's 90% intervals hold the truth, and which attractors are found.

Fits leave the latent size and the leaves to "auto". The true states are carried into a fit's frame by least squares.
"""

import argparse
import json
import time

import numpy as np
from sets import print_row

import trslds


def fitzhugh_nagumo(x):
    v, w = x.T
    return np.stack([v - v**3 / 3 - w + 0.7, (v + 0.7 - 0.8 * w) / 12.5], -1)


def van_der_pol(x):
    position, velocity = x.T
    return np.stack([velocity, (1 - position**2) * velocity - position], -1)


def lorenz(x):
    a, b, c = x.T
    return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], -1)


def ring(x):
    return x * (1 - np.linalg.norm(x, axis=-1, keepdims=True))


# The flow, the time step, the state's noise a step, and the middle and the reach of the first states.
SYSTEMS = {
    "fhn": (fitzhugh_nagumo, 0.1, 0.01, [0, 0.5], [2.5, 1.5]),
    "van_der_pol": (van_der_pol, 0.05, 0.02, [0, 0], [2.5, 3]),
    "lorenz": (lorenz, 0.01, 0.1, [0, 0, 25], [15, 15, 15]),
    "ring": (ring, 0.2, 0.06, [0, 0], [1.3, 1.3]),
    "linear": (lambda x: x @ [[-0.2, 2], [-2, -0.2]], 0.05, 0.1, [0, 0], [1, 1]),
}


def simulate(rng, name, trials=40, steps=250):
    """Euler-Maruyama. The ring is seen through the spikes of 40 neurons, and the others in 10 noisy channels."""
    flow, dt, noise, middle, reach = SYSTEMS[name]
    x = [middle + rng.uniform(-1, 1, (trials, len(middle))) * reach]
    for _ in range(steps - 1):
        x.append(rng.normal(x[-1] + dt * flow(x[-1]), noise))
    x = np.stack(x, 1)
    signal = (x - x.mean((0, 1))) / x.std((0, 1)) @ rng.standard_normal((len(middle), 40 if name == "ring" else 10))
    return x, rng.poisson(np.exp(0.6 * signal - 0.5)) if name == "ring" else rng.normal(signal, 0.1)


def true_period(name):
    """In steps, without noise."""
    flow, dt = SYSTEMS[name][:2]
    path = [np.ones(2)]
    for _ in range(20_000):
        path.append(path[-1] + dt * flow(path[-1]))
    return np.diff(np.flatnonzero(np.diff(np.sign(np.array(path)[5000:, 0])) > 0)).mean()


def coverage(rng, name, x, fit):
    """Over the latent axes, at 500 of the true states."""
    (flow, dt), true, found = SYSTEMS[name][:2], x.reshape(-1, x.shape[2]), fit.states().x.values
    design = np.column_stack([true, np.ones(len(true))])
    weights, chosen = np.linalg.lstsq(design, found.reshape(len(true), -1))[0], rng.choice(len(true), 500)
    field, step = fit.vector_field(at=design[chosen] @ weights), dt * flow(true[chosen]) @ weights[:-1]
    return np.mean((field.flow_lower.values <= step) & (step <= field.flow_upper.values))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", default=list(SYSTEMS), choices=list(SYSTEMS))
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print_row("system", "latent size", "leaves", "intervals hold", "true period", "attractors", "seconds")
    for name in arguments.sets:
        rng, began = np.random.default_rng(arguments.seed), time.process_time()
        x, y = simulate(rng, name)
        options = {"latent_dim": "auto", "leaves": "auto", "seed": arguments.seed} | arguments.options
        spec, seconds = (fit := trslds.fit(y, progress=False, **options)).spec, round(time.process_time() - began)
        period = f"{true_period(name):.1f}" if name in ("fhn", "van_der_pol") else ""
        found = fit.attractors()
        features = zip(found.kind.values, found.period.values, found.support.values, strict=True)
        words = "; ".join(f"{kind}, period {steps:.1f}, support {share:.2f}" for kind, steps, share in features)
        print_row(name, spec.latent_dim, spec.leaves, f"{coverage(rng, name, x, fit):.2f}", period, words, seconds)


if __name__ == "__main__":
    main()
