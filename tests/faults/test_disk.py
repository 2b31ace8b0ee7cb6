"""The embedded store on a disk that fills up, loses power, or must give up erased data."""

import os
import resource
import shutil
import subprocess
from contextlib import suppress

import psutil
import pytest

from glucast.store import append_only
from tests.support.instances import eventually, reading
from tests.support.monitor import logged, writable
from tests.support.redis_servers import HANG_GUARD_SECONDS

pytestmark = pytest.mark.slow

READINGS = "/v1/patients/p/readings"


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small tmpfs needs root on Linux")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(folder):
    with suppress(OSError), (folder / "ballast").open("wb", buffering=0) as ballast:
        for _ in range(2_048):
            ballast.write(bytes(4_096))


def values(instance):
    return [each["value"] for each in instance.call("GET", READINGS)]


def assert_outage_is_visible(instance, monitor):
    def is_refused_for_the_disk():
        return "disk" in instance.http.get("/readyz?writes=true").json().get("detail", "")

    eventually(is_refused_for_the_disk)
    assert logged(instance, "disk", "is full or failing")[0]["level"] == "error"
    (store,) = instance.process.children()
    refused = instance.post("p", reading(45))
    assert (refused.status_code, "disk" in refused.json()["detail"]) == (503, True)
    assert instance.metric("glucast_store_writable") == 0
    assert instance.metric("glucast_store_failures_total", cause="disk")
    monitor.assert_withheld(instance, "")
    assert values(instance) == [120]
    assert instance.process.children() == [store]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_full_disk_is_visible_and_ends_when_there_is_room(
    small_disk, serve, monitor, receiver, workers
):
    instance = serve(data_dir=small_disk / "data", workers=workers, **monitor.settings)
    instance.hook(receiver)
    instance.call("POST", READINGS, reading(120, minutes_ago=5))
    fill(small_disk)
    if workers == 1:
        assert_outage_is_visible(instance, monitor)
    else:
        instance.kill()
        instance.start()
        assert not writable(instance)
        assert values(instance) == [120]

    (small_disk / "ballast").unlink()
    instance.call("POST", READINGS, reading(45))
    assert receiver.heard(at_least=1) == ["raised urgent_low"]
    monitor.await_beat()
    assert instance.metric("glucast_store_data_lost") == 0


@pytest.mark.skipif(not hasattr(psutil.Process, "rlimit"), reason="only Linux can limit a process")
def test_a_limit_on_file_size_is_a_full_disk(serve, monitor):
    instance = serve(**monitor.settings)
    instance.call("POST", READINGS, reading(120, minutes_ago=5))
    newest = append_only.newest_file(instance.data_dir)
    eventually(lambda: writable(instance) and newest.stat().st_size > 100_000)
    limit = newest.stat().st_size + 100, resource.RLIM_INFINITY
    for process in instance.family():
        process.rlimit(resource.RLIMIT_FSIZE, limit)
    assert_outage_is_visible(instance, monitor)

    for process in instance.family():
        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    instance.call("POST", READINGS, reading(45))
    monitor.await_beat()


def test_a_power_cut_is_mended_and_other_damage_is_refused_with_what_to_do(serve):
    instance = serve()
    for minutes_ago, value in ((10, 120), (5, 110)):
        instance.call("POST", READINGS, reading(value, minutes_ago))
    instance.kill()
    newest = append_only.newest_file(instance.data_dir)
    damaged = newest.read_bytes() + bytes(4_096)
    newest.write_bytes(damaged)

    instance.start()
    assert values(instance) == [120, 110]
    assert logged(instance, "repaired")[0]["level"] == "warning"
    assert [copy.read_bytes() for copy in instance.data_dir.glob("damaged-*")] == [damaged]
    instance.call("POST", READINGS, reading(100))
    instance.kill()

    def refusal():
        instance.launch()
        assert instance.process.wait(HANG_GUARD_SECONDS) == 1
        text = instance.log_path.read_text()
        assert "restore a backup" in text
        return text

    sound = newest.read_bytes()
    holed = sound[: len(damaged) - 4_096] + bytes(200) + sound[len(damaged) - 3_896 :]
    newest.write_bytes(holed)
    advice = refusal().partition("run: ")[2].split()
    assert newest.read_bytes() == holed
    assert advice[:2] == ["truncate", "-s"]
    os.truncate(advice[3], int(advice[2]))

    for name in ("*.base.*", "*.manifest"):
        (path,) = newest.parent.glob(name)
        content = path.read_bytes()
        path.write_bytes(bytes(len(content)))
        refusal()
        path.unlink()
        refusal()
        path.write_bytes(content)
    instance.start()
    assert values(instance) == [120, 110]


def holds(folder, text):
    for path in folder.rglob("*"):
        with suppress(OSError):
            if text in path.read_bytes():
                return True
    return False


def test_erased_data_leaves_the_disk_even_if_the_service_is_killed_first(serve):
    instance = serve()
    instance.call("POST", READINGS, reading(120))
    for name, killed in (("first-erased", False), ("second-erased", True)):
        instance.call("POST", f"/v1/patients/{name}/readings", reading(120))
        assert holds(instance.data_dir, name.encode())
        instance.call("DELETE", f"/v1/patients/{name}")
        if killed:
            instance.call("GET", "/healthz")
            instance.kill()
            with append_only.newest_file(instance.data_dir).open("ab") as newest:
                newest.write(bytes(100))  # The copy that the repair keeps must go too.
            instance.start()
        eventually(lambda text=name: not holds(instance.data_dir, text.encode()))
    assert values(instance) == [120]


def test_a_file_that_is_a_day_old_is_rewritten(serve):
    instance = serve()
    instance.call("POST", READINGS, reading(120))
    instance.stop()
    (base,) = (instance.data_dir / append_only.FOLDER).glob("*.base.*")
    os.utime(base, (0, base.stat().st_mtime - 24 * 3_600 + 5))
    instance.start()
    eventually(lambda: not base.exists())
    assert values(instance) == [120]
