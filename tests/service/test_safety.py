import io
import resource
import sys
import threading
import zipfile
from contextlib import ExitStack, contextmanager, redirect_stdout
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import numpy as np
import psutil
import pytest

from tests.service.servers import OPTIONS, npz, problem, recording
from tests.waiting import until
from trslds import InputError
from trslds_service import Client, ServiceError
from trslds_service.cli.serve import _output_made_private
from trslds_service.discovery import announced
from trslds_service.settings import Settings


def test_the_service_and_its_ray_listen_on_loopback_only(server, job):
    assert Settings().host == "127.0.0.1"
    addresses = set()
    for process in server.processes():
        addresses |= {each.laddr.ip for each in process.net_connections() if each.status == psutil.CONN_LISTEN}
    assert addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}


def test_a_token_that_is_given_is_neither_empty_nor_shown_nor_kept_in_the_home(server):
    with pytest.raises(InputError, match="not empty"):
        Settings.checked({"token": ""})
    assert "sesame" not in repr(Settings.checked({"token": "sesame"}))
    assert not (server.home / "token").exists()


def test_an_output_file_is_closed_to_others_before_the_token_is_printed(tmp_path):
    (output := tmp_path / "output").touch()
    output.chmod(0o644)
    with output.open("w") as file, redirect_stdout(file):
        assert _output_made_private()
    assert output.stat().st_mode & 0o777 == 0o600


def test_a_client_that_called_while_the_service_was_starting_asks_again_with_the_token(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("TRSLDS_TOKEN", raising=False)
    sent = []

    class Starting(BaseHTTPRequestHandler):
        def do_DELETE(self):
            sent.append(self.headers["Authorization"])
            if len(sent) == 1:
                running.enter_context(announced({"127.0.0.1"}, self.server.server_port, "late"))
            self.send_response(204 if sent[-1] else 401)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Starting) as listener, ExitStack() as running:
        threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True).start()
        running.callback(listener.shutdown)
        running.enter_context(Client(f"http://127.0.0.1:{listener.server_port}")).delete_dataset("any")
    assert sent == [None, "Bearer late"]
    assert not list((tmp_path / "trslds").iterdir())


def test_every_route_but_health_and_readiness_needs_the_token(server):
    with httpx.Client(base_url=server.url, trust_env=False) as stranger:
        for path, methods in stranger.get("/openapi.json").json()["paths"].items():
            for method in methods:
                reply = stranger.request(method, path)
                if path in ("/v1/health", "/v1/ready"):
                    assert reply.status_code != 401
                else:
                    problem(reply, 401, "Authorization")
                    assert reply.headers["www-authenticate"] == "Bearer"
        for header in (b"Bearer sesam", b"Basic sesame", b"sesame", b"Bearer s\xe9same"):
            problem(stranger.get("/v1/jobs", headers={"Authorization": header}), 401, "Authorization")
        for page in ("/", "/docs", "/static/style.css"):
            assert stranger.get(page).status_code == 200
        assert stranger.get("/static/%2e%2e/v1/jobs").status_code == 404
    with Client(server.url, "wrong") as client, pytest.raises(ServiceError, match="token is wrong"):
        list(client.jobs())


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_a_page_from_another_origin_can_neither_submit_nor_read(server, dataset, headers):
    for method in ("GET", "POST", "OPTIONS"):
        reply = server.http.request(method, "/v1/jobs", json={"dataset": dataset}, headers=headers)
        problem(reply, 403, "Origin")
        assert "access-control-allow-origin" not in reply.headers


def test_our_own_page_may_ask_even_through_a_proxy(server):
    for headers in ({"Origin": server.url}, {"Origin": "https://lab.example", "Sec-Fetch-Site": "same-origin"}):
        reply = server.http.get("/v1/jobs", headers=headers)
        assert (reply.status_code, reply.headers["x-content-type-options"]) == (200, "nosniff")


def test_no_request_names_a_path(server, dataset, job, tmp_path):
    path = tmp_path / "y.npz"
    path.write_bytes(npz(y=recording()))
    problem(server.http.post("/v1/datasets", files={"file": (None, str(path))}), 422, "file")
    problem(server.upload(path.read_bytes(), inputs_file=str(path)), 422, "inputs_file")
    problem(server.upload(path.read_bytes(), inputs=str(path)), 422, "inputs")
    problem(server.http.post("/v1/jobs", json={"dataset": dataset, "store": str(tmp_path / "out")}), 422, "store")
    problem(server.http.post("/v1/jobs", json={"dataset": f"../datasets/{dataset}"}), 404, "dataset")
    problem(server.http.get(f"/v1/fits/{job.id}-%2E%2E/tree"), 404, "fit")
    problem(server.http.delete("/v1/jobs/%2E%2E"), 404, "job")
    assert list(tmp_path.iterdir()) == [path]


