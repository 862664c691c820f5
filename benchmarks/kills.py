"""Kill the processes of running fits at random moments, and check that no draw is lost or changed.

    python -m benchmarks.kills [--of service|fit] [--store folder|minio|seaweedfs] [--kills 50] [--seed 0]

Of a service, the victims of SIGKILL are an actor, the Ray node, the Ray head, the driver and the service, which alone
is started again by hand. A quarter of the kills fall in searches, each of a new job, and the last job is extended until
the kills are done.

With `--of fit`, the victim is a process that runs `trslds.fit` and commits after every iteration. It runs a worker's
own tasks, but is forked with its kernels loaded, so a kill costs neither a start of Ray nor one of Python.

The model has lags, heavy tails and stickiness, and the search picks its tree. Each store must then equal, byte for
byte, that of an undisturbed `trslds.fit` in a folder. The exit status is 1 if a check fails.
"""

import argparse
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import psutil

import trslds
from tests.store.made_up import contents
from tests.store.s3_server import BUCKET, REAL_STORES, s3_server
from tests.waiting import until
from trslds.finishing import tasks
from trslds.store import FitStore
from trslds.store.s3 import Bucket
from trslds.systems import simulate
from trslds_service.client import Client

OPTIONS = {"latent_dim": 2, "leaves": 3, "tree": "auto", "lam": "auto", "chains": 2, "warmup": 40}
OPTIONS |= {"channel_lags": 1, "tails": "student", "sticky": True}
DRAWS_AHEAD = 400
VICTIMS = ["actor", "actor", "node", "head", "driver", "service"]
PROCESS_NAMES = {"actor": "ray::Worker", "node": "raylet", "head": "gcs_server"}


class Service:
    def __init__(self, home, root):
        self.home, self.root, self.family, self.http = home, root, set(), httpx.Client(timeout=120, trust_env=False)
        self.start()

    def start(self):
        command = [
            sys.executable,
            "-m",
            "trslds_service",
            "serve",
            "--home",
            self.home,
            "--store",
            self.root,
            "--port=0",
        ]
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


def staged(store):
    return any("/staged/" in key for key in store.objects.sizes("chains"))


def stage_of(store):
    stage = "in the search" if store.searching else "in warm-up" if store.counts().min() == 0 else "while drawing"
    return [stage] + ["with a commit under way"] * staged(store)


def seen(store):
    return [store.read("log_joint", [chain])[0] for chain in range(store.spec.chains)]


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
            deadline = time.monotonic() + 1
            until(lambda: staged(store) or time.monotonic() > deadline, pause=0.002)
        with suppress(psutil.NoSuchProcess):
            target.kill()
        self.kills += 1
        self.tally.update(kinds := [victim, *stage_of(store)])
        print(f"kill {self.kills}: {', '.join(kinds)}, at iterations {store.iterations().tolist()}", flush=True)
        if victim == "service":
            self.service.process.wait()
            self.service.start()


def run_jobs(hunt, y, kills):
    """Each job's store, by its id."""
    stores, service = {}, hunt.service
    while hunt.kills < kills:
        with Client(service.url) as client:
            job = client.submit(client.upload(y), **OPTIONS, seed=len(stores), draws=DRAWS_AHEAD).id
        until(partial(FitStore.exists, place := f"{service.root}/jobs/{job}/fit.zarr"))
        store = stores[job] = FitStore.open(place)
        while hunt.kills < kills and (store.searching or 4 * hunt.tally["in the search"] >= kills):
            hunt.kill(job, store, extending=not store.searching)
        until(lambda job=job: hunt.state(job) == "succeeded", pause=0.2)
        store.refresh()
    return stores


def kill_service(y, home, root, kills, seed):
    """Each store with what was seen of it, the count of each kind of kill, and all the service's processes."""
    hunt = Hunt(service := Service(home, root), seed)
    try:
        stores = run_jobs(hunt, y, kills)
        service.find("actor")
    finally:
        service.process.terminate()
        service.process.wait()
    return [(store, hunt.sightings[job]) for job, store in stores.items()], hunt.tally, service.family


def fit(y, place, seed):
    return trslds.fit(y, **OPTIONS, seed=seed, draws=DRAWS_AHEAD, store=place, progress=False)


def fit_and_commit_always(y, place, seed):
    tasks.COMMIT_SECONDS = Bucket.commit_seconds = 0
    fit(y, place, seed)


def kill_fits(y, _home, root, kills, seed):
    """As `kill_service`. After a hundred kills a fit is left to end, so that some fall in every stage."""
    rng, tally, watched = random.Random(seed), Counter(), []
    while tally["fit"] < kills:
        place, sightings, seconds, reached = f"{root}/fit{len(watched)}", [], 0.1, None
        for _ in range(min(100, kills - tally["fit"])):
            arguments = y, place, seed + len(watched)
            (
                victim := multiprocessing.get_context("fork").Process(target=fit_and_commit_always, args=arguments)
            ).start()
            victim.join(rng.uniform(0, seconds))
            victim.kill()
            victim.join()
            if victim.exitcode == 0:
                break
            if victim.exitcode != -signal.SIGKILL:
                raise RuntimeError(f"the fit at {place} could not go on")
            before, kinds = reached, ["while its store was made"]
            if FitStore.exists(place):
                sightings.append(seen(store := FitStore.open(place)))
                reached, kinds = (store.searching, *store.iterations()), stage_of(store)
            tally.update(["fit", *kinds])
            # About half of the processes then live long enough to get further.
            seconds *= 1.3 if reached == before else 1 / 1.3
        watched.append((fit(*arguments).store, sightings))
    return watched, tally, []


def check(store, sightings, place):
    reference = fit(store.trials, place, store.spec.seed)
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
    parser.add_argument("--of", choices=["service", "fit"], default="service")
    parser.add_argument("--store", choices=["folder", *REAL_STORES], default="folder")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    y, hunt = simulate("tree_nascar", 0, trials=3, steps=200).y, kill_service if args.of == "service" else kill_fits
    with tempfile.TemporaryDirectory() as folder, nullcontext() if args.store == "folder" else s3_server(args.store):
        home, root = Path(folder), f"{folder}/store" if args.store == "folder" else f"s3://{BUCKET}"
        # This loads the kernels. It is kept, or each fork would close its connections to the store.
        _warm = fit(y, f"{root}/warm", 0)
        watched, tally, family = hunt(y, home, root, args.kills, args.seed)
        by_fit = [check(*each, home / f"reference{at}") for at, each in enumerate(watched)]
    checks = {name: all(each[name] for each in by_fit) for name in by_fit[0]} | {
        "no process is left": not alive(family)
    }
    print(f"{args.kills} kills in {len(watched)} fits, which all ended: {dict(tally)}")
    for name, passed in checks.items():
        print(f"{name:<40} {'ok' if passed else 'FAILED'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
