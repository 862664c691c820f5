"""The peak memory of each worker in a four-chain fit with default options. Linux only.

    python benchmarks/worker_memory.py FILE.npz [--latent-dim 3 --leaves 4 --warmup 500 --draws 500]

The peak is the kernel's high-water mark of resident memory, shared libraries included. With --cold the workers
compile the kernels themselves. The exit status is 1 if a worker passes --limit, by default 500 MB.
"""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

import trslds
from trslds.spec import Spec
from trslds.store import save_trials
from trslds_workers import Plan, Scheduler
from trslds_workers.fits.preparing import check_plan

SIZES = ("latent_dim", "leaves", "warmup", "draws")


def peaks():
    """MB by process id."""
    actors = [child for child in psutil.Process().children(recursive=True) if child.name().startswith("ray::Worker")]
    reports = {actor.pid: Path(f"/proc/{actor.pid}/status").read_text() for actor in actors}
    return {pid: int(re.search(r"VmHWM:\s*(\d+)", report)[1]) * 1024 / 1e6 for pid, report in reports.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--limit", type=float, default=500, help="in MB")
    for name in SIZES:
        parser.add_argument(f"--{name.replace('_', '-')}", type=int, default=getattr(Spec(), name))
    args = parser.parse_args()
    trials, spec = trslds.read(args.file), Spec(**{name: getattr(args, name) for name in SIZES})
    with tempfile.TemporaryDirectory() as folder:
        if args.cold:
            os.environ["NUMBA_CACHE_DIR"] = f"{folder}/numba"
        else:
            trslds.fit(
                trials.at_steps(np.arange(min(trials.n_steps, 20_000))),
                latent_dim=spec.latent_dim,
                chains=1,
                warmup=2,
                draws=2,
                progress=False,
            )
        save_trials(f"{folder}/data", trials)
        plan = Plan(f"{folder}/data", f"{folder}/job", spec)
        with Scheduler() as scheduler:
            scheduler.submit("job", plan)
            if (status := scheduler.wait("job")).state != "succeeded":
                raise RuntimeError(status.error)
            found = sorted(peaks().values())
    print(f"peak MB by worker: {', '.join(f'{peak:.0f}' for peak in found)}")
    print(f"each asked Ray for {check_plan(plan, trials) / 1e6:.0f} MB")
    return 0 if found[-1] < args.limit else 1


if __name__ == "__main__":
    sys.exit(main())
