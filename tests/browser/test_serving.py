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


def test_the_manifest_names_icons_that_are_served(service):
    manifest = service.http.get("/dashboard/bedside.webmanifest").json()
    assert (manifest["display"], manifest["start_url"]) == ("standalone", "../#tab=bedside")
    icons = [service.http.get(f"/dashboard/{icon['src']}") for icon in manifest["icons"]]
    assert [icon.headers["content-type"] for icon in icons] == ["image/png", "image/png"]


def test_a_qr_code_needs_a_token_and_a_short_text(service):
    rows = service.http.post("/dashboard/qr", json={"text": "a"}).json()["rows"]
    assert (len(rows), rows[0][:8], rows[1][:8]) == (21, "11111110", "10000010")
    assert service.http.post("/dashboard/qr", json={"text": "a" * 301}).status_code == 422
    anonymous = httpx.post(f"{service.url}/dashboard/qr", json={"text": "a"}, trust_env=False)
    assert anonymous.status_code == 401
