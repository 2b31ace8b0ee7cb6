import json
import shutil
import ssl
import subprocess
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import trustme

from tests.support.instances import eventually, reading
from tests.support.redis_servers import unused_port
from tests.support.service import ADMIN_TOKEN, bearer

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "deploy/nginx/glucast.conf"


@pytest.fixture
def instance(serve):
    if not shutil.which("nginx"):
        pytest.skip("nginx is not installed")
    return serve(access_log=True)


@pytest.fixture
def proxy(instance, tmp_path):
    """A client of the example, run with its ports and paths changed and nothing else."""
    authority, port = trustme.CA(), unused_port()
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "fullchain.pem")
    issued.private_key_pem.write_to_path(tmp_path / "privkey.pem")
    site = EXAMPLE.read_text()
    for old, new in (
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("127.0.0.1:8000", f"127.0.0.1:{instance.port}"),
        ("/etc/ssl/glucast", tmp_path),
        ("/var/log/nginx", tmp_path),
    ):
        assert old in site
        site = site.replace(old, str(new))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {tmp_path};" for kind in kinds)
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}}\n"
        f"http {{ access_log off; {scratch}\n{site}}}"
    )
    trusting = ssl.create_default_context()
    authority.configure_trust(trusting)
    nginx = subprocess.Popen(["nginx", "-p", tmp_path, "-c", "nginx.conf", "-e", "main.log"])
    url = f"https://127.0.0.1:{port}"
    with nginx, httpx.Client(base_url=url, verify=trusting, timeout=60, trust_env=False) as client:

        def answers():
            assert nginx.poll() is None
            with suppress(httpx.ConnectError):
                return client.get("/healthz")

        try:
            eventually(answers)
            yield client
        finally:
            nginx.kill()


def test_the_proxy_serves_tls_hides_metrics_and_logs_no_path_or_query(proxy, instance, tmp_path):
    path = "/v1/patients/private-name/readings?token=query-secret"
    reply = proxy.post(path, json=reading(120), headers=bearer(ADMIN_TOKEN))
    assert reply.status_code == 200
    assert proxy.get("/metrics").status_code == 404
    instance.stop()
    assert proxy.get(path).status_code == 502

    access_log = tmp_path / "glucast.log"
    eventually(lambda: '"status":502' in access_log.read_text())
    for lines in (map(json.loads, access_log.read_text().splitlines()), instance.log()):
        assert reply.headers["x-request-id"] in {line.get("request_id") for line in lines}
    logged = "".join(log.read_text() for log in tmp_path.glob("*.log"))
    for private in ("query-secret", "private-name", ADMIN_TOKEN):
        assert private not in logged
