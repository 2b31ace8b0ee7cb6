import subprocess
import sys


def test_onnx_runtime_makes_no_device_id_for_its_telemetry(tmp_path):
    # With telemetry on, it keeps a device id and a queue of events under the home folder.
    load = "from glucast.inference.catalog import Catalog; Catalog()"
    subprocess.run([sys.executable, "-c", load], env={"HOME": tmp_path}, check=True, timeout=120)
    assert list(tmp_path.iterdir()) == []
