"""People from the simulator, and the training commands run in this process."""

import numpy as np
from typer.testing import CliRunner

from glucast.commands.running import build_app
from glucast.core.deduplication import merge_events
from glucast.core.profile import Profile, Sex
from glucast.core.records import Events, EventType
from glucast.demo.simulator import simulate
from glucast_training import commands
from glucast_training.person import Person, Split
from tests.support.service import NOON_MS


def simulated_person(seed, days, split=Split.TEST, every_minutes=5):
    """With insulin, meals and step counts. The last reading is at the test clock's noon."""
    readings, events = simulate(seed, NOON_MS, days * 24, every_minutes)
    counts = np.random.default_rng(seed).integers(0, 400, len(readings))
    steps = Events.from_columns(readings.time_ms, np.full(len(counts), EventType.STEPS), counts)
    events, offsets = merge_events(events, steps), np.zeros(len(readings))
    return Person("made-up", f"p{seed}", split, Profile(Sex.FEMALE, 30), readings, events, offsets)


def options(**values):
    return [word for name, value in values.items() for word in ("--option", f"{name}={value}")]


def glucast_train(*arguments):
    words = list(map(str, arguments))
    result = CliRunner().invoke(build_app(commands, ""), words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result
