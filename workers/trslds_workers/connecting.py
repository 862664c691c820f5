"""Starting a Ray on this machine, or joining a cluster. This runs in the driver process."""

import logging
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import ray

from trslds.running import machine
from trslds_workers.link import Node, Setup

# Data travel through the store, so Ray's own object store can be about the smallest that it allows.
_OBJECT_STORE_BYTES = 80 << 20
_CONNECT_SECONDS = 5


def connect(setup: Setup) -> list[psutil.Process]:
    """Connect, and return those of Ray's processes on this machine that the connection cannot outlive."""
    if setup.address is None:
        ray.init(
            address="local",
            num_cpus=setup.workers or machine.available_cores(),
            num_gpus=0,
            object_store_memory=_OBJECT_STORE_BYTES,
            # Ray itself would see only a limit at the top of the cgroups, and not a Slurm job's.
            _memory=max(machine.memory().available - _OBJECT_STORE_BYTES, 1),
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=setup.folder,
        )
        return [child for child in psutil.Process().children() if _name(child) in ("gcs_server", "raylet")]
    port = _reach(setup.address)
    if not _raylets(port):
        _start_node(setup.address, setup.folder)
    ray.init(address=setup.address, log_to_driver=False, logging_level=logging.ERROR)
    own = ray.get_runtime_context().get_node_id()
    return [raylet for raylet in _raylets(port) if f"--node_id={own}" in _command(raylet)]


def nodes() -> list[Node]:
    """The live nodes that can run chains."""
    alive = [node["Resources"] for node in ray.nodes() if node["Alive"]]  # type: ignore[no-untyped-call]
    return sorted(Node(int(has["CPU"]), int(has.get("memory", 0))) for has in alive if has.get("CPU", 0) >= 1)


def _reach(address: str) -> str | None:
    """The head's port, once something listens there. Ray would try for minutes and say little."""
    if address == "auto":
        return None
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal():
        raise ValueError(f"the address must be the head's host:port, not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        raise ConnectionError(f"no head answers at {address} ({error.strerror or error})") from error
    return port


def _raylets(port: str | None) -> list[psutil.Process]:
    """This machine's nodes of the cluster."""

    def belongs(word: str) -> bool:
        return word.startswith("--gcs-address=") and (port is None or word.endswith(f":{port}"))

    return [found for found in psutil.process_iter() if _name(found) == "raylet" and any(map(belongs, _command(found)))]


def _start_node(address: str, folder: str) -> None:
    """A driver needs a node on its own machine. This one takes no chains."""
    sizes = ["--num-cpus=0", "--num-gpus=0", f"--object-store-memory={_OBJECT_STORE_BYTES}"]
    command = [sys.executable, "-m", "ray.scripts.scripts", "start", f"--address={address}", f"--temp-dir={folder}"]
    # It stays in the driver's session, and so ends with the driver.
    if subprocess.run([*command, *sizes], stdin=subprocess.DEVNULL, check=False).returncode:
        raise ConnectionError(f"could not join {address}; check that the token and Ray's version are the cluster's")


def _name(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return str(process.name())
    return ""


def _command(process: psutil.Process) -> list[str]:
    with suppress(psutil.Error):
        return list(process.cmdline())
    return []
