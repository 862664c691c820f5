"""How often the 90% intervals of default fits hold the true frequencies and decay rates, over many simulated sets.

Each set has two or three leaves in the plane, with their own rotations, noise and hyperplanes, seen in six channels.
"""

import argparse
import json

import numpy as np
from recordings import pairing
from sets import print_row

import trslds
from trslds.model.transition import choose_leaves
from trslds.model.tree import Tree

STEPS, CHANNELS = 120, 6


def simulated(rng, trials):
    """y, the true z, and each leaf's frequency and decay rate."""
    tree = Tree.balanced(int(rng.integers(2, 4)))
    angles = rng.permutation([0.12, 0.25, 0.45])[: tree.n_leaves] * rng.uniform(0.9, 1.1, tree.n_leaves)
    decay, turn = rng.uniform(0.01, 0.08, tree.n_leaves), rng.uniform(0, 2 * np.pi)
    normals = np.exp(1j * (turn + np.pi / 2 * np.arange(tree.n_gates)))
    x, z = np.empty((trials, STEPS), complex), np.full((trials, STEPS), -1)
    x[:, 0] = rng.normal(size=(trials, 2)) @ [1, 1j]
    for step in range(1, STEPS):
        z[:, step] = choose_leaves(rng, tree, 8 * (x[:, step - 1, None] / normals).real)
        moved = x[:, step - 1] * np.exp(1j * angles - decay)[z[:, step]]
        x[:, step] = moved + rng.normal(0, 0.15, (trials, 2)) @ [1, 1j]
    signal = np.stack([x.real, x.imag], -1) @ rng.normal(size=(2, CHANNELS))
    return rng.normal(signal, 0.15), z, {"frequency": angles / (2 * np.pi), "decay_rate": decay}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--trials", type=int, default=32, help="with 8, the leaves can hardly be told apart")
    parser.add_argument("--options", type=json.loads, default={}, help="of `trslds.fit`, as JSON")
    arguments, held = parser.parse_args(), {"frequency": [], "decay_rate": []}
    print_row("sets", "leaves", *held)
    for seed in range(arguments.sets):
        y, z, truth = simulated(np.random.default_rng(seed), arguments.trials)
        fit = trslds.fit(y, latent_dim=2, leaves=z.max() + 1, seed=seed, progress=False, **arguments.options)
        true_leaves, leaves = pairing(z, fit.states().z.values)[1]
        found = fit.dynamics().isel(eigenvalue=0, node=leaves)
        for name, values in truth.items():
            lower, upper = (found[f"{name}_{end}"].values for end in ("lower", "upper"))
            held[name] += [*((lower <= values[true_leaves]) & (values[true_leaves] <= upper))]
        if (seed + 1) % 10 == 0:
            print_row(seed + 1, len(held["frequency"]), *(f"{np.mean(each):.3f}" for each in held.values()))


if __name__ == "__main__":
    main()
