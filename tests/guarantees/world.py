"""A seeded night of messy feeds and people's actions, played against a driver and checked."""

import random

from tests.guarantees.checker import MINUTE, Checker, Sample

START = 20_527 * 24 * 60 * MINUTE
LEVELS = (42, 50, 55, 55, 62, 66, 70, 76, 85, 105, 105, 140, 140, 260)


class Sensor:
    def __init__(self, name, chance, wildness):
        self.name, self.chance, self.wildness = name, chance, wildness
        self.cadence = chance.choice((1, 5, 5, 15))
        self.phase_minutes, self.phase_ms = chance.randrange(15), chance.randrange(50_000)
        self.resends = chance.choice((1, 1, 14))
        self.lag = chance.choice((0, 0, 0, 6, 17, 24))
        self.level, self.noise = chance.choice(LEVELS), chance.choice((0, 1, 4))
        self.offset = self.offline_until = self.dark_until = self.sent = 0
        self.measured = []  # true times and values

    def drift(self, minute, now):
        chance = self.chance
        if chance.random() < (0.05 if self.noise else 0.004):
            self.level = chance.choice(LEVELS)
        if chance.random() < 0.012 * self.wildness:
            match chance.randrange(4):
                case 0:
                    self.lag = chance.choice((0, 0, 6, 17, 24, 45))
                case 1:
                    self.offset = 0 if self.offset else chance.choice((60, 60, 300, -120)) * MINUTE
                case 2:
                    self.offline_until = minute + chance.choice((8, 18, 50))
                case 3:
                    self.dark_until = minute + chance.choice((8, 25, 70))
        if (minute + self.phase_minutes) % self.cadence == 0 and minute >= self.dark_until:
            value = self.level + round(chance.uniform(-self.noise, self.noise), 1)
            self.measured.append((now - self.phase_ms, round(value, 1)))

    def batch(self, minute, now):
        """What it has not sent yet, and history again if it is that kind of sender."""
        ready = sum(time <= now - self.lag * MINUTE for time, _ in self.measured)
        if minute < self.offline_until or ready <= self.sent:
            return []
        first, self.sent = max(0, min(self.sent, ready - self.resends)), ready
        return [Sample(t + self.offset, value, t) for t, value in self.measured[first:ready]]


def play(driver, seed, minutes):
    """Raises at the first guarantee that is broken. Returns how often each was put to the test."""
    chance = random.Random(seed)
    wildness = chance.choice((0, 1, 1, 3))
    sensors = [Sensor(name, chance, wildness) for name in "abc"[: chance.choice((1, 1, 2, 3))]]
    checker = Checker(START)
    driver.set_clock(START)
    driver.configure(70, 30, 30)
    for minute in range(minutes):
        checker.now = START + minute * MINUTE
        driver.pass_time(checker.clock)
        checker.waited(driver.notes(), driver.view())
        for sensor in sensors:
            sensor.drift(minute, checker.now)
            if samples := sensor.batch(minute, checker.now):
                post(driver, checker, sensor.name, samples)
        if chance.random() < 0.12:
            interfere(driver, checker, chance, chance.choice(sensors), wildness)
    return checker.exercised


def post(driver, checker, source, samples):
    refused = driver.post(source, [each[:2] for each in samples])
    accepted = [each for row, each in enumerate(samples) if row not in refused]
    checker.posted(source, samples, accepted, driver.notes(), driver.view())


def interfere(driver, checker, chance, sensor, wildness):
    held = sorted(checker.held.get(sensor.name, ()))[-3:]
    action = chance.choices(
        ("acknowledge", "snooze", "wake", "configure", "restart", "delete", "correct", "jump"),
        (8, 1, 1, 1, 2, wildness, wildness, wildness * 0.1 + (checker.server_offset != 0)),
    )[0]
    if action == "acknowledge":
        for kind in driver.acknowledge():
            checker.acknowledged_alarm(kind)
    elif action == "snooze":
        kind, minutes = chance.choice(("low", "urgent_low", "no_data")), chance.choice((10, 40))
        driver.snooze(kind, minutes)
        checker.snoozed(kind, minutes)
    elif action == "wake":
        driver.cancel_snoozes()
        checker.snoozes.clear()
    elif action == "configure":
        chosen = chance.choice((60, 70, 80)), chance.choice((10, 30, 120)), chance.choice((20, 30))
        driver.configure(*chosen)
        checker.configured(*chosen)
    elif action == "restart":
        driver.restart()
    elif action == "delete" and held:
        stamp = chance.choice(held)
        if driver.delete(sensor.name, stamp):
            checker.deleted(sensor.name, stamp, driver.notes(), driver.view())
    elif action == "correct" and held and not sensor.offset and not checker.server_offset:
        stamp = chance.choice(held)
        true_time = checker.true_times[stamp, checker.held[sensor.name][stamp]]
        post(driver, checker, sensor.name, [Sample(stamp, chance.choice(LEVELS), true_time)])
    elif action == "jump":
        offsets = [0] if checker.server_offset else chance.choice(([-120], [360, 0]))
        for offset in offsets:
            checker.jumped(offset * MINUTE)
            driver.set_clock(checker.clock)
            checker.heard(driver.notes())
    checker.waited(driver.notes(), driver.view())
