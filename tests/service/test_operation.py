from prometheus_client.parser import text_string_to_metric_families

import trslds
from tests.service.servers import problem
from tests.waiting import until


def test_health_and_readiness(server, job):
    for route in ("health", "ready"):
        assert server.http.get(f"/v1/{route}").json() == {"status": "ok", "version": trslds.__version__}


def test_unknown_routes_and_methods_get_problem_documents(server):
    problem(server.http.get("/v1/nothing"), 404)
    problem(server.http.put("/v1/jobs"), 405)
    assert "Content-Type" in problem(server.http.post("/v1/jobs", content=b"{}"), 422, "body")
    broken = server.http.post("/v1/jobs", content=b"{", headers={"Content-Type": "application/json"})
    assert "not JSON" in problem(broken, 422, "body")


def test_metrics_count_jobs_and_requests_by_route(server, job):
    until(lambda: job.info().disk_bytes)
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    values = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert values["trslds_jobs", "succeeded"] == len(list(server.client.jobs("succeeded")))
    assert values["trslds_requests_total", "GET", "/v1/jobs/{job_id}", "200"] >= 1
    assert values["trslds_stored_bytes", "jobs"] >= job.info().disk_bytes
    assert (values["trslds_ready",], values["trslds_cpus",]) == (1, 2)


def test_the_log_is_json_and_follows_a_job_by_its_id(server, job):
    log = server.log()
    story = [line["message"] for line in log if line.get("job") == job.id and line["message"].startswith("job ")]
    assert sorted(story) == ["job running", "job submitted", "job succeeded"]
    assert server.token not in str(log)
