"""Whether a reading is usable: its time, its unit and its value. Every route comes through here."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from glucast.core.errors import InvalidRecordError
from glucast.core.feeds.senders import NOBODY, Doubt, Senders
from glucast.core.plausibility import (
    MAX_AHEAD_MS,
    MAX_MMOL,
    MIN_MGDL,
    checked_mgdl,
    checked_time,
    is_off_the_scale,
)
from glucast.core.records import Reading
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import HOUR_MS, LOW_MGDL, SENSOR_LOW_MGDL, Unit

# A live feed's newest reading raises an alarm up to this age.
LIVE_MS = HOUR_MS

_PROOF_OF_A_WRONG_CLOCK = 2  # new readings from the future
_MAX_MARKS = 512
_MAX_DOUBTS = 8
_MAX_ARRIVALS = 256
_WRONG_CLOCK = (
    "time: this sender has stamped other readings in the future, so this one may be older than "
    "it says; check the device's clock and time zone"
)


class Offer(NamedTuple):
    time_ms: int
    value: float
    sender: int = NOBODY
    unit: Unit | None = None  # as the record states it
    mmol_hinted: bool = False  # by something that may only be meant for display


def hints_at_mmol(*spellings: object) -> bool:
    """Whether the first of these that is text, such as a `units` field, names mmol/L."""
    named = next((each for each in spellings if isinstance(each, str)), "")
    return named.strip().lower().startswith("mmol")


@dataclass(slots=True)
class Admitted:
    senders: Senders
    readings: list[tuple[int, float, int]] = field(default_factory=list)  # time, mg/dL and label
    # By an offer's index: its value in mg/dL or, if it is refused, the reason.
    verdicts: dict[int, float | str] = field(default_factory=dict)
    # Refused for their sender's clock alone.
    spoiled: list[int] = field(default_factory=list)
    clock_ahead: bool = False
    newest_refused_ms: int | None = None
    wrong_clock_spoke: bool = False  # a new reading came from a sender whose clock is wrong


def admit(
    offers: Sequence[Offer],
    senders: Senders,
    newest_held: Reading | None,
    now_ms: int,
    retention_ms: int,
) -> Admitted:
    admitted = Admitted(senders)
    by_sender: dict[int, dict[int, Reading]] = defaultdict(dict)
    before = newest_held
    # In time order, since a value at the bottom of the scale is read by the one before it.
    for index in sorted(range(len(offers)), key=lambda index: offers[index].time_ms):
        offer = offers[index]
        if newest_held and before and before.time_ms < newest_held.time_ms < offer.time_ms:
            before = newest_held
        try:
            checked_time(min(offer.time_ms, now_ms), now_ms, retention_ms)
            before = by_sender[offer.sender][index] = Reading(offer.time_ms, _mgdl(offer, before))
        except InvalidRecordError as error:
            admitted.verdicts[index] = str(error)
            admitted.newest_refused_ms = offer.time_ms
    for sender, readings in by_sender.items():
        _set_aside_by_clock(admitted, sender, readings, now_ms, retention_ms)
        admitted.senders, label = admitted.senders.labelling(sender)
        for index, (time_ms, mgdl) in readings.items():
            admitted.verdicts[index] = mgdl
            admitted.readings.append((time_ms, mgdl, label))
    return admitted


def note_arrivals(senders: Senders, times_ms: Sequence[int]) -> Senders:
    """`times_ms` are those of the readings that a write added or corrected."""
    if (rewind := senders.rewind) is None or not times_ms:
        return senders
    if max(times_ms) > rewind.until_ms:
        return senders._replace(rewind=None)
    arrived_ms = tuple(sorted({*rewind.arrived_ms, *times_ms})[-_MAX_ARRIVALS:])
    return senders._replace(rewind=rewind._replace(arrived_ms=arrived_ms))


def _mgdl(offer: Offer, before: Reading | None) -> float:
    value, unit = offer.value, offer.unit
    follows = before and 0 <= offer.time_ms - before.time_ms <= MAX_GAP_MS
    before_mgdl = before.mgdl if before and follows else float("inf")
    if unit is None and offer.mmol_hinted and value <= MAX_MMOL:
        # As mmol/L, a whole 20 to 35 straight after a low would be a leap to 360 or more.
        deeper_low = before_mgdl < LOW_MGDL and value >= MIN_MGDL and value % 1 == 0
        unit = None if deeper_low else Unit.MMOL
    if unit is Unit.MMOL:
        too_low = 0 < value * unit.in_mgdl < MIN_MGDL and before_mgdl < LOW_MGDL
    else:
        too_low = value < MIN_MGDL and is_off_the_scale(value, before_mgdl)
    return SENSOR_LOW_MGDL if too_low else round(checked_mgdl(value, unit or Unit.MGDL) * 10) / 10


def _set_aside_by_clock(
    admitted: Admitted, sender: int, readings: dict[int, Reading], now_ms: int, retention_ms: int
) -> None:
    """Takes out of `readings`, which are in time order, those whose time cannot be believed."""
    senders, latest_ms = admitted.senders, now_ms + MAX_AHEAD_MS
    doubt = next((each for each in senders.doubts if each.sender == sender), None)
    if doubt is None:
        if next(reversed(readings.values())).time_ms <= latest_ms:
            return
        # Once the server's own clock has gone back, one future reading is proof enough.
        doubt = Doubt(sender, ahead=int(senders.rewind is not None))

    marks = {mark for mark in doubt.marks if mark >= _mark(Reading(now_ms - LIVE_MS, 0))}
    new = list(dict.fromkeys(r for r in readings.values() if _mark(r) not in marks))
    ahead = [each for each in new if each.time_ms > latest_ms]
    count, newest = min(doubt.ahead + len(ahead), _PROOF_OF_A_WRONG_CLOCK), doubt.newest
    if not ahead and any(now_ms - each.time_ms <= LIVE_MS for each in new):
        count, newest = 0, None
    is_wrong = count == _PROOF_OF_A_WRONG_CLOCK
    if is_wrong and ahead:
        newest, admitted.wrong_clock_spoke = Reading(now_ms, ahead[-1].mgdl), True

    # A lone reading from a mended clock is live, even if it looks like one that was set aside.
    resent = marks if is_wrong or len(readings) > 1 else set()
    for index, reading in list(readings.items()):
        try:
            checked_time(reading.time_ms, now_ms, retention_ms)
        except InvalidRecordError as error:
            admitted.verdicts[index] = str(error)
        else:
            # What is older cannot pass for current, and may well be right, so it is kept.
            if now_ms - reading.time_ms > LIVE_MS or not (is_wrong or _mark(reading) in resent):
                continue
            admitted.verdicts[index] = _WRONG_CLOCK
            admitted.spoiled.append(index)
        marks.add(_mark(readings.pop(index)))
        admitted.clock_ahead = admitted.clock_ahead or count > 0

    kept = sorted(marks)
    del kept[_MAX_MARKS // 2 : -_MAX_MARKS // 2]
    own = [Doubt(sender, count, tuple(kept), newest)] if kept else []
    others = [each for each in senders.doubts if each.sender != sender]
    admitted.senders = senders._replace(doubts=tuple([*own, *others][:_MAX_DOUBTS]))


def _mark(reading: Reading) -> int:
    # A time can be any number, and a mark has to fit in 64 bits.
    return min(reading.time_ms, 2**48) << 14 | round(reading.mgdl * 10)
