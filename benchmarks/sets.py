"""The data sets that the benchmarks share, as .npz files in a folder or our own simulations, and their scores."""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from trslds import systems
from trslds.search.first_paths import first_path
from trslds.search.first_state import linear_state, with_leaves

LATENT_DIMS = {"lorenz": 3, "fhn": 2, "nascar": 2, "tree_nascar": 2, "spikes": 3}
HELD_OUT = 30
PEERS = Path(__file__).with_name("peers")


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
    known = {"y": simulation.y, "z": simulation.z, "rate": simulation.mean if name == "spikes" else None}
    return {key: value for key, value in known.items() if value is not None}


def r2_by_horizon(truth, forecast):
    """The paper's R², pooled over trials, against each trial's own mean."""
    future = truth[:, -HELD_OUT:]
    return 1 - ((future - forecast) ** 2).sum((0, 2)) / ((future - truth.mean(1, keepdims=True)) ** 2).sum((0, 2))


def share_in_right_regime(truth, z, leaves):
    """With one leaf to a regime, or by majority where the leaves outnumber the regimes."""
    table = np.histogram2d(truth.ravel(), z.ravel(), [np.arange(truth.max() + 2), np.arange(leaves + 1)])[0]
    right = table.max(0) if leaves > len(table) else table[linear_sum_assignment(table, maximize=True)]
    return right.sum() / table.sum()


def started_at(chain, leaves):
    """The chain, with these leaves in place of its search."""
    rng, problem = np.random.default_rng(0), chain.problem
    chain.state = with_leaves(rng, problem, linear_state(rng, problem, first_path(rng, problem)), leaves)
    return chain


def traced(work, *arguments):
    """The result, its CPU seconds, and the peak of what it allocates in MB."""
    tracemalloc.start()
    began, result = time.process_time(), work(*arguments)
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, peak / 1e6


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
