"""How values are laid out in Redis, in store format 2. What format 1 wrote is read in place."""

from enum import IntEnum, IntFlag
from typing import Any, NamedTuple

import msgpack
import numpy as np

from glucast.core.accuracy import LEDGER, Ledgers
from glucast.core.alarms.state import (
    Alarm,
    AlarmState,
    Kind,
    Low,
    Prediction,
    Snooze,
    Track,
    Trouble,
    Wait,
)
from glucast.core.deduplication import event_keys
from glucast.core.feeds.evidence import Reason
from glucast.core.feeds.held import Held
from glucast.core.feeds.senders import LABEL_BITS, Doubt, Rewind, Senders
from glucast.core.records import Events, Reading
from glucast.core.summary import DIGEST, RING_BLOCKS, Digests
from glucast.core.units import URGENT_MGDL

# From the top, a reading's bits hold its label, its time in ms, and its value in tenths of a mg/dL.
READING_BYTES = 8
_VALUE_BITS = 16
_TIME_BITS = 64 - LABEL_BITS - _VALUE_BITS
_EVENT = np.dtype([("key", "<i8"), ("value", "<f4")])
EVENT_BYTES = _EVENT.itemsize

_RING_BYTES = RING_BLOCKS * DIGEST.itemsize
_NO_ALARMS = AlarmState()
_FORMAT_1_STATE_FIELDS = 8


class Scope(IntFlag):
    READ = 1
    WRITE = 2
    MANAGE = 4

    @property
    def labels(self) -> list[str]:
        return [str(scope.name).lower() for scope in self]


class Loudness(IntEnum):
    QUIET = 0
    NOTICE = 1
    LOW_AHEAD = 2
    LOW = 3
    URGENT_LOW = 4


# The tuples below are stored by position: add a field only at the end, with a default.


class Token(NamedTuple):
    scopes: int
    id: str
    name: str
    created_ms: int


class Webhook(NamedTuple):
    """A webhook, or a recipient on a phone."""

    id: str
    url: str
    kinds: tuple[str, ...]
    secret: str
    created_ms: int
    disabled: bool = False
    previous_secret: str = ""
    previous_until_ms: int = 0
    after_minutes: float = 0
    channel: str = ""  # empty for a webhook
    name: str = ""
    sealed: bytes = b""  # a recipient's credentials

    @property
    def is_phone(self) -> bool:
        return bool(self.channel)


class Note(NamedTuple):
    """What a phone shows: the body of a message to a recipient."""

    title: str
    text: str
    loudness: Loudness
    alarm_id: str = ""  # empty for a test
    kind: str = ""

    @property
    def is_about_a_low(self) -> bool:
        return self.loudness >= Loudness.LOW_AHEAD


class Message(NamedTuple):
    id: str  # the webhook-id header
    owner: str  # the patient whose hook it goes to, or the operator
    hook_id: str
    track: str  # a newer message on the same track, to the same hook, supersedes an older one
    type: str
    body: bytes
    created_ms: int
    attempts: int = 0
    rank: int = 0
    # The rest is for the follow-up of a message that rings until it is answered.
    follows: str = ""  # that message's id
    receipt: str = ""
    rang_ms: int = 0

    @property
    def first_id(self) -> str:
        return self.follows or self.id


class Attempt(NamedTuple):
    hook_id: str
    message_id: str
    type: str
    time_ms: int
    number: int
    outcome: str
    status: int | None
    detail: str


class PastAlarm(NamedTuple):
    number: int
    kind: str  # as it was raised
    since_ms: int
    acknowledged_ms: int | None
    ended_ms: int | None
    outcome: str  # standing, escalated or cleared
    reason: str | None = None
    acknowledged_by: str | None = None


def pack(value: Any) -> bytes:
    # The buffer grows as needed. Making the default one takes longer than packing a small value.
    return msgpack.packb(value, buf_size=1_024)  # type: ignore[call-arg]  # not in the stubs


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, use_list=False)


def pack_readings(held: Held) -> bytes:
    tenths = np.rint(held.mgdl * 10).astype(np.int64)
    words = (held.label << _TIME_BITS | held.time_ms) << _VALUE_BITS | tenths
    return words.astype("<i8", copy=False).tobytes()


def unpack_readings(packed: bytes) -> Held:
    words = np.frombuffer(packed, "<i8")
    time_ms = words >> _VALUE_BITS & 2**_TIME_BITS - 1
    label = words >> _VALUE_BITS + _TIME_BITS & 2**LABEL_BITS - 1
    return Held(time_ms, (words & 2**_VALUE_BITS - 1) / 10, label)


