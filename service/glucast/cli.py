"""The `glucast` command."""

from glucast import commands
from glucast.commands.running import build_app, run


def main() -> None:
    run(build_app(commands, "Glucose forecasts and low alarms. Not a medical device."))
