"""The CPU time that ssm's rSLDS takes to its best co-smoothing on the reaches, and that which trslds takes to beat it.

DIR is as for recordings.py. Both have the same sizes. Ours are single chains, each twice as long as the last.
"""

import argparse
import subprocess
import time
from pathlib import Path

from recordings import co_smoothing, fitted, load
from sets import PEERS, print_row

LATENT, LEAVES = 12, 4


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--peer", required=True, help="the Python of an environment made from peers/ssm.txt")
    arguments = parser.parse_args()
    command = [arguments.peer, PEERS / "ssm_fit.py", arguments.folder / "reach.npz", str(LATENT), str(LEAVES)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    best, seconds, iterations = max([*map(float, line.split()[1:])] for line in lines if line.startswith("score"))
    print_row("model", "iterations", "bits a spike", "CPU s")
    print_row("ssm", round(iterations), f"{best:.3f}", round(seconds))
    train, _, judge = co_smoothing("reach", *load(arguments.folder, "reach"))
    options = {"latent_dim": LATENT, "leaves": LEAVES, "chains": 1, "threads": 1}
    fitted(train, **options, warmup=6, draws=6)  # loads the kernels
    for seed in range(3):
        for length in (6, 12, 24, 48):
            began = time.process_time()
            fit, seconds = fitted(train, **options, warmup=length, draws=length, seed=seed), time.process_time() - began
            print_row(f"trslds, seed {seed}", 2 * length, score := judge(fit), f"{seconds:.1f}")
            if float(score) > best:
                break


if __name__ == "__main__":
    main()
