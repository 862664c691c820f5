"""A real service in a process of its own, and the small recording that the tests fit."""

import io
import json
import os
import subprocess
import sys
import uuid

import httpx
import numpy as np
import psutil

from tests.waiting import until
from trslds.systems import simulate
from trslds_service import Client

PATIENCE = 600  # seconds; a first run compiles the sampler
TOKEN = "sesame"
OPTIONS = {"latent_dim": 2, "leaves": 2, "chains": 2, "warmup": 20, "draws": 20, "seed": 7, "tails": "gaussian"}
OPTIONS |= {"sticky": False}
NAMES = ["=1+1", "<b>ü</b>", "c"]
COMMAND = [sys.executable, "-m", "trslds_service"]
_HURRY = {"TRSLDS_COMMIT_SECONDS": "0.05", "TRSLDS_RETRY_SECONDS": "0.01"}


def recording():
    """Six trials, one of them short, with a missing value."""
    y = simulate("nascar", trials=6, steps=50).y[:, :, :3].copy()
    y[1, 40:] = y[2, 5, 1] = np.nan
    return y


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def problem(response, status, field=None):
    """The detail of a problem document, checked."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert (document["status"], document["field"]) == (status, field), document
    assert document["title"]
    return document["detail"]


class Server:
    def __init__(self, home, *flags, token=None, log_folder=None):
        self.home, self.token, self._mark = home, token, uuid.uuid4().hex
        self._log = (log_folder or home.parent) / f"{home.name}-{self._mark}.log"
        ours = {name: value for name, value in os.environ.items() if not name.startswith("TRSLDS_")}
        # Every descendant inherits the mark, even one that is orphaned.
        ours |= {"TEST_SERVER": self._mark, "TRSLDS_TOKEN": token or ""} | _HURRY
        self.state = ours["XDG_STATE_HOME"] = str(self._log.with_name("state"))
        with self._log.open("w") as log:
            arguments = [*COMMAND, "serve", "--home", home, "--port", "0", "--workers", "2", *map(str, flags)]
            self.process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=log, text=True, env=ours)
        with self.process.stdout as output:
            self.url = output.readline().rpartition(" ")[2].strip()
            assert self.url, self._log.read_text()
            if token is None:
                self.page = output.readline().rpartition(" ")[2].strip()
                self.token = token = httpx.URL(self.page).params["token"]
        headers = {"Authorization": f"Bearer {token}"}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False)
        self.client = Client(self.url, token, timeout=PATIENCE)

    def upload(self, content, name="y.npz", **fields):
        return self.http.post("/v1/datasets", files={"file": (name, content)}, data=fields)

    def finished(self, dataset, **options):
        job = self.client.submit(dataset, **OPTIONS | options)
        job.wait(PATIENCE, progress=False)
        return job

    def log(self):
        return [json.loads(line) for line in self._log.read_text().splitlines()]

    def processes(self):
        """The service and all that it started."""
        found = psutil.process_iter(["environ", "status"])
        return [each for each in found if (each.info["environ"] or {}).get("TEST_SERVER") == self._mark]

    def stop(self):
        self.http.close()
        self.client.close()
        self.process.terminate()
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def drawn(job, least=1):
    """The draws that every chain has stored, once that is `least` or more."""

    def count():
        info = job.info()
        assert not info.ended, info
        fewest = min((chain.draws for fit in info.fits for chain in fit.chains), default=0)
        return fewest >= least and fewest

    return until(count)
