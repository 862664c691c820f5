"""The data sets that the benchmarks share: .npz files in a folder, or else our own simulations of them."""

import argparse
from pathlib import Path

import numpy as np

from trslds import systems

LATENT_DIMS = {"lorenz": 3, "fhn": 2, "nascar": 2, "tree_nascar": 2, "spikes": 3}
HELD_OUT = 30


def parser_for(description, names=tuple(LATENT_DIMS)):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="a folder of NAME.npz; simulated unless given")
    parser.add_argument("--sets", nargs="+", default=list(names), choices=list(LATENT_DIMS))
    return parser


def load(folder, name):
    """y and, where they are known, the true z and the rate."""
    if folder:
        return dict(np.load(folder / f"{name}.npz"))
    simulation = systems.simulate(name)
    return {key: value for key in ("y", "z", "rate") if (value := getattr(simulation, key, None)) is not None}


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
