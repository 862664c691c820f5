"""The wall time from a file to a default fit and its verdict, on all cores; and ssm's time to its best held-out score.

DIR is as for recordings.py. Run it on an idle machine, with a warm cache of kernels.
"""

import argparse
import subprocess
import time
from pathlib import Path

from sets import PEERS, print_row

import trslds


def ours(path):
    began = time.perf_counter()
    checks = trslds.fit(trslds.read(path), progress=False).diagnostics()
    seconds, figures = time.perf_counter() - began, (checks.rhat.max().item(), checks.ess_bulk.min().item())
    return f"{seconds:.0f} s", f"converged: {checks.converged.item()}", "R-hat {:.2f}, ESS {:.0f}".format(*figures)


def theirs(path, python):
    printed = subprocess.run([python, PEERS / "ssm_fit.py", path], capture_output=True, text=True, check=True).stdout
    seconds, iterations = printed.split()[-2:]
    return f"{float(seconds):.0f} CPU s", f"{iterations} iterations"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--sets", nargs="+", default=["kato_worm1", "reach"])
    parser.add_argument("--peer", help="time ssm instead, in the Python of an environment made from peers/ssm.txt")
    arguments = parser.parse_args()
    for name in arguments.sets:
        path = arguments.folder / f"{name}.npz"
        print_row(name, *theirs(path, arguments.peer) if arguments.peer else ours(path))


if __name__ == "__main__":
    main()
