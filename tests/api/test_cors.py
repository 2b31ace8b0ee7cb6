import pytest

from glucast.core.errors import GlucastError
from glucast.settings import load_settings

APP = "https://app.example"
ASKING = {
    "access-control-request-method": "POST",
    "access-control-request-headers": "authorization",
}


def allowed(service, origin):
    """For a preflight, a busy route, an ordinary one and an error."""
    service.post_values(100)
    replies = [service.http.options("/v1/readings", headers={"origin": origin} | ASKING)]
    for path in ("p/forecast", "p/readings", "nobody"):
        replies.append(service.http.get(f"/v1/patients/{path}", headers={"origin": origin}))
    return [reply.headers.get("access-control-allow-origin") for reply in replies]


def test_only_the_listed_origins_are_allowed(service, start_service):
    assert allowed(service, APP) == [None] * 4
    listing = start_service(cors_origins="http://localhost:3000, HTTPS://App.example:443/")
    assert allowed(listing, APP) == [APP] * 4
    assert allowed(listing, f"{APP}.org") == [None] * 4
    reply = listing.http.get("/v1/patients/p/readings", headers={"origin": APP})
    assert "link" in reply.headers["access-control-expose-headers"]


@pytest.mark.parametrize("origin", ["app.example", f"{APP}/page", "https://*.example"])
def test_an_origin_that_could_never_match_is_refused(origin, monkeypatch):
    monkeypatch.setenv("GLUCAST_CORS_ORIGINS", origin)
    with pytest.raises(GlucastError, match="GLUCAST_CORS_ORIGINS"):
        load_settings()
