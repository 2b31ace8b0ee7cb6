import shutil
from urllib.parse import quote

import pytest
import trustme

from tests.support.instances import reading
from tests.support.redis_servers import RedisCluster

pytestmark = pytest.mark.slow

PASSWORD = "s3cret/with@signs%"
# As in docs/security.md.
ACL = "on ~glucast:* +@read +@write +@scripting +@connection -@dangerous +info +wait +cluster|slots"


@pytest.fixture
def secured(tmp_path):
    """The options of a server that takes only TLS and a password."""
    if not (program := shutil.which("redis-server")):
        pytest.skip("redis-server is not installed, and the embedded server has no TLS")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "server.pem"
    )
    return {
        "program": program,
        "requirepass": PASSWORD,
        "tls_cert_file": tmp_path / "server.pem",
        "tls_key_file": tmp_path / "server.pem",
        "tls_ca_cert_file": tmp_path / "ca.pem",
    }


def url_of(server, secured, user="", password=PASSWORD):
    login, authority = f"{user}:{quote(password, safe='')}", secured["tls_ca_cert_file"]
    return f"rediss://{login}@127.0.0.1:{server.port}?ssl_ca_certs={authority}"


def test_tls_and_a_password_in_the_url_work(serve, start_redis, secured):
    server = start_redis(**secured)
    instance = serve(redis_url=url_of(server, secured))
    assert instance.post("p", reading(120)).status_code == 200
    assert server.client.keys("*:records:p")
    assert "s3cret" not in instance.log_path.read_text()


def test_a_cluster_works_over_tls_with_the_documented_rights(serve, start_redis, secured, receiver):
    cluster = RedisCluster(start_redis, replicas=False, tls_cluster="yes", **secured)
    for node in cluster.primaries:
        node.client.execute_command("ACL", "SETUSER", "glucast", f">{PASSWORD}", *ACL.split())
    instance = serve(redis_url=url_of(cluster.primaries[0], secured, user="glucast"))
    instance.hook(receiver)
    for number in range(12):
        instance.call("POST", f"/v1/patients/p{number}/readings", reading(48))
    assert set(receiver.heard(at_least=12)) == {"raised urgent_low"}
    instance.call("DELETE", "/v1/patients/p0")
    for node in cluster.primaries:
        assert node.client.keys("*:records:*")
        assert node.client.execute_command("ACL", "LOG") == []


def test_a_wrong_password_is_named_as_the_cause(serve, start_redis, secured):
    instance = serve(redis_url=url_of(start_redis(**secured), secured, password="s3cret-typo"))
    reply = instance.http.get("/readyz")
    assert reply.status_code == 503
    assert "password" in reply.json()["detail"]
    assert "s3cret" not in reply.text + instance.log_path.read_text()


def test_a_certificate_from_an_unknown_authority_is_refused(serve, start_redis, secured):
    server = start_redis(**secured)
    instance = serve(redis_url=url_of(server, secured).partition("?")[0])
    reply = instance.post("p", reading(120))
    assert reply.status_code == 503
    assert "certificate" in reply.json()["detail"]
    assert server.client.dbsize() == 0
