"""Reading a patient's records and forecast."""

import numpy as np

from glucast.core.accuracy import Accuracy, accuracy_of
from glucast.core.deduplication import TWIN_REACH_MS, distinct
from glucast.core.forecast import FRESH_MS
from glucast.core.plausibility import MAX_AHEAD_MS
from glucast.core.records import Events, Readings
from glucast.core.summary import BLOCK_MS
from glucast.engine.access import Access
from glucast.engine.engine import Engine
from glucast.engine.forecast_json import forecast_object, render_forecasts
from glucast.engine.patient_settings import PatientSettings, settings_from
from glucast.engine.prediction import predict
from glucast.engine.timeline import RecordChanges, Timeline, blocks_to_load
from glucast.store.encoding import unpack_events, unpack_ledgers, unpack_readings
from glucast.store.patients import Wanted


async def stored_forecast(engine: Engine, access: Access) -> bytes:
    patient = await engine.glance(access)
    return forecast_object(patient.forecast, patient.alarm_state(), engine.clock())


async def stored_forecasts(engine: Engine, patient_ids: list[str]) -> dict[str, bytes]:
    """For the admin. A patient erased since the ids were listed is left out."""
    forecasts, now_ms = {}, engine.clock()
    for patient in await engine.store.glance([Wanted(each) for each in patient_ids]):
        if isinstance(patient, Exception):
            raise patient
        if patient.version:
            forecasts[patient.id] = forecast_object(patient.forecast, patient.alarm_state(), now_ms)
    return forecasts


async def forecast_by_model(engine: Engine, access: Access, model: str) -> bytes:
    """Computed now, and neither stored nor judged."""
    now_ms, nothing = engine.clock(), RecordChanges()
    blocks = blocks_to_load(nothing, range(0), now_ms, engine.settings.retention_ms)
    patient = await engine.load(access, blocks)
    engine.catalog.get(model)
    timeline = Timeline([patient], [nothing])
    rows, newest = timeline.newest()
    rendered = b""
    if len(rows) and now_ms - newest.time_ms[0] <= FRESH_MS:
        own = settings_from(patient.settings).model_dump()
        settings = [PatientSettings.model_validate(own | {"model": model})]
        windows = timeline.windows(rows, newest.time_ms, settings)
        predictions = predict(engine.catalog, windows, settings)
        (rendered,) = render_forecasts(windows, newest, predictions, settings)
    return forecast_object(rendered, patient.alarm_state(), now_ms)


async def records_between(
    engine: Engine, access: Access, since_ms: int | None = None, until_ms: int | None = None
) -> tuple[Readings, Events]:
    """Distinct readings and events within retention; both ends are included."""
    now_ms = engine.clock()
    oldest_ms, latest_ms = now_ms - engine.settings.retention_ms, now_ms + MAX_AHEAD_MS
    since_ms = oldest_ms if since_ms is None else max(since_ms, oldest_ms)
    until_ms = latest_ms if until_ms is None else min(until_ms, latest_ms)
    blocks = range((since_ms - TWIN_REACH_MS) // BLOCK_MS, until_ms // BLOCK_MS + 1)
    patient = await engine.load(access, blocks)
    readings, events = distinct(unpack_readings(patient.readings)), unpack_events(patient.events)
    bounds_ms = [since_ms, until_ms + 1]
    return (
        readings[slice(*np.searchsorted(readings.time_ms, bounds_ms))],
        events[slice(*np.searchsorted(events.time_ms, bounds_ms))],
    )


async def live_accuracy(engine: Engine, access: Access) -> list[Accuracy]:
    patient = await engine.load(access)
    return accuracy_of(unpack_ledgers([patient.ledger])[0], engine.clock())