@contextmanager
def memory_cap(server, more):
    """The service may take only `more` bytes beyond what it has."""
    pid = server.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_DATA)
    resource.prlimit(pid, resource.RLIMIT_DATA, (psutil.Process(pid).memory_info().data + more, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_DATA, before)


def bomb():
    """An .npz of a megabyte or so that unpacks to 256 MiB."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open("y.npy", "w") as y:
        np.lib.format.write_array_header_1_0(y, {"descr": "<f8", "fortran_order": False, "shape": (1 << 23, 4)})
        for _ in range(256):
            y.write(bytes(1 << 20))
    return file.getvalue()


def stream(head, megabytes):
    """A body whose length is not declared."""
    yield head
    yield from [b" " * (1 << 20)] * megabytes


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_limit_gives_a_problem_document_under_a_memory_cap(server, dataset, fit_url):
    get, post = server.http.get, server.http.post
    as_json, as_form = {"Content-Type": "application/json"}, {"Content-Type": "multipart/form-data; boundary=x"}
    part = b'--x\r\nContent-Disposition: form-data; name="file"; filename="y.csv"\r\n\r\n'

    def submit(**options):
        return post("/v1/jobs", json={"dataset": dataset} | options)

    with memory_cap(server, 192 << 20):
        assert "upload_bytes" in problem(server.upload(bytes(9 << 20)), 413, "file")
        assert "upload_bytes" in problem(post("/v1/datasets", content=stream(part, 256), headers=as_form), 413, "file")
        assert "json_bytes" in problem(post("/v1/jobs", content=stream(b"{", 256), headers=as_json), 413, "body")
        assert "64 MiB" in problem(server.upload(bomb()), 413, "file")
        problem(post("/v1/jobs", content=b"[" * 100_000, headers=as_json), 400)
        problem(submit(latent_dim=10**6), 422, "latent_dim")
        problem(submit(leaves=2**40), 422, "leaves")
        problem(submit(leaves=["x"] * 900_000), 422, "leaves")
        assert "at most 1,000" in problem(submit(dataset=[*map(str, range(1001))]), 422, "dataset")
        assert "must be text" in problem(submit(dataset=[dataset, 7]), 422, "dataset")
        assert "sweep_fits" in problem(submit(leaves=list(range(1, 14))), 422, "leaves")
        assert "job_chains" in problem(submit(chains=65), 422, "chains")
        assert "reply_values" in problem(get(f"{fit_url}/forecast?steps=1000000&format=npz"), 422, "steps")
        assert "format=npz" in problem(post(f"{fit_url}/simulate", json={"steps": 20_000}), 422, "steps")
        assert post(f"{fit_url}/simulate?format=npz", json={"steps": 200, "n_trials": 100}).status_code == 200
        assert "query_work" in problem(get(f"{fit_url}/forecast?paths=20000"), 422, "steps")
        assert "query_work" in problem(
            post(f"{fit_url}/infer", json={"dataset": dataset, "sweeps": 9999}), 422, "sweeps"
        )
        for body, field in (({"horizon": 1000, "filters": 3}, "horizon"), ({"particles": 1000}, "particles")):
            assert "query_work" in problem(post(f"{fit_url}/score", json={"dataset": dataset} | body), 422, field)
        assert "text_reply_values" in problem(get(f"{fit_url}/vector-field?grid=128"), 422, "grid")
        problem(get(f"{fit_url}/states?trials=0:999999999"), 422, "trials")
        assert get(f"{fit_url}/states").status_code == 200


def test_a_full_queue_refuses_more(server, dataset, endless):
    jobs = [endless(chains=1) for _ in range(server.http.get("/v1/limits").json()["queued_jobs"])]
    refusal = server.http.post("/v1/jobs", json={"dataset": dataset} | OPTIONS)
    assert "queued_jobs" in problem(refusal, 429)
    assert int(refusal.headers["retry-after"]) > 0
    jobs[-1].cancel()
    until(lambda: jobs[-1].info().ended)
    assert not endless(chains=1).info().ended
