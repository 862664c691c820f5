"""Run the deployments' own commands, and fit a model through each. It needs Linux, root and iproute2.

    python deploy/rehearse.py [compose] [slurm]

Everything runs in namespaces of its own, with no way out. Each of Compose's services gets a further process namespace
and a HOME in place of a container, and MinIO stands in for its object store. The Slurm script runs under Debian's
slurm-wlm, with the controller and two nodes as hosts of their own.
"""

import atexit
import os
import random
import re
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import yaml
from network import OWN_PROCESSES, Network, answers, isolate

from trslds_service.client import Client

HERE = Path(__file__).parent
# Ray would swap 127.0.0.1 for an outward address.
HOST = "127.0.0.2"
SECRET = "only-for-rehearsals"
SLURM = """
ClusterName=rehearsal
SlurmctldHost=login
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MailProg=/bin/true
StateSaveLocation={folder}/own
SlurmdSpoolDir={folder}/own
FirstJobId={job}
NodeName=node[1-2] CPUs=1 RealMemory=6000
PartitionName=all Nodes=ALL Default=YES
"""


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.5)


def fit_through(url, token):
    until(lambda: answers(f"{url}/v1/ready"))
    with Client(url, token) as client:
        data = client.upload(np.random.default_rng(0).normal(size=(2, 50, 3)).cumsum(1))
        job = client.submit(
            data, latent_dim=2, sticky=False, tails="gaussian", channel_lags=0, chains=2, warmup=4, draws=10
        )
        return job.wait().states().x.shape


def image_environment():
    [line] = re.findall(r"^ENV (.*)$", (HERE / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)
    return dict(setting.split("=", 1) for setting in shlex.split(line))


def compose(folder):
    text = re.sub(r"\$\{\w+:\?[^}]*\}", SECRET, (HERE / "compose.yaml").read_text())
    services = yaml.safe_load(re.sub(r"\b(head|objects):(\d+)", rf"{HOST}:\2", text))["services"]
    store = {"MINIO_ROOT_USER": "trslds", "MINIO_ROOT_PASSWORD": SECRET, "MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    command = ["minio", "server", "--quiet", f"--address={HOST}:7070", folder / "objects"]
    running = [subprocess.Popen(command, env=os.environ | store | {"HOME": str(folder)})]

    def start(name, *extra):
        home = Path(tempfile.mkdtemp(dir=folder))
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        own = {"HOME": str(home), "TRSLDS_HOME": str(home / "service"), "RAY_TMPDIR": str(home)}
        environment = os.environ | image_environment() | services[name]["environment"] | own
        extra = [flag.format(home=home) for flag in extra]
        running.append(
            subprocess.Popen([*OWN_PROCESSES, *services[name]["command"], *extra], env=environment, cwd=home)
        )
        return running[-1]

    # Containers have a network and a /tmp each. Here they share them, so they need ports and folders apart.
    apart = [f"--node-ip-address={HOST}", "--min-worker-port=0", "--max-worker-port=0"]
    apart += ["--dashboard-agent-listen-port=0", "--temp-dir={home}"]
    try:
        until(lambda: answers(f"http://{HOST}:7070/minio/health/ready"))
        until(lambda: start("bucket").wait() == 0)
        start("head", *apart)
        workers = [start("worker", *apart, "--num-cpus=1") for _ in range(services["worker"]["deploy"]["replicas"])]
        start("service")
        shape = fit_through("http://127.0.0.1:8000", SECRET)
        if any(worker.poll() is not None for worker in workers):
            raise RuntimeError("a worker has died")
        return shape
    finally:
        for process in running:
            process.kill()


def slurm(folder):
    network, first = Network(folder, ["login", "node1", "node2"]), random.randrange(1, 1 << 25)
    (folder / "slurm.conf").write_text(SLURM.format(folder=folder, job=first))
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # none is used, but slurmd would look for one
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    hosts = [network.start("login", ["slurmctld", "-D"], {})]
    hosts += [network.start(name, ["slurmd", "-D"], {}) for name in ("node1", "node2")]

    def ask(*command):
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    until(lambda: ask("sinfo", "--noheader", "--format=%D %t") == "2 idle")
    for job, memory in enumerate(["--mem-per-cpu=4G", "--mem=0"], first):
        # The hosts share /tmp, where real nodes have one each.
        (temporary := Path(f"/tmp/ray-{job}")).symlink_to(folder / "own")
        atexit.register(temporary.unlink)
        command = [
            "sbatch",
            "--cpus-per-task=1",
            memory,
            f"--output={folder}/%j.log",
            HERE / "slurm.sh",
            folder / "home",
        ]
        if network.start("login", command, {"TRSLDS_PORT": "8000"}).wait():
            raise RuntimeError((folder / "login.log").read_text())
        until(lambda: answers("http://node1:8000/v1/health"))
        token = (folder / "home/token").read_text().strip()
        http = httpx.Client(base_url="http://node1:8000", headers={"Authorization": f"Bearer {token}"})
        until(lambda http=http: re.search(r"^trslds_cpus 2", http.get("metrics").text, re.MULTILINE))
        shape = fit_through("http://node1:8000", token)
        if len(http.get("v1/jobs").json()["items"]) != job - first + 1:
            raise RuntimeError("the earlier allocation's job is gone")
        ask("scancel", "--batch", "--signal=TERM", str(job))  # as Slurm does a minute before the time limit
        until(lambda: not ask("squeue", "--noheader"))
        if "JobState=COMPLETED" not in ask("scontrol", "show", "job", str(job)):
            raise RuntimeError((folder / f"{job}.log").read_text())
        print(f"{ask('sinfo', '--version')} with {memory}: both nodes joined, and the job ended cleanly", flush=True)
    for host in hosts:
        network.kill(host)
    return shape


def main():
    isolate()
    for name in sys.argv[1:] or ["compose", "slurm"]:
        with tempfile.TemporaryDirectory(dir="/tmp", prefix="", ignore_cleanup_errors=True) as folder:
            shape = {"compose": compose, "slurm": slurm}[name](Path(folder))
        print(f"{name}: a fit ran, and its states have shape {shape}", flush=True)


if __name__ == "__main__":
    main()
