"""Run the deployments' own commands without containers or Slurm, and fit a model through each. Linux, as root.

    python deploy/rehearse.py [compose] [slurm]

Everything runs in network and process namespaces of its own, which hold nothing but loopback. Each of Compose's
services gets a further process namespace and a HOME, as in a container, and MinIO stands in for its object store.
Two shell scripts stand in for `scontrol` and `srun`.
"""

import fcntl
import os
import re
import shlex
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
import yaml

from trslds_service.client import Client

HERE = Path(__file__).parent
# Ray would swap 127.0.0.1 for an outward address.
HOST = "127.0.0.2"
SECRET = "only-for-rehearsals"
OWN_PROCESSES = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]


def until(condition):
    deadline = time.monotonic() + 240
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.5)


def answers(url):
    try:
        return httpx.get(url).is_success
    except httpx.TransportError:
        return False


def fit_through(url, token):
    until(lambda: answers(f"{url}/v1/ready"))
    with Client(url, token) as client:
        data = client.upload(np.random.default_rng(0).normal(size=(2, 50, 3)).cumsum(1))
        job = client.submit(data, latent_dim=2, leaves=2, chains=2, warmup=10, draws=10)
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
    for name, body in {"scontrol": f"echo {HOST}", "srun": 'shift 3; exec "$@"'}.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    job = {"JOB_ID": str(os.getpid()), "JOB_NODELIST": HOST, "CPUS_PER_TASK": "2", "MEM_PER_NODE": "8192"}
    environment = os.environ | {f"SLURM_{name}": value for name, value in job.items()}
    environment |= {"PATH": f"{folder}:{os.environ['PATH']}", "TRSLDS_PORT": "8001", "XDG_STATE_HOME": str(folder)}
    script = subprocess.Popen([HERE / "slurm.sh", folder / "home"], env=environment)
    until(lambda: answers("http://127.0.0.1:8001/v1/health"))
    shape = fit_through("http://127.0.0.1:8001", (folder / "home/token").read_text().strip())
    script.terminate()
    if script.wait(120):
        raise RuntimeError("the script did not end cleanly")
    return shape


def main():
    if os.getpid() != 1:
        os.execvp("unshare", [*OWN_PROCESSES, "--net", sys.executable, *sys.argv])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # a namespace's first process has no default
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, 0x8914, struct.pack("16sH22x", b"lo", 1))  # SIOCSIFFLAGS: loopback up
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{sys.prefix}/stores/bin:{os.environ['PATH']}"
    for name in sys.argv[1:] or ["compose", "slurm"]:
        with tempfile.TemporaryDirectory(dir="/tmp", prefix="", ignore_cleanup_errors=True) as folder:
            shape = {"compose": compose, "slurm": slurm}[name](Path(folder))
        print(f"{name}: a fit ran, and its states have shape {shape}", flush=True)


if __name__ == "__main__":
    main()
