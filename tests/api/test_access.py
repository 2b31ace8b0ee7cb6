"""Walks every native route in the OpenAPI description, so that a new one cannot be forgotten."""

import re

import pytest

from glucast.api.app import build_api
from tests.support.service import bearer

ROUTES = [
    (method.upper(), path)
    for path, operations in build_api().openapi()["paths"].items()
    for method in operations
    if path.startswith("/v1/")
]
PATIENT_ROUTES = [route for route in ROUTES if "{patient_id}" in route[1]]
FOR_ANY_TOKEN = {"/v1/me", "/v1/models"}


def scopes_for(method, path):
    topic = path.partition("{patient_id}")[2].strip("/").partition("/")[0]
    if topic in ("recipients", "sources", "tokens", "webhooks"):
        return {"manage"}
    if topic == "":
        return {"read", "manage"} if method == "GET" else {"manage"}
    if method == "GET":
        return {"read"}
    return {"write", "manage"} if topic in ("alarms", "snooze") else {"write"}


def status_of(service, method, path, headers, patient="p"):
    url = re.sub(r"{\w+}", "x", path.replace("{patient_id}", patient))
    with service.http.stream(method, url, headers=headers, json={}) as reply:
        return reply.status_code


@pytest.mark.parametrize("authorization", ["", "Bearer made-up", "Basic abc"])
def test_every_route_needs_a_known_token(service, authorization):
    service.post_values(100)
    statuses = {r: status_of(service, *r, {"authorization": authorization}) for r in ROUTES}
    assert statuses == dict.fromkeys(ROUTES, 401)


@pytest.mark.parametrize("other", ["p", "nobody"])
def test_a_token_reaches_no_other_patient_and_no_admin_route(service, other):
    service.post_values(100)
    headers = bearer(service.token("read", "write", "manage", patient="q"))
    routes = [route for route in ROUTES if route[1] not in FOR_ANY_TOKEN]

    statuses = {route: status_of(service, *route, headers, other) for route in routes}

    assert statuses == dict.fromkeys(routes, 403)
    reading = {"time": service.ago(0), "value": 50}
    posted = service.http.post(f"/v1/patients/{other}/readings", json=reading, headers=headers)
    assert posted.status_code == 403
    assert [each["value"] for each in service.call("GET", "/readings")] == [100]
    assert service.http.get("/v1/patients/nobody").status_code == 404


@pytest.mark.parametrize("scope", ["read", "write", "manage"])
def test_a_token_has_its_own_scope_and_no_other(service, scope):
    for route in PATIENT_ROUTES:
        status = status_of(service, *route, bearer(service.token(scope)))
        # `{}` asks for a token that reads and writes, which no single scope can grant.
        allowed = scope in scopes_for(*route) and route != (
            "POST",
            "/v1/patients/{patient_id}/tokens",
        )
        assert status != 401, route
        assert (status != 403) == allowed, route
