"""Hosts in network namespaces, on a bridge that leads nowhere else. Linux, as root."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

OWN_PROCESSES = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"]
# Ray would learn its own address by asking the system for a route to an outside one.
OWN_ADDRESS = """
import socket, ray._private.services
ray._private.services.node_ip_address_from_perspective = lambda _=None: socket.gethostbyname(socket.gethostname())
"""


def run(command):
    subprocess.run(command.split(), check=True)


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url).is_success


def isolate():
    """Start this program again with a network, mounts and processes of its own, which all end with it."""
    if os.getpid() != 1:
        os.execvp("unshare", [*OWN_PROCESSES, "--net", "--uts", *sys.orig_argv])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # a namespace's first process has no default
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{sys.prefix}/stores/bin:{os.environ['PATH']}"
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    run("mount -t tmpfs tmpfs /run")
    run("ip link set lo up")


class Network:
    """Hosts know each other by name. This process is on their bridge too, and their output goes to `folder`."""

    def __init__(self, folder, names):
        self.folder, self.address = folder, {name: f"10.77.0.{at}" for at, name in enumerate(names, 2)}
        (folder / "own").mkdir()
        (folder / "sitecustomize.py").write_text(OWN_ADDRESS)
        self._path = os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])
        (folder / "hosts").write_text(
            "".join(f"{ip} {name}\n" for name, ip in self.address.items()) + "127.0.0.1 localhost\n"
        )
        run(f"mount --bind {folder}/hosts /etc/hosts")
        run("ip link add near address 02:00:00:00:00:01 up type bridge")
        run("ip address add 10.77.0.1/24 dev near")
        for name, address in self.address.items():
            run(f"ip netns add {name}")
            run(f"ip link add name {name} master near up type veth peer name eth0 netns {name}")
            for command in (f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up"):
                run(f"ip -n {name} {command}")

    def start(self, name, command, settings):
        """On a host, with processes of its own and an empty HOME that no other can see."""
        home = self.folder / "own"
        # Without this file in its HOME, a Ray head asks cloud metadata addresses who hosts it.
        script = (
            f'hostname {name}; mount -t tmpfs -o mode=700 - ~; cd; echo "{{}}" >ray_bootstrap_config.yaml; exec "$@"'
        )
        with (self.folder / f"{name}.log").open("a") as log:
            return subprocess.Popen(
                ["ip", "netns", "exec", name, *OWN_PROCESSES, "--uts", "sh", "-ec", script, "-", *map(str, command)],
                env=os.environ | {"HOME": str(home), "XDG_STATE_HOME": str(home), "PYTHONPATH": self._path} | settings,
                stdout=log,
                stderr=log,
            )

    def kill(self, host):
        """Every process of what `start` gave."""
        if host.poll() is None:
            psutil.Process(host.pid).children()[0].kill()
            host.wait()

    def delay(self, name, milliseconds):
        """Both ways, for one host. wirefilter does it, since not every kernel has netem."""
        run("ip link add far up type bridge")
        for tap, bridge in (("tap0", "far"), ("tap1", "near")):
            run(f"ip tuntap add {tap} mode tap")
            run(f"ip link set {tap} master {bridge} up")
        run(f"vde_switch --daemon --hub --tap tap0 --sock {self.folder}/switch")
        command = ["wirefilter", "-v", f"{self.folder}/switch:tap://tap1", "-d", f"{milliseconds}+{milliseconds // 10}"]
        self._filter = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        self.plug(name, "far")

    def plug(self, name, bridge):
        """With no bridge, the host's packets are lost without a word."""
        run(f"ip link set dev {name} " + (f"master {bridge}" if bridge else "nomaster"))
