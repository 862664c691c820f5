"""How much faster two workers finish a sweep than one. Run it on an idle machine.

    python benchmarks/sweep_scaling.py [FILE.npz] [--latent-dim 2] [--chains 4 --warmup 500 --draws 500]

The sweep tries 1, 2, 4 and 8 leaves, on the project's own tree_nascar unless a file is given. It is timed from
submission to the end of the refit, the start of its actors included, once Ray is up and Numba's cache is warm.
The cores that were busy tell whether a poor ratio comes from waiting, or from workers that slow each other.
The exit status is 1 if two workers are less than 1.8 times as fast, or rank differently.
"""

import argparse
import sys
import tempfile
import time

import psutil

import trslds
from trslds.selection.options import parse_sweep
from trslds.store import save_trials
from trslds.systems import simulate
from trslds_workers import Plan, Scheduler

TARGET = 1.8


def timed(workers, plan):
    with Scheduler(workers=workers) as scheduler:
        while not scheduler.ready and scheduler.load().restarts == 0:
            time.sleep(0.1)
        began, _ = time.perf_counter(), psutil.cpu_percent()
        scheduler.submit("sweep", plan)
        if (status := scheduler.wait("sweep")).state != "succeeded":
            raise RuntimeError(status.error)
        seconds, cores = time.perf_counter() - began, psutil.cpu_percent() / 100 * psutil.cpu_count()
    print(f"{workers} at once: {seconds:.1f} s, with {cores:.2f} cores busy", flush=True)
    return seconds, status.ranking


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?")
    for name, default in (("latent-dim", 2), ("chains", 4), ("warmup", 500), ("draws", 500)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = vars(parser.parse_args())
    file = options.pop("file")
    trials = trslds.read(file or simulate("tree_nascar", 0).y)
    options["leaves"] = [1, 2, 4, 8]
    trslds.sweep(trials, **options | {"leaves": [1, 2], "chains": 1, "warmup": 40, "draws": 10}, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        save_trials(f"{folder}/data", trials)
        plans = {workers: Plan(f"{folder}/data", f"{folder}/{workers}", *parse_sweep(options)) for workers in (1, 2)}
        (one, ranking), (two, again) = (timed(workers, plan) for workers, plan in plans.items())
    same = ranking.identical(again)
    print(f"two workers are {one / two:.2f} times as fast; the rankings are {'identical' if same else 'DIFFERENT'}")
    return 0 if same and one / two >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
