"""What can be checked of deploy/ with no container engine and no network."""

import re
import subprocess
import sys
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
