"""The examples and tables of the pages on the service and the command."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.service.command.running import run
from tests.service.servers import PATIENCE, npz, recording
from trslds_service.cli import COMMANDS
from trslds_service.routes import ROUTES
from trslds_service.settings import Limits

DOCS = Path(__file__).parents[2] / "docs"
REST, COMMAND = ((DOCS / name).read_text() for name in ("rest.md", "command.md"))


def examples(page, language, server):
    blocks = re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)
    return [block.replace("http://127.0.0.1:8000", server.url) for block in blocks]


@pytest.fixture
def folder(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recording.npz").write_bytes(npz(y=recording()))
    (tmp_path / ".curlrc").write_text('noproxy = "*"\n')
    (tmp_path / "trslds-home").mkdir()
    (tmp_path / "trslds-home/token").write_text(f"{server.token}\n")
    settings = {"CURL_HOME": tmp_path, "TRSLDS_URL": server.url, "TRSLDS_TOKEN": server.token}
    for name, value in (settings | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}).items():
        monkeypatch.setenv(name, str(value))
    return tmp_path


def shell(script):
    result = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_example(server, folder):
    shell(examples(REST, "sh", server)[0])
    assert len((folder / "states.csv").read_text().splitlines()) == 1 + 290
    assert len(json.loads((folder / "forecast.json").read_text())["y"][0]) == 30


def test_the_python_example(server, folder, capsys):
    exec(examples(REST, "python", server)[0], {})
    assert "recommended" in capsys.readouterr().out


def test_the_command_examples(server, folder):
    # In one process, since starting Python for each line would take most of the time.
    printed = {}
    for line in "".join(examples(COMMAND, "sh", server)).splitlines():
        arguments = line.removeprefix("JOB=$(").removesuffix(")").replace("$JOB", printed.get("submit", "")).split()[1:]
        # The Python example runs the same sweep at its full size.
        smaller = ["--chains", 1, "--filters", 2] * (arguments[0] in ("sweep", "submit"))
        printed[arguments[0]] = run(*arguments, *smaller).stdout.strip()
    assert "Recommended" in printed["sweep"]
    assert "Recommended" in printed["watch"]
    assert {"states.csv", "forecast.mat", "recording-sweep"} <= {path.name for path in folder.iterdir()}


def test_every_route_limit_and_command_is_there():
    for _, path, *_ in ROUTES:
        assert re.sub(r"\{\w+_id\}", "{id}", path.replace(":path", "")).removeprefix("/v1/fits/{id}") in REST
    assert all(f"`{name}`" in REST for name in Limits.model_fields)
    assert all(re.search(rf"`(trslds )?{name}\b", COMMAND) for name in COMMANDS)
