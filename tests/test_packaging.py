"""What is committed installs, models and dashboard included, and runs away from the checkout."""

import subprocess
import sys
import threading
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parents[1]


def built_wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [built_wheel, lambda _: f"git+file://{ROOT}"], ids=["wheel", "git"]
)
def test_an_install_without_tensorflow_runs_the_demo(tmp_path, source):
    venv = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    install = [venv / "bin" / "pip", "install", "--quiet", "-c", ROOT / "constraints.txt"]
    subprocess.run([*install, source(tmp_path)], check=True)
    assert not list(venv.glob("lib/*/site-packages/tensorflow*"))

    command = [venv / "bin" / "glucast", "demo", "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as demo:
        hang_guard = threading.Timer(120, demo.kill)
        hang_guard.start()
        try:
            link = next(word for line in demo.stdout for word in line.split() if "#token=" in word)
            assert any(
                "verified" in line.lower() and "alarm.raised" in line for line in demo.stdout
            )
            assert "not a medical device" in httpx.get(link, trust_env=False).text.lower()
        finally:
            hang_guard.cancel()
            demo.terminate()
