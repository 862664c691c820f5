"""Object stores on loopback, each in a process of its own: two real ones, and moto to stand behind injected faults."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import boto3
import psutil
import pytest
import s3fs
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.waiting import until

BUCKET = "posteriors"
REAL_STORES = ("minio", "seaweedfs")
_KEY, _SECRET = "tester", "only-for-tests"


def free_port(host="127.0.0.1"):
    with socket.create_server((host, 0)) as probe:
        return probe.getsockname()[1]


def s3_settings(port):
    """With keys and an endpoint given, no client looks for them anywhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": _KEY,
        "AWS_SECRET_ACCESS_KEY": _SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


@contextmanager
def pointed_at(port):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in s3_settings(port).items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        try:
            yield
        finally:
            s3fs.S3FileSystem.clear_instance_cache()


def _program(name):
    """`.ci/run` installs the stores in the virtual environment."""
    if found := shutil.which(name, path=f"{Path(sys.prefix, 'stores', 'bin')}{os.pathsep}{os.environ['PATH']}"):
        return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed: see .ci/run")


def _minio(folder, port):
    """Unless told otherwise, it would ask its makers for a newer version."""
    settings = {"MINIO_ROOT_USER": _KEY, "MINIO_ROOT_PASSWORD": _SECRET, "MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    return [_program("minio"), "server", "--quiet", f"--address=127.0.0.1:{port}", f"{folder}/data"], settings


def _seaweedfs(folder, port):
    """It takes its keys from the AWS settings."""
    parts = ("master.port", "volume.port", "filer.port")
    with ExitStack() as held:
        names = (*parts, *(f"{part}.grpc" for part in parts), "s3.port.grpc")
        ports = {name: held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for name in names}
    flags = ports | {"s3.port": port, "s3.port.iceberg": 0, "ip": "127.0.0.1", "dir": folder}
    flags |= {"master.telemetry": "false", "master.peers": "none", "master.volumeSizeLimitMB": 64, "volume.max": 32}
    flags |= {"volume.minFreeSpace": "1MiB"}
    return [_program("weed"), "server", "-s3", *(f"-{name}={value}" for name, value in flags.items())], {}


def _moto(_, port):
    return [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], {}


@contextmanager
def s3_server(kind="minio"):
    """Yields the server's process, with this process's environment pointing at it and at one empty bucket."""
    port = free_port()
    with TemporaryDirectory() as folder, pointed_at(port), Path(folder, "log").open("w") as log:
        command, settings = {"minio": _minio, "seaweedfs": _seaweedfs, "moto": _moto}[kind](folder, port)
        environment = os.environ | settings | {"HOME": folder}
        with subprocess.Popen(command, stdout=log, stderr=log, env=environment, cwd=folder) as server:
            try:
                client = boto3.Session().client("s3", config=Config(retries={"total_max_attempts": 1}))
                until(lambda: server.poll() is not None or _made_bucket(client))
                assert server.poll() is None, Path(log.name).read_text()
                yield server
            finally:
                # SeaweedFS puts sockets in /tmp, whatever it is told.
                with suppress(psutil.Error):
                    for each in psutil.Process(server.pid).net_connections("unix"):
                        if each.laddr.startswith("/tmp/seaweedfs-"):
                            Path(each.laddr).unlink(missing_ok=True)
                server.kill()


def _made_bucket(client):
    with suppress(BotoCoreError, ClientError):
        return client.create_bucket(Bucket=BUCKET)
    return False
