"""The `glucast-train` command."""

import sys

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
        sys.exit(f"error: {error.name} is missing; install the extra: pip install '.[train]'")
