"""How values are laid out in Redis, in store format 1."""

from enum import IntFlag, StrEnum
from typing import Any, NamedTuple

import msgpack
import numpy as np

from glucast.core.accuracy import LEDGER, Ledgers
from glucast.core.alarms.state import Alarm, AlarmState, Kind, Snooze
from glucast.core.deduplication import event_keys
from glucast.core.records import Events, Reading, Readings
from glucast.core.summary import DIGEST, RING_BLOCKS, Digests

# A reading is its time in ms, shifted left by 16 bits, plus its value in tenths of a mg/dL.
READING_BYTES = 8
_EVENT = np.dtype([("key", "<i8"), ("value", "<f4")])
EVENT_BYTES = _EVENT.itemsize

_RING_BYTES = RING_BLOCKS * DIGEST.itemsize
_NO_ALARMS = AlarmState()


class Scope(IntFlag):
    READ = 1
    WRITE = 2
    MANAGE = 4

    @property
    def labels(self) -> list[str]:
        return [str(scope.name).lower() for scope in self]


class Track(StrEnum):
    """A newer message on the same track, to the same hook, supersedes an older one."""

    GLUCOSE = "glucose"
    SILENCE = "silence"
    TEST = "test"


# The tuples below are stored by position: add a field only at the end, with a default.


class Token(NamedTuple):
    scopes: int
    id: str
    name: str
    created_ms: int


class Webhook(NamedTuple):
    id: str
    url: str
    kinds: tuple[str, ...]
    secret: str
    created_ms: int
    disabled: bool = False
    previous_secret: str = ""
    previous_until_ms: int = 0


class Message(NamedTuple):
    id: str  # the webhook-id header
    owner: str  # the patient whose hook it goes to, or the operator
    hook_id: str
    track: str
    type: str
    body: bytes
    created_ms: int
    attempts: int = 0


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


def pack(value: Any) -> bytes:
    return msgpack.packb(value)


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, use_list=False)


def pack_readings(readings: Readings) -> bytes:
    tenths = np.rint(readings.mgdl * 10).astype(np.int64)
    return (readings.time_ms << 16 | tenths).astype("<i8", copy=False).tobytes()


def unpack_readings(packed: bytes) -> Readings:
    words = np.frombuffer(packed, "<i8")
    return Readings(words >> 16, (words & 0xFFFF) / 10)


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


def unpack_alarm_state(packed: bytes) -> AlarmState:
    if not packed:
        return _NO_ALARMS
    newest, heard_ms, glucose, silence, above_low, above_urgent, snoozes, *rest = unpack(packed)
    return AlarmState(
        newest and Reading(*newest),
        heard_ms,
        glucose and _alarm(*glucose),
        silence and _alarm(*silence),
        above_low,
        above_urgent,
        snoozes and tuple(Snooze(Kind(kind), until_ms) for kind, until_ms in snoozes),
        *rest,
    )


def _alarm(number: int, kind: str, *rest: Any) -> Alarm:
    alarm = Alarm(number, Kind(kind), *rest)
    return alarm._replace(announced=tuple(map(Kind, alarm.announced)))
