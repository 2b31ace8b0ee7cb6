"""The steps of docs/backup.md."""

import shutil
import subprocess

import pytest

from tests.support.commands import glucast
from tests.support.instances import reading
from tests.support.service import bearer

pytestmark = pytest.mark.slow


def snapshot(path, *server):
    if not shutil.which("redis-cli"):
        pytest.skip("redis-cli is not installed")
    subprocess.run(["redis-cli", *map(str, server), "--rdb", path], check=True, timeout=120)


def admit_patient(instance, receiver):
    """Returns a check that another instance holds the same patient."""
    instance.call("PUT", "/v1/patients/p", {"timezone": "Asia/Tokyo"})
    instance.call("POST", "/v1/patients/p/readings", [reading(80, 10), reading(62, 5)])
    instance.hook(receiver, "/v1/patients/p/webhooks")
    token = instance.call("POST", "/v1/patients/p/tokens", {"scopes": ["write"]})["token"]
    paths = [f"/v1/patients/p{part}" for part in ("", "/readings", "/alarms", "/forecast")]
    before = [instance.call("GET", path) for path in paths]

    def assert_restored(restored):
        assert [restored.call("GET", path) for path in paths] == before
        reply = restored.http.post(paths[1], json=reading(48), headers=bearer(token))
        assert reply.status_code == 200
        assert receiver.heard(at_least=1)[0] == "raised urgent_low"

    return assert_restored


def test_a_copy_of_a_stopped_data_folder_restores_everything(serve, receiver, tmp_path):
    instance = serve()
    assert_restored = admit_patient(instance, receiver)
    instance.stop()
    shutil.copytree(instance.data_dir, tmp_path / "copy")
    assert_restored(serve(data_dir=tmp_path / "copy"))


def test_a_backup_of_a_running_service_restores_everything(serve, receiver, tmp_path):
    instance, backup = serve(), tmp_path / "backups/monday"
    assert_restored = admit_patient(instance, receiver)
    for name in ("admin-token", "secret-key"):
        (instance.data_dir / name).write_text(f"the {name}")
    done = glucast("backup", backup, "--data-dir", instance.data_dir)
    assert done.returncode == 0, done.stderr
    instance.kill()

    assert not backup.stat().st_mode & 0o077
    for name in ("admin-token", "secret-key"):
        assert (backup / name).read_text() == f"the {name}"
    assert_restored(serve(data_dir=backup))
    assert "exists already" in glucast("backup", backup, "--data-dir", instance.data_dir).stderr
    assert "no embedded store" in glucast("backup", tmp_path / "new", "--data-dir", tmp_path).stderr


def test_a_snapshot_of_a_redis_server_restores_everything(serve, start_redis, receiver, tmp_path):
    redis = start_redis()
    assert_restored = admit_patient(serve(redis_url=redis.url), receiver)
    snapshot(tmp_path / "appendonly.aof", "-u", redis.url)
    redis.kill()
    assert_restored(serve(redis_url=start_redis(tmp_path).url))
