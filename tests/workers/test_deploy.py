"""What can be checked of deploy/ with no container engine and no network."""

import os
import re
import socket
import subprocess
import sys
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import pytest
import yaml
from ray.scripts.scripts import start as ray_start

import trslds
from trslds_service.cli.serve import serve

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
RAY_CLUSTER = yaml.safe_load((DEPLOY / "kubernetes/ray-cluster.yaml").read_text())["spec"]
RAY_GROUPS = [RAY_CLUSTER["headGroupSpec"], *RAY_CLUSTER["workerGroupSpecs"]]


def check(tool, *arguments):
    result = subprocess.run([Path(sys.executable).with_name(tool), *arguments], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize(
    ("tool", "options", "file"),
    [
        ("hadolint", [], "Dockerfile"),
        ("shellcheck", [], "slurm.sh"),
        ("check-jsonschema", ["--builtin-schema", "vendor.compose-spec"], "compose.yaml"),
    ],
)
def test_the_files_pass_their_checkers(tool, options, file):
    check(tool, *options, DEPLOY / file)


def test_the_manifests_and_the_pods_of_the_ray_cluster_follow_the_kubernetes_schemas(tmp_path):
    pods = [
        {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}} | group["template"] for group in RAY_GROUPS
    ]
    (tmp_path / "pods.yaml").write_text(yaml.safe_dump_all(pods))
    check("kubernetes-validate", "--strict", DEPLOY / "kubernetes/service.yaml", tmp_path / "pods.yaml")


def test_every_command_takes_its_flags():
    deployment = list(yaml.safe_load_all((DEPLOY / "kubernetes/service.yaml").read_text()))[1]
    commands = [COMPOSE["services"][name]["command"] for name in ("service", "head", "worker")]
    commands += [deployment["spec"]["template"]["spec"]["containers"][0]["args"]]
    commands += [["ray", "start", *(f"--{k}={v}" for k, v in group["rayStartParams"].items())] for group in RAY_GROUPS]
    for program, verb, *flags in commands:
        command = {("trslds", "serve"): serve, ("ray", "start"): ray_start}[program, verb]
        assert not command.make_context(verb, flags).args


def test_the_versions_agree_and_the_image_is_not_root():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert f'"ray[default]=={RAY_CLUSTER["rayVersion"]}"' in dockerfile
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["1000"]
    manifests = "".join(path.read_text() for path in DEPLOY.glob("kubernetes/*.yaml"))
    assert set(re.findall(r"image: (.*)", manifests)) == {f"trslds:{trslds.__version__}"}


def test_the_init_container_of_a_worker_gets_the_token():
    """KubeRay builds it from the image and the `env` of the pod's first container."""
    for group in RAY_CLUSTER["workerGroupSpecs"]:
        given = {each["name"]: each.get("valueFrom") for each in group["template"]["spec"]["containers"][0]["env"]}
        assert given["RAY_AUTH_TOKEN"] == {"secretKeyRef": {"name": "trslds-cluster", "key": "RAY_AUTH_TOKEN"}}
    assert "RAY_AUTH_MODE=token" in (DEPLOY / "Dockerfile").read_text()


def test_a_slurm_job_and_its_steps_outlive_a_node():
    lines = (DEPLOY / "slurm.sh").read_text().splitlines()
    # sbatch reads no directive after the first command.
    assert "#SBATCH --no-kill" in takewhile(lambda line: line.startswith("#"), lines)
    assert ["--no-kill" in line for line in lines if line.startswith("srun")] == [True]


@pytest.fixture
def run_slurm_script(tmp_path):
    """With stand-ins that note their arguments. The script waits for the head's port, so that is opened here."""
    for name in ("ray", "srun", "trslds", "scontrol"):
        # The service outlasts the step, as it does in a job.
        last = {"scontrol": "echo 127.0.0.1", "trslds": f"until [ -s {tmp_path}/srun.called ]; do sleep 0.01; done"}
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$@" >"$0.called"\n{last.get(name, "")}\n')
        (tmp_path / name).chmod(0o755)
    (tmp_path / "home").mkdir(0o755)

    def run(**slurm):
        for job in range(5000):
            with suppress(OSError):
                head = socket.create_server(("127.0.0.1", 20000 + 2 * job))
                break
        slurm |= {"JOB_ID": job, "JOB_NODELIST": "127.0.0.1", "CPUS_ON_NODE": 8}
        environment = {f"SLURM_{name}": str(value) for name, value in slurm.items()}
        environment["PATH"] = os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.defpath])
        with head:
            command = ["bash", DEPLOY / "slurm.sh", tmp_path / "home"]
            return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)

    return run


@pytest.mark.parametrize(
    ("slurm", "cpus", "gibibytes"),
    [
        ({"CPUS_PER_TASK": 4, "MEM_PER_NODE": 8192}, 4, [6]),
        ({"CPUS_PER_TASK": 4, "MEM_PER_CPU": 1024}, 4, [2]),
        ({"MEM_PER_CPU": 1024}, 8, [6]),
        ({"CPUS_PER_TASK": 4, "MEM_PER_NODE": 0}, 4, []),
        ({"CPUS_PER_TASK": 4}, 4, []),
    ],
)
def test_ray_gets_what_slurm_gave_however_it_was_asked_for(run_slurm_script, tmp_path, slurm, cpus, gibibytes):
    result = run_slurm_script(**slurm)
    assert result.returncode == 0, result.stderr
    step = (tmp_path / "srun.called").read_text()
    assert f"--num-cpus={cpus} " in step
    assert [int(size) / 2**30 for size in re.findall(r"--memory=(\S+)", step)] == gibibytes
    assert (tmp_path / "home").stat().st_mode & 0o777 == 0o700


def test_a_slurm_job_with_too_little_memory_says_so(run_slurm_script, tmp_path):
    result = run_slurm_script(CPUS_PER_TASK=2, MEM_PER_CPU=1000)
    assert (result.returncode, "raise --mem" in result.stderr) == (2, True)
    assert not (tmp_path / "ray.called").exists()
