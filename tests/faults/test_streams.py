import pytest

from glucast.store.keys import PatientKeys
from tests.support.instances import reading
from tests.support.redis_servers import RedisCluster
from tests.support.streams import open_stream

pytestmark = pytest.mark.slow


def test_on_a_cluster_a_stream_follows_other_instances_and_ends_with_its_primary(
    serve, start_redis
):
    cluster = RedisCluster(start_redis, replicas=False)
    streaming, writing = serve(redis_url=cluster.url), serve(redis_url=cluster.url)
    names = {cluster.primary_of(PatientKeys(f"p{n}").patient): f"p{n}" for n in range(50)}
    (primary, lost), (_, kept), *_ = names.items()

    def post(patient, value, minutes_ago):
        writing.call("POST", f"/v1/patients/{patient}/readings", reading(value, minutes_ago))

    post(lost, 120, 10)
    post(kept, 120, 10)
    with open_stream(streaming, lost) as ending, open_stream(streaming, kept) as lasting:
        for patient, events in ((lost, ending), (kept, lasting)):
            assert events.forecast()["current"]["value"] == 120
            post(patient, 60, 5)
            assert events.forecast()["alarm"]["kind"] == "low"
        primary.kill()
        assert ending.rest()[-1].startswith(": ended: Redis")
        post(kept, 50, 0)
        assert lasting.forecast()["alarm"]["kind"] == "urgent_low"
