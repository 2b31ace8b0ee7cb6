"""Readings and events."""

import asyncio
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Query, Request, Response

from glucast.actions.queries import records_between
from glucast.actions.readings import note_unreadable
from glucast.api.auth import BEARER, PatientId, Reader, claimed_access
from glucast.api.bodies import header, read_items
from glucast.api.problems import ProblemError
from glucast.api.record_parsing import (
    Parsed,
    Record,
    parse_event,
    parse_reading,
    parse_records,
    parse_time,
)
from glucast.api.schemas import (
    HeldEvent,
    HeldReading,
    NewEvent,
    NewReading,
    WriteResult,
    one_or_many,
)
from glucast.api.service import TheEngine, service_of
from glucast.core.records import Events, Readings
from glucast.core.units import Unit
from glucast.engine.access import Access
from glucast.engine.engine import Engine, Write
from glucast.engine.patient_settings import settings_from
from glucast.engine.timeline import RecordChanges
from glucast.engine.times import rfc3339
from glucast.store.encoding import Scope

router = APIRouter(prefix="/v1/patients/{patient_id}", tags=["records"])

# A longer body is read only once the token has been checked.
_MAX_UNCHECKED_BYTES = 4_096
_MAX_INLINE_RECORDS = 500

_UNIT_HINT = {
    "name": "unit",
    "in": "query",
    "description": "`mmol/L` names the unit of values up to 35 that have no `unit` of their own.",
    "schema": {"type": "string"},
}

Bound = Annotated[str | None, Query(description="RFC 3339 or an epoch number; included.")]


@router.post(
    "/readings",
    response_model=WriteResult,
    dependencies=[BEARER],
    openapi_extra=one_or_many(NewReading) | {"parameters": [_UNIT_HINT]},
)
async def post_readings(request: Request, patient_id: PatientId) -> Response:
    """Stores one reading or many, and returns the forecast. 422 if every one is rejected."""
    access = claimed_access(request, patient_id, Scope.WRITE, may_create=True)
    engine, unit = service_of(request).engine, None
    if request.scope["query_string"]:
        unit = request.query_params.get("unit") or request.query_params.get("units")
    try:
        parsed = await _parse_body(request, access, partial(parse_reading, access.sender, unit))
    except ProblemError:
        await note_unreadable(engine, access)
        raise
    changes = RecordChanges(list(parsed.records.values()), unreadable=bool(parsed.rejected))
    receipt = await engine.write(Write(access, changes))
    rejected, usable = parsed.rejected, len(receipt.admitted.readings)
    if usable < len(parsed.records):
        verdicts = (
            (index, receipt.admitted.verdicts[row]) for row, index in enumerate(parsed.records)
        )
        rejected += [{"index": i, "reason": each} for i, each in verdicts if isinstance(each, str)]
        rejected.sort(key=lambda each: each["index"])
    if not (usable or receipt.admitted.spoiled):
        _refuse_if_any(rejected)
    return _result(receipt.accepted_readings, usable, rejected, receipt.forecast)


@router.post(
    "/events",
    response_model=WriteResult,
    dependencies=[BEARER],
    openapi_extra=one_or_many(NewEvent),
)
async def post_events(request: Request, patient_id: PatientId) -> Response:
    """Stores insulin, carbs, activity or a sensor change. The same time and type is one event."""
    access = claimed_access(request, patient_id, Scope.WRITE, may_create=True)
    engine = service_of(request).engine
    parse = partial(parse_event, engine.clock(), engine.settings.retention_ms)
    parsed = await _parse_body(request, access, parse)
    if not parsed.records:
        await engine.glance(access)  # A bad token is the first thing to hear of.
        _refuse_if_any(parsed.rejected)
    receipt = await engine.write(Write(access, RecordChanges(events=list(parsed.records.values()))))
    return _result(receipt.accepted_events, len(parsed.records), parsed.rejected, receipt.forecast)


@router.get("/readings", response_model=list[HeldReading])
async def get_readings(
    engine: TheEngine,
    access: Reader,
    since: Bound = None,
    until: Bound = None,
    unit: Unit = Unit.MGDL,
) -> Response:
    """Oldest first."""
    readings, _ = await _between(engine, access, since, until)
    return await _listing(
        {"time": rfc3339(time_ms), "value": round(mgdl / unit.in_mgdl, 2), "unit": unit}
        for time_ms, mgdl in readings.rows()
    )


@router.get("/events", response_model=list[HeldEvent])
async def get_events(
    engine: TheEngine, access: Reader, since: Bound = None, until: Bound = None
) -> Response:
    """Oldest first."""
    _, events = await _between(engine, access, since, until)
    return await _listing(
        {"time": rfc3339(event.time_ms), "type": event.type.label, "value": event.value}
        for start in range(0, len(events), _MAX_INLINE_RECORDS)
        for event in events[start : start + _MAX_INLINE_RECORDS].rows()
    )


async def _parse_body(
    request: Request, access: Access, parse: Callable[[dict[str, Any], int], Record]
) -> Parsed[Record]:
    engine = service_of(request).engine
    size = int(header(request, b"content-length") or _MAX_UNCHECKED_BYTES)
    if size >= _MAX_UNCHECKED_BYTES or header(request, b"content-encoding"):
        await engine.glance(access)
    try:
        items = await read_items(request)
        now_ms = engine.clock()
        if len(items) > _MAX_INLINE_RECORDS:
            parsed = await asyncio.to_thread(lambda: parse_records(items, parse, None, now_ms))
        else:
            parsed = parse_records(items, parse, None, now_ms)
        if parsed.needs_zone:
            patient = await engine.load(access)
            if zone := settings_from(patient.settings).zone:
                context = zone, now_ms, patient.alarm_state().newest
                parsed = await asyncio.to_thread(lambda: parse_records(items, parse, *context))
    except ProblemError:
        await engine.glance(access)  # A bad token is the first thing to hear of.
        raise
    return parsed


async def _listing(rows: Iterator[dict[str, Any]]) -> Response:
    """Built a part at a time, so that a long history does not hold up other requests."""
    parts = []
    while part := list(islice(rows, _MAX_INLINE_RECORDS)):
        parts.append(orjson.dumps(part)[1:-1])
        await asyncio.sleep(0)
    return Response(b"[%b]" % b",".join(parts), media_type="application/json")


def _refuse_if_any(rejected: list[dict[str, Any]]) -> None:
    if rejected:
        raise ProblemError(422, rejected[0]["reason"], rejected=rejected)


def _result(
    accepted: int, usable: int, rejected: list[dict[str, Any]], forecast: bytes
) -> Response:
    body = b'{"accepted":%d,"duplicates":%d,"rejected":%b,"forecast":%b}' % (
        accepted,
        usable - accepted,
        orjson.dumps(rejected),
        forecast,
    )
    return Response(body, media_type="application/json")


async def _between(
    engine: Engine, access: Access, since: str | None, until: str | None
) -> tuple[Readings, Events]:
    zone = settings_from((await engine.load(access)).settings).zone

    def bound_ms(text: str | None, field: str) -> int | None:
        if text is None:
            return None
        # An offset's unescaped "+" arrives as a space.
        start, space, offset = text.rpartition(" ")
        if space and ":" in start:
            text = f"{start}+{offset}"
        return parse_time(text, zone, field)[0]

    since_ms, until_ms = bound_ms(since, "since"), bound_ms(until, "until")
    return await records_between(engine, access, since_ms, until_ms)