def pack_events(events: Events) -> bytes:
    rows = np.empty(len(events), _EVENT)
    rows["key"], rows["value"] = event_keys(events), events.value
    return rows.tobytes()


def unpack_events(packed: bytes) -> Events:
    rows = np.frombuffer(packed, _EVENT)
    return Events(rows["key"] >> 4, rows["key"] & 0xF, rows["value"].copy())


def unpack_rings(packed: list[bytes]) -> Digests:
    joined = bytearray().join([ring.ljust(_RING_BYTES, b"\0") for ring in packed])
    return np.frombuffer(joined, DIGEST).reshape(len(packed), RING_BLOCKS)


def unpack_ledgers(packed: list[bytes]) -> Ledgers:
    joined = bytearray().join([ledger.ljust(LEDGER.itemsize, b"\0") for ledger in packed])
    return np.frombuffer(joined, LEDGER)


def unpack_webhooks(packed: bytes) -> list[Webhook]:
    return [Webhook(*fields) for fields in unpack(packed)] if packed else []


def unpack_note(packed: bytes) -> Note:
    note = Note(*unpack(packed))
    return note._replace(loudness=Loudness(note.loudness))


def unpack_alarm_state(packed: bytes) -> AlarmState:
    if not packed:
        return _NO_ALARMS
    fields = unpack(packed)
    if len(fields) == _FORMAT_1_STATE_FIELDS:
        return _state_of_format_1(*fields)
    newest, heard_ms, glucose, silence, high, low, snoozes, raised, trouble, *rest = fields
    threshold_mgdl, clock_ms, (labels, doubts, rewind, *others), prediction, misdated, *rest = rest
    return AlarmState(
        newest and Reading(*newest),
        heard_ms,
        glucose and _alarm(*glucose),
        silence and _alarm(*silence),
        high and _alarm(*high),
        low and Low(*low)._replace(reading=low[2] and Reading(*low[2])),
        snoozes and _snoozes(snoozes),
        raised,
        trouble and Trouble(Reason(trouble[0]), *trouble[1:]),
        threshold_mgdl,
        clock_ms,
        Senders(labels, doubts and tuple(map(_doubt, doubts)), rewind and Rewind(*rewind), *others),
        Prediction(*prediction),
        misdated and Reading(*misdated),
        tuple(Wait(Track(track), *more) for track, *more in rest[0]) if rest and rest[0] else (),
        *rest[1:],
    )


def _state_of_format_1(
    newest: Any, heard_ms: Any, glucose: Any, silence: Any, *rest: Any
) -> AlarmState:
    above_low_since_ms, _, snoozes, raised = rest
    reading, low = newest and Reading(*newest), None
    glucose, silence = glucose and _alarm(*glucose), silence and _alarm(*silence)
    if glucose and glucose.kind is not Kind.PREDICTED_LOW:
        reading_if_low = reading if above_low_since_ms is None else None
        seen_ms = reading_if_low.time_ms if reading_if_low else glucose.since_ms
        low = Low(glucose.since_ms, seen_ms, reading_if_low, acknowledged_seen_ms=glucose.since_ms)
        if glucose.kind is Kind.URGENT_LOW:
            urgent_ms = reading.time_ms if reading and reading.mgdl < URGENT_MGDL else low.began_ms
            low = low._replace(urgent_seen_ms=urgent_ms, urgent_sent_ms=glucose.sent_ms)
    silence = silence and silence._replace(reason=Reason.SILENT)
    return AlarmState(reading, heard_ms, glucose, silence, None, low, _snoozes(snoozes), raised)


def _alarm(number: int, kind: str, *rest: Any) -> Alarm:
    alarm = Alarm(number, Kind(kind), *rest)
    return alarm._replace(
        announced=tuple(map(Kind, alarm.announced)),
        reason=alarm.reason and Reason(alarm.reason),
        answered_ms=alarm.answered_ms or alarm.acknowledged_ms,
    )


def _snoozes(stored: Any) -> tuple[Snooze, ...]:
    return tuple(Snooze(Kind(kind), until_ms) for kind, until_ms in stored)


def _doubt(fields: Any) -> Doubt:
    doubt = Doubt(*fields)
    return doubt._replace(newest=doubt.newest and Reading(*doubt.newest))
