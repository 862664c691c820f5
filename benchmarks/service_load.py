"""How fast does the service answer, and does it go on answering under load?

    python benchmarks/service_load.py [--requests 50] [--clients 20] [--warmup 200 --draws 200] [--seconds 600]

It starts its own service on loopback, in a temporary home, and fits the simulated tree_nascar set.

1. Latency: one client asks each summary query `--requests` times, as JSON, while nothing else runs. The first answer
   is shown apart, since later ones reuse what it worked out. "fresh" rows ask something new each time.
2. Load: `--clients` clients query that fit, and every fit of a sweep as it appears, until the sweep ends. A 409 for a
   fit that has no draws yet is the documented answer; any other refusal, or a broken connection, is an error.

The exit status is 1 if a 95th percentile in part 1 reaches 100 ms, or if part 2 sees an error.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

from trslds_service import Client

TARGET_MS = 100
SUMMARIES = ["tree", "dynamics?depth=1", "vector-field?depth=1", "diagnostics", "draws/log_joint", "states"]
FRESH = ["states?trials={trial}&start={n}", "dynamics?level=0.{n:04d}1", "vector-field?limits=-2,2.{n:04d},-2,2"]
UNDER_LOAD = [*SUMMARIES[:-1], "states?trials=0:5", "forecast?steps=10&trials=0"]
MOST_REQUESTS_A_CLIENT = 20_000


@contextmanager
def service():
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "trslds_service", "serve", "--home", Path(folder, "home")]
        command += ["--host", "127.0.0.1", "--port", "0", "--token", "benchmark", "--log-level", "warning"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process.stdout.readline().split()[-1]
            finally:
                process.terminate()


def connect(url):
    return httpx.Client(base_url=url, headers={"Authorization": "Bearer benchmark"}, timeout=120, trust_env=False)


def timed(http, path):
    began = time.perf_counter()
    reply = http.get(path)
    return reply, 1000 * (time.perf_counter() - began)


def latency(url, job, n_trials, requests):
    """The worst 95th percentile, in milliseconds."""
    fit, worst = f"/v1/fits/{job.best.id}", 0
    paths = {"the job": f"/v1/jobs/{job.id}"} | {query: f"{fit}/{query}" for query in SUMMARIES}
    paths |= {f"fresh {query.partition('?')[0]}": f"{fit}/{query}" for query in FRESH}
    print(f"{'ms':<24}{'first':>8}{'median':>8}{'95%':>8}{'kB':>8}")
    with connect(url) as http:
        for label, path in paths.items():
            times = []
            for n in range(requests + 1):
                reply, ms = timed(http, path.format(n=n % 400, trial=n % n_trials))
                times.append(ms)
                reply.raise_for_status()
            median, high = np.percentile(times[1:], [50, 95])
            print(f"{label:<24}{times[0]:8.1f}{median:8.1f}{high:8.1f}{len(reply.content) / 1000:8.1f}")
            worst = max(worst, high)
    return worst


def query_until(stop, url, fit, sweep, seed):
    """One client's outcomes and times."""
    rng, outcomes, times = random.Random(seed), Counter(), []
    with connect(url) as http:
        while not stop.is_set() and len(times) < MOST_REQUESTS_A_CLIENT:
            try:
                job = http.get(f"/v1/jobs/{sweep}").raise_for_status().json()
                chosen = rng.choice([{"id": fit, "state": "succeeded"}, *job["fits"]])
                query = rng.choice(UNDER_LOAD).replace("depth=1", "depth=0")  # a single leaf has no depth 1
                reply, ms = timed(http, f"/v1/fits/{chosen['id']}/{query}")
                times.append(ms)
                early = reply.status_code == 409 and chosen["state"] in ("queued", "running")
                outcomes["answered" if reply.is_success else "no draws yet" if early else f"ERROR {reply.text}"] += 1
            except httpx.HTTPError as error:
                outcomes[f"ERROR {error!r}"] += 1
            stop.wait(rng.uniform(0, 0.2))
    return outcomes, times


def load(url, fit, sweep, clients, seconds):
    """The number of errors."""
    stop, began = threading.Event(), time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        running = [pool.submit(query_until, stop, url, fit, sweep.id, seed) for seed in range(clients)]
        try:
            sweep.wait(seconds, progress=False)
        finally:
            stop.set()
    outcomes = sum((each.result()[0] for each in running), Counter())
    median, high = np.percentile([ms for each in running for ms in each.result()[1]], [50, 95])
    errors = sum(count for outcome, count in outcomes.items() if outcome.startswith("ERROR"))
    print(f"\n{clients} clients during a sweep of {time.perf_counter() - began:.0f} s: {dict(outcomes)}")
    print(f"{errors} errors; median {median:.0f} ms, 95% {high:.0f} ms")
    return errors


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("requests", 50), ("clients", 20), ("warmup", 200), ("draws", 200), ("seconds", 600)):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    options = {"latent_dim": 2, "warmup": args.warmup, "draws": args.draws}
    with service() as url, Client(url, "benchmark") as client:
        dataset = client.add_example("tree_nascar")
        job = client.submit(dataset, leaves=4, chains=4, **options)
        fit = job.wait(args.seconds, progress=sys.stderr.isatty())
        worst = latency(url, job, dataset.trials, args.requests)
        sweep = client.submit(dataset, leaves=[1, 2, 4], chains=2, **options)
        errors = load(url, fit.id, sweep, args.clients, args.seconds)
    return int(worst >= TARGET_MS or errors > 0)


if __name__ == "__main__":
    sys.exit(main())
