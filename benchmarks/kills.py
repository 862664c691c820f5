"""Kill parts of a running service at random moments, and check that no draw is lost or changed.

    python benchmarks/kills.py [--kills 50] [--seed 0]

The victims of SIGKILL are an actor, the Ray node, the Ray head, the driver and the service, which alone is started
again by hand. The job is extended until the kills are done. Its store must then equal, byte for byte, that of an
undisturbed `trslds.fit`. The exit status is 1 if a check fails.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

import trslds
from trslds.store import FitStore
from trslds.systems import simulate
from trslds_service.client import Client

OPTIONS = {"latent_dim": 2, "leaves": 4, "chains": 2, "warmup": 200, "seed": 0}
DRAWS_AHEAD = 1000
VICTIMS = ["actor", "actor", "node", "head", "driver", "service"]
PROCESS_NAMES = {"actor": "ray::Worker", "node": "raylet", "head": "gcs_server"}


class Service:
    def __init__(self, home):
        self.home, self.family, self.http = home, set(), httpx.Client(timeout=120)
        self.start()

    def start(self):
        command = [Path(sys.executable).with_name("trslds"), "serve", "--home", self.home, "--port", "0"]
        with (self.home / "log").open("a") as log:
            environment = os.environ | {"TRSLDS_COMMIT_SECONDS": "0.1"}
            self.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, env=environment)
        self.url = self.process.stdout.readline().split()[-1]

    def ask(self, method, path, **body):
        return self.http.request(method, f"{self.url}/v1/{path}", json=body or None).raise_for_status().json()

    def find(self, victim):
        service = psutil.Process(self.process.pid)
        self.family |= set(below := service.children(recursive=True))
        found = [service] if victim == "service" else []
        for process in alive(below):
            with suppress(psutil.Error):
                driver = process.ppid() == service.pid and "trslds_workers.driver" in process.cmdline()
                if driver if victim == "driver" else process.name().startswith(PROCESS_NAMES.get(victim, "\0")):
                    found.append(process)
        return found


def alive(processes):
    found = []
    for process in processes:
        with suppress(psutil.Error):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def until(condition, pause=0.05, seconds=600):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the job made no progress")
        time.sleep(pause)
    return value


def staged(store):
    return any(Path(store.location).glob("chains/*/staged/*"))


def seen(store):
    return [store.read("log_joint", [chain])[0] for chain in range(store.spec.chains)]


def contents(store):
    keys = sorted(key for key in store.objects.sizes() if not key.startswith("chains/"))
    return dict(zip(keys, store.objects.get_many(keys), strict=True))


def hunt(service, job, store, kills, rng):
    """Gives the kills by kind, and the draws that were to be seen just before each."""
    tally, sightings, draws = Counter(), [], DRAWS_AHEAD

    def going_on(since):
        nonlocal draws
        status = service.ask("GET", f"jobs/{job}")
        if status["state"] == "failed":
            raise RuntimeError(status["error"])
        if (ahead := int(store.counts().max()) + DRAWS_AHEAD) > draws + DRAWS_AHEAD // 2:
            service.ask("POST", f"jobs/{job}/extend", draws=(draws := ahead))
        return (store.iterations() > since).all()

    for number in range(kills):
        # Every third kill may land in the recovery from the last. More in a row would rightly use up the retries.
        if number % 3 != 2:
            until(lambda since=store.iterations(): going_on(since), pause=0.2)  # noqa: B008
        time.sleep(rng.uniform(0, 1.5))
        victim = rng.choice(VICTIMS)
        target = rng.choice(until(lambda victim=victim: service.find(victim)))
        sightings.append(seen(store))
        if rng.random() < 0.4:
            with suppress(TimeoutError):
                until(lambda: staged(store), pause=0, seconds=3)
        with suppress(psutil.NoSuchProcess):
            target.kill()
        tally.update([victim] + ["with a commit under way"] * staged(store))
        tally["in warm-up"] += int(store.iterations().min() < store.spec.warmup)
        print(f"kill {number + 1}: {victim}, at iterations {store.iterations().tolist()}", flush=True)
        if victim == "service":
            service.process.wait()
            service.start()
    return tally, sightings


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    y = simulate("tree_nascar", 0, trials=4, steps=300).y
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        trslds.fit(y, **OPTIONS | {"warmup": 1, "draws": 1}, progress=False)  # fills Numba's cache
        service = Service(home)
        try:
            with Client(service.url) as client:
                job = client.submit(client.upload(y), **OPTIONS, draws=DRAWS_AHEAD).id
            store = FitStore.open(until(lambda: next(home.glob("jobs/*/fit.zarr/zarr.json"), None)).parent)
            tally, sightings = hunt(service, job, store, args.kills, random.Random(args.seed))
            until(lambda: service.ask("GET", f"jobs/{job}")["state"] not in ("queued", "running"), pause=0.5)
            state = service.ask("GET", f"jobs/{job}")["state"]
            service.find("actor")
        finally:
            service.process.terminate()
            service.process.wait()
        store.refresh()
        reference = trslds.fit(store.trials, **OPTIONS, draws=store.wanted, store=home / "reference", progress=False)
        final = seen(store)
        counts = np.array([[len(chain) for chain in sighting] for sighting in [*sightings, final]])
        checks = {
            "the job succeeded": state == "succeeded",
            "no count of draws ever fell": (np.diff(counts, axis=0) >= 0).all(),
            "no draw once seen has changed": all(
                np.array_equal(early, late[: len(early)])
                for s in sightings
                for early, late in zip(s, final, strict=True)
            ),
            "the store equals an undisturbed run's": contents(store) == contents(reference.store),
            "nothing staged is left": not staged(store),
            "no process is left": not alive(service.family),
        }
    print(f"{args.kills} kills: {dict(tally)}; {store.wanted} draws a chain")
    for name, passed in checks.items():
        print(f"{name:<40} {'ok' if passed else 'FAILED'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
