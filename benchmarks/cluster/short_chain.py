"""What a chain of ten seconds loses to its store, and the requests that it makes.

    python -m benchmarks.cluster.short_chain [--stores folder minio seaweedfs] [--commit-seconds 2]

The chain is a worker's own task, but its sampler is a stand-in that sleeps and gives made-up draws of the worm's size.
The loss is all the task's time outside that stand-in. The CPU time leaves out the server's.
"""

import argparse
import statistics
import tempfile
import threading
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from tests.posterior.made import World, draw_near, random_parameters
from tests.store.s3_server import BUCKET, s3_server
from trslds.finishing.tasks import next_tasks
from trslds.store import FitStore

SECONDS, WARMUP, DRAWS, CHAINS = 10, 50, 60, 3


class SleepingChain:
    slept = 0.0

    def __init__(self, world, draws, *_):
        self.iteration, self.problem, self.draws = 0, SimpleNamespace(tree=world.tree), draws

    def start(self, tick):
        pass

    def step(self):
        began = time.perf_counter()
        time.sleep(SECONDS / (WARMUP + DRAWS))
        self.iteration += 1
        SleepingChain.slept += time.perf_counter() - began
        return self.draws[self.iteration - WARMUP - 1] if self.iteration > WARMUP else None

    def checkpoint(self):
        return {"x": self.draws[0].x, "z": self.draws[0].z}

    def close(self):
        pass


@contextmanager
def place(kind):
    with tempfile.TemporaryDirectory() if kind == "folder" else s3_server(kind) as folder:
        yield f"{folder}/fit" if kind == "folder" else f"s3://{BUCKET}/fit"


def measure(world, location, commit_seconds):
    store, requests = world.store(CHAINS, location, warmup=WARMUP, draws=DRAWS), Counter()
    if location.startswith("s3://"):
        store.objects._s3.s3.meta.events.register("before-call.s3", lambda model, **_: requests.update([model.name]))
    losses, cpu = [], []
    for task in next_tasks(store, [], commit_seconds):
        requests.clear()
        SleepingChain.slept, began, began_cpu = 0.0, time.perf_counter(), time.process_time()
        task.run(FitStore.open(location), lambda _: None, threading.Event(), 1)
        losses.append(1 - SleepingChain.slept / (time.perf_counter() - began))
        cpu.append(time.process_time() - began_cpu)
    lost = ", ".join(f"{loss:.1%}" for loss in losses)
    return f"lost {lost}; {statistics.median(cpu):.2f} CPU s; {requests.total()} requests {dict(requests)}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stores", nargs="+", default=["folder", "minio", "seaweedfs"])
    parser.add_argument("--commit-seconds", type=float)
    args = parser.parse_args()
    world, rng = World(partial(random_parameters, channels=109), (3137,), latent_dim=3), np.random.default_rng(0)
    draws = [draw_near(world.p, world.x, world.z, world.trials.lengths, rng, 1e-3) for _ in range(DRAWS)]
    world.fit(draws=1)  # loads the writer's kernels
    with patch("trslds.running.chain.Chain", partial(SleepingChain, world, draws)):
        for kind in args.stores:
            with place(kind) as location:
                print(f"{kind}: {measure(world, location, args.commit_seconds)}", flush=True)


if __name__ == "__main__":
    main()
