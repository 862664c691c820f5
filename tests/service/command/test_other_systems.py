"""What can be shown on Linux of Windows and Intel Macs: the same code, with what they lack taken away."""

import os
import subprocess
import sys
from itertools import cycle
from pathlib import Path

import pytest

from tests.service.command.running import FLAGS, run
from tests.service.servers import COMMAND, PATIENCE, npz, recording
from trslds.store.objects import Folder, StoreError

# Other packages choose their own imports by the system, so only ours are held to this.
WITHOUT_UNIX = """
import builtins, importlib, os, pkgutil, runpy, signal, sys
import numba, psutil, filelock, multiprocessing.connection

lacking = {"fcntl", "grp", "pwd", "pty", "resource", "termios", "tty", "syslog", "ray", "multiprocessing.forkserver"}
usual = builtins.__import__

def strict(name, globals=None, locals=None, fromlist=(), level=0):
    asked = {name, *(f"{name}.{member}" for member in fromlist or ())}
    if (globals or {}).get("__name__", "").startswith("trslds") and asked & lacking:
        raise ModuleNotFoundError(name)
    return usual(name, globals, locals, fromlist, level)

builtins.__import__ = strict
for name in ("fork", "getsid", "setsid", "killpg", "sched_getaffinity", "fchmod", "O_DIRECTORY"):
    delattr(os, name)
for name in ("SIGKILL", "SIGALRM", "SIGHUP", "alarm"):
    delattr(signal, name)
for package in ("trslds", "trslds_service.cli", "trslds_service.client"):
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, package + "."):
        importlib.import_module(module.name)
runpy.run_module("trslds_service", run_name="__main__")
"""


def test_the_library_the_client_and_a_fit_need_nothing_of_unix_or_ray(tmp_path):
    (tmp_path / "y.npz").write_bytes(npz(y=recording()))
    command = [sys.executable, "-c", WITHOUT_UNIX, "fit", "y.npz", "--quiet", *map(str, FLAGS)]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    assert "verdict" in result.stdout


def test_output_in_a_windows_code_page_does_not_fail():
    result = subprocess.run(
        [*COMMAND, "fit", "--help"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert result.returncode == 0, result.stderr
    assert rb"\u03bb" in result.stdout


@pytest.mark.parametrize("command", ["serve", "demo"])
def test_the_service_says_what_to_do_where_it_cannot_run(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "Intel Macs" in run(command, code=2).stderr
    monkeypatch.setattr("trslds_service.cli.systems.sys", type("Windows", (), {"platform": "win32"}))
    assert "WSL" in run(command, code=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_store_waits_while_windows_keeps_a_file_from_it(monkeypatch, tmp_path):
    def refusing(action):
        answers = cycle([False, False, True])

        def act(*arguments):
            if not next(answers):
                raise PermissionError(13, "Access is denied")
            return action(*arguments)

        return act

    folder = Folder(tmp_path)
    for owner, name in ((Path, "replace"), (Path, "unlink"), (Folder, "_read")):
        monkeypatch.setattr(owner, name, refusing(getattr(owner, name)))
    with pytest.raises(StoreError, match="Access is denied"):
        folder.get("old")
    monkeypatch.setattr("trslds.writing._SHARING_FAILS", True)
    folder.put_many([("old", b"1"), ("new", b"2"), ("spare", b"3")])
    assert folder.move_many([("new", "old")])
    folder.remove(["spare"])
    assert folder.get_many(["old", "new", "spare"]) == [b"2", None, None]
