import pytest


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/readyz?writes=true", "/metrics"])
def test_health_routes_answer_head(service, path):
    reply = service.http.head(path)
    assert (reply.status_code, reply.content) == (200, b"")


@pytest.mark.parametrize("ending", ["/", "//", "/?unit=mg/dL"])
def test_a_path_with_a_trailing_slash_is_served_and_never_redirected(service, ending):
    posted = service.http.post(
        f"/v1/patients/p/readings{ending}", json={"time": service.ago(0), "value": 48}
    )
    assert posted.json()["forecast"]["alarm"]["kind"] == "urgent_low"
    for path in ("/v1/patients", "/v1/patients/p", "/v1/patients/p/forecast", "/readyz", "/docs"):
        assert service.http.get(path + ending).status_code == 200, path
    for path in ("/nothing" + ending, "/static-offline-docs", "/dashboard" + ending):
        assert service.http.get(path).status_code == 404, path
