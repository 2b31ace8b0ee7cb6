"""How the dashboard's files are served; these need no browser."""

import httpx
import pytest


def test_the_page_needs_no_token_and_forbids_inline_and_foreign_code(service):
    reply = httpx.get(service.url, trust_env=False)
    policy = reply.headers["content-security-policy"]
    assert reply.headers["content-type"] == "text/html; charset=utf-8"
    assert "default-src 'none'; script-src 'self'; style-src 'self';" in policy
    assert "unsafe" not in policy


@pytest.mark.parametrize("name", ["missing.js", "__init__.py", "..%2F__init__.py", "%00"])
def test_only_the_dashboards_own_files_are_served(service, name):
    assert service.http.get("/dashboard/main.js").status_code == 200
    assert service.http.get(f"/dashboard/{name}").status_code == 404
