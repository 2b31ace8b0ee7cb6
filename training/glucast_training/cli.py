"""The `glucast-train` command."""

import shlex
import sys

from glucast import __version__
from glucast.commands.running import build_app, run
from glucast_training import commands

_TRAIN_EXTRA = {
    "threadpoolctl",
    "keras",
    "onnx",
    "matplotlib",
    "pandas",
    "scipy",
    "sklearn",
    "tensorflow",
    "tf2onnx",
}


def main() -> None:
    try:
        run(build_app(commands, "Prepare data, then train, export and score glucast models."))
    except ModuleNotFoundError as error:
        if error.name not in _TRAIN_EXTRA:
            raise
        sys.exit(f"error: {error.name} is missing; install what training needs: {_install_line()}")


def _install_line() -> str:
    """pip reads the extra from the glucast that is installed, be it a wheel or a checkout."""
    return shlex.join([sys.executable, "-m", "pip", "install", f"glucast[train]=={__version__}"])
