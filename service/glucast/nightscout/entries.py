"""Entries in: sensor values become readings, and only their device and arrow are kept besides."""

from collections import defaultdict
from contextlib import suppress
from datetime import tzinfo
from typing import Any, NamedTuple

from glucast.actions.alarms import expect_readings
from glucast.core.errors import InvalidRecordError
from glucast.core.plausibility import MAX_AHEAD_MS, checked_time
from glucast.core.records import Reading
from glucast.core.text import valid_text
from glucast.core.units import DAY_MS, SECOND_MS, SENSOR_LOW_MGDL
from glucast.engine.timeline import RecordChanges
from glucast.formats.json_values import Document
from glucast.formats.nightscout_records import entry_reading, entry_time_ms
from glucast.nightscout.uploads import (
    Client,
    Reply,
    as_object,
    commit_documents,
    in_turn,
    iso_time,
    log_rejections,
    new_id,
    without_stalling,
)
from glucast.store.documents import (
    Held,
    Source,
    pack_sources,
    put_sources,
    read_sources,
    unpack_sources,
)

NO_SOURCE = Source("", "")

_MAX_DEVICE_LENGTH = 100
_MAX_SOURCES_A_DAY = 200
# Trio cannot read any other spelling. The position is the `trend` number.
_DIRECTIONS = (
    "NONE", "DoubleUp", "SingleUp", "FortyFiveUp", "Flat", "FortyFiveDown", "SingleDown",
    "DoubleDown", "NOT COMPUTABLE", "RATE OUT OF RANGE",
)  # fmt: skip
_SPELLINGS = {name.replace(" ", "").lower(): name for name in _DIRECTIONS} | {
    "tripleup": "DoubleUp",
    "tripledown": "DoubleDown",
}


class _Upload(NamedTuple):
    readings: list[Reading]
    sources: dict[int, dict[int, Source]]  # by day, then by epoch second
    replies: list[Reply]


async def add_entries(client: Client, items: list[Any]) -> list[Reply]:
    engine = client.engine
    limits = engine.clock(), engine.settings.retention_ms
    upload = await without_stalling(len(items), _parse, items, client.zone, *limits)

    async def attempt() -> None:
        held = await read_sources(engine.connection, client.access.patient_id, upload.sources)
        packed = await without_stalling(len(items), _merge_sources, held, upload.sources)
        changes = RecordChanges(readings=upload.readings)
        await commit_documents(client, held.version, changes, lambda to: put_sources(to, packed))

    if upload.readings:
        await in_turn(client, attempt)
    elif any("rejected" in reply for reply in upload.replies):
        # The app sees a 200, so `no_data` is how its user learns that nothing gets through.
        await expect_readings(engine, client.access)
    log_rejections("entries", upload.replies)
    return upload.replies


def entry_of(reading: Reading, source: Source) -> Reply:
    time_text = iso_time(reading.time_ms)
    entry = {
        "_id": f"{reading.time_ms:024x}",
        "type": "sgv",
        "date": reading.time_ms,
        "mills": reading.time_ms,
        "dateString": time_text,
        "sysTime": time_text,
        # Apps take anything under 39 for a status code, and would miss the worst lows.
        "sgv": round(max(reading.mgdl, SENSOR_LOW_MGDL)),
    }
    if source.device:
        entry["device"] = source.device
    if source.direction:
        entry |= {"direction": source.direction, "trend": _DIRECTIONS.index(source.direction)}
    return entry


def _parse(items: list[Any], zone: tzinfo | None, now_ms: int, retention_ms: int) -> _Upload:
    upload = _Upload([], defaultdict(dict), [])
    for item in items:
        reply: Reply = {}
        try:
            if reading := entry_reading(as_object(item), zone):
                checked_time(reading.time_ms, now_ms, retention_ms)
                source = _source(item)
                upload.readings.append(reading)
                upload.sources[reading.time_ms // DAY_MS][reading.time_ms // SECOND_MS] = source
                upload.replies.append(entry_of(reading, source))
                continue
        except InvalidRecordError as error:
            reply["rejected"] = str(error)
        # nightscout-connect goes on from the time in a reply, so a wrong one has to err early.
        time_ms = now_ms - retention_ms
        with suppress(InvalidRecordError):
            if (own_ms := entry_time_ms(as_object(item), zone)) <= now_ms + MAX_AHEAD_MS:
                time_ms = own_ms
        upload.replies.append({"_id": new_id(), "dateString": iso_time(time_ms)} | reply)
    return upload


def _source(entry: Document) -> Source:
    device, direction = entry.get("device"), entry.get("direction")
    spelling = direction[:32].replace(" ", "").lower() if isinstance(direction, str) else ""
    return Source(
        valid_text(device[:_MAX_DEVICE_LENGTH]) if isinstance(device, str) else "",
        _SPELLINGS.get(spelling, ""),
    )


def _merge_sources(held: Held, added: dict[int, dict[int, Source]]) -> dict[int, bytes]:
    packed = {}
    for day, by_second in added.items():
        merged = unpack_sources(held.packed.get(day))
        known = set(merged.values())
        for second, source in by_second.items():
            if len(known) < _MAX_SOURCES_A_DAY:
                known.add(source)
            merged[second] = source if source in known else NO_SOURCE
        packed[day] = pack_sources(merged)
    return packed
