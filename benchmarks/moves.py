"""What each move is worth: chains go on from the same starts with one move left out.

Each cell is the ESS a CPU second within a chain, as a geometric mean over the chains and the leaves or gates.
"""

import argparse
import json
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from sets import print_row

from trslds import Trials
from trslds.model.tree import Tree
from trslds.running.chain import Chain
from trslds.search.rules import resolved
from trslds.spec import Spec

# What takes a move's place.
WITHOUT = {
    "frame": {},
    "hyperplanes_and_leaves": {"leaves": 1},
    "hamiltonian": {},
    "switches_and_states": {},
    "newton_loadings": {},
    "newton_path": {},
}


def traces(draws, tree: Tree):
    A, Q, R = (np.array([getattr(draw.parameters, name) for draw in draws]) for name in "AQR")
    moduli = np.abs(1 + np.linalg.eigvals(A[:, tree.leaf_nodes])).max(2)
    return moduli, np.array([draw.occupancy for draw in draws]), np.linalg.slogdet(Q)[1], np.linalg.norm(R, axis=2)


def measure(trials, spec, start, plan):
    with closing(Chain(trials, spec, start.index, plan=plan)) as chain:
        chain.problem, chain.state, began = start.problem, start.state, time.process_time()
        draws = [chain.step() for _ in range(spec.warmup + spec.draws)][spec.warmup :]
        seconds = time.process_time() - began
    sizes = [[array_stats.ess(own[None]) for own in each.T if own.std()] for each in traces(draws, chain.problem.tree)]
    return seconds, np.nanmean([draw.log_likelihood for draw in draws]), *(np.log(each).mean() for each in sizes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="an .npz with `y`")
    parser.add_argument("--options", type=json.loads, default={}, help="of the fit, as JSON")
    parser.add_argument("--moves", nargs="+", default=list(WITHOUT), choices=list(WITHOUT))
    arguments = parser.parse_args()
    trials = Trials.of(np.load(arguments.file)["y"])
    spec = resolved(Spec(**{"tails": "gaussian", "chains": 4, "draws": 200} | arguments.options), trials)
    starts = [Chain(trials, spec, index) for index in range(spec.chains)]
    for start in starts:
        start.start()
    measure(trials, spec.but(draws=10), starts[0], starts[0].plan)  # compiles the moves
    print_row("left out", "CPU s", "log likelihood", "decay", "occupancy", "noise", "sharpness")
    for name in ["none", *arguments.moves]:
        if name in (plan := starts[0].plan) or name == "none":
            plan = {move: period for move, period in plan.items() if move != name} | WITHOUT.get(name, {})
            seconds, score, *logs = np.mean([measure(trials, spec, start, plan) for start in starts], 0)
            print_row(name, f"{seconds:.1f}", f"{score:.0f}", *(f"{np.exp(each) / seconds:.1f}" for each in logs))


if __name__ == "__main__":
    main()
