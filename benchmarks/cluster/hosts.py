"""A sweep across six hosts that share no folder, while their network and their head fail.

    python -m benchmarks.cluster.hosts

The service, a head, three nodes and MinIO each get a network namespace. One node is delayed, and then cut off in the
middle of a commit. Once another has committed that chain, the head and the other nodes are killed. The node then comes
back, with no head to tell it that it was given up. At last the head and the nodes are started again. The result must
equal an undisturbed sweep's.

It needs Linux, root, and Debian's iproute2, vde-switch and vde-wirefilter. The exit status is 1 if a check fails.
"""

import os
import secrets
import sys
import tempfile
import time
from pathlib import Path

import boto3
import numpy as np

import trslds
from deploy.network import Network, answers, isolate
from tests.store.made_up import contents
from tests.store.s3_server import BUCKET, s3_settings
from tests.waiting import until
from tests.workers.cluster import NODE_MEMORY, ray_settings
from trslds.store import FitStore
from trslds.store.locations import objects_at
from trslds.systems import simulate
from trslds_service.client import Client

NODES, PORT, DELAY_MS = ("node1", "node2", "node3"), 6379, 100
NODE = Path(__file__).parents[2] / "tests/workers/node.py"
OPTIONS = {"latent_dim": 2, "leaves": [1, 2], "sticky": False, "tails": "gaussian", "channel_lags": 0}
OPTIONS |= {"chains": 4, "warmup": 4, "draws": 10, "horizon": 3, "filters": 2, "particles": 8}


def say(event, began=time.monotonic()):  # noqa: B008
    print(f"{time.monotonic() - began:5.0f} s  {event}", flush=True)


class Lab:
    def __init__(self, folder):
        self.network = network = Network(folder, ["service", "head", "store", *NODES])
        self.settings = ray_settings() | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
        os.environ.update(keys := s3_settings(9000) | {"AWS_ENDPOINT_URL": f"http://{network.address['store']}:9000"})
        minio = {"MINIO_ROOT_USER": keys["AWS_ACCESS_KEY_ID"], "MINIO_ROOT_PASSWORD": keys["AWS_SECRET_ACCESS_KEY"]}
        minio |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
        network.start("store", ["minio", "server", "--quiet", "--address=:9000", "objects"], minio)
        until(lambda: answers("http://store:9000/minio/health/cluster"), pause=0.5)
        boto3.client("s3").create_bucket(Bucket=BUCKET)
        self.start_ray()
        serve = [sys.executable, "-m", "trslds_service", "serve", "--home=home", "--host=0.0.0.0", "--port=8000"]
        serve += [f"--ray-address={network.address['head']}:{PORT}", f"--store=s3://{BUCKET}/lab"]
        token = secrets.token_hex(16)
        network.start("service", serve, self.settings | {"TRSLDS_TOKEN": token, "TRSLDS_SILENCE_SECONDS": "15"})
        until(lambda: answers("http://service:8000/v1/ready"), pause=1)
        self.client = Client("http://service:8000", token)

    def start_ray(self):
        self.ray, network = {}, self.network
        for name in ("head", *NODES):
            log, addresses = network.folder / f"{name}.log", (network.address[name], network.address["head"])
            log.write_text("")
            command = [sys.executable, "-P", NODE, PORT, network.folder / "own", int(name in NODES), NODE_MEMORY]
            self.ray[name] = network.start(name, [*command, *addresses], self.settings)
            until(lambda log=log: "the node is up" in log.read_text(), pause=0.2)

    def stores(self, job):
        return [FitStore.open(self.client.fit(fit.id).info().location) for fit in job.info().fits]


def disturb(lab, data):
    """The job, and whether the cut-off node's chain kept its successor's commit."""
    network = lab.network
    network.delay("node1", DELAY_MS)
    say(f"node1 is delayed by {DELAY_MS} ms each way")
    # With the others away for a moment, the first commit is node1's.
    for name in NODES[1:]:
        network.plug(name, None)
    job = lab.client.submit(data, **OPTIONS)
    objects = objects_at(f"s3://{BUCKET}/lab/jobs/{job.id}")
    first = until(lambda: next((key for key in objects.sizes() if "/staged/" in key), None), pause=0.05)
    network.plug("node1", None)
    for name in NODES[1:]:
        network.plug(name, "near")
    chain, _, staged = first.partition("/staged/")
    say(f"node1 is cut off while it commits {chain}")

    marker, token = until(lambda: objects.get(f"{chain}/marker.json"), pause=0.2), staged.partition("-")[0]
    for name in ("head", *NODES[1:]):
        network.kill(lab.ray[name])
    say(f"another node has committed that chain; the head is killed, with the job {job.info().state}")
    network.plug("node1", "far")

    def stale():
        return [key for key in objects.sizes(f"{chain}/staged") if token in key]

    until(stale, pause=0.05)
    say("node1 is back, and goes on with its commit")
    until(lambda: not stale(), pause=0.2)
    say("node1 has given it up")
    network.kill(lab.ray["node1"])
    lab.start_ray()
    say(f"the head and the nodes are up again, with the job {job.info().state}")
    job.wait(600, progress=False)
    return job, token.encode() not in marker and objects.get(f"{chain}/marker.json") == marker


def main():
    isolate()
    y = simulate("nascar", trials=3, steps=60).y[:, :, :3]
    local = trslds.sweep(y, progress=False, **OPTIONS)  # fills Numba's cache too
    lab = Lab(Path(tempfile.mkdtemp(prefix="hosts-", dir="/tmp")))
    say(f"the hosts are up, with their logs in {lab.network.folder}")
    data = lab.client.upload(y)
    (calm := lab.client.submit(data, **OPTIONS)).wait(600, progress=False)
    say("the undisturbed sweep has ended")
    job, kept = disturb(lab, data)
    say("the disturbed sweep has ended")
    ours, theirs = lab.stores(job), lab.stores(calm)
    checks = {
        "the node that came back committed nothing": kept,
        "each store equals the undisturbed sweep's": [*map(contents, ours)] == [*map(contents, theirs)],
        "the ranking equals the undisturbed sweep's": job.ranking.identical(calm.ranking),
        "the scores equal the library's": np.array_equal(job.ranking.log_likelihood, local.ranking.log_likelihood),
        "the best fit's draws equal the library's": np.array_equal(ours[-1].read("A"), local.best.store.read("A")),
    }
    for name, passed in checks.items():
        print(f"{name:<45} {'ok' if passed else 'FAILED'}")
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
