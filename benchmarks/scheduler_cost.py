"""What scheduling costs for each chain, measured on chains so small that little else is left.

    python benchmarks/scheduler_cost.py [--chains 1000] [--workers 2]

The same chains then run in a plain loop in this process, into a store of the same kind.
"""

import argparse
import tempfile
import time

import numpy as np
import psutil

from trslds.running import run_chain, store_for
from trslds.spec import Spec
from trslds.store import FitStore, save_trials
from trslds.trials import Trials
from trslds_workers import Plan, Scheduler


def cpu_seconds():
    """By part of the system."""
    ours = psutil.Process()
    spent = {"scheduler": sum(ours.cpu_times()[:2]), "driver": 0, "Ray's own": 0, "actors": 0}
    for process in ours.children(recursive=True):
        actor, driver = process.name().startswith("ray::Worker"), process.ppid() == ours.pid
        spent["actors" if actor else "driver" if driver else "Ray's own"] += sum(process.cpu_times()[:2])
    return spent


def run(scheduler, name, plan):
    scheduler.submit(name, plan)
    if (status := scheduler.wait(name)).state != "succeeded":
        raise RuntimeError(status.error)
    return FitStore.open(status.fits[0].location)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chains", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    trials = Trials.of(np.random.default_rng(0).normal(size=(20, 2)).cumsum(0))
    spec = Spec(latent_dim=2, leaves=1, chains=args.chains, warmup=0, draws=2, moves="paper")
    with tempfile.TemporaryDirectory() as folder:
        save_trials(f"{folder}/data", trials)
        with Scheduler(workers=args.workers) as scheduler:
            warm = spec.model_copy(update={"chains": 50 * args.workers})
            run(scheduler, "warm", Plan(f"{folder}/data", f"{folder}/warm", warm))
            before, began = cpu_seconds(), time.perf_counter()
            scheduled = run(scheduler, "timed", Plan(f"{folder}/data", f"{folder}/timed", spec))
            wall, after = time.perf_counter() - began, cpu_seconds()
        run_chain(store_for(None, trials, spec), 0)
        plain = store_for(f"{folder}/plain", trials, spec)
        began, began_cpu = time.perf_counter(), time.process_time()
        for index in range(args.chains):
            run_chain(plain, index)
        plain_wall, plain_cpu = time.perf_counter() - began, time.process_time() - began_cpu
        if not np.array_equal(scheduled.read("A"), plain.read("A")):
            raise RuntimeError("the actors' draws differ from the loop's")
    each = 1000 / args.chains
    print(f"{args.chains} chains: {wall:.1f} s on {args.workers} actors, {plain_wall:.1f} s in one plain loop")
    print("CPU ms a chain: " + ", ".join(f"{part} {(after[part] - before[part]) * each:.2f}" for part in after))
    print(f"CPU ms a chain in the plain loop: {plain_cpu * each:.2f}")


if __name__ == "__main__":
    main()
