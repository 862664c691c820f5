"""Kill parts of a running service at random moments, and check that no draw is lost or changed.

    python benchmarks/kills.py [--kills 50] [--seed 0]

The victims of SIGKILL are an actor, the Ray node, the Ray head, the driver and the service, which alone is started
again by hand. A quarter of the kills fall in searches, each of a new job, and the last job is extended
until the kills are done. The model has lags, heavy tails and stickiness, and the search picks its tree. Each store must
then equal, byte for byte, that of an undisturbed `trslds.fit`. The exit status is 1 if a check fails.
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
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil

import trslds
from trslds.store import FitStore
from trslds.systems import simulate
from trslds_service.client import Client

OPTIONS = {"latent_dim": 2, "leaves": 3, "tree": "auto", "lam": "auto", "chains": 2, "warmup": 200}
OPTIONS |= {"channel_lags": 1, "tails": "student", "sticky": True}
DRAWS_AHEAD = 400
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
        self.http.headers["Authorization"] = f"Bearer {(self.home / 'token').read_text().strip()}"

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


class Hunt:
    """Counts the kills by kind, and keeps the draws that were to be seen just before each."""

    def __init__(self, service, seed):
        self.service, self.rng, self.tally, self.sightings, self.kills = service, random.Random(seed), Counter(), {}, 0

    def state(self, job):
        if (status := self.service.ask("GET", f"jobs/{job}"))["state"] == "failed":
            raise RuntimeError(status["error"])
        return status["state"]

    def kill(self, job, store, extending):
        def going_on(since):
            store.refresh()
            if extending and store.counts().max() > store.wanted - DRAWS_AHEAD // 2:
                self.service.ask("POST", f"jobs/{job}/extend", draws=store.wanted + DRAWS_AHEAD)
            return self.state(job) == "succeeded" or ((store.iterations() > since).all())

        # Every third kill may land in the recovery from the last. More in a row would rightly use up the retries.
        if self.kills % 3 != 2 and not (store.searching and job not in self.sightings):
            until(partial(going_on, store.iterations()), pause=0.1)
        time.sleep(self.rng.uniform(0, 0.5))
        victim = self.rng.choice(VICTIMS)
        target = self.rng.choice(until(partial(self.service.find, victim)))
        store.refresh()
        self.sightings.setdefault(job, []).append(seen(store))
        if self.rng.random() < 0.4 and not store.searching:
            with suppress(TimeoutError):
                until(lambda: staged(store), pause=0, seconds=1)
        with suppress(psutil.NoSuchProcess):
            target.kill()
        self.kills += 1
        stage = "in the search" if store.searching else "in warm-up" if store.counts().min() == 0 else "while drawing"
        self.tally.update([victim, stage] + ["with a commit under way"] * staged(store))
        print(f"kill {self.kills}: {victim}, {stage}, at iterations {store.iterations().tolist()}", flush=True)
        if victim == "service":
            self.service.process.wait()
            self.service.start()


def run_jobs(hunt, y, kills):
    """Each job's store, by its id."""
    stores, service = {}, hunt.service
    while hunt.kills < kills:
        with Client(service.url) as client:
            job = client.submit(client.upload(y), **OPTIONS, seed=len(stores), draws=DRAWS_AHEAD).id
        store = stores[job] = FitStore.open(until(partial(root_of, service.home, job)).parent)
        while hunt.kills < kills and (store.searching or 4 * hunt.tally["in the search"] >= kills):
            hunt.kill(job, store, extending=not store.searching)
        until(lambda job=job: hunt.state(job) == "succeeded", pause=0.2)
        store.refresh()
    return stores


def root_of(home, job):
    return next(home.glob(f"jobs/{job}/fit.zarr/zarr.json"), None)


def check(store, sightings, place):
    reference = trslds.fit(
        store.trials, **OPTIONS, seed=store.spec.seed, draws=DRAWS_AHEAD, store=place, progress=False
    )
    if store.wanted > DRAWS_AHEAD:
        reference.extend(store.wanted, progress=False)
    ours, theirs = contents(store), contents(reference.store)
    if unlike := sorted(key for key in ours | theirs if ours.get(key) != theirs.get(key)):
        print(f"seed {store.spec.seed}: {len(unlike)} of {len(theirs)} objects differ: {', '.join(unlike[:20])}")
    final = seen(store)
    counts = np.array([[len(chain) for chain in sighting] for sighting in [*sightings, final]])
    return {
        "no count of draws ever fell": (np.diff(counts, axis=0) >= 0).all(),
        "no draw once seen has changed": all(
            np.array_equal(early, late[: len(early)]) for s in sightings for early, late in zip(s, final, strict=True)
        ),
        "the store equals an undisturbed run's": not unlike,
        "nothing staged is left": not staged(store),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    y = simulate("tree_nascar", 0, trials=3, steps=200).y
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        trslds.fit(y, **OPTIONS, draws=1, progress=False)  # fills Numba's cache
        hunt = Hunt(service := Service(home), args.seed)
        try:
            stores = run_jobs(hunt, y, args.kills)
            service.find("actor")
        finally:
            service.process.terminate()
            service.process.wait()
        by_job = [check(store, hunt.sightings[job], home / f"reference-{job}") for job, store in stores.items()]
    checks = {name: all(each[name] for each in by_job) for name in by_job[0]}
    checks["no process is left"] = not alive(service.family)
    print(f"{args.kills} kills in {len(stores)} jobs, which all succeeded: {dict(hunt.tally)}")
    for name, passed in checks.items():
        print(f"{name:<40} {'ok' if passed else 'FAILED'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
