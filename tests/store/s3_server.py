"""moto's S3 on loopback, in a process of its own."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import boto3
import pytest
import s3fs

BUCKET = "posteriors"


def free_port(host="127.0.0.1"):
    with socket.create_server((host, 0)) as probe:
        return probe.getsockname()[1]


def s3_settings(port):
    """With keys and an endpoint given, no client looks for them anywhere else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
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


@contextmanager
def s3_server():
    """Yields the server's process, with this process's environment pointing at it and at one empty bucket."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server, pointed_at(port):
        try:
            _await_port(port)
            boto3.Session().client("s3").create_bucket(Bucket=BUCKET)
            yield server
        finally:
            server.kill()


def _await_port(port):
    for _ in range(1200):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise TimeoutError("moto did not start")
