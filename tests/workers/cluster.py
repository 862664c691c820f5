"""A real Ray cluster on loopback."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.store.s3_server import free_port
from tests.waiting import until
from trslds_workers.link import end_session

NODE_MEMORY = 2 << 30


def ray_settings():
    return {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(16),
        "RAY_USAGE_STATS_ENABLED": "0",
        # Even so, a head that `ray.init` did not start reports that its statistics are off, if it has an address.
        "RAY_USAGE_STATS_REPORT_URL": "",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    }


class Cluster:
    """Each node has a session, a HOME and a working folder of its own. Whoever joins needs `settings`."""

    def __init__(self):
        self._port = free_port()
        self.address = f"127.0.0.1:{self._port}"
        self.settings = ray_settings()
        self._folder = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))
        self._nodes = []

    def start_head(self):
        return self._start(0, {})

    def add_node(self, settings=None):
        return self._start(1, settings or {})

    def _start(self, cpus, settings):
        home = self._folder / str(len(self._nodes))
        home.mkdir()
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        script = Path(__file__).with_name("node.py")
        with (home / "output").open("w") as output:
            node = subprocess.Popen(
                [sys.executable, "-P", script, *map(str, (self._port, home, cpus, NODE_MEMORY))],
                env=os.environ | self.settings | {"HOME": str(home)} | settings,
                cwd=home,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._nodes.append(node)
        until(lambda: node.poll() is not None or "the node is up" in (home / "output").read_text())
        assert node.poll() is None, (home / "output").read_text()
        return node

    def kill(self, node):
        """SIGKILL every process of a node."""
        if node.returncode is None:
            end_session(node.pid)
            node.wait()

    def kill_all(self):
        for node in self._nodes:
            self.kill(node)

    def close(self):
        self.kill_all()
        shutil.rmtree(self._folder, ignore_errors=True)
