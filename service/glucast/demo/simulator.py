"""A simulated person with type 1 diabetes and a sensor, a minute at a time.

Carbs and insulin each pass through two compartments before they move blood glucose, which
otherwise wanders about a resting level. It is made to look right, not to test a therapy on.
"""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import NamedTuple

from glucast.core.records import Event, Events, EventType, Reading, Readings
from glucast.core.units import DAY_MS, HOUR_MS, MINUTE_MS, SENSOR_HIGH_MGDL, SENSOR_LOW_MGDL

GRAMS_PER_UNIT = 10
_MGDL_PER_GRAM = 4.5
_MGDL_PER_UNIT = _MGDL_PER_GRAM * GRAMS_PER_UNIT
_BASAL_UNITS_PER_HOUR = 0.9
_RESTING_MGDL = 125
_SETTLING_MINUTES = 240
# Below this, the liver answers a fall by releasing glucose.
_COUNTER_REGULATION_MGDL = 70
_COUNTER_REGULATION_MINUTES = 25
_SENSOR_LAG_MINUTES = 8

_RESCUE_BELOW_MGDL = 64
_RESCUE_GRAMS = 18
_RESCUE_WAIT_MS = 25 * MINUTE_MS
# (hour in UTC, grams)
_USUAL_MEALS = ((7.5, 45), (12.5, 65), (19, 70))
_PAUSE_AFTER_SCRIPT_MS = 4 * HOUR_MS


class Meal(NamedTuple):
    """Either amount may be zero: a snack with no dose, or a dose with no food."""

    time_ms: int
    grams: float
    bolus_units: float


class Minute(NamedTuple):
    reading: Reading
    events: list[Event]


@dataclass(slots=True)
class _Absorption:
    peak_minutes: float
    waiting: float = 0
    passing: float = 0

    def step(self) -> float:
        """The amount that takes effect in this minute."""
        moved, absorbed = self.waiting / self.peak_minutes, self.passing / self.peak_minutes
        self.waiting -= moved
        self.passing += moved - absorbed
        return absorbed


@dataclass(slots=True)
class _Wander:
    """Noise that remembers: a first-order autoregression with standard deviation `size`."""

    chance: random.Random
    size: float
    memory_minutes: float
    value: float = 0

    def step(self) -> float:
        kept = 1 - 1 / self.memory_minutes
        self.value = kept * self.value + self.chance.gauss(0, self.size * (1 - kept**2) ** 0.5)
        return self.value


def simulate(
    seed: int, end_ms: int, hours: float, every_minutes: int = 5, script: Sequence[Meal] = ()
) -> tuple[Readings, Events]:
    """About `hours` of one person, in time order. The last reading is stamped `end_ms`."""
    length = round(hours * 60) // every_minutes * every_minutes
    lived = list(islice(minutes_of_life(seed, end_ms - length * MINUTE_MS, script), length + 1))
    return records_of(lived, every_minutes)


def records_of(lived: Sequence[Minute], every_minutes: int) -> tuple[Readings, Events]:
    """What a sensor that reports every so often leaves; the last minute's reading is kept."""
    readings = Readings.of(minute.reading for minute in lived[::-every_minutes][::-1])
    return readings, Events.of(event for minute in lived for event in minute.events)


def minutes_of_life(seed: int, start_ms: int, script: Sequence[Meal] = ()) -> Iterator[Minute]:
    """Never ends. The scripted meals come first; three a day follow, some badly dosed."""
    chance = random.Random(seed)
    food, sugar, insulin = _Absorption(38), _Absorption(14), _Absorption(58)
    drift, sensor_error = _Wander(chance, 0.25, 50), _Wander(chance, 2.5, 12)
    blood_mgdl = tissue_mgdl = chance.gauss(_RESTING_MGDL, 12)
    meals = _meals(random.Random(f"meals {seed}"), start_ms, script)
    meal, next_rescue_ms = next(meals), start_ms

    for now_ms in count(start_ms, MINUTE_MS):
        grams = units = 0.0
        while meal.time_ms <= now_ms:
            grams, units, meal = grams + meal.grams, units + meal.bolus_units, next(meals)
        food.waiting += grams
        insulin.waiting += units

        blood_mgdl += (
            _MGDL_PER_GRAM * (food.step() + sugar.step())
            - _MGDL_PER_UNIT * insulin.step()
            + (_RESTING_MGDL - blood_mgdl) / _SETTLING_MINUTES
            + max(_COUNTER_REGULATION_MGDL - blood_mgdl, 0) / _COUNTER_REGULATION_MINUTES
            + drift.step()
        )
        tissue_mgdl += (blood_mgdl - tissue_mgdl) / _SENSOR_LAG_MINUTES
        mgdl = round(min(max(tissue_mgdl + sensor_error.step(), SENSOR_LOW_MGDL), SENSOR_HIGH_MGDL))

        if mgdl < _RESCUE_BELOW_MGDL and now_ms >= next_rescue_ms:
            sugar.waiting += _RESCUE_GRAMS
            grams, next_rescue_ms = grams + _RESCUE_GRAMS, now_ms + _RESCUE_WAIT_MS
        amounts = {
            EventType.BOLUS: units,
            EventType.BASAL_RATE: _BASAL_UNITS_PER_HOUR if now_ms == start_ms else 0,
            EventType.CARBS: grams,
        }
        events = [Event(now_ms, kind, amount) for kind, amount in amounts.items() if amount]
        yield Minute(Reading(now_ms, mgdl), events)


def _meals(chance: random.Random, start_ms: int, script: Sequence[Meal]) -> Iterator[Meal]:
    yield from sorted(script)
    routine_ms = max((meal.time_ms + _PAUSE_AFTER_SCRIPT_MS for meal in script), default=start_ms)
    for midnight_ms in count(routine_ms // DAY_MS * DAY_MS, DAY_MS):
        for hour, usual_grams in _USUAL_MEALS:
            time_ms = midnight_ms + round((hour + chance.uniform(-1, 1)) * HOUR_MS)
            grams = round(usual_grams * chance.uniform(0.6, 1.4))
            units = round(grams / GRAMS_PER_UNIT * chance.uniform(0.5, 1.45), 1)
            if time_ms >= routine_ms:
                yield Meal(time_ms, grams, units)
