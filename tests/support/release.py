"""The released code, taken from git history and run in processes of its own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

RELEASE = "3f26002"
ROOT = Path(__file__).parents[2]


class Release:
    def __init__(self, folder):
        self.folder = folder
        # Ahead of the installed package, which is the current code.
        self.environment = {"PYTHONPATH": f"{folder}/service{os.pathsep}{folder}/training"}

    def python(self, *arguments):
        command = [sys.executable, *map(str, arguments)]
        environment = os.environ | self.environment
        done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stderr
        return done.stdout


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git clone, so the release is not at hand")
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    found = Release(folder)
    assert str(folder) in found.python("-c", "import glucast; print(glucast.__file__)")
    return found
