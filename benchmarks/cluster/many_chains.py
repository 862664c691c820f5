"""How the queries' CPU time grows with the chains, on made-up draws in a folder.

    python -m benchmarks.cluster.many_chains [--chains 16 256] [--latent-dim 3] [--leaves 4] [--queries tree]

The data have the worm's size: 3,137 steps of 109 channels. Sixteen chains of 60 draws are made up, each with labels of
its own, and further ones are copies of those. Each query is the first of a newly opened fit.
"""

import argparse
import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import trslds
from tests.posterior.made import World, random_parameters, write
from trslds.store.journal import marker_key

MADE, DRAWS = 16, 60
QUERIES = {
    "diagnostics": lambda fit: fit.diagnostics(),
    "tree": lambda fit: fit.tree(),
    "states": lambda fit: fit.states(),
    "dynamics": lambda fit: fit.dynamics(),
    "occupancy": lambda fit: fit.occupancy(),
    "bouts": lambda fit: fit.bouts(),
    "loadings": lambda fit: fit.loadings(),
    "vector_field": lambda fit: fit.vector_field(),
    "forecast": lambda fit: fit.forecast(),
    "draws": lambda fit: fit.draws("Q"),
}


def make_up(world, folder):
    store, rng = world.store(MADE, folder, draws=DRAWS), np.random.default_rng(0)
    for chain in range(MADE):
        z = np.where(rng.random(len(world.z)) < 0.3, rng.integers(world.spec.leaves, size=len(world.z)), world.z)
        write(store, chain, world.p, world.x, rng.permutation(world.spec.leaves)[z], DRAWS)
    return store


def multiply(store, chains):
    root, own = Path(store.location), {array.path for array in store.layout.arrays()}
    for key in store.objects.sizes():
        found = re.fullmatch(r"(.*)/c\.(\d+)(.*)", key)
        if found and found[1] in own and int(found[2]) < MADE:
            for chain in range(store.chains + int(found[2]), chains, MADE):
                (root / f"{found[1]}/c.{chain}{found[3]}").hardlink_to(root / key)
    store.objects.put_many((marker_key(at), store.objects.get(marker_key(at % MADE))) for at in range(MADE, chains))
    store.extend(chains=chains)


def seconds(ask, folder):
    began = time.process_time()
    ask(trslds.open(folder))
    return time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chains", type=int, nargs="+", default=[16, 256], help="rising multiples of 16")
    parser.add_argument("--latent-dim", type=int, default=3)
    parser.add_argument("--leaves", type=int, default=4)
    parser.add_argument("--queries", nargs="+", default=list(QUERIES), choices=list(QUERIES))
    args = parser.parse_args()
    world = World(partial(random_parameters, channels=109), (3137,), latent_dim=args.latent_dim, leaves=args.leaves)
    with tempfile.TemporaryDirectory() as folder:
        store = make_up(world, folder)
        for name in args.queries:
            seconds(QUERIES[name], folder)  # loads its modules and kernels
        for chains in args.chains:
            multiply(store, chains)
            print(f"{chains} chains:", *(f"{name} {seconds(QUERIES[name], folder):.2f} s," for name in args.queries))


if __name__ == "__main__":
    main()
