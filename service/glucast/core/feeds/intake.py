"""Whether a reading is usable: its time, its unit and its value. Every route comes through here."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from glucast.core.errors import InvalidRecordError
from glucast.core.feeds.senders import NOBODY, Doubt, Senders
from glucast.core.feeds.wrong_clocks import weigh
from glucast.core.plausibility import (
    MAX_AHEAD_MS,
    MAX_MGDL,
    MAX_MMOL,
    MIN_MGDL,
    checked_mgdl,
    checked_time,
    is_off_the_scale,
)
from glucast.core.records import Reading
from glucast.core.resampling import MAX_GAP_MS
from glucast.core.units import LOW_MGDL, SENSOR_LOW_MGDL, Unit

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
    for each in spellings:
        if isinstance(each, str):
            return each.strip().lower().startswith("mmol")
    return False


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
    # In time order, since a value at the bottom of the scale is read by the one before it.
    for _, index, offer in sorted([(each.time_ms, n, each) for n, each in enumerate(offers)]):
        try:
            checked_time(min(offer.time_ms, now_ms), now_ms, retention_ms)
            before_mgdl = inf
            if offer.value <= MAX_MMOL:
                before_mgdl = _before_mgdl(offer, by_sender.get(offer.sender), senders, newest_held)
            reading = Reading(offer.time_ms, _mgdl(offer, before_mgdl))
            by_sender[offer.sender][index] = reading
        except InvalidRecordError as error:
            admitted.verdicts[index] = str(error)
            admitted.newest_refused_ms = offer.time_ms
    for sender, readings in by_sender.items():
        _set_aside_by_clock(admitted, sender, readings, newest_held, now_ms, retention_ms)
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


def _before_mgdl(
    offer: Offer, own: dict[int, Reading] | None, senders: Senders, newest_held: Reading | None
) -> float:
    """The value that this one follows, from the same sender as far as that can be known."""
    known = [next(reversed(own.values()))] if own else []
    for doubt in senders.doubts:
        if doubt.sender == offer.sender and doubt.newest:
            known.append(doubt.newest._replace(time_ms=doubt.newest_stamp_ms))
    # A fraction from a sender that is new is mmol/L, whatever another has said.
    if newest_held and (offer.value % 1 == 0 or offer.sender in dict(senders.labels)):
        known.append(newest_held)
    just_before = (each for each in known if 0 <= offer.time_ms - each.time_ms <= MAX_GAP_MS)
    return min((each.mgdl for each in just_before), default=inf)


def _mgdl(offer: Offer, before_mgdl: float) -> float:
    value, unit = offer.value, offer.unit
    if unit is None and MAX_MMOL < value <= MAX_MGDL:
        return round(value * 10) / 10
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
    admitted: Admitted,
    sender: int,
    readings: dict[int, Reading],
    newest_held: Reading | None,
    now_ms: int,
    retention_ms: int,
) -> None:
    """Takes out of `readings`, which are in time order, those whose time cannot be believed."""
    senders = admitted.senders
    for doubt in senders.doubts:
        if doubt.sender == sender:
            break
    else:
        if next(reversed(readings.values())).time_ms <= now_ms + MAX_AHEAD_MS:
            return
        # Once the server's own clock has gone back, one future reading is proof enough.
        doubt = Doubt(sender, ahead=int(senders.rewind is not None))
    before = doubt
    doubt, refused = weigh(doubt, list(readings.values()), newest_held, now_ms)
    admitted.wrong_clock_spoke |= doubt.newest is not None and doubt.newest is not before.newest
    admitted.clock_ahead |= bool(refused) and doubt.ahead > 0
    for index in [index for index, reading in readings.items() if reading in refused]:
        try:
            checked_time(readings.pop(index).time_ms, now_ms, retention_ms)
        except InvalidRecordError as error:
            admitted.verdicts[index] = str(error)
        else:
            admitted.verdicts[index] = _WRONG_CLOCK
            admitted.spoiled.append(index)
    own = [doubt] if doubt.marks else []
    others = [each for each in senders.doubts if each.sender != sender]
    admitted.senders = senders._replace(doubts=tuple([*own, *others][:_MAX_DOUBTS]))
