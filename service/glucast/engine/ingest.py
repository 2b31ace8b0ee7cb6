"""What a batch of writes does, between the load and the commit: merge, forecast, judge, score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucast.core import accuracy
from glucast.core.alarms import rules
from glucast.core.alarms.state import Risk
from glucast.core.forecast import FRESH_MS
from glucast.core.records import Floats
from glucast.core.summary import BLOCK_MS
from glucast.engine.drafts import Draft
from glucast.engine.forecast_json import render_forecasts
from glucast.engine.prediction import predict
from glucast.engine.timeline import RecordChanges, Timeline
from glucast.inference.catalog import Catalog
from glucast.store.encoding import unpack_ledgers


@dataclass(frozen=True, slots=True)
class Ingested:
    accepted_readings: list[int]
    accepted_events: list[int]
    forecast_made: list[bool]
    scores: Floats  # [patient, horizon, accuracy.SUMS]


def ingest(
    drafts: Sequence[Draft],
    changes: Sequence[RecordChanges],
    touched: Sequence[range],
    catalog: Catalog,
    now_ms: int,
    retention_ms: int,
) -> Ingested:
    """Fills in the drafts, which are of different patients."""
    timeline = Timeline([draft.patient for draft in drafts], changes)
    timeline.write([draft.commit for draft in drafts], touched, now_ms)
    rows, newest = timeline.newest()

    ledgers = unpack_ledgers([draft.patient.ledger for draft in drafts])
    newest_ms = np.zeros(len(drafts), np.int64)
    newest_ms[rows] = newest.time_ms
    scores = accuracy.score_due(ledgers, timeline.readings, timeline.shift_ms, newest_ms, now_ms)

    forecasts = [b""] * len(drafts)
    risks: list[Risk | None] = [None] * len(drafts)
    made = [False] * len(drafts)
    is_fresh = now_ms - newest.time_ms <= FRESH_MS
    if is_fresh.any():
        fresh_rows, fresh = rows[is_fresh], newest[is_fresh]
        settings = [drafts[row].settings for row in fresh_rows.tolist()]
        windows = timeline.windows(fresh_rows, fresh.time_ms, settings)
        predictions = predict(catalog, windows, settings)
        accuracy.note_forecasts(ledgers, fresh_rows, fresh, predictions.forecasts)
        rendered = render_forecasts(windows, fresh, predictions, settings)
        alarm_risks = predictions.alarm_risks(each.alarms.sensitivity for each in settings)
        for index, row in enumerate(fresh_rows.tolist()):
            forecasts[row], risks[row] = rendered[index], alarm_risks[index]
            made[row] = predictions.forecaster[index] is not None

    packed_ledgers, size = ledgers.tobytes(), ledgers.itemsize
    newest_of = dict(zip(rows.tolist(), newest.rows(), strict=True))
    this_block = b"%d" % (now_ms // BLOCK_MS)
    for row, draft in enumerate(drafts):
        draft.forecast = forecasts[row]
        draft.commit.set_forecast(forecasts[row], packed_ledgers[row * size : (row + 1) * size])
        if reading := newest_of.get(row):
            chosen = draft.settings.alarm_settings
            draft.set_alarms(*rules.on_reading(draft.state, reading, risks[row], chosen, now_ms))
        elif changes[row].removed_readings_ms:
            draft.set_alarms(draft.state._replace(newest=None))
        else:
            draft.set_alarms(draft.state)  # new settings may have moved the timer
        # The first records make new keys, which need their expiry at once.
        if draft.patient.swept_block != this_block or not draft.patient.summary:
            draft.commit.apply_retention(now_ms, retention_ms)
    return Ingested(timeline.accepted_readings, timeline.accepted_events, made, scores)
