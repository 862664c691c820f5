"""Schemathesis sends every operation valid and invalid requests."""

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from tests.service.servers import PATIENCE, npz
from tests.waiting import until
from trslds_service.routes import ROUTES

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]


@pytest.fixture(scope="module")
def schema(server):
    until(lambda: server.http.get("/v1/ready").is_success)
    schema = schemathesis.openapi.from_dict(server.http.get("/openapi.json").json())
    schema.validate()
    return schema


@pytest.fixture(scope="module")
def real_ids(server, trials):
    """So that requests get past the 404, yet start no fit: the job's data set is gone, and the other is too short."""
    dataset = server.client.upload(trials)
    job = server.finished(dataset)
    server.client.delete_dataset(dataset)
    return {"job_id": job.id, "fit_id": job.best.id, "dataset_id": server.upload(npz(y=np.ones((1, 1)))).json()["id"]}


@pytest.mark.parametrize(("method", "path"), [(method, path.replace(":path", "")) for method, path, *_ in ROUTES])
def test_no_request_gets_a_server_error_or_an_undescribed_reply(server, schema, real_ids, method, path):
    operation = schema[path][method]
    cases = operation.as_strategy() | operation.as_strategy(generation_mode=schemathesis.GenerationMode.NEGATIVE)

    @settings(
        max_examples=2 if "plots" in path or "report" in path else 12,  # figures take seconds
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases)
    def check(case):
        if method != "DELETE":
            case.path_parameters |= {name: real_ids[name] for name in case.path_parameters.keys() & real_ids.keys()}
        if isinstance(case.body, dict) and isinstance(case.body.get("dataset"), str):
            case.body["dataset"] = real_ids["dataset_id"]
        headers = {"Authorization": f"Bearer {server.token}"}
        case.call_and_validate(server.url, headers=headers, checks=CHECKS, timeout=PATIENCE)

    check()
